"""The recent bins in the form that the tests read: what all targets share."""

import math
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.delays import Lags
from streamnet.model.durations import WEEK
from streamnet.model.features import SourceEvents
from streamnet.model.history import History
from streamnet.model.hours import Hours
from streamnet.model.kernels import kernel, step_kernel


class HoursTable(NamedTuple):
    """Every node's hours, laid out along the window by ticks of the rhythm."""

    origin: int  # the first tick's first bin
    tick: int  # bins
    levels: Floats  # [tick, shape]
    totals: Floats  # [tick, shape]; the level summed over all earlier bins
    mixes: Floats  # [node, shape]


class RecentBins(NamedTuple):
    by_node: SourceEvents  # with recipients, the nodes are followed by the channels
    senders: Ints  # [channel]; the node that each belongs to
    step_starts: Ints  # [step + 1]; each step's cells among the next two
    cell_nodes: Nodes
    cell_counts: Ints
    node_events: Floats  # [node]
    first_bins: Ints  # [node]; the bin from which it is watched
    observed: Ints  # the rising ends of the stretches that are no outage: first, stop, first, ...
    hours: HoursTable
    crowd: Floats  # [step, scale]; the exponential features of all nodes, summed
    crowd_events: Floats  # [step + 1]; all nodes' events before each step
    week: int  # bins, or 0 where a source cannot be moved by whole weeks


def window_of(history: History, hours: Hours, lags: Lags, bin_ns: int | None) -> RecentBins:
    """Lay a history out for the tests. `bin_ns` is None for a table without dates."""
    steps = history.steps
    observed = np.column_stack(history.observed).ravel()
    before = np.append(0, np.cumsum(np.maximum(steps.counts, 0)))[steps.starts].astype(np.float64)
    seen = history.first_steps
    span = int(observed[-1] - observed[0])
    week = WEEK // bin_ns if bin_ns and WEEK % bin_ns == 0 else 0
    return RecentBins(
        by_node=history.series,
        senders=history.channels.sources if history.channels else np.zeros(0, np.int64),
        step_starts=steps.starts,
        cell_nodes=steps.nodes,
        cell_counts=steps.counts,
        node_events=history.node_events,
        first_bins=steps.bin[seen] + 1 - np.where(steps.observed[seen], steps.gap[seen], 1),
        observed=observed,
        hours=_hours_table(hours, int(observed[0]), int(observed[-1])),
        crowd=_crowd_features(steps.bin, before, lags.decays),
        crowd_events=before,
        week=week if span >= 3 * week else 0,
    )


def _hours_table(hours: Hours, first: int, stop: int) -> HoursTable:
    origin, slots = hours.cycle.slots_between(first, stop + 1)
    if hours.cycle.season == "none":  # its one tick is too long to count in
        origin = first
    tick = min(hours.cycle.tick, stop + 1 - origin)
    levels = np.ascontiguousarray(hours.shapes.T[slots])
    totals = tick * (np.cumsum(levels, axis=0) - levels)
    return HoursTable(origin, tick, levels, totals, np.ascontiguousarray(hours.mixes))


@step_kernel
def hours_until(table: HoursTable, node: int, bin: int) -> float:
    """Return a node's hours summed over the window's bins before this one."""
    tick, into = divmod(bin - table.origin, table.tick)
    total = 0.0
    for shape in range(table.mixes.shape[1]):
        total += table.mixes[node, shape] * (
            table.totals[tick, shape] + into * table.levels[tick, shape]
        )
    return total


@step_kernel
def hours_at(table: HoursTable, node: int, bin: int) -> float:
    """Return the level of a node's hours in a bin."""
    tick = (bin - table.origin) // table.tick
    level = 0.0
    for shape in range(table.mixes.shape[1]):
        level += table.mixes[node, shape] * table.levels[tick, shape]
    return level


@kernel
def _crowd_features(bins: Ints, events_before: Floats, decays: Floats) -> Floats:
    """Return (1 − γ)·Σ n·γ^(t − 1 − bin) over all nodes' earlier events, as [step, scale]."""
    features = np.zeros((len(bins), len(decays)))
    for scale, decay in enumerate(decays):
        rate = math.log(decay)
        for step in range(1, len(bins)):
            arrived = events_before[step] - events_before[step - 1]
            left = math.exp(max(rate * (bins[step] - bins[step - 1] - 1), -60.0))
            features[step, scale] = left * (
                decay * features[step - 1, scale] + (1 - decay) * arrived
            )
    return features
