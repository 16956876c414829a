"""What a solved regression says about its terms: credit, uncertainty and likelihood."""

import math
from typing import NamedTuple

import numpy as np

from streamnet.fits.design import Problem
from streamnet.fits.solver import Penalty, entries, information, intensities
from streamnet.model.arrays import Floats, Ints
from streamnet.model.features import (
    BASELINE,
)
from streamnet.model.kernels import kernel, vector_kernel


class TermEstimates(NamedTuple):
    """One target's fitted terms. Arrays are [slot], and credit is in events."""

    value: Floats
    deviation: Floats
    credit: Floats
    log_likelihood: float


def log_likelihood(problem: Problem, w: Floats) -> float:
    """Return the Poisson log-likelihood of the terms `w`, with its constant, in nats."""
    return _log_likelihood(problem, w, intensities(problem, w))


def describe(problem: Problem, penalty: Penalty, w: Floats) -> TermEstimates:
    """Return the standard deviations, credit and log-likelihood of the solved terms `w`.

    Standard deviations come from the inverse information of the positive terms. A term at zero gets
    half the distance at which the likelihood has fallen by 2.
    """
    return TermEstimates(w, *_describe(problem, float(penalty.events), w))


def relative_information(problem: Problem, w: Floats, chosen: Ints) -> Floats:
    """Return the observed information about the chosen terms' logs, as [chosen, chosen]."""
    matrix = information(problem, problem.counts / intensities(problem, w) ** 2, chosen)
    return matrix * np.outer(w[chosen], w[chosen])


@kernel
def _log_likelihood(problem: Problem, w: Floats, expected: Floats) -> float:
    """Return Σ_r (n_r·log λ_r − log n_r!) − exposure·w, where λ is `expected`."""
    total = 0.0
    for r, n in enumerate(problem.counts):
        total += n * math.log(expected[r]) - (math.lgamma(n + 1) if n > 1 else 0.0)
    for c in range(len(w)):
        total -= problem.exposure[c] * w[c]
    return total


@kernel
def _describe(problem: Problem, prior_events: float, w: Floats) -> tuple[Floats, Floats, float]:
    """Return the deviation [slot], credit [slot] and log-likelihood for `describe`."""
    expected = intensities(problem, w)
    factors = np.empty(len(problem.counts))
    credit = np.zeros(len(w))  # at first, the positive part of the gradient
    deviation = np.zeros(len(w))  # at first, the curvature
    for r in range(len(factors)):
        count_ratio = problem.counts[r] / expected[r]
        factors[r] = count_ratio / expected[r]
        for at in entries(problem, r):
            column = np.uint32(problem.columns[at])
            x = problem.x[at]
            credit[column] += count_ratio * x
            deviation[column] += factors[r] * x * x
    positive = np.zeros(len(w), np.int64)
    size = 0
    for c in range(len(w)):
        # The 1 bounds the deviation of a source that has no events.
        slope = max(problem.exposure[c] - credit[c], 0) + 1
        deviation[c] = 2 / (slope + math.sqrt(slope * slope + 4 * deviation[c]))
        credit[c] *= w[c]
        positive[size] = c
        size += w[c] > 0
    if size:
        matrix = information(problem, factors, positive[:size])
        scale = np.empty(size)
        if prior_events:  # the prior keeps the baseline positive, so it is the first of them
            baseline = w[positive[BASELINE]]
            matrix[BASELINE, BASELINE] += prior_events / (baseline * baseline)
        for a in range(size):
            scale[a] = max(math.sqrt(matrix[a, a]), 1e-100 / w[positive[a]])
            for b in range(a + 1):
                matrix[a, b] = matrix[a, b] / scale[a] / scale[b]
            # With fewer events than terms the matrix is singular, and they are all but unknown.
            events = max(scale[a] * w[positive[a]], 1)
            matrix[a, a] += max(1e-4 / (events * events), 1e-13)
        variance = _inverse_diagonal(matrix)
        for a in range(size):
            deviation[positive[a]] = math.sqrt(variance[a]) / scale[a]
    return deviation, credit, _log_likelihood(problem, w, expected)


@vector_kernel
def _inverse_diagonal(matrix: Floats) -> Floats:
    """Return the diagonal of a positive definite matrix's inverse.

    Only the lower triangle is read, and it becomes the Cholesky factor. For matrices this small, a
    call to LAPACK costs more.
    """
    size = len(matrix)
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= matrix[a, c] * matrix[b, c]
            matrix[a, b] = rest / matrix[b, b] if b < a else math.sqrt(max(rest, 1e-14))
    diagonal = np.zeros(size)
    column = np.zeros(size)
    for b in range(size):  # solve L·column = e_b
        for a in range(b, size):
            rest = 1.0 if a == b else 0.0
            for c in range(np.uint64(b), np.uint64(a)):
                rest -= matrix[a, c] * column[c]
            column[a] = rest / matrix[a, a]
            diagonal[b] += column[a] * column[a]
    return diagonal
