"""Splits a stopped deployment's state in another way, into a new folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from streamnet.cluster.publisher import fresh_publisher
from streamnet.cluster.shard_store import ShardStore, caught_up_shard, shard_behind
from streamnet.ingest.binner import Binner
from streamnet.learn.followed_pairs import FollowedEdges, Suspects
from streamnet.model.arrays import Floats
from streamnet.model.changes import Changes
from streamnet.model.errors import SettingsError
from streamnet.model.slots import Shard
from streamnet.results.drift import DriftEstimate
from streamnet.state.folder import StateFolder
from streamnet.state.schema.changes import SavedChanges
from streamnet.state.schema.deployment import ShardCheckpoint
from streamnet.state.schema.estimator import (
    SavedChangeMonitor,
    SavedEstimator,
    SavedFilterBlock,
    SavedRefits,
)
from streamnet.state.schema.session import SavedModel


def split(old: Path, new: Path, shards: int | None) -> None:
    """Write the state in `old` to `new`, split into `shards`, or with None for a single process.

    It holds one old shard and one new one at a time, and leaves the old folder as it is.
    """
    try:
        _split(old, new, shards)
    except OSError as error:
        raise SettingsError(
            f"Could not write to {new}: {error.strerror}. {old} is unchanged."
        ) from None


def _split(old: Path, new: Path, shards: int | None) -> None:
    if not old.is_dir():
        raise SettingsError(f"There is no folder {old}. Name the --state of a stopped streamnet.")
    if new.exists() and (not new.is_dir() or any(path.name != "lock" for path in new.iterdir())):
        raise SettingsError(f"{new} is not empty. Name a new folder.")
    instead = "name another folder"
    with StateFolder(old, instead) as source, StateFolder(new, instead) as target:
        if not (state := source.load()):
            raise SettingsError(f"{old} holds no checkpoint. Name the --state of a streamnet.")
        state.model = _resharded(state.model, old, new, shards)
        if state.source:
            state.source.dead_letter_bytes = 0  # the letters stay in the old folder
        target.save(state)  # last, so that a split that is cut short leaves nothing to start from


def _resharded(model: SavedModel, old: Path, new: Path, shards: int | None) -> SavedModel:
    """Return the model of the new state, and write its shards' checkpoints if it has any."""
    model.ingest.kept = None  # the time scale stands as it is
    if shards is None:
        return replace(model, estimator=_share_of(_parts(old, model), Shard()), publisher=None)
    binner = Binner(bin_ns=1, dedupe=False)
    binner.restore(model.ingest.binner)
    names = binner.names
    publisher = fresh_publisher(shards, len(names))
    for shard in range(shards):
        checkpoint = ShardCheckpoint(
            deployment=publisher.deployment,
            number=0,
            checksum=0,
            offset=None,
            names=names,
            estimator=_share_of(_parts(old, model), Shard(shard, shards)),
        )
        ShardStore(new, shard, ShardCheckpoint).put(checkpoint)
    return replace(model, estimator=None, publisher=publisher)


def _parts(folder: Path, model: SavedModel) -> Iterator[tuple[Shard, SavedEstimator]]:
    """Read the saved estimators one at a time, each with its share of the targets."""
    if model.estimator:
        yield Shard(), model.estimator
        return
    assert model.publisher
    backlogs = set()
    for shard in range(model.publisher.shards):
        saved = caught_up_shard(folder, shard, model.publisher.number)
        backlogs.add(len(saved.estimator.backlog.index))
        if len(backlogs) > 1:
            raise shard_behind(folder, shard)
        yield Shard(shard, model.publisher.shards), saved.estimator


def _share_of(parts: Iterator[tuple[Shard, SavedEstimator]], share: Shard) -> SavedEstimator:
    """Gather one share's targets. All that belongs to no target is the same in every part."""
    blocks: list[SavedFilterBlock] = []
    refits: list[tuple[Shard, SavedRefits]] = []
    monitors: list[SavedChangeMonitor] = []
    earlier_changes: list[Changes] = []
    for held, estimator in parts:
        if estimator.earlier:
            earlier_changes.append(estimator.earlier.changes.restored())
        if not estimator.loop:
            continue
        for block in estimator.loop.filter.blocks:
            mine = share.owns(block.targets)
            if mine.any():
                arrays = {key: rows[mine] for key, rows in block.arrays.items()}
                blocks.append(SavedFilterBlock(targets=block.targets[mine], arrays=arrays))
        if estimator.loop.monitor:
            monitors.append(estimator.loop.monitor)
        if estimator.loop.refits:
            refits.append((held, estimator.loop.refits))
    if estimator.earlier:
        changes = Changes.join(earlier_changes)
        own = SavedChanges.of(changes.take(share.owns(changes.target)))
        estimator = replace(estimator, earlier=replace(estimator.earlier, changes=own))
    if not estimator.loop:
        return estimator
    own_filter = replace(estimator.loop.filter, blocks=blocks)
    loop = replace(estimator.loop, filter=own_filter, refits=_refits_of(refits, share))
    loop.monitor = _monitor_of(monitors, share)
    return replace(estimator, loop=loop)


def _monitor_of(parts: list[SavedChangeMonitor], share: Shard) -> SavedChangeMonitor | None:
    """Merge the old shards' change monitors, and keep what belongs to the targets in `share`."""
    if not parts:
        return None
    suspects = Suspects.join(Suspects.restored(part.suspects) for part in parts)
    edges = FollowedEdges.join(FollowedEdges.restored(part.edges) for part in parts)
    changes = Changes.join(part.changes.restored() for part in parts)
    return replace(
        parts[-1],
        suspects=suspects.take(share.owns(suspects.target)).saved(),
        edges=edges.take(share.owns(edges.target)).saved(),
        changes=SavedChanges.of(changes.take(share.owns(changes.target))),
    )


def _refits_of(parts: list[tuple[Shard, SavedRefits]], share: Shard) -> SavedRefits | None:
    """Merge the old shards' refits, and keep what belongs to the targets in `share`."""
    if not parts:
        return None
    last = parts[-1][1]
    drifts = [DriftEstimate.restored(saved.drift) for _, saved in parts if saved.drift]
    pending = last.pending
    if pending:
        tallies = [(held, saved.pending.tallies) for held, saved in parts if saved.pending]
        pending = replace(pending, tallies=_by_node(tallies, share))
    return replace(
        last,
        record=_by_node([(held, saved.record) for held, saved in parts], share),
        failed=max(saved.failed for _, saved in parts),
        drift=DriftEstimate.join(drifts).within(share).saved() if drifts else None,
        pending=pending,
    )


def _by_node(parts: Sequence[tuple[Shard, Floats]], share: Shard) -> Floats:
    """Merge arrays of [..., node], each right for its own targets, and keep those of `share`."""
    merged = np.zeros(max(array.shape for _, array in parts))
    for held, array in parts:
        targets = held.targets(array.shape[-1])
        targets = targets[targets % share.stride == share.first]
        merged[..., targets] = array[..., targets]
    return merged
