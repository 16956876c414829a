"""Each target's Poisson regression: the live traces at its own events, and its exposures.

Bins without events enter only through the exposures, so the size is linear in the events.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes, kernel
from streamnet.model.bins import MISSING, Steps
from streamnet.model.features import (
    BASELINE,
    EXACT_TRACE,
    FIRST_SOURCE,
    LIVE_TRACE,
    MIN_EXPOSURE,
    MIN_FEATURE,
    SOURCES,
    SourceEvents,
    column_count,
    column_of,
    events_of,
    exposures_over,
    features_at,
)
from streamnet.model.history import History

_EXACT_CELLS = 2_000_000  # up to this many bins × nodes, no trace worth a rounding error is dropped


class Problem(NamedTuple):
    """Row r has `counts[r]` events, and the features `x[first[r]:stop[r]]` in those `columns`.

    A column here is a slot. The baseline, whose feature is the rhythm, comes first
    in every row. The log-likelihood of the terms w is Σ_r counts[r]·log(x_r·w) − exposure·w, less
    a constant.
    """

    first: Ints
    stop: Ints
    columns: Nodes
    x: Floats
    counts: Floats
    exposure: Floats  # [column]
    bins: Ints  # each row's bin since the epoch


class _SharedRows(NamedTuple):
    starts: Ints
    columns: Nodes
    x: Floats
    exposure: Floats  # [arrival, column]; exposure before each arrival of nodes, and last in all


class Design(Protocol):
    history: History

    def problem(self, target: int) -> Problem: ...


def design_for(history: History, decay: float) -> Design:
    return (OwnDesigns if history.slots.allowed else SharedDesign)(history, decay)


def design_bytes(history: History, decay: float) -> int:
    if history.slots.allowed:
        return 12 * history.slots.width * int(np.bincount(history.steps.nodes).max(initial=0))
    return 12 * _most_entries(history, decay) + 8 * history.node_count**2


class OwnDesigns:
    """Where few edges are allowed, each target follows the traces of its own sources."""

    def __init__(self, history: History, decay: float) -> None:
        self.history, self._decay = history, decay

    def problem(self, target: int) -> Problem:
        history, sources = self.history, self.history.slots.sources(target)
        steps, counts = history.cells(target)
        used = (counts > 0) & history.scored[steps]
        bins, ranges = history.steps.bin[steps[used]], history.watched(target)
        x, exposure = (
            np.empty((len(bins), column_count(len(sources)))),
            np.zeros(history.slots.width),
        )
        x[:, BASELINE], exposure[BASELINE] = (
            history.steps.level[steps[used]],
            history.exposures[target],
        )
        _fill_sources(history.source_events, sources, bins, ranges, self._decay, x, exposure)
        exposure[SOURCES] = np.maximum(exposure[SOURCES], MIN_EXPOSURE)
        return dense_problem(x, counts[used].astype(np.float64), exposure, bins)


def dense_problem(x: Floats, counts: Floats, exposure: Floats, bins: Ints) -> Problem:
    """From features as [row, slot]."""
    x[x < MIN_FEATURE] = 0
    first, width = x.shape[1] * np.arange(len(x)), x.shape[1]
    columns = np.tile(np.arange(width, dtype=np.int32), len(x))
    return Problem(first, first + width, columns, x.ravel(), counts, exposure, bins)


@kernel
def _fill_sources(
    events: SourceEvents,
    sources: Nodes,
    queries: Ints,
    watched: tuple[Ints, Ints],
    decay: float,
    x: Floats,
    exposure: Floats,
) -> None:
    """Write the sources' features at `queries` into `x`, and add up their `exposure` [slot].

    `x` is [query, slot], and `watched` holds the first and the stop of each range of bins.
    """
    first, stop = watched
    for place, source in enumerate(sources):
        slot = column_of(place)
        bins, counts = events_of(events, int(source))
        features, _ = features_at(bins, counts, queries, decay)
        for r in range(len(queries)):
            x[r, slot] = features[r]
        exposures, _ = exposures_over(bins, counts, first, stop, decay)
        for part in exposures:
            exposure[slot] += part


class SharedDesign:
    """The features of every step, built once and shared by all targets."""

    def __init__(self, history: History, decay: float) -> None:
        self.history = history
        arrivals = np.flatnonzero(np.diff(history.known, prepend=0))
        self._arrival_of = history.known[arrivals].searchsorted(range(history.node_count), "right")
        room = _most_entries(history, decay)
        self._rows = _SharedRows(
            np.zeros(len(history.known) + 1, np.int64),
            np.empty(room, np.int32),
            np.empty(room),
            np.zeros((len(arrivals) + 1, column_count(history.node_count))),
        )
        _fill_shared_rows(
            history.steps, history.scored, arrivals, decay, _cutoff(history), self._rows
        )

    def problem(self, target: int) -> Problem:
        history, rows = self.history, self._rows
        exposure = rows.exposure[-1] - rows.exposure[self._arrival_of[target]]
        steps, counts = history.cells(target)
        first, stop, events, bins = _own_rows(
            rows.starts, rows.columns, rows.x, history.steps.bin, steps, counts, exposure
        )
        return Problem(first, stop, rows.columns, rows.x, events, exposure, bins)


@kernel
def _own_rows(
    starts: Ints, columns: Nodes, x: Floats, bins: Ints, steps: Ints, counts: Ints, exposure: Floats
) -> tuple[Ints, Ints, Floats, Ints]:
    """The rows of a target's events. It takes its missing cells out of `exposure`."""
    found, events, size = np.empty((3, len(steps)), np.int64), np.empty(len(steps)), 0
    for cell, step in enumerate(steps):
        if counts[cell] == MISSING:
            for at in range(starts[step], starts[step + 1]):
                exposure[columns[at]] -= x[at]
        found[0, size], found[1, size], found[2, size] = starts[step], starts[step + 1], bins[step]
        events[size] = counts[cell]
        size += counts[cell] > 0 and starts[step] < starts[step + 1]  # an unscored row is empty
    for c in range(len(exposure)):
        exposure[c] = max(exposure[c], MIN_EXPOSURE if c >= FIRST_SOURCE else 0.0)
    return found[0, :size], found[1, :size], events[:size], found[2, :size]


