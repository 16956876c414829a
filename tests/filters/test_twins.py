"""Each compiled filter against the same equations in plain NumPy, one dense bin at a time."""

from itertools import pairwise

import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import special, stats

from streamnet.filters.base import Prior
from streamnet.filters.diagonal import DiagonalFilter
from streamnet.filters.full import FullFilter
from streamnet.filters.primitives import log
from streamnet.model.bins import Bins, Steps
from streamnet.model.durations import HOUR
from streamnet.model.rhythm import Cycle, Rhythm
from streamnet.model.slots import Slots

compiled_log = numba.njit(lambda value: log(value))
RHYTHM = Rhythm(Cycle("day", HOUR), np.linspace(0.2, 1.8, 48))
BASELINE, WEIGHT, VARIANCE = 0.3, 0.1, 0.8


@st.composite
def feeds(draw, sizes=(1, 2, 3, 5)):
    """Counts with empty bins, missing cells and an outage, and a decay."""
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    shape = 60, draw(st.sampled_from(sizes))
    counts = rng.poisson(draw(st.sampled_from([0.1, 1, 30])), shape).astype(float)
    counts[rng.random(shape) < 0.05] = np.nan
    counts[rng.random(60) < 0.4] = 0
    counts[[0, 29, 40, 59], 0] = 1
    counts[30:40] = 0
    return counts, draw(st.sampled_from([0.175, 0.5, 0.95]))


OUTAGE = range(30, 40)


def run_compiled(form, counts, decay, drift=None, **more):
    index = np.flatnonzero((counts != 0).any(axis=1))
    bins, gap = Bins.from_table(counts[index], index), np.diff(index, prepend=-1)
    levels = RHYTHM.at(np.arange(len(counts)))
    levels[OUTAGE] = 0
    elapsed = np.array([levels[a + 1 : b + 1].sum() for a, b in pairwise([-1, *index])])
    cells = bins.starts, bins.nodes, bins.counts
    steps = Steps(index, gap, index != OUTAGE.stop, levels[index], elapsed, *cells)
    shard = form(decay, Prior(WEIGHT, VARIANCE, drift), Slots(), 1, **more)
    shard.learn(steps, bins.known, RHYTHM, np.full(counts.shape[1], BASELINE))
    return shard


def features(counts, decay, cut_in_empty_bins):
    trace = np.zeros(counts.shape[1])
    for k, row in enumerate(counts):
        if k not in OUTAGE:
            if cut_in_empty_bins or (row != 0).any():
                trace[trace < 1e-3] = 0
            yield np.append(RHYTHM.at(np.array([k])), (1 - decay) * trace), row
        trace = decay * trace + np.nan_to_num(row)


@given(feeds(), st.sampled_from([None, 0.0, 1e-3]))
def test_the_full_filter_matches_its_twin(feed, drift):
    counts, decay = feed
    nodes = counts.shape[1]
    shard = run_compiled(FullFilter, counts, decay, drift)
    for target in range(nodes):
        theta = np.log([BASELINE] + [WEIGHT] * nodes)
        p, credit, score, age = VARIANCE * np.eye(nodes + 1), 0, 0, 0
        for x, row in features(counts, decay, cut_in_empty_bins=True):
            n = row[target]
            age += n > 0
            p = p + np.eye(nodes + 1) * ((n > 0) * 10 / (age + 10) ** 2 if drift is None else drift)
            if np.isnan(n):
                continue
            expected = x @ np.exp(theta)
            g = x * np.exp(theta) / expected
            score += stats.poisson.logpmf(n, expected)
            credit += n * g
            theta = theta + p @ g * (n - expected) / (1 + max(expected, n) * (g @ p @ g))
            p = np.linalg.inv(np.linalg.inv(p) + expected * np.outer(g, g))
        size = nodes + 1
        np.testing.assert_allclose(shard.state.theta[target, :size], theta, atol=1e-8)
        np.testing.assert_allclose(shard.state.covariance[target, :size, :size], p, atol=1e-8)
        np.testing.assert_allclose(shard.posterior(slice(None)).credit[target], credit, atol=1e-7)
        np.testing.assert_allclose(shard.log_likelihood()[target], score)


def wide_feed():
    counts = np.random.default_rng(0).poisson(0.1, (60, 4200)).astype(float)
    counts[OUTAGE] = 0
    return counts, 0.5


@given(feeds(sizes=(1, 3, 9, 70)), st.booleans())
@example(wide_feed(), True)
def test_the_diagonal_filter_matches_its_twin(feed, single):
    """At 70 nodes it sweeps whole rows, and at 4,200 it does so in blocks."""
    counts, decay = feed
    nodes, error = counts.shape[1], 1e-4 if single else 1e-9
    shard = run_compiled(DiagonalFilter, counts, decay, single=single)
    found = shard.posterior(slice(3))
    for target in range(min(nodes, 3)):
        a = np.array([0.5] + [1 / VARIANCE] * nodes)
        b, credit, score = a / ([BASELINE] + [WEIGHT] * nodes), 0, 0
        for x, row in features(counts, decay, cut_in_empty_bins=False):
            n = row[target]
            if np.isnan(n):
                continue
            score += stats.nbinom.logpmf(0, a, b / (b + x)).sum()
            b = b + x
            expected = x @ (a / b)
            r = x * a / b / expected
            score += n * np.log(expected) - special.gammaln(n + 1)
            credit += n * r
            mean, variance = (a + n * r) / b, (a + n * r + n * r * (1 - r)) / b**2
            a = (a + mean**2 / variance) / 2
            b = a / mean
        np.testing.assert_allclose(found.value[target], a / b, rtol=error)
        np.testing.assert_allclose(found.shape[target], a, rtol=error)
        np.testing.assert_allclose(found.credit[target], credit, rtol=error, atol=error)
        np.testing.assert_allclose(shard.log_likelihood()[target], score, rtol=error)


@given(feeds(), st.floats(0.05, 0.99))
def test_fading_mixes_the_full_precision_with_the_priors(feed, keep):
    counts, decay = feed
    shard, size = run_compiled(FullFilter, counts, decay), counts.shape[1] + 1
    start = np.log([BASELINE] + [WEIGHT] * (size - 1))
    own = keep * np.linalg.inv(shard.state.covariance[0, :size, :size])
    precision = own + (1 - keep) / VARIANCE * np.eye(size)
    information = own @ shard.state.theta[0, :size] + (1 - keep) / VARIANCE * start
    shard.fade(keep)
    covariance = np.linalg.inv(precision)
    np.testing.assert_allclose(shard.state.covariance[0, :size, :size], covariance, atol=1e-9)
    np.testing.assert_allclose(shard.state.theta[0, :size], covariance @ information, atol=1e-8)


@given(feeds())
def test_forgetting_everything_returns_the_diagonal_prior_and_keeps_the_score(feed):
    shard = run_compiled(DiagonalFilter, *feed)
    score = shard.log_likelihood()
    shard.fade(0.0)
    found = shard.posterior(slice(None))
    np.testing.assert_allclose(found.value[:, 0], BASELINE)
    np.testing.assert_allclose(found.value[:, 1:], WEIGHT)
    np.testing.assert_allclose(shard.log_likelihood(), score)


@given(st.floats(1e-30, 1e30), st.sampled_from([np.float32, np.float64]))
def test_the_vector_logarithm_matches_the_c_librarys(value, real):
    error = 4e-7 if real is np.float32 else 4e-14
    assert compiled_log(real(value)) == pytest.approx(np.log(float(real(value))), error, error)
