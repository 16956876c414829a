"""A small, dense Poisson regression with weights of zero or more."""

from typing import NamedTuple

import numpy as np

from streamnet.filters.primitives import log
from streamnet.model.arrays import Floats
from streamnet.model.kernels import interpreted_as, kernel, step_kernel, vector_kernel

_MOST_ITERATIONS = 15
_ENOUGH_GAIN = 0.05  # in log-likelihood, of a further Newton step
_SWEEPS = 16  # of coordinate ascent within a Newton step
_SETTLED = 1e-5  # the share of a step's gain below which a sweep is the last


class Regression(NamedTuple):
    """The terms of a regression, in which λ = Σ_terms weight·feature.

    The log posterior is Σ_events n·log λ + Σ_terms (prior·log weight − exposure·weight).
    """

    features: Floats  # [term, event]
    exposures: Floats  # [term]
    priors: Floats  # [term]; events that each is credited with beforehand
    weights: Floats  # [term]


@step_kernel
def new_terms(count: int, events: int) -> Regression:
    return Regression(np.zeros((count, events)), np.zeros(count), np.zeros(count), np.zeros(count))


@step_kernel
def first_terms(terms: Regression, count: int) -> Regression:
    """Return a view of the first `count` terms."""
    return Regression(
        terms.features[:count], terms.exposures[:count], terms.priors[:count], terms.weights[:count]
    )


@interpreted_as(np.dot)
@vector_kernel
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total


@interpreted_as(lambda total, factor, values: np.add(total, factor * values, out=total))
@step_kernel
def add_scaled(total: Floats, factor: float, values: Floats) -> None:
    for at in range(len(total)):
        total[at] += factor * values[at]


@interpreted_as(lambda features, weights: weights @ features[: len(weights)])
@step_kernel
def rates_of(features: Floats, weights: Floats) -> Floats:
    """Return λ at each event."""
    rates = np.zeros(features.shape[1])
    for term in range(len(weights)):
        if weights[term] != 0:
            add_scaled(rates, weights[term], features[term])
    return rates


@interpreted_as(np.divide)
@step_kernel
def divided(values: Floats, divisors: Floats) -> Floats:
    ratios = np.empty(len(values))
    for at in range(len(values)):
        ratios[at] = values[at] / divisors[at]
    return ratios


@interpreted_as(lambda counts, rates: counts @ np.log(rates))
@vector_kernel
def log_sum(counts: Floats, rates: Floats) -> float:
    """Return Σ n·log λ."""
    total = 0.0
    for at in range(len(counts)):
        total += counts[at] * log(rates[at])
    return total


@step_kernel
def mm_step(terms: Regression, counts: Floats, weights: Floats) -> Floats:
    """Take the step weight ← (weight·Σ n·feature/λ + prior) / exposure, and return the new λ.

    A weight of zero stays zero.
    """
    surprises = divided(counts, rates_of(terms.features, weights))
    for term in range(len(weights)):
        if weights[term] > 0:
            credit = weights[term] * dot(terms.features[term], surprises)
            weights[term] = (credit + terms.priors[term]) / terms.exposures[term]
    return rates_of(terms.features, weights)


@step_kernel
def information_of(terms: Regression, counts: Floats, rates: Floats) -> Floats:
    """Return the negative Hessian of the log posterior, as [term, term]."""
    matrix = _gram(terms.features, divided(divided(counts, rates), rates))
    for a in range(len(matrix)):
        if terms.priors[a]:
            matrix[a, a] += terms.priors[a] / terms.weights[a] ** 2
    return matrix


@interpreted_as(lambda rows, factors: (rows * factors) @ rows.T)
@step_kernel
def _gram(rows: Floats, factors: Floats) -> Floats:
    """Return Σ factor·a·b for each two rows."""
    matrix = np.empty((len(rows), len(rows)))
    scaled = np.empty(len(factors))
    for a in range(len(rows)):
        for event in range(len(factors)):
            scaled[event] = factors[event] * rows[a, event]
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = dot(scaled, rows[b])
    return matrix


@step_kernel
def newton_step(matrix: Floats, gradient: Floats, floors: Floats) -> Floats:
    """Maximise gradient·d − dᵀ·matrix·d / 2 subject to d ≥ floors, by coordinate ascent."""
    step = np.zeros(len(gradient))
    for _ in range(_SWEEPS):
        gain = 0.0
        for a in range(len(step)):
            curvature = matrix[a, a]
            moved = floors[a]
            if curvature > 1e-100:
                moved = max(step[a] + (gradient[a] - dot(matrix[a], step)) / curvature, moved)
            gain += curvature * (moved - step[a]) ** 2
            step[a] = moved
        if gain < _SETTLED * dot(gradient, step):
            break
    return step


@step_kernel
def log_posterior(terms: Regression, counts: Floats, weights: Floats, rates: Floats) -> float:
    total = log_sum(counts, rates) - dot(terms.exposures, weights)
    for term in range(len(weights)):
        if terms.priors[term]:
            total += terms.priors[term] * np.log(weights[term])
    return total


@kernel
def fit_terms(terms: Regression, counts: Floats) -> Floats:
    """Improve the weights in place by MM and projected Newton steps, and return λ at each event.

    Term 0 must have a prior and a positive feature, so that no event is impossible.
    """
    weights = terms.weights
    gradient = np.empty(len(weights))
    floors = np.empty(len(weights))
    rates = mm_step(terms, counts, weights)
    for _ in range(_MOST_ITERATIONS):
        surprises = divided(counts, rates)
        for term in range(len(weights)):
            gradient[term] = dot(terms.features[term], surprises) - terms.exposures[term]
            floors[term] = -weights[term]
            if terms.priors[term]:
                gradient[term] += terms.priors[term] / weights[term]
                floors[term] *= 0.9
        step = newton_step(information_of(terms, counts, rates), gradient, floors)
        if dot(gradient, step) < 2 * _ENOUGH_GAIN:
            break
        before = log_posterior(terms, counts, weights, rates)
        for halvings in range(6):
            trial = weights.copy()
            add_scaled(trial, 0.5**halvings, step)
            if log_posterior(terms, counts, trial, rates_of(terms.features, trial)) > before:
                add_scaled(weights, 0.5**halvings, step)
                break
        rates = mm_step(terms, counts, weights)
    return rates
