import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal, special, stats

from helpers import FIVE_MINUTES, subset
from streamnet import fit, simulate
from streamnet.fits.design import design_for
from streamnet.fits.mm import MMOptions
from streamnet.fits.own_decays import OwnDecays
from streamnet.fits.solver import Penalty, objective, solve
from streamnet.ingest.recording import bin_events
from streamnet.learn.batch import BatchOptions, fit_recording
from streamnet.learn.config import Config
from streamnet.learn.history import history_of
from streamnet.model.bins import Bins
from streamnet.model.durations import DAY, HOUR, MINUTE
from streamnet.model.rhythm import Cycle, Rhythm
from streamnet_connectors.records import Events
from streamnet_replay import scenarios
from streamnet_replay.scores import average_precision, ranked_pairs, relative_error

NINE = scenarios.nine_nodes().model
TRUTH = NINE.weights.toarray()
CHAIN = np.array([[0.2, 0.5, 0], [0, 0, 0.4], [0, 0, 0.1]])


def features(counts, decays):
    """The model's factors in every bin, by SciPy's linear filter."""
    decays, filled = np.resize(decays, counts.shape[1]), np.nan_to_num(counts)
    traces = [signal.lfilter([0, 1 - d], [1, -d], n) for d, n in zip(decays, filled.T, strict=True)]
    return np.column_stack((np.ones(len(counts)), *traces))


def scipy_optimum(x, n, events=0.0, exposure=0.0):
    def loss(w):
        expected = x @ w
        value = stats.poisson.logpmf(n, expected).sum() + events * np.log(w[0]) - exposure * w[0]
        slope = x.T @ (n / expected - 1)
        slope[0] += events / w[0] - exposure
        return -value, -slope

    bounds = [(1e-12, None)] * x.shape[1]
    options = {"ftol": 1e-15, "gtol": 1e-9}
    return optimize.minimize(
        loss, np.full(x.shape[1], 0.1), jac=True, bounds=bounds, options=options
    )


@pytest.mark.parametrize("decay", [0.175, 0.9])
@pytest.mark.parametrize("rate", [0.02, 0.5, 20])
@pytest.mark.parametrize("seed", range(2))
def test_the_likelihood_matches_scipys_optimum(decay, rate, seed):
    counts = simulate(np.full(3, rate), CHAIN, 1500, decay=decay, seed=seed)
    best = -sum(scipy_optimum(features(counts, decay), n).fun for n in counts.T)
    found = fit(counts, decay=decay)
    assert found.converged
    assert found.log_likelihood == pytest.approx(best, rel=1e-9)


def test_a_gamma_prior_matches_scipys_optimum():
    counts = simulate(np.full(3, 0.5), CHAIN, 1000, decay=0.5, seed=0)
    nodes = fit(counts, decay=0.5, baseline_prior=(201, 1000)).network.nodes_frame().sort("node")
    best = [scipy_optimum(features(counts, 0.5), n, 200, 1000).x[0] for n in counts.T]
    np.testing.assert_allclose(nodes["baseline"], best, rtol=1e-4)


def test_the_papers_preset_is_its_gamma_and_beta_priors():
    counts = simulate([1.0], [[0.4]], 1000, decay=0.6, seed=0)
    own = {"baseline_prior": (counts.sum() / 2, 1000), "decay_prior": (2500, 12_500)}
    preset, spelt_out = fit(counts, prior="paper"), fit(counts, **own)
    assert preset.log_likelihood == pytest.approx(spelt_out.log_likelihood)
    assert preset.network.decay == pytest.approx(1 / 6, abs=0.01)


def test_with_no_edges_the_likelihood_is_scipys_poisson_formula():
    counts = np.tile([[7], [0]], (50, 1))
    found = fit(counts, decay=0.2)
    assert not found.network.to_matrix().any()
    assert found.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, 3.5).sum())


@st.composite
def histories(draw):
    """A history with a rhythm, an outage, a late node, missing cells and held-out bins."""
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    counts = rng.poisson(draw(st.sampled_from([0.1, 1, 50])), (80, 3)).astype(float)
    counts[rng.random((80, 3)) < 0.05] = np.nan
    counts[rng.random(80) < 0.3] = counts[50:60] = counts[:20, 2] = 0
    counts[[0, 19, 20, 49, 60, 69, 74, 79], 0] = 1
    index = np.flatnonzero((counts != 0).any(axis=1))
    bins = Bins.from_table(counts[index], index)
    bins.known[index < 20] = 2
    rhythm = Rhythm(Cycle("day", HOUR), np.linspace(0.2, 1.8, 48))
    history = history_of(bins, index != 60, rhythm).scoring((index < 70) | (index >= 75))
    watched = ~np.isnan(counts)
    watched[50:60] = watched[70:75] = watched[:20, 2] = False
    return history, counts, watched


