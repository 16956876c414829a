"""Starts an estimator again from its recent bins, when nodes leave or the half-life changes.

Every shard holds those bins, so this works for any split, and the nodes that left leave no trace in
any estimate. Evidence from before the bins is lost. Totals, outages and changes are kept.
"""

from dataclasses import replace

import numpy as np

from streamnet.model.arrays import Ints, new_numbers
from streamnet.model.bins import Bins, Outage
from streamnet.model.changes import Changes
from streamnet.results.shard_summary import ShardSummary
from streamnet.state.schema.changes import SavedChanges
from streamnet.state.schema.estimator import (
    SavedBins,
    SavedEarlier,
    SavedEstimator,
    SavedLateEvents,
)


def node_totals(saved: SavedEstimator) -> Ints:
    """Return each node's events so far, learnt or waiting."""
    parts = [saved.backlog.restored().node_totals()]
    parts += [part.node_events for part in (saved.loop, saved.earlier) if part]
    nodes = max(map(len, parts))
    return np.asarray(sum(_padded(part, nodes) for part in parts))


def held_bins(saved: SavedEstimator) -> Bins:
    """Return all the bins that an estimator still holds."""
    if saved.warm_up:
        return saved.warm_up.restored()
    learnt = [saved.loop.window.restored()] if saved.loop else []
    return Bins.join([*learnt, saved.backlog.restored()])


def relearning(saved: SavedEstimator, recent: Bins, kept: Ints) -> SavedEstimator:
    """Return an estimator that has yet to learn the `recent` bins, of the rising nodes `kept`."""
    before = saved.earlier or _nothing_before(saved, recent)
    if before is None:
        return saved
    totals = node_totals(saved)
    numbers = new_numbers(kept, len(totals))
    outages = list(before.outages)
    changes = [before.changes.restored()]
    if loop := saved.loop:  # what it found in the bins that it learnt again was known already
        outages += [outage for outage in loop.calendar.outages if outage[1] > before.last_bin]
        found = loop.monitor.changes.restored() if loop.monitor else Changes.join()
        changes.append(found.take(found.bin > before.last_bin + 1))
    bins = recent.renumbered(kept)
    late = saved.late
    late_nodes = numbers[late.nodes]
    return SavedEstimator(
        loop=None,
        warm_up=None,
        backlog=SavedBins.of(bins),
        late=SavedLateEvents(bins=late.bins[late_nodes >= 0], nodes=late_nodes[late_nodes >= 0]),
        bins=0,
        cells=0,
        earlier=SavedEarlier(
            first_bin=before.first_bin,
            last_bin=int(recent.index.max(initial=before.last_bin)),
            cells=len(bins.nodes),
            node_events=totals[kept] - _padded(bins.node_totals(), len(kept)),
            retired_events=before.retired_events + int(totals[numbers < 0].sum()),
            outages=outages,
            changes=SavedChanges.of(Changes.join(changes).renumbered(numbers)),
        ),
    )


def _nothing_before(saved: SavedEstimator, recent: Bins) -> SavedEarlier | None:
    """Return the past of an estimator that has never started again, if it has had any bins."""
    if not len(recent):
        return None
    first = int(recent.index[0])
    if (loop := saved.loop) and loop.calendar.last_bin is not None:
        missed = sum(stop - start for start, stop in loop.calendar.outages)
        first = loop.calendar.last_bin + 1 - loop.observed_bins - missed
    return SavedEarlier(
        first_bin=first,
        last_bin=first - 1,
        cells=0,
        node_events=np.zeros(0, np.int64),
        retired_events=0,
        outages=[],
        changes=SavedChanges.of(Changes.join()),
    )


def earlier_events(earlier: SavedEarlier | None) -> int:
    return earlier.retired_events + int(earlier.node_events.sum()) if earlier else 0


def with_earlier(summary: ShardSummary, earlier: SavedEarlier, last_bin: int) -> ShardSummary:
    """Return a summary of the bins up to `last_bin` that also covers the time before them."""
    nodes = len(summary.node_events)
    changes = earlier.changes.restored()
    changes = changes.take(np.maximum(changes.source, changes.target) < nodes)
    later = (outage for outage in summary.outages if outage.stop > earlier.last_bin)
    return replace(
        summary,
        node_events=summary.node_events + _padded(earlier.node_events[:nodes], nodes),
        events=summary.events + earlier_events(earlier),
        bins=max(last_bin, earlier.last_bin) + 1 - earlier.first_bin,
        outages=(*map(Outage._make, earlier.outages), *later),
        changes=Changes.join([changes, summary.changes]),
    )


def _padded(counts: Ints, size: int) -> Ints:
    return np.pad(counts, (0, size - len(counts)))
