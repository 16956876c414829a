"""The compiled parts of the edge tests, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from streamnet.checks.edges.evidence import Null, bayes_factor
from streamnet.checks.edges.regression import Regression, fit_terms
from streamnet.model.delays import Queries, delay_quantile, lag_features, lags_around

SEEDS = st.integers(0, 1000)


@given(SEEDS, st.sampled_from([0.2, 0.7, 0.97]))
def test_features_and_exposures_are_convolutions_with_each_lag(seed, decay):
    rng = np.random.default_rng(seed)
    lags = lags_around(decay)
    counts = rng.poisson(0.1, 400)
    asked = np.unique(np.append(rng.integers(400, size=30), [0, 400]))
    weights = rng.random((2, len(asked)))
    weights[:, -1] = 0
    features = np.zeros((len(lags.means), len(asked)))
    exposures = np.zeros((2, len(lags.means)))
    bins = np.flatnonzero(counts)
    queries = Queries(asked, np.arange(len(asked)))
    lag_features(bins, counts[bins], queries, weights, lags, features, exposures)

    for lag in range(len(lags.means)):
        shape = stats.nbinom(1 + lag % 2, 1 - lags.decays[lag // 2], loc=1)
        dense = np.convolve(counts, shape.pmf(np.arange(401)))[:401]
        by_bin = np.repeat(weights[:, :-1], np.diff(asked), axis=1)
        assert features[lag] == pytest.approx(dense[asked], abs=1e-9)
        assert exposures[:, lag] == pytest.approx(by_bin @ dense[:400], abs=1e-7)
        assert lags.means[lag] == pytest.approx(shape.mean())


@pytest.mark.parametrize("decay", [0.2, 0.97, 1 - 1e-7])
def test_an_event_fades_exponentially_over_a_gap_of_any_length(decay):
    lags = lags_around(decay)
    gaps = np.unique(np.geomspace(1, 2**45, 300).astype(np.int64))
    features = np.zeros((len(lags.means), len(gaps)))
    unused = np.empty((0, 0))
    event = np.zeros(1, np.int64), np.ones(1, np.int64)
    lag_features(*event, Queries(gaps, np.arange(len(gaps))), unused, lags, features, unused)
    decays = lags.decays[:, None]
    assert features[::2] / (1 - decays) == pytest.approx(decays ** (gaps - 1), rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_a_single_lags_quantile_is_that_of_a_gamma_distribution(level):
    lags = lags_around(0.9)
    found = delay_quantile(lags.decays, np.eye(len(lags.means)), level)
    lives = np.repeat(-1 / np.log(lags.decays), 2)
    assert found == pytest.approx(stats.gamma.ppf(level, [1, 2] * len(lags.decays), scale=lives))


@given(SEEDS)
def test_a_regression_reaches_scipys_optimum(seed):
    rng = np.random.default_rng(seed)
    features = rng.exponential(0.3, (4, 2000)) * (rng.random((4, 2000)) < 0.3)
    features[0] = 1
    counts = rng.poisson(np.array([0.1, 0.5, 0, 0.2]) @ features).astype(float)
    seen = counts > 0
    priors = np.array([0.5, 0, 0, 0])
    at_events = np.ascontiguousarray(features[:, seen])
    terms = Regression(at_events, features.sum(axis=1), priors, np.full(4, 0.1))

    def loss(weights):
        rates = weights @ features
        return rates.sum() - counts @ np.log(rates) - 0.5 * np.log(weights[0])

    best = optimize.minimize(loss, np.full(4, 0.1), bounds=[(1e-9, None)] * 4)
    fit_terms(terms, counts[seen])
    assert loss(terms.weights) == pytest.approx(best.fun, abs=0.1)


def evidence(rng, weight, bins=5000):
    """The log Bayes factor for a spiky feature, and each event's excess of it."""
    feature = rng.exponential(0.3, bins) * (rng.random(bins) < 0.05)
    counts = rng.poisson(0.02 + weight * feature).astype(float)
    seen = counts > 0
    null = Null(np.full(seen.sum(), counts.mean()), counts[seen], counts.sum(), np.zeros((2, 1)))
    excess = (feature - feature.mean()) / counts.mean()
    return bayes_factor(feature[seen], feature.sum(), null)[0], np.repeat(
        excess, counts.astype(int)
    )


@given(SEEDS)
def test_the_bayes_factor_is_the_likelihood_ratio_averaged_over_the_prior(seed):
    found, excess = evidence(np.random.default_rng(seed), 0.4)
    ratios = 1 + np.geomspace(0.002, 2, 2000)[:, None] * excess
    likelihoods = np.log(np.maximum(ratios, 1e-300)).sum(axis=1)
    assert found == pytest.approx(special.logsumexp(likelihoods, b=1 / 2000), abs=0.3)


@pytest.mark.parametrize("level", [0.1, 0.01])
def test_without_an_edge_the_p_value_is_seldom_small(level):
    rng = np.random.default_rng(0)
    found = np.array([evidence(rng, 0)[0] for _ in range(2000)])
    assert np.mean(np.exp(-found) <= level) <= level