def _cutoff(history: History) -> float:
    return EXACT_TRACE if len(history.known) * history.node_count <= _EXACT_CELLS else LIVE_TRACE


def _most_entries(history: History, decay: float) -> int:
    """One more than the rows can have: a trace that has just died is written, and overwritten."""
    return _most_live(history.steps, history.node_count, decay, _cutoff(history)) + 1


@kernel
def _most_live(steps: Steps, nodes: int, decay: float, cutoff: float) -> int:
    """A bound on the entries: no trace outlasts that of the largest count, repeated for ever."""
    most = 1
    for count in steps.counts:
        most = max(most, count)
    life = 2 + math.log(cutoff * (1 - decay) / most) / math.log(decay)
    cells = np.zeros(nodes, np.int64)  # of each node, among the steps from `oldest` on
    total = live = oldest = 0
    for k in range(len(steps.bin)):
        while steps.bin[k] - steps.bin[oldest] > life:
            for cell in range(steps.starts[oldest], steps.starts[oldest + 1]):
                cells[steps.nodes[cell]] -= 1
                live -= cells[steps.nodes[cell]] == 0
            oldest += 1
        total += column_count(live)
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            live += cells[steps.nodes[cell]] == 0
            cells[steps.nodes[cell]] += 1
    return total


@kernel
def _fill_shared_rows(
    steps: Steps, scored: Flags, arrivals: Ints, decay: float, cutoff: float, rows: _SharedRows
) -> None:
    """Follow the traces through the steps, and fill `rows`."""
    exposure, columns, x = rows.exposure[-1], rows.columns, rows.x
    trace, live = np.zeros(len(exposure)), np.zeros(len(exposure), np.uint32)
    size = arrival = 0
    for k in range(len(steps.gap)):
        if arrival < len(arrivals) and arrivals[arrival] == k:
            for c in range(len(exposure)):
                rows.exposure[arrival, c] = exposure[c]
            arrival += 1
        left = 1.0 if steps.gap[k] == 1 else decay ** float(steps.gap[k] - 1)
        spent = 1 - left if steps.observed[k] and scored[k] else 0.0
        first, was, size = rows.starts[k], size, 0
        columns[first], x[first] = BASELINE, steps.level[k]
        if scored[k]:
            exposure[BASELINE] += steps.elapsed[k]
        for at in range(was):
            column = live[at]
            now = trace[column] * left
            now = now if now >= cutoff else 0.0
            exposure[column] += trace[column] * spent + (1 - decay) * now * scored[k]
            trace[column], live[size] = decay * now, column
            place = np.uint64(first + FIRST_SOURCE + size)
            columns[place], x[place] = column, (1 - decay) * now
            size += now > 0
        rows.starts[k + 1] = first + column_count(size) if scored[k] else first
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            if steps.counts[cell] > 0:
                fired = column_of(steps.nodes[cell])
                live[size] = fired
                size += trace[fired] == 0
                trace[fired] += steps.counts[cell]
