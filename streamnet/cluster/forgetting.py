"""`streamnet forget`: erases nodes from every file of a stopped state, sharded or not."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from streamnet.cluster.shard_store import (
    ShardStore,
    caught_up_shard,
    replace_deployment,
    saved_deployment,
)
from streamnet.ingest.dead_letters import DeadLetters
from streamnet.ingest.pseudonyms import Pseudonyms
from streamnet.learn.relearning import node_totals
from streamnet.model.errors import SettingsError
from streamnet.session import erasure
from streamnet.state.folder import StateFolder
from streamnet.state.schema.deployment import ShardCheckpoint
from streamnet.state.schema.session import Checkpoint


class Forgotten(NamedTuple):
    events: int
    letters: int
    unknown: list[str]  # of the names given, those that the state did not hold
    out_of_reach: list[str]  # where the names may still be


def forget(path: Path, given: Sequence[str], key: str | None) -> Forgotten:
    """Erase nodes from the state in a folder. `key` is that of its pseudonyms, if it has any."""
    if not path.is_dir():
        raise SettingsError(f"There is no folder {path}. Name the --state of a stopped streamnet.")
    if not all(name.strip() for name in given):
        raise SettingsError("A name is blank. Name each node as nodes.csv does.")
    with StateFolder(path, "name another folder") as folder:
        if not (state := folder.load(for_erasure=True)):
            raise SettingsError(f"{path} holds no checkpoint. Name the --state of a streamnet.")
        try:
            return _forget(folder, state, given, key)
        except OSError as error:
            raise SettingsError(
                f"Could not write to {path}: {error.strerror}. Mend that, and run this again."
            ) from None


def _forget(
    folder: StateFolder, state: Checkpoint, given: Sequence[str], key: str | None
) -> Forgotten:
    held = erasure.names_in(state)
    ingest = erasure.ingest_of(state)
    spellings = {name: _spellings(name, held, state, key) for name in given}
    names = set[str]().union(*spellings.values())
    found = {name for name in names if name in held or erasure.is_recipient(ingest, name)}
    model = state.model
    shards = range(model.publisher.shards if model.publisher and ingest.binner.names else 0)
    for shard in shards:  # refuse before anything is changed
        assert model.publisher
        caught_up_shard(folder.path, shard, model.publisher.number)

    with folder.erasing(names):
        events = 0
        if model.estimator:
            model.estimator, events = erasure.estimator_without(
                model.estimator, ingest.binner.names, names
            )
        for shard in shards:
            store = ShardStore(folder.path, shard, ShardCheckpoint)
            events = _erase_from_shard(store, names, ingest.closed_events)
        if deployment := saved_deployment(folder.path):
            erasure.erase_from_lists(deployment.candidates, deployment.geography, names)
            replace_deployment(folder.path, deployment)
        before = ingest.closed_events + ingest.binner.open_events
        erasure.erase(state, ingest, names, events)
        letters = DeadLetters(folder.path, discreet=False).erase(names)
        folder.save_alone(state)
    found |= set(letters)
    return Forgotten(
        events=before - ingest.closed_events - ingest.binner.open_events,
        letters=sum(letters.values()),
        unknown=[name for name in given if not found & spellings[name]],
        out_of_reach=_out_of_reach(state, names),
    )


def _spellings(name: str, held: Collection[str], state: Checkpoint, key: str | None) -> set[str]:
    """Return what a state may call a node: its name, in any case if need be, or its pseudonym."""
    name = name.strip()
    if name in held:
        return {name}
    fingerprint = state.settings["pseudonymise"]
    if not fingerprint:
        return {name, name.lower(), *(one for one in held if one.casefold() == name.casefold())}
    if key is None or Pseudonyms(key).fingerprint() != fingerprint:
        raise SettingsError(
            "The state holds pseudonyms. Set STREAMNET_PSEUDONYMISE to its key, or name each node "
            "by its pseudonym."
        )
    return set(Pseudonyms(key)((name, name.lower())))


def _erase_from_shard(
    store: ShardStore[ShardCheckpoint], names: Collection[str], closed_events: int
) -> int:
    """Erase names from a shard. Return how many of the intake's events it no longer has."""
    saved = store.latest()
    assert saved
    saved.estimator, _ = erasure.estimator_without(saved.estimator, saved.names, names)
    saved.names = [name for name in saved.names if name not in names]
    store.put_alone(saved)
    retired = saved.estimator.earlier.retired_events if saved.estimator.earlier else 0
    return closed_events - retired - int(node_totals(saved.estimator).sum())


def _out_of_reach(state: Checkpoint, names: Collection[str]) -> list[str]:
    places = [
        "the source itself, so new events of theirs will make a new node",
        "backups, logs, earlier results and what Prometheus has scraped",
    ]
    if state.model.publisher:
        places.append("the bins topic, until its records expire")
    if state.model.candidates or state.model.geography or state.model.has_aliases:
        places.append("your files of allowed edges, places or aliases: take them out there too")
    if source := state.source:
        reading = json.dumps([source.name, source.reading], ensure_ascii=False)
        if any(name in reading for name in names):
            places.append("the state's record of the source's address and flags, such as --where")
    return places
