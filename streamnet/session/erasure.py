"""Erases nodes from what a checkpoint holds."""

from collections.abc import Collection, Sequence

import numpy as np

from streamnet.ingest.incidents import RecentIncidents
from streamnet.ingest.ingest import Ingest
from streamnet.ingest.input_summary import FORGOTTEN
from streamnet.ingest.message_binner import MessageBinner
from streamnet.ingest.watermark import Arrivals
from streamnet.learn.relearning import held_bins, node_totals, relearning
from streamnet.model.arrays import Ints, Nodes, new_numbers
from streamnet.model.durations import parse_duration
from streamnet.state.schema.deployment import SavedCandidates, SavedGeography
from streamnet.state.schema.estimator import SavedEstimator
from streamnet.state.schema.session import Checkpoint, SavedSource


def ingest_of(state: Checkpoint) -> Ingest:
    saved = state.model.ingest
    incidents = saved.binner.incidents
    recent = RecentIncidents(exact=bool(incidents.coordinates.shape[1])) if incidents else None
    bin_ns = parse_duration(state.settings["bin"])
    ingest = Ingest(bin_ns, False, bool(saved.binner.recipients), recent)
    ingest.restore(saved)
    return ingest


def names_in(state: Checkpoint) -> set[str]:
    """Return every name that a checkpoint holds."""
    model = state.model
    names = set(model.ingest.binner.names)
    for listed in (model.ingest.kept, model.candidates, model.geography):
        names.update(listed.names if listed else ())
    names.update(model.geography.areas if model.geography else ())
    for partition in ((state.source and state.source.watermark) or {}).values():
        names.update(partition.held.names if partition.held else ())
    return names


def is_recipient(ingest: Ingest, name: str) -> bool:
    return isinstance(ingest.binner, MessageBinner) and ingest.binner.has_written_to(name)


def estimator_without(
    saved: SavedEstimator, nodes: Sequence[str], names: Collection[str]
) -> tuple[SavedEstimator, int]:
    """Return the estimator of these `nodes` without some `names`, and how many events those had."""
    kept = _others(nodes, names)
    if len(kept) == len(nodes):
        return saved, 0
    totals = node_totals(saved)
    erased = int(totals.sum() - totals[kept].sum())
    saved = relearning(saved, held_bins(saved), kept)
    assert saved.earlier
    saved.earlier.retired_events -= erased
    return saved, erased


def erase(state: Checkpoint, ingest: Ingest, names: Collection[str], closed_events: int) -> None:
    """Erase these names from all of a checkpoint but its estimator."""
    model = state.model
    kept = ingest.forget(names, closed_events)
    if state.source:
        _erase_from_source(state.source, ingest, names)
    model.ingest = ingest.saved()
    if model.publisher:
        model.publisher.unsent = []
        model.publisher.names_sent = len(kept)
    erase_from_lists(model.candidates, model.geography, names)
    if naming := model.naming:
        pairs = naming.spellings.items()
        naming.spellings = {value: node for value, node in pairs if node not in names}


def _erase_from_source(source: SavedSource, ingest: Ingest, names: Collection[str]) -> None:
    for partition in (source.watermark or {}).values():
        if held := partition.held:
            others = np.isin(held.nodes, _others(held.names, names))
            ingest.skip("filtered", {FORGOTTEN: int((~others).sum())})
            held.names = tuple("" if name in names else name for name in held.names)
            partition.held = Arrivals.restored(held).take(others).saved() if others.any() else None


def erase_from_lists(
    candidates: SavedCandidates | None, geography: SavedGeography | None, names: Collection[str]
) -> None:
    """Erase these names from the allowed edges, the places and the borders."""
    for placed in (candidates, geography):
        if placed and placed.degrees is not None:
            placed.degrees = placed.degrees[_others(placed.names, names)]
            placed.names = [name for name in placed.names if name not in names]
    if candidates and candidates.ends is not None:
        candidates.names, candidates.ends = _pairs_without(candidates.names, candidates.ends, names)
    if geography:
        geography.areas, geography.borders = _pairs_without(
            geography.areas, geography.borders, names
        )


def _pairs_without(
    listed: Sequence[str], pairs: Nodes, names: Collection[str]
) -> tuple[list[str], Nodes]:
    """Drop the `pairs` [2, pair] of places in `listed` that have one of the names."""
    pairs = pairs[:, np.isin(pairs, _others(listed, names)).all(axis=0)]
    used = np.unique(pairs).astype(np.int64)
    return [listed[at] for at in used], new_numbers(used, len(listed))[pairs].astype(np.int32)


def _others(listed: Sequence[str], names: Collection[str]) -> Ints:
    return np.flatnonzero([name not in names for name in listed])
