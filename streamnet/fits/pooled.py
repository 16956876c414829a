"""A negative-binomial regression whose weights are not negative, under a wave for each group.

mean[r] = Σ_group exp(waves[r] · coefficients[group]) · Σ_{term in the group} x[r, term] · weight
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from streamnet.model.arrays import Floats, Ints

_MOST_STEPS = 50
_ENOUGH_GAIN = 0.02  # in log-likelihood; a step that gains less is the last
_DISPERSIONS = 1e-4, 30.0  # the least and the most
_LEAST_MEAN = 1e-9


class Rows(NamedTuple):
    """The data. A row may stand for several like it."""

    x: Floats  # [row, term]
    waves: Floats  # [row, basis]
    counts: Floats
    stands_for: Floats


class PooledFit(NamedTuple):
    groups: Ints  # [term]
    weights: Floats  # [term]
    coefficients: Floats  # [group, basis]
    dispersion: float  # the variance is mean + dispersion · mean²

    def means(self, x: Floats, waves: Floats) -> Floats:
        """Return the expected count of each row."""
        means: Floats = np.maximum(self._by_group(x, waves).sum(axis=1), _LEAST_MEAN)
        return means

    def _by_group(self, x: Floats, waves: Floats) -> Floats:
        grouped = self.weights[:, None] * np.eye(len(self.coefficients))[self.groups]
        parts: Floats = (x @ grouped) * np.exp(waves @ self.coefficients.T)
        return parts

    def slopes(self, rows: Rows) -> Floats:
        """Return each mean's derivative by the weights and then the coefficients."""
        factors = np.exp(rows.waves @ self.coefficients.T)[:, self.groups]
        by_wave = self._by_group(rows.x, rows.waves)[:, :, None] * rows.waves[:, None]
        return np.hstack((rows.x * factors, by_wave.reshape(len(rows.x), -1)))


def log_probabilities(counts: Floats, means: Floats, dispersion: float) -> Floats:
    """Return log P(count) under negative binomials whose variance is mean + dispersion · mean²."""
    size = 1 / dispersion
    logs: Floats = -size * np.log1p(means * dispersion)
    some = counts > 0
    seen = counts[some]
    logs[some] -= seen * np.log1p(size / means[some]) + special.betaln(seen, size) + np.log(seen)
    return logs


def best_dispersion(counts: Floats, means: Floats, stands_for: Floats | float = 1.0) -> float:
    """Return the dispersion under which these counts are likeliest."""
    from scipy.optimize import minimize_scalar

    def loss(log_dispersion: float) -> float:
        return -float((stands_for * log_probabilities(counts, means, np.exp(log_dispersion))).sum())

    bounds = np.log(_DISPERSIONS)
    return float(np.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 0.03}).x))


def fit_pooled(rows: Rows, start: PooledFit, precision: float) -> PooledFit:
    """Maximise the likelihood by Fisher scoring, under a normal prior around `start`."""
    from scipy.optimize import nnls

    terms = len(start.weights)
    centre = np.append(start.weights, start.coefficients)
    # A coefficient may take either sign, so its floor lies far below any value that it can have.
    floor = np.where(np.arange(len(centre)) < terms, 0.0, -30.0)

    def at(values: Floats, dispersion: float) -> PooledFit:
        coefficients = values[terms:].reshape(start.coefficients.shape)
        return PooledFit(start.groups, values[:terms], coefficients, dispersion)

    def score(values: Floats, dispersion: float) -> float:
        means = at(values, dispersion).means(rows.x, rows.waves)
        fit = rows.stands_for @ log_probabilities(rows.counts, means, dispersion)
        return float(fit - precision * ((values - centre) ** 2).sum() / 2)

    values = centre
    dispersion = start.dispersion
    for step in range(_MOST_STEPS):
        fit = at(values, dispersion)
        means = fit.means(rows.x, rows.waves)
        if step % 3 == 0:
            dispersion = best_dispersion(rows.counts, means, rows.stands_for)
        slopes = fit.slopes(rows)
        weighed = slopes.T * (rows.stands_for / (means + dispersion * means**2))
        information = weighed @ slopes + precision * np.eye(len(values))
        gradient = weighed @ (rows.counts - means) - precision * (values - centre)

        scale = np.sqrt(information.diagonal())
        root = np.linalg.cholesky(information / np.outer(scale, scale) + 1e-9 * np.eye(len(scale)))
        wanted = np.linalg.solve(root, gradient / scale) + root.T @ ((values - floor) * scale)
        move = nnls(root.T, wanted, maxiter=100 * len(scale))[0] / scale + floor - values

        before = score(values, dispersion)
        for length in 0.5 ** np.arange(12):
            if (gain := score(values + length * move, dispersion) - before) > 0:
                values = values + length * move
                break
        if not gain > _ENOUGH_GAIN:
            break
    means = at(values, dispersion).means(rows.x, rows.waves)
    return at(values, best_dispersion(rows.counts, means, rows.stands_for))
