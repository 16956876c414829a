"""The kernels of the diagonal filter, in which each term is a Gamma(shape, rate).

An empty bin adds the same exposure to a source's rate for every target. So a source keeps one
running exposure, a pair keeps only its offset from that, and empty bins touch no pair.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamnet.filters.primitives import LINE_BYTES, log, prefetch
from streamnet.model.arrays import VECTOR_GAP, Floats, Ints, Nodes
from streamnet.model.bins import MISSING, Steps
from streamnet.model.features import (
    BASELINE,
    FIRST_SOURCE,
    LIVE_TRACE,
    column_count,
    column_of,
    source_of,
)
from streamnet.model.kernels import inner_kernel, kernel, vector_kernel
from streamnet.model.slots import Layout

# What is kept of each term: its shape, its rate less the running exposure, and its events.
SHAPE = 0
OFFSET = 1
CREDIT = 2
# A baseline's prior shape: its starting value is worth half an event.
BASELINE_SHAPE = 0.5
# The rows of the working space: the feature, the exposure and the part of λ of each term in hand.
FEATURE, EXPOSURE, _PART = range(3)
# Scattered terms are padded to a multiple of this, so that no loop has a scalar tail.
_LANES = 8
# Gaps of fewer bins look their decay up in a table, and longer ones compute it.
_TABLED_GAPS = 64
_LONG_ROW = 4096  # terms, from which waiting for memory costs more than asking ahead
_BLOCK = 128  # terms that are matched between two requests for the next row
_SWEEP_BYTES = 24  # a row is swept whole once it has a live term in every so many bytes of shapes

GammaTerms = NDArray[np.floating[Any]]  # [row, SHAPE | OFFSET | CREDIT, slot], single or double
Indices = NDArray[np.uint32]  # unsigned, which spares each lookup a test for a negative index


class GammaState(NamedTuple):
    """Each term's shape, rate and credit, and each source's running exposure and trace."""

    terms: GammaTerms  # rate = offset + exposure[column]
    score: Floats  # [row]; the log-likelihood, but for the normalisers
    prior_normaliser: (
        Floats  # [row]; Σ a·log b of the priors, kept apart so that batching changes no bit
    )
    event_score: Floats  # [row]; the part of the log-likelihood that is earned at events
    exposure: Floats  # [column]
    trace: Floats  # [column]; zero unless the column is live


class WeightPrior(NamedTuple):
    """The prior of a weight. In a network of n nodes, its mean is offspring / n."""

    offspring: float
    min_nodes: float  # n is at least this
    max_nodes: float  # and at most this
    shape: float
    max_rate: float  # the shape gives way, so that the rate stays below this


@kernel
def prior_of(prior: WeightPrior, nodes: int) -> tuple[float, float]:
    """Return the shape and the rate of a weight's prior in a network of so many nodes."""
    mean = prior.offspring / min(max(nodes, prior.min_nodes), prior.max_nodes)
    rate = min(prior.shape / mean, prior.max_rate)
    return rate * mean, rate


@kernel
def open_slots(
    state: GammaState, layout: Layout, before: Ints, baselines: Floats, prior: WeightPrior
) -> None:
    """Put each row's new slots at the prior of the network in which the pair first existed.

    A row's new slots are those from `before[row]` on.
    """
    terms = state.terms
    nodes = -1
    a = 0.0
    b = 0.0
    log_b = 0.0
    for row in range(len(before)):
        target = layout.first + row * layout.stride
        for slot in range(before[row], layout.widths[row]):
            if slot == BASELINE:
                nodes = -1
                a = BASELINE_SHAPE
                b = BASELINE_SHAPE / baselines[target]
                log_b = math.log(b)
            elif nodes != max(source_of(slot), target) + 1:
                nodes = max(source_of(slot), target) + 1
                last_b = b
                a, b = prior_of(prior, nodes)
                log_b = log_b if b == last_b else math.log(b)
            terms[row, SHAPE, slot] = a
            terms[row, OFFSET, slot] = b
            terms[row, CREDIT, slot] = 0
            state.prior_normaliser[row] += a * log_b


