"""One target's penalised Poisson regression: MM steps, accelerated by projected Newton steps."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamnet.fits.design import Problem
from streamnet.model.arrays import Floats, Ints
from streamnet.model.features import (
    BASELINE,
    FIRST_SOURCE,
    SOURCES,
)
from streamnet.model.kernels import inner_kernel, kernel, vector_kernel

# How far a term's gradient may be from zero, in units of its sampling noise.
TIGHT = 1e-4  # in a fit that is reported
ROUGH = 0.1  # in a fit that is only compared with others, or carried on from
# The most passes of coordinate ascent that one Newton step may take.
_MAX_SWEEPS = 400
_DENSE_ENOUGH = 4  # a matrix product wins up to this many chosen columns per entry of a row
# Rows that are made dense at a time for that product, to stay in the cache.
_BLOCK_ROWS = 256
_NO_EVENTS = 1e-12  # a term that explains fewer is zero, before it can underflow


class Penalty(NamedTuple):
    """The log prior: events·log μ − exposure·μ − sparsity·Σ_j log(1 + w_j·exposure_j).

    The first two terms are a Gamma(events + 1, exposure) prior on the baseline μ. The last
    charges each edge about `sparsity` events, so it removes weak ones and barely shrinks the rest.
    """

    events: float = 0.0
    exposure: float = 0.0
    sparsity: float = 0.0


@inner_kernel
def entries(problem: Problem, r: int) -> range:
    """Return the positions of row r's entries. Unsigned ones need no test for a negative index."""
    return range(np.uint64(problem.first[r]), np.uint64(problem.stop[r]))


@vector_kernel
def intensities(problem: Problem, w: Floats) -> Floats:
    """Return λ_r = x_r·w, in events per bin, as [row]. `w` is [column]."""
    expected = np.empty(len(problem.counts))
    for r in range(len(expected)):
        total = 0.0
        for at in entries(problem, r):
            total += problem.x[at] * w[np.uint32(problem.columns[at])]
        expected[r] = total
    return expected


@kernel
def _column_sums(problem: Problem, factors: Floats) -> Floats:
    """Return Σ_r factors[r]·x_r, as [column]."""
    sums = np.zeros(len(problem.exposure))
    for r in range(len(factors)):
        for at in entries(problem, r):
            sums[np.uint32(problem.columns[at])] += factors[r] * problem.x[at]
    return sums


@kernel
def information(problem: Problem, factors: Floats, chosen: Ints) -> Floats:
    """Return Σ_r factors[r]·x_r·x_rᵀ, as [chosen, chosen].

    With factors n/λ², this is the observed information about the chosen terms.
    """
    size = len(chosen)
    place = np.full(len(problem.exposure), size, np.uint32)  # `size` takes what is not chosen
    for a in range(size):
        place[chosen[a]] = a
    listed = 0
    for r in range(len(factors)):
        listed += problem.stop[r] - problem.first[r]
    if size * len(factors) > _DENSE_ENOUGH * listed:
        return _sparse_information(problem, factors, place, size)
    matrix = np.zeros((size, size))
    for first in range(0, len(factors), _BLOCK_ROWS):
        block = np.zeros((min(_BLOCK_ROWS, len(factors) - first), size + 1))
        for r in range(len(block)):
            scale = math.sqrt(factors[first + r])
            for at in entries(problem, first + r):
                block[r, place[np.uint32(problem.columns[at])]] = scale * problem.x[at]
        product = block.T @ block
        for a in range(size):
            for b in range(size):
                matrix[a, b] += product[a, b]
    return matrix


@kernel
def _sparse_information(
    problem: Problem, factors: Floats, place: NDArray[np.uint32], size: int
) -> Floats:
    """Return `information` entry by entry. `place` [column] is each column's index in it."""
    matrix = np.zeros((size, size))
    values = np.zeros(size + 1)
    present = np.zeros(size + 1, np.uint32)
    for r in range(len(factors)):
        count = 0
        for at in entries(problem, r):
            present[count] = own = place[np.uint32(problem.columns[at])]
            values[count] = problem.x[at]
            count += own < size
        for i in range(count):
            scale = factors[r] * values[i]
            for j in range(i + 1):
                matrix[present[i], present[j]] += scale * values[j]
    for a in range(size):
        for b in range(a):
            matrix[a, b] = matrix[b, a] = matrix[a, b] + matrix[b, a]
    return matrix