def dense(problem):
    x = np.zeros((len(problem.counts), len(problem.exposure)))
    for row, (first, stop) in enumerate(zip(problem.first, problem.stop, strict=True)):
        x[row, problem.columns[first:stop]] = problem.x[first:stop]
    return x


@given(histories(), st.integers(0, 2), st.lists(st.floats(0.05, 0.95), min_size=3, max_size=3))
def test_sparse_designs_match_their_dense_twin(made, target, decays):
    history, counts, watched = made
    shared = design_for(history, decays[0]).problem(target)
    own = OwnDecays(history, target, shared, np.arange(3))
    problem, x_slope, exposure_slope = own.problem(np.array(decays))
    seen, eventful = watched[:, target], watched[:, target] & (counts[:, target] > 0)
    for found, scale in ((shared, decays[0]), (problem, decays)):
        x = features(counts, scale)
        x[:, 0] = history.rhythm.at(np.arange(80))
        np.testing.assert_allclose(dense(found), x[eventful], atol=1e-9)
        np.testing.assert_allclose(found.exposure, x[seen].sum(axis=0).clip(1e-3), atol=1e-9)
        np.testing.assert_array_equal(found.counts, counts[eventful, target])
    slope = (
        features(counts, np.add(decays, 1e-6)) - features(counts, np.add(decays, -1e-6))
    ) / 2e-6
    np.testing.assert_allclose(x_slope, slope[eventful], atol=1e-5)
    np.testing.assert_allclose(exposure_slope, slope[seen].sum(axis=0), atol=1e-4)


@given(
    histories(),
    st.integers(0, 2),
    st.floats(0.01, 0.99),
    st.builds(Penalty, st.sampled_from([0.0, 4.0]), st.sampled_from([0.0, 9.0]), st.floats(0, 4)),
    st.lists(st.floats(1e-6, 10), min_size=4, max_size=4),
)
def test_no_iteration_worsens_the_objective(made, target, decay, penalty, start):
    problem, w = design_for(made[0], decay).problem(target), np.array(start)
    first = before = objective(problem, penalty, w)
    for _ in range(15):
        solve(problem, penalty, w, max_iterations=1)
        after = objective(problem, penalty, w)
        assert after >= before - 1e-11 * abs(before)
        before = after
    assert after > first


@pytest.mark.parametrize(("bins", "most_error"), [(2_000, 0.14), (20_000, 0.05)])
def test_the_papers_nine_nodes_are_recovered_with_honest_intervals(bins, most_error):
    errors, covered = [], []
    for seed in range(5):
        counts = simulate(NINE.baseline, TRUTH, bins, decay=NINE.decay, seed=seed)
        network = fit(counts, decay=NINE.decay, all_edges=True).network
        errors.append(relative_error(network.to_matrix(), TRUTH))
        edges = network.to_frame().rows()
        covered += [
            low <= TRUTH[int(a), int(b)] <= high
            for a, b, _, low, high, *_ in edges
            if TRUTH[int(a), int(b)]
        ]
    assert np.median(errors) <= most_error
    assert np.mean(covered) >= 0.9


def test_intervals_are_no_wider_than_the_spread_between_feeds():
    edges = [
        fit(simulate(np.full(3, 0.5), CHAIN, 1000, decay=0.5, seed=seed), decay=0.5)
        .network.to_frame()
        .filter(source="0", target="1")
        .row(0)[2:5]
        for seed in range(200)
    ]
    weight, low, high = np.transpose(edges)
    assert np.mean(high - low) == pytest.approx(2 * 1.96 * weight.std(), rel=0.12)


@pytest.mark.parametrize("decay", [0.175, 0.9])
@pytest.mark.parametrize("seed", range(2))
def test_an_unknown_decay_is_recovered(decay, seed):
    counts = simulate(NINE.baseline, TRUTH, 8000, decay=decay, seed=seed)
    assert fit(counts).network.decay == pytest.approx(decay, abs=0.03)


def test_one_slow_node_with_a_tiny_background_is_recovered():
    network = fit(simulate([0.01], [[0.8]], 400_000, half_life=50, seed=0)).network
    assert network.to_matrix().item() == pytest.approx(0.8, abs=0.05)
    assert -1 / np.log2(network.decay) == pytest.approx(50, rel=0.15)
    assert network.nodes_frame()["baseline"].item() == pytest.approx(0.01, rel=0.2)


def followers(decays, weights):
    """Two independent sources, and a follower for each row of decays."""
    rng = np.random.default_rng(0)
    sources = rng.poisson(0.2, (30_000, 2))
    rates = [features(sources, own) @ [0.05, *weights] for own in decays]
    return np.column_stack((sources, *map(rng.poisson, rates)))