@kernel
def update(
    state: GammaState,
    layout: Layout,
    steps: Steps,
    known: Nodes,
    seen: int,
    decay: float,
    own_features: Floats,
    own_exposures: Floats,
) -> None:
    """Add each bin's exposure, b += x, and then learn from the counts of this shard's targets.

    `known` is how many nodes have appeared by each step, and `seen` how many had before them.
    Unless the last two are empty, they give the baseline's feature and exposure in each cell.
    """
    terms = state.terms
    exposure = state.exposure
    trace = state.trace
    table = layout.table
    room = column_count(known[-1]) + _LANES + VECTOR_GAP
    work = np.zeros((3, room), terms.dtype)
    copy = np.zeros((1, 3, room), terms.dtype)
    slots = np.zeros(room, np.uint32)
    live = np.zeros(room, np.uint32)  # the first `size` are the live columns, rising from 0
    merged = np.zeros(room, np.uint32)
    powers = np.ones(_TABLED_GAPS)
    size = FIRST_SOURCE
    for empty in range(1, _TABLED_GAPS):
        powers[empty] = powers[empty - 1] * decay
    # Here and below, a list is filtered without a branch: write the entry, and count it if kept.
    for column in range(FIRST_SOURCE, column_count(seen)):
        live[size] = column
        size += trace[column] > 0
    for k in range(len(steps.gap)):
        for node in range(seen, known[k]):  # a newcomer has sat through no exposure
            if node % layout.stride == layout.first:
                row = node // layout.stride
                for slot in range(layout.widths[row]):
                    terms[row, OFFSET, slot] -= exposure[table[row, slot] if len(table) else slot]
        seen = known[k]

        # 1. Decay the live traces over the gap, add their exposure, and drop those that died.
        empty = steps.gap[k] - 1
        left = powers[empty] if empty < _TABLED_GAPS else decay ** float(empty)
        spent = 1 - left if steps.observed[k] else 0.0
        exposure[BASELINE] += 0.0 if len(own_features) else steps.elapsed[k]
        work[FEATURE, BASELINE] = steps.level[k]
        work[EXPOSURE, BASELINE] = exposure[BASELINE]
        was = size
        size = FIRST_SOURCE
        for at in range(FIRST_SOURCE, was):
            place = live[at]
            now = trace[place] * left
            now = now if now >= LIVE_TRACE else 0.0
            exposure[place] += trace[place] * spent + (1 - decay) * now
            trace[place] = now
            live[size] = place
            work[FEATURE, size] = (1 - decay) * now
            work[EXPOSURE, size] = exposure[place]
            size += now > 0
        sweep = not len(table) and VECTOR_GAP <= seen < size * _SWEEP_BYTES // terms.itemsize
        if sweep:
            for column in range(FIRST_SOURCE, column_count(seen)):
                work[FEATURE, column] = (1 - decay) * trace[column]
                work[EXPOSURE, column] = exposure[column]

        # 2. Match the moments of each of this shard's targets that has a cell in the bin.
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            node = steps.nodes[cell]
            row = node if layout.stride == 1 else node // layout.stride
            count = size
            if node - row * layout.stride == layout.first:
                if len(table):
                    count = FIRST_SOURCE
                    for slot in range(FIRST_SOURCE, layout.widths[row]):
                        column = table[row, slot]
                        slots[count] = slot
                        work[FEATURE, count] = (1 - decay) * trace[column]
                        work[EXPOSURE, count] = exposure[column]
                        count += trace[column] > 0
                if len(own_features):
                    own = cell - steps.starts[0]
                    work[FEATURE, BASELINE] = own_features[own]
                    work[EXPOSURE, BASELINE] = exposure[BASELINE] + own_exposures[own]
                n = steps.counts[cell]
                touched = slots if len(table) else live
                if sweep:
                    after = _next_row(steps.nodes, cell, layout.first, layout.stride)
                    at_event, jump = match(terms, row, work, column_count(seen), n, after)
                else:
                    at_event, jump = _match_some(terms, row, touched, copy, work, count, n)
                state.event_score[row] += at_event
                state.score[row] += at_event + jump

        # 3. Add the counts to the traces. The nodes rise, so one pass merges them into `live`.
        was = size
        at = size = FIRST_SOURCE
        for cell in range(steps.starts[k], steps.starts[k + 1] + 1):
            last = cell == steps.starts[k + 1]
            column = room if last else column_of(steps.nodes[cell])
            while at < was and live[at] <= column:
                trace[live[at]] *= decay
                merged[size] = live[at]
                at += 1
                size += 1
            if not last and steps.counts[cell] > 0:
                merged[size] = column
                size += merged[size - 1] != column
                trace[column] += steps.counts[cell]
        live, merged = merged, live


