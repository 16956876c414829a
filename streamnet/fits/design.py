"""Each target's Poisson regression: the live traces at its own events, and its exposures.

Bins without events enter only through the exposures, so the size is linear in the events.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes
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
from streamnet.model.kernels import kernel

# Up to this many bins × nodes, no trace worth a rounding error is dropped.
_MAX_EXACT_CELLS = 2_000_000


class Problem(NamedTuple):
    """One target's Poisson regression, with a sparse row for each bin in which it has events.

    Row r has `counts[r]` events, and the features `x[first[r]:stop[r]]` in those `columns`.

    A column here is a slot. The baseline comes first in every row.
    The log-likelihood of the terms w is Σ_r counts[r]·log(x_r·w) − exposure·w, less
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
    """Every step's live features. Step k has the entries `starts[k]:starts[k + 1]`."""

    starts: Ints
    columns: Nodes
    x: Floats
    exposure: Floats  # [arrival, column]; exposure before each arrival of nodes, and last in all


class Design(Protocol):
    """The regressions of a history's targets, at one decay."""

    history: History

    def problem(self, target: int) -> Problem:
        """Return the regression of one target."""


def design_for(history: History, decay: float) -> Design:
    """Build the design that suits the history: per target if its edges are restricted."""
    if history.slots.allowed:
        return OwnDesigns(history, decay)
    return SharedDesign(history, decay)


def design_bytes(history: History, decay: float) -> int:
    """Return about how many bytes `design_for` and its largest problem will take."""
    if history.slots.allowed:
        return 12 * history.slots.width * int(np.bincount(history.steps.nodes).max(initial=0))
    return 12 * _max_entries(history, decay) + 8 * history.node_count**2


class OwnDesigns:
    """A design for few allowed edges, in which each target computes its own sources' features."""

    def __init__(self, history: History, decay: float) -> None:
        self.history = history
        self._decay = decay

    def problem(self, target: int) -> Problem:
        history = self.history
        sources = self.history.slots.sources(target)
        steps, counts = history.cells(target)
        used = (counts > 0) & history.scored[steps]
        bins = history.steps.bin[steps[used]]
        ranges = history.watched(target)
        x = np.empty((len(bins), column_count(len(sources))))
        exposure = np.zeros(history.slots.width)
        x[:, BASELINE] = history.levels_of(target)[used]
        exposure[BASELINE] = history.exposures[target]
        _fill_sources(history.source_events, sources, bins, ranges, self._decay, x, exposure)
        exposure[SOURCES] = np.maximum(exposure[SOURCES], MIN_EXPOSURE)
        return dense_problem(x, counts[used].astype(np.float64), exposure, bins)


def dense_problem(x: Floats, counts: Floats, exposure: Floats, bins: Ints) -> Problem:
    """Make a problem from features `x` [row, slot], whose tiniest are zeroed in place."""
    x[x < MIN_FEATURE] = 0
    first = x.shape[1] * np.arange(len(x))
    width = x.shape[1]
    columns = np.tile(np.arange(width, dtype=np.int32), len(x))
    return Problem(
        first=first,
        stop=first + width,
        columns=columns,
        x=x.ravel(),
        counts=counts,
        exposure=exposure,
        bins=bins,
    )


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
        capacity = _max_entries(history, decay)
        self._rows = _SharedRows(
            np.zeros(len(history.known) + 1, np.int64),
            np.empty(capacity, np.int32),
            np.empty(capacity),
            np.zeros((len(arrivals) + 1, column_count(history.node_count))),
        )
        _fill_shared_rows(
            history.steps, history.scored, arrivals, decay, _cutoff(history), self._rows
        )

    def problem(self, target: int) -> Problem:
        history = self.history
        rows = self._rows
        exposure = rows.exposure[-1] - rows.exposure[self._arrival_of[target]]
        steps, counts = history.cells(target)
        first, stop, events, bins = _target_rows(
            rows.starts, rows.columns, rows.x, history.steps.bin, steps, counts, exposure
        )
        problem = Problem(
            first=first,
            stop=stop,
            columns=rows.columns,
            x=rows.x,
            counts=events,
            exposure=exposure,
            bins=bins,
        )
        if history.background:
            problem = own_copy(problem)
            used = (counts > 0) & history.scored[steps]
            problem.x[problem.first] = history.levels_of(target)[used]
            problem.exposure[BASELINE] = history.exposures[target]
        return problem


