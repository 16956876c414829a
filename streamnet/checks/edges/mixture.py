"""Fits one edge's delay, as a mixture of lags."""

import math

import numpy as np

from streamnet.checks.edges.evidence import (
    PROMISING,
    SourceEvidence,
)
from streamnet.checks.edges.model import BASELINE_PRIOR
from streamnet.checks.edges.regression import (
    Regression,
    add_scaled,
    dot,
    first_terms,
    fit_terms,
    information_of,
    log_posterior,
    new_terms,
    newton_step,
    rates_of,
)
from streamnet.model.arrays import Floats
from streamnet.model.kernels import step_kernel

_MIXTURE_PRICE = 4.0  # in log-likelihood, of a delay other than the half-life's


@step_kernel
def fit_mixture(
    found: SourceEvidence, own: int, terms: Regression, term: int, counts: Floats, shares: Floats
) -> float:
    """Fill in a source's `shares` [lag], set its term's weight, and return its standard error.

    It keeps the half-life's `own` lag, unless a mixture with the promising ones is far likelier.
    """
    terms.weights[term] = 0
    chosen = np.empty(len(shares) + 1, np.int64)  # the lag of each term but the first
    chosen[1] = own
    size = 2
    for lag in range(len(shares)):
        if lag != own and found.by_lag[lag] > PROMISING:
            chosen[size] = lag
            size += 1
    mixture = new_terms(size, len(counts))
    add_scaled(mixture.features[0], 1.0, rates_of(terms.features, terms.weights))
    mixture.exposures[0] = dot(terms.exposures, terms.weights)
    mixture.priors[0] = BASELINE_PRIOR
    mixture.weights[0] = 1
    mixture.weights[1] = max(found.weights[own], 1e-6)
    for at in range(1, size):
        add_scaled(mixture.features[at], 1.0, found.features[chosen[at]])
        mixture.exposures[at] = max(found.exposures[chosen[at]], 1e-3)

    fitted = first_terms(mixture, 2)
    rates = fit_terms(fitted, counts)
    if size > 2:
        score = log_posterior(fitted, counts, fitted.weights, rates)
        several = Regression(
            mixture.features, mixture.exposures, mixture.priors, mixture.weights.copy()
        )
        several_rates = fit_terms(several, counts)
        if log_posterior(several, counts, several.weights, several_rates) > score + _MIXTURE_PRICE:
            fitted = several
            rates = several_rates

    weight = terms.weights[term] = fitted.weights[1:].sum()
    shares[own] = 1
    if weight <= 0:
        return math.inf
    summed = np.zeros(len(fitted.weights))  # picks the weights that are summed
    floors = np.full(len(summed), -math.inf)
    information = information_of(fitted, counts, rates)
    for at in range(1, len(summed)):
        shares[chosen[at]] = fitted.weights[at] / weight
        summed[at] = fitted.weights[at] > 0
        if not summed[at]:
            information[at, at] = 0
            floors[at] = 0
    return math.sqrt(dot(summed, newton_step(information, summed, floors)))