@inner_kernel
def _next_row(nodes: Nodes, cell: int, first: int, stride: int) -> int:
    """Return the row of this shard's next cell after `cell`, or -1 if there is none."""
    for later in range(cell + 1, len(nodes)):
        if nodes[later] % stride == first:
            return int(nodes[later] // stride)
    return -1


@inner_kernel
def match(
    terms: GammaTerms, row: int, work: GammaTerms, size: int, n: int, next_row: int
) -> tuple[float, float]:
    """Match the mean and variance of a row's first `size` terms after `n` events.

    With r the term's share of λ = Σ x·a/b, its events are Binomial(n, r). That gives the mean
    (a + n·r) / b, and the shape a' = (a + n·r)² / (a + n·r + n·r·(1 − r)).

    The shape moves only halfway to a'. Terms that compete for an event are correlated, and a
    filter that ignores this grows sure too soon and stalls short of the truth.

    A term whose x is 0 stays exactly as it is. Returns log(λⁿ / n!) and the jump in Σ a·log b.
    Meanwhile `next_row` is fetched from memory, unless it is -1.
    """
    if n == MISSING:
        for at in range(size):
            terms[row, OFFSET, at] -= work[FEATURE, at]
        return 0.0, 0.0
    real = terms.dtype.type
    expected = real(0)
    jump = real(0)
    one = real(1)
    half = real(0.5)
    count = real(n)
    for at in range(size):
        b = terms[row, OFFSET, at] + work[EXPOSURE, at]
        work[_PART, at] = work[FEATURE, at] * terms[row, SHAPE, at] / b
        expected += work[_PART, at]
    scale = one / expected
    ahead = np.intp(terms.ctypes.data) + next_row * terms.strides[0]
    block = _BLOCK if size >= _LONG_ROW else size
    for first in range(0, size, block):
        if size >= _LONG_ROW and next_row >= 0:
            for part in range(3):
                start = ahead + part * terms.strides[1] + first * terms.itemsize
                for line in range(0, _BLOCK * terms.itemsize, LINE_BYTES):
                    prefetch(int(start + line))
        for at in range(np.uint64(first), np.uint64(min(first + block, size))):
            a = terms[row, SHAPE, at]
            b = terms[row, OFFSET, at] + work[EXPOSURE, at]
            share = work[_PART, at] * scale
            events = count * share
            total = a + events
            variance = events * (one - share)
            gain = half * events * (events + a * share) / (total + variance)  # halfway from a to a'
            shrink = (gain - events) / total  # of b, so that the mean comes right
            jump += gain * log(b) + (a + gain) * log(one + shrink)
            terms[row, SHAPE, at] += gain
            terms[row, OFFSET, at] += b * shrink
            terms[row, CREDIT, at] += events
    return n * math.log(float(expected)) - (math.lgamma(n + 1.0) if n > 1 else 0.0), float(jump)


@inner_kernel
def _match_some(
    terms: GammaTerms,
    row: int,
    slots: Indices,
    copy: GammaTerms,
    work: GammaTerms,
    size: int,
    n: int,
) -> tuple[float, float]:
    """Apply `match` to the scattered `slots` of a row, by way of a contiguous `copy`."""
    for at in range(size):
        for part in range(3):
            copy[0, part, at] = terms[row, part, slots[at]]
    for at in range(size, size + _LANES):  # idle terms fill the last vector
        work[FEATURE, at] = 0
        work[EXPOSURE, at] = 0
        copy[0, SHAPE, at] = 1
        copy[0, OFFSET, at] = 1
    scores = match(copy, 0, work, (size + _LANES - 1) // _LANES * _LANES, n, -1)
    for at in range(size):
        for part in range(3):
            terms[row, part, slots[at]] = copy[0, part, at]
    return scores


@vector_kernel
def log_normaliser(state: GammaState, layout: Layout, own_exposure: Floats) -> Floats:
    """Return Σ a·log b over each row's terms, for shapes a and rates b, as [row].

    Silence has the probability (b_before / b_after)^a. The logs of these factors telescope, so
    `score` takes the jumps in a·log b at events, and this sum is subtracted on reading.
    `own_exposure` [row] adds to the baseline's rate.
    """
    terms = state.terms
    exposure = state.exposure
    table = layout.table
    sums = np.zeros(len(layout.widths))
    work = np.empty((2, terms.shape[2]))
    for row in range(len(sums)):
        for slot in range(layout.widths[row]):
            column = table[row, slot] if len(table) else slot
            work[0, slot] = terms[row, SHAPE, slot]
            work[1, slot] = terms[row, OFFSET, slot] + exposure[column]
        work[1, BASELINE] += own_exposure[row]
        total = 0.0
        for slot in range(layout.widths[row]):
            total += work[0, slot] * log(work[1, slot])
        sums[row] = total
    return sums