@kernel
def own_copy(problem: Problem) -> Problem:
    """Return the problem with rows that no other shares, so that its features can be changed."""
    starts = np.zeros(len(problem.counts) + 1, np.int64)
    for r in range(len(problem.counts)):
        starts[r + 1] = starts[r] + problem.stop[r] - problem.first[r]
    columns = np.empty(starts[-1], np.int32)
    x = np.empty(starts[-1])
    for r in range(len(problem.counts)):
        for at in range(starts[r + 1] - starts[r]):
            columns[starts[r] + at] = problem.columns[problem.first[r] + at]
            x[starts[r] + at] = problem.x[problem.first[r] + at]
    exposure = problem.exposure.copy()
    return Problem(starts[:-1], starts[1:], columns, x, problem.counts, exposure, problem.bins)


@kernel
def _target_rows(
    starts: Ints, columns: Nodes, x: Floats, bins: Ints, steps: Ints, counts: Ints, exposure: Floats
) -> tuple[Ints, Ints, Floats, Ints]:
    """Return the first entry, stop, count and bin of each row in which a target has events.

    `steps` and `counts` are the target's cells. The features of its missing cells are taken out of
    `exposure` [column].
    """
    found = np.empty((3, len(steps)), np.int64)
    events = np.empty(len(steps))
    size = 0
    for cell, step in enumerate(steps):
        if counts[cell] == MISSING:
            for at in range(starts[step], starts[step + 1]):
                exposure[columns[at]] -= x[at]
        found[0, size] = starts[step]
        found[1, size] = starts[step + 1]
        found[2, size] = bins[step]
        events[size] = counts[cell]
        size += counts[cell] > 0 and starts[step] < starts[step + 1]  # an unscored row is empty
    for c in range(len(exposure)):
        exposure[c] = max(exposure[c], MIN_EXPOSURE if c >= FIRST_SOURCE else 0.0)
    return found[0, :size], found[1, :size], events[:size], found[2, :size]


def _cutoff(history: History) -> float:
    """Return the trace below which a shared design drops a feature."""
    return (
        EXACT_TRACE if len(history.known) * history.node_count <= _MAX_EXACT_CELLS else LIVE_TRACE
    )


def _max_entries(history: History, decay: float) -> int:
    """Return the entries to allocate. One is spare: a dead trace is written, then overwritten."""
    return _max_live_entries(history.steps, history.node_count, decay, _cutoff(history)) + 1


@kernel
def _max_live_entries(steps: Steps, nodes: int, decay: float, cutoff: float) -> int:
    """Return a bound on the entries: no trace outlasts that of the largest count, repeated."""
    max_count = 1
    for count in steps.counts:
        max_count = max(max_count, count)
    life = 2 + math.log(cutoff * (1 - decay) / max_count) / math.log(decay)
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
    """Fill `rows` with each scored step's features and the running exposures.

    This is the recursion of `model.features`, fused over the traces that are at least `cutoff`.
    `arrivals` are the steps in which new nodes appear.
    """
    exposure = rows.exposure[-1]
    columns = rows.columns
    x = rows.x
    trace = np.zeros(len(exposure))
    live = np.zeros(len(exposure), np.uint32)
    size = arrival = 0
    for k in range(len(steps.gap)):
        if arrival < len(arrivals) and arrivals[arrival] == k:
            for c in range(len(exposure)):
                rows.exposure[arrival, c] = exposure[c]
            arrival += 1
        left = 1.0 if steps.gap[k] == 1 else decay ** float(steps.gap[k] - 1)
        spent = 1 - left if steps.observed[k] and scored[k] else 0.0
        first = rows.starts[k]
        was = size
        size = 0
        columns[first] = BASELINE
        x[first] = steps.level[k]
        if scored[k]:
            exposure[BASELINE] += steps.elapsed[k]
        for at in range(was):
            column = live[at]
            now = trace[column] * left
            now = now if now >= cutoff else 0.0
            exposure[column] += trace[column] * spent + (1 - decay) * now * scored[k]
            trace[column] = decay * now
            live[size] = column
            place = np.uint64(first + FIRST_SOURCE + size)
            columns[place] = column
            x[place] = (1 - decay) * now
            size += now > 0
        rows.starts[k + 1] = first + column_count(size) if scored[k] else first
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            if steps.counts[cell] > 0:
                fired = column_of(steps.nodes[cell])
                live[size] = fired
                size += trace[fired] == 0
                trace[fired] += steps.counts[cell]
