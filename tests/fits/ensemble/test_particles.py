"""The E-step against exact sums over a grid of states."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from streamnet.fits.ensemble.drift import DriftProcess
from streamnet.fits.ensemble.particles import Observations, draw_paths, resample, run_filter
from streamnet.learn.history import history_of
from streamnet.model.bins import Bins
from streamnet.model.rhythm import Rhythm
from streamnet_replay.cox import Cox
from streamnet_replay.cox_em import ensemble_at

RUNS = 30


def forward_backward(first, transition, likelihoods):
    """The log-likelihood, and each bin's distribution over the states given all bins."""
    filtered, total, forecast = [], 0.0, first
    for likelihood in likelihoods:
        joint = forecast * likelihood
        total += np.log(joint.sum())
        filtered.append(joint / joint.sum())
        forecast = filtered[-1] @ transition
    smoothed, ahead = np.array(filtered), np.ones(len(first))
    for k in range(len(likelihoods) - 2, -1, -1):
        ahead = transition @ (ahead * likelihoods[k + 1])
        ahead /= ahead.max()
        smoothed[k] *= ahead
    return total, smoothed / smoothed.sum(axis=1, keepdims=True)


def on_grid(model, counts, axis):
    """The paper's equations for identical nodes: the log-likelihood, and x's mean and deviation."""
    nodes, dt = counts.shape[1], model.dt
    states = np.stack(np.meshgrid(*[axis] * nodes), -1).reshape(-1, nodes)
    cell, noise = (axis[1] - axis[0]) ** nodes, model.epsilon[0] * dt**0.5
    kept, eta = 1 - model.omega1[0] * dt, 0 if model.eta is None else model.eta[0]
    others = states.sum(axis=1, keepdims=True) - states
    after = ((1 - eta) * states + eta * others) * kept + (1 - kept) * model.mu
    transition = stats.norm.pdf(states, after[:, None], noise).prod(axis=-1) * cell
    spread = noise / np.sqrt(1 - (kept * (1 - eta)) ** 2)
    first = stats.norm.pdf(states, model.mu, spread).prod(axis=-1) * cell
    g = signal.lfilter([0, 1], [1, model.omega2[0] * dt - 1], counts @ model.alpha.T, axis=0)
    rate = np.exp(states) + g[:, None]
    if model.logistic is not None:
        rate = model.logistic[0] / (1 + model.logistic[1] * np.exp(-rate))
    likelihoods = stats.poisson.pmf(counts[:, None], rate * dt).prod(axis=-1)
    total, smoothed = forward_backward(first, transition, likelihoods)
    mean = smoothed @ states
    return total, mean, np.sqrt(smoothed @ states**2 - mean**2)


CASES = {
    "bursty": (Cox.lgcp(1.5, 0.5, 2.5, 0.5, 1.5), np.linspace(-11, 12, 2000)),
    "logistic": (Cox.logistic_lgcp(0, 1, 1, 0.1, 3, 40, 20), np.linspace(-5, 5, 300)),
    "diffusion": (Cox.network(2, 3, 1.5, [[0, 1], [0.5, 0]], 5, 0.3), np.linspace(-2, 6, 45)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_and_the_smoother_agree_with_the_grid(case):
    model, axis = CASES[case]
    counts = model.simulate(200, np.random.default_rng(0)).counts
    exact, mean, deviation = on_grid(model, counts, axis)

    bins = Bins.from_table(counts * 1.0, np.arange(len(counts)))
    rng = np.random.default_rng(1)
    ensemble = ensemble_at(history_of(bins, np.ones(200, bool), Rhythm.flat()), model, 0, rng)
    observations = Observations.join([node.observations() for node in ensemble.links])
    clouds = [run_filter(observations, ensemble.drift, 1000, rng) for _ in range(RUNS)]
    paths = np.array([draw_paths(filtered, ensemble.drift, 100, rng) for filtered in clouds])
    paths -= np.log(model.dt) * (model.logistic is None)

    # The likelihood itself is unbiased, and not its log.
    ratios = np.exp([filtered.log_likelihood - exact for filtered in clouds])
    assert stats.sem(ratios) < 0.15
    assert abs(ratios.mean() - 1) < 3.5 * stats.sem(ratios)
    means = paths.mean(axis=3)
    misses = (means.mean(axis=0) - mean.T) / stats.sem(means)
    assert np.sqrt((misses**2).mean()) < 1.4
    assert paths.std(axis=(0, 3)) == pytest.approx(deviation.T, rel=0.15)


def one_step(count):
    row = np.array([count], float), np.ones(1), np.zeros(1)
    return Observations(np.array([[0, 1]]), *row, np.ones((1, 1)), np.zeros(1), np.zeros(1), 0.0)


@pytest.mark.parametrize("count", [10, 1000, 100_000])
def test_the_guide_keeps_the_cloud_alive_in_a_burst(count):
    drift = DriftProcess(*np.array([[0.0], [0.0], [0.0], [1.0]]))
    assert run_filter(one_step(count), drift, 200, np.random.default_rng(0)).survival > 0.7


@given(st.lists(st.integers(0, 50), min_size=1, max_size=30).filter(any), st.floats(0.001, 0.999))
def test_resampling_copies_each_particle_in_proportion_to_its_weight(weights, offset):
    size, cumulative = len(weights), np.cumsum(weights) / sum(weights)
    chosen = np.empty(size, np.int64)
    resample(cumulative, offset, chosen)
    points = (offset + np.arange(size)) / size
    assert np.array_equal(chosen, np.searchsorted(cumulative, points, "right"))
    due = size * np.array(weights) / sum(weights)
    assert np.abs(np.bincount(chosen, minlength=size) - due).max() < 1 + 1e-9