@kernel
def _quadratic_step(matrix: Floats, gradient: Floats, w: Floats) -> Floats:
    """Maximise gradient·d − dᵀ·matrix·d / 2 subject to w + d ≥ 0, by coordinate ascent.

    The order is shuffled: a fixed one crawls when all features share a large mean.
    """
    size = len(w)
    step = np.zeros(size)
    slope = gradient.copy()
    order = np.arange(size)
    gained = 0.0
    random = 1
    for _ in range(_MAX_SWEEPS):
        gain = 0.0
        for at in range(size):
            random = random * 48271 % 2147483647  # the MINSTD generator
            other = at + random % (size - at)
            order[at], order[other] = order[other], order[at]
            a = order[at]
            moved = max(step[a] + slope[a] / matrix[a, a], -w[a]) if matrix[a, a] > 0 else -w[a]
            change = moved - step[a]
            if change != 0:
                gain += change * (slope[a] - change * matrix[a, a] / 2)
                step[a] = moved
                for b in range(size):
                    slope[b] -= change * matrix[a, b]
        gained += gain
        if gain <= 1e-6 * gained:
            break
    return step


def solve(
    problem: Problem, penalty: Penalty, w: Floats, max_iterations: int, tolerance: float = TIGHT
) -> tuple[int, bool]:
    """Improve `w` in place. Returns the iterations used and whether it reached an optimum.

    No iteration lowers `objective`. Each replaces the sparsity term by its tangent, takes the MM
    step w ← w·(Σ n·x/λ) / exposure, and then a Newton step on the terms that are positive or want
    to be. Those are let in a few at a time, and the rest are looked at again only once these are
    nearer to their optimum than the rest were. So a sparse network stays cheap.
    """
    if not len(problem.counts):
        w[:] = 0
        if penalty.events:
            w[BASELINE] = penalty.events / (problem.exposure[BASELINE] + penalty.exposure)
        return 0, True
    return _solve(problem, Penalty(*map(float, penalty)), w, max_iterations, tolerance)


def objective(problem: Problem, penalty: Penalty, w: Floats) -> float:
    """Return the log-likelihood of `w` without its constant, plus the log prior, in nats."""
    at_events = (problem.counts * np.log(intensities(problem, w))).sum()
    expected = (problem.exposure * w).cumsum()[-1]  # summed in one order at any width
    fitted = at_events - expected
    sparsity = penalty.sparsity * np.log1p(w[SOURCES] * problem.exposure[SOURCES]).sum()
    baseline = penalty.events * math.log(w[BASELINE]) if penalty.events else 0.0
    return float(fitted + baseline - penalty.exposure * w[BASELINE] - sparsity)


@kernel
def _solve(
    problem: Problem, penalty: Penalty, w: Floats, max_iterations: int, tolerance: float
) -> tuple[int, bool]:
    """Run the iterations of `solve` on a problem that has events.

    The outer loop picks an active set from all columns. The inner one alternates Newton and MM
    steps on that set alone.
    """
    exposure = problem.exposure
    events = 0.0
    lowest = math.inf
    expected = intensities(problem, w) if w.any() else np.zeros(len(problem.counts))
    for r in range(len(expected)):
        events += problem.counts[r]
        lowest = min(lowest, expected[r])
    if lowest <= 0 or (penalty.events > 0 and w[BASELINE] <= 0):
        w[BASELINE] = max(w[BASELINE], events / exposure[BASELINE] / 2)
        expected = intensities(problem, w)
    enough = tolerance / math.sqrt(events)
    done = 0
    while True:
        ratio, cost, worst = _mm_factors(problem, penalty, w, expected)
        if worst <= enough or done == max_iterations:
            return done, worst <= enough
        columns = _active_set(w, ratio, cost)
        subproblem = _subproblem(problem, columns)
        terms = np.empty(len(columns))
        left_out = enough
        for a, c in enumerate(columns):
            terms[a] = w[c] * ratio[c]
            cost[a] = cost[c]
            ratio[c] = 0.0
        for c in range(len(w)):
            left_out = max(left_out, ratio[c] - 1)
        chosen = np.arange(len(columns))
        while True:
            expected = _newton(subproblem, penalty, terms, cost, chosen)
            done += 1
            for a, c in enumerate(columns):
                w[c] = terms[a] = terms[a] if terms[a] * cost[a] >= _NO_EVENTS else 0.0
            ratio, cost, worst = _mm_factors(subproblem, penalty, terms, expected)
            chosen = _active_set(terms, ratio, cost)
            if worst <= left_out or done == max_iterations or 2 * len(chosen) < len(columns):
                break
            for a in range(len(terms)):
                terms[a] *= ratio[a]


@kernel
def _mm_factors(
    problem: Problem, penalty: Penalty, w: Floats, expected: Floats
) -> tuple[Floats, Floats, float]:
    """Return each term's MM factor and cost, and the worst violation of optimality.

    The cost is the exposure plus the slope of the penalty, and the factor is the positive gradient
    over the cost. At an optimum it is 1 for a positive term, and at most 1 for a zero.
    """
    ratio = _positive_gradient(problem, penalty, w, expected)
    cost = np.empty(len(w))
    worst = 0.0
    for c, exposure in enumerate(problem.exposure):
        tangent = exposure * penalty.sparsity / (1 + w[c] * exposure)
        cost[c] = max(exposure + (tangent if c >= FIRST_SOURCE else penalty.exposure), 1e-300)
        ratio[c] /= cost[c]
        worst = max(worst, abs(ratio[c] - 1) if w[c] > 0 else ratio[c] - 1)
    return ratio, cost, worst