def test_each_node_can_have_its_own_decay():
    found = fit(followers([0.2, 0.9], [0.5, 0.5]), fit_decay="node")
    decays = dict(found.network.nodes_frame()["node", "decay"].rows())
    assert found.converged
    assert (decays["2"], decays["3"]) == pytest.approx((0.2, 0.9), abs=0.03)


def test_each_pair_can_have_its_own_decay_at_scipys_optimum():
    counts = followers([[0.2, 0.9]], [0.5, 0.7])
    edges = fit(counts, fit_decay="pair", decay_prior=(1, 1)).network.to_frame()
    found = edges.filter(target="2").sort("source")["weight", "decay"].to_numpy()
    best = optimize.minimize(
        lambda logits: (
            scipy_optimum(features(counts[:, :2], special.expit(logits)), counts[:, 2]).fun
        ),
        special.logit([0.2, 0.9]),
        method="Nelder-Mead",
        options={"xatol": 0.01, "fatol": 0.01},
    )
    np.testing.assert_allclose(found[:, 1], special.expit(best.x), atol=0.01)
    np.testing.assert_allclose(found, [[0.5, 0.2], [0.7, 0.9]], atol=0.08)


def fit_events(events, **options):
    recording = bin_events(events, MINUTE, False)
    return fit_recording(
        recording, Config(FIVE_MINUTES, MINUTE), BatchOptions(mm=MMOptions(**options))
    )


def test_the_sparse_prior_drops_chance_edges_and_keeps_true_ones():
    rng = np.random.default_rng(0)
    scenario = scenarios.sparse_network(60, rng, 10, scenarios.office_hours())
    events, truth = scenario.events(40, rng), set(ranked_pairs(scenario.truth()))
    plain, pruned = (
        ranked_pairs(fit_events(events, prior=p).network.to_frame()) for p in ("none", "sparse")
    )
    assert len(set(pruned) - truth) < len(set(plain) - truth) / 2
    assert average_precision(pruned, truth) >= 0.95


def test_office_hours_and_an_outage_are_not_taken_for_influence():
    events = scenarios.independent(50).events(365, np.random.default_rng(0))
    day = (events.times - scenarios.START) / DAY
    result = fit_events(subset(events, (day < 100) | (day > 200)))
    assert (result.season, len(result.outages)) == ("week", 1)
    assert result.network.triggered_share <= 0.1


def test_threads_change_no_bit_and_a_warm_start_finds_the_same_optimum():
    counts = simulate(NINE.baseline, TRUTH, 1000, decay=NINE.decay, seed=0)
    one, two, warm = (
        fit(counts, **how) for how in ({"shards": 1}, {"shards": 2}, {"warm_start": True})
    )
    assert one.network.to_frame().equals(two.network.to_frame())
    assert warm.log_likelihood == pytest.approx(one.log_likelihood, rel=1e-9)


def test_a_fit_that_is_cut_short_says_so():
    counts = simulate(NINE.baseline, TRUTH, 1000, decay=NINE.decay, seed=0)
    with pytest.warns(UserWarning, match="not converged"):
        assert not fit(counts, decay=NINE.decay, max_iterations=1).converged


@given(
    st.lists(
        st.lists(st.sampled_from([0, 0, 0, 1, 3, 1e9, np.nan]), min_size=3, max_size=3),
        min_size=1,
        max_size=12,
    ),
    st.sampled_from(["no", "network", "node", "pair"]),
    st.sampled_from(["none", "sparse", "paper"]),
)
def test_any_counts_give_finite_ordered_results(counts, fit_decay, prior):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = fit(counts, decay=0.5, fit_decay=fit_decay, prior=prior, all_edges=True)
    edges = found.network.to_frame()
    assert edges["delay_seconds"].is_null().all()  # the rows have no length
    assert np.isfinite(edges[:, 2:].drop("delay_seconds").to_numpy()).all()
    assert ((edges["low"] <= edges["weight"]) & (edges["weight"] <= edges["high"])).all()
    assert np.isfinite(found.log_likelihood)


@given(st.integers(0, 10_000), st.sampled_from([0.15, 0.87]))
def test_many_nodes_with_a_handful_of_events_give_finite_results(seed, decay):
    rng = np.random.default_rng(seed)
    times, nodes = rng.integers(200 * MINUTE, size=150), rng.zipf(1.3, 150) % 60
    recording = bin_events(
        Events(times, nodes.astype(np.int32), tuple(map(str, range(60)))), MINUTE, False
    )
    result = fit_recording(recording, Config(decay, MINUTE), BatchOptions(), all_edges=True)
    assert result.converged
    assert np.isfinite(result.network.to_frame()[:, 2:].to_numpy()).all()
