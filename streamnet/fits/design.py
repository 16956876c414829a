"""Each target's Poisson regression: the live traces at its own events, and its exposures.

Bins without events enter only through the exposures, so the size is linear in the events.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes, kernel
from streamnet.model.bins import MISSING, Steps
from streamnet.model.features import LIVE_TRACE
from streamnet.model.history import Cells, History

_EXACT_CELLS = 2_000_000  # up to this many bins × nodes, no trace worth a rounding error is dropped
_EXACT_TRACE = 1e-14


class Problem(NamedTuple):
    """Row r has `counts[r]` events, and the features `x[first[r]:stop[r]]` in those `columns`.

    A column here is a slot. Column 0 is the baseline, whose feature is the rhythm; it comes first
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


class _Rows(NamedTuple):
    starts: Ints
    columns: Nodes
    x: Floats
    spent: Floats  # [arrival, column]; exposure before each arrival of nodes, and last in all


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
        x, exposure = np.empty((len(bins), len(sources) + 1)), np.zeros(history.slots.width)
        x[:, 0], exposure[0] = history.steps.level[steps[used]], history.exposures[target]
        ends = np.column_stack(ranges).ravel()
        _follow(history.by_node, history.steps.bin, sources, bins, ends, self._decay, x, exposure)
        exposure[1:] = np.maximum(exposure[1:], LIVE_TRACE)
        return dense_problem(x, counts[used].astype(np.float64), exposure, bins)


def dense_problem(x: Floats, counts: Floats, exposure: Floats, bins: Ints) -> Problem:
    """From features as [row, slot]."""
    x[x < 1e-100] = 0  # their squares would underflow
    first, width = x.shape[1] * np.arange(len(x)), x.shape[1]
    columns = np.tile(np.arange(width, dtype=np.int32), len(x))
    return Problem(first, first + width, columns, x.ravel(), counts, exposure, bins)


@kernel
def _follow(
    cells: Cells,
    step_bins: Ints,
    sources: Nodes,
    bins: Ints,
    ends: Ints,
    decay: float,
    x: Floats,
    exposure: Floats,
) -> None:
    """Fill in the sources' features at `bins`, and their exposure over the ranges in `ends`."""
    for slot in range(1, len(sources) + 1):
        own = slice(cells.starts[sources[slot - 1]], cells.starts[sources[slot - 1] + 1])
        fired, counts = step_bins[cells.steps[own]], cells.counts[own]
        found = traces_at(fired, counts, bins, decay)
        for r in range(len(bins)):
            x[r, slot] = (1 - decay) * found[0, r]
        # Over a range of bins, the exposure is what came in less what the trace gained.
        found = traces_at(fired, counts, ends, decay)
        for at in range(len(ends)):
            exposure[slot] += (found[2, at] - found[0, at]) * (1 if at % 2 else -1)


@kernel
def traces_at(bins: Ints, counts: Ints, queries: Ints, decay: float) -> Floats:
    """One source's trace at rising bins, its derivative by the decay, and its events before."""
    found = np.zeros((3, len(queries)))
    trace = slope = events = 0.0
    cell, now = 0, bins[0] if len(bins) else 0
    for q in range(len(queries)):
        while True:
            arrives = cell < len(bins) and bins[cell] < queries[q]
            until = bins[cell] + 1 if arrives else queries[q]
            if trace > 0:
                left = decay ** float(until - now)
                trace, slope = trace * left, (slope + trace * (until - now) / decay) * left
            now = until
            if not arrives:
                break
            trace += max(counts[cell], 0)
            events += max(counts[cell], 0)
            cell += 1
        found[0, q], found[1, q], found[2, q] = trace, slope, events
    return found


class SharedDesign:
    """The features of every step, built once and shared by all targets."""

    def __init__(self, history: History, decay: float) -> None:
        self.history = history
        arrivals = np.flatnonzero(np.diff(history.known, prepend=0))
        self._arrival_of = history.known[arrivals].searchsorted(range(history.node_count), "right")
        room = _most_entries(history, decay)
        self._rows = _Rows(
            np.zeros(len(history.known) + 1, np.int64),
            np.empty(room, np.int32),
            np.empty(room),
            np.zeros((len(arrivals) + 1, history.node_count + 1)),
        )
        _walk(history.steps, history.scored, arrivals, decay, _cutoff(history), self._rows)

    def problem(self, target: int) -> Problem:
        history, rows = self.history, self._rows
        exposure = rows.spent[-1] - rows.spent[self._arrival_of[target]]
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
        # The last wisp of a trace would otherwise earn an enormous weight from one coincidence.
        exposure[c] = max(exposure[c], LIVE_TRACE if c else 0.0)
    return found[0, :size], found[1, :size], events[:size], found[2, :size]


def _cutoff(history: History) -> float:
    return _EXACT_TRACE if len(history.known) * history.node_count <= _EXACT_CELLS else LIVE_TRACE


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
        total += live + 1
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            live += cells[steps.nodes[cell]] == 0
            cells[steps.nodes[cell]] += 1
    return total


@kernel
def _walk(
    steps: Steps, scored: Flags, arrivals: Ints, decay: float, cutoff: float, rows: _Rows
) -> None:
    """Follow the traces through the steps, and fill `rows`."""
    exposure, columns, x = rows.spent[-1], rows.columns, rows.x
    trace, live = np.zeros(len(exposure)), np.zeros(len(exposure), np.uint32)
    size = arrival = 0
    for k in range(len(steps.gap)):
        if arrival < len(arrivals) and arrivals[arrival] == k:
            for c in range(len(exposure)):
                rows.spent[arrival, c] = exposure[c]
            arrival += 1
        left = 1.0 if steps.gap[k] == 1 else decay ** float(steps.gap[k] - 1)
        spent = 1 - left if steps.observed[k] and scored[k] else 0.0
        first, was, size = rows.starts[k], size, 0
        columns[first], x[first] = 0, steps.level[k]
        exposure[0] += steps.elapsed[k] * scored[k]
        for at in range(was):
            column = live[at]
            now = trace[column] * left
            now = now if now >= cutoff else 0.0
            exposure[column] += trace[column] * spent + (1 - decay) * now * scored[k]
            trace[column], live[size] = decay * now, column
            place = np.uint64(first + 1 + size)
            columns[place], x[place] = column, (1 - decay) * now
            size += now > 0
        rows.starts[k + 1] = first + (size + 1) * scored[k]
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            if steps.counts[cell] > 0:
                live[size] = steps.nodes[cell] + 1
                size += trace[live[size]] == 0
                trace[steps.nodes[cell] + 1] += steps.counts[cell]