@kernel
def _subproblem(problem: Problem, chosen: Ints) -> Problem:
    """Return the same rows with only the chosen columns, which are numbered afresh."""
    size = len(chosen)
    rows = len(problem.counts)
    room = 1
    place = np.full(len(problem.exposure), size, np.uint32)
    exposure = np.empty(size)
    for a in range(size):
        place[chosen[a]] = a
        exposure[a] = problem.exposure[chosen[a]]
    for r in range(rows):
        room += min(problem.stop[r] - problem.first[r], size)
    starts = np.zeros(rows + 1, np.int64)
    columns = np.empty(room, np.int32)
    x = np.empty(room)
    end = np.uint64(0)
    for r in range(rows):
        for at in entries(problem, r):
            columns[end] = own = place[np.uint32(problem.columns[at])]
            x[end] = problem.x[at]
            end += np.uint64(own < size)
        starts[r + 1] = end
    return Problem(starts[:-1], starts[1:], columns, x, problem.counts, exposure, problem.bins)


@kernel
def _active_set(w: Floats, ratio: Floats, cost: Floats) -> Ints:
    """Return the rising columns to solve for next.

    They are the baseline, the positive terms, and as many again, or 16, of the zeros that most
    violate optimality.
    """
    taken = np.zeros(len(w), np.int64)
    candidates = np.zeros(len(w), np.int64)
    violation = np.empty(len(w))
    positive = count = 0
    for c in range(len(w)):
        if w[c] > 0 or c == BASELINE:
            taken[c] = 1
            positive += 1
        elif ratio[c] > 1:
            candidates[count] = c
            violation[count] = (ratio[c] - 1) * math.sqrt(cost[c])
            count += 1
    room = max(16, positive)
    for turn in range(min(count, room)):
        best = turn
        if count > room:
            for at in range(count):
                best = at if violation[at] > violation[best] else best
        taken[candidates[best]] = 1
        violation[best] = -1.0
    count = 0
    for c in range(len(w)):
        candidates[count] = c
        count += taken[c]
    return candidates[:count]


@kernel
def _positive_gradient(problem: Problem, penalty: Penalty, w: Floats, expected: Floats) -> Floats:
    """Return the positive part of the gradient, Σ_r n_r·x_r / λ_r with the prior's, as [column]."""
    factors = np.empty(len(expected))
    for r in range(len(factors)):
        factors[r] = problem.counts[r] / expected[r]
    positive_gradient = _column_sums(problem, factors)
    positive_gradient[BASELINE] += penalty.events / w[BASELINE] if penalty.events else 0.0
    return positive_gradient


@kernel
def _newton(problem: Problem, penalty: Penalty, w: Floats, cost: Floats, chosen: Ints) -> Floats:
    """Take a projected Newton step on `w`, in place, and return the new intensities [row].

    The step is halved until it meets Armijo's condition, and dropped if it never does.
    """
    counts = problem.counts
    expected = intensities(problem, w)
    positive_gradient = _positive_gradient(problem, penalty, w, expected)
    factors = np.empty(len(counts))
    for r in range(len(counts)):
        factors[r] = counts[r] / (expected[r] * expected[r])
    matrix = information(problem, factors, chosen)
    matrix[BASELINE, BASELINE] += (
        penalty.events / (w[BASELINE] * w[BASELINE]) if penalty.events else 0.0
    )
    gradient = np.empty(len(chosen))
    start = np.empty(len(chosen))
    for a in range(len(chosen)):
        gradient[a] = positive_gradient[chosen[a]] - cost[chosen[a]]
        start[a] = w[chosen[a]]
    moves = _quadratic_step(matrix, gradient, start)
    step = np.zeros(len(w))
    promised = spent = 0.0
    for a in range(len(chosen)):
        step[chosen[a]] = moves[a]
        promised += gradient[a] * moves[a]
        spent += cost[chosen[a]] * moves[a]
    # Gains are summed as relative changes, which keeps them exact close to the optimum.
    change = intensities(problem, step)
    lowest = baseline_change = step[BASELINE] / w[BASELINE] if penalty.events else 0.0
    for r in range(len(counts)):
        change[r] /= expected[r]
        lowest = min(lowest, change[r])
    length = 2.0
    for _ in range(20):
        length /= 2
        if length * lowest > -0.999:
            gain = penalty.events * math.log1p(length * baseline_change) - length * spent
            for r in range(len(counts)):
                gain += counts[r] * math.log1p(length * change[r])
            if gain >= 1e-4 * length * promised:
                for c in range(len(w)):
                    w[c] += length * step[c]
                for r in range(len(counts)):
                    expected[r] *= 1 + length * change[r]
                break
    return expected
