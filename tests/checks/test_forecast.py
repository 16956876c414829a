import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from helpers import learn
from streamnet.checks.forecast import interval_coverage, quantile, upper_tail
from streamnet.checks.timeline import Timeline
from streamnet.learn.config import Checks
from streamnet.learn.history import history_of
from streamnet.model.bins import Bins
from streamnet.model.durations import DAY, HOUR, MINUTE
from streamnet.model.rhythm import Cycle, Rhythm
from streamnet_connectors.records import Events
from streamnet_replay import scenarios


@given(st.floats(0.01, 1e4), st.floats(1.01, 50), st.sampled_from([0.05, 0.95]))
def test_tails_and_quantiles_match_scipys_negative_binomial(mean, ratio, level):
    truth, moments = stats.nbinom(mean / (ratio - 1), 1 / ratio), np.array([[mean], [mean * ratio]])
    (count,) = quantile(level, *moments)
    assert count == truth.ppf(level)
    assert upper_tail(np.array([count]), *moments)[0] == pytest.approx(truth.sf(count - 1))


def feed(kind, rng):
    if kind == "quirky":
        return scenarios.unconnected(100, 80, rng, ("bursts", "overdispersion"))
    nodes, rate = (100, 5) if kind == "sparse" else (30, 200)
    return scenarios.sparse_network(nodes, rng, rate, scenarios.office_hours()).events(80, rng)


@pytest.mark.parametrize(
    ("kind", "horizon"), [("sparse", 1440), ("sparse", 15), ("busy", 240), ("quirky", 1440)]
)
def test_intervals_hold_nine_in_ten_of_the_counts_that_follow(kind, horizon):
    events, held = feed(kind, np.random.default_rng(0)), []
    for day in (70, 71, 72, 73, 77, 78):
        past = events.take(events.times < scenarios.START + day * DAY + 11 * HOUR)
        forecast = learn(past, form="diagonal", checks=Checks(horizon=horizon)).forecast
        since = events.times // MINUTE - forecast.first
        counts = np.bincount(
            events.nodes[(since >= 0) & (since < horizon)], None, len(events.names)
        )
        counts = counts[[events.names.index(name) for name in forecast.names]]
        held.append(
            interval_coverage(
                counts, forecast.node_forecasts.expected, forecast.node_forecasts.variance
            )
        )
    print(np.mean(held))
    assert np.mean(held) == pytest.approx(0.9, abs=0.05)


def test_a_node_far_above_its_forecast_comes_first():
    events = scenarios.independent(30).events(60, np.random.default_rng(0))
    extra = events.times[-1] - np.arange(30) * 20 * MINUTE
    nodes = np.append(events.nodes, np.full(30, 7, np.int32))
    table = learn(Events(np.append(events.times, extra), nodes, events.names)).forecast.table
    assert table["node"][0] == events.names[7]
    assert table["surprise"][0] > 4 > 3 > table["surprise"][1]


def test_the_fit_check_passes_a_true_model_and_faults_one_with_nothing_to_find():
    true = learn(scenarios.office().events(182, np.random.default_rng(0)))
    assert [verdict.ok for verdict in true.verdicts] == [True] * 4
    empty = learn(scenarios.independent(20).events(182, np.random.default_rng(0)))
    assert [verdict.check for verdict in empty.verdicts if not verdict.ok] == ["prediction"]


@st.composite
def tables(draw):
    """Counts with a late node, an outage and missing cells; their history; each cell's level."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    counts = rng.poisson(0.3, (90, 2)).astype(float)
    counts[rng.random((90, 2)) < 0.05] = np.nan
    counts[40:55] = counts[:20, 1] = 0
    counts[[0, 19, 20, 39, 55, 89], 0] = 1
    listed, rhythm = (
        np.flatnonzero((counts != 0).any(axis=1)),
        Rhythm(Cycle("day", HOUR), rng.uniform(0.2, 2, 48)),
    )
    bins = Bins.from_table(counts[listed], listed)
    bins.known[listed < 20] = 1
    levels = rhythm.at(np.arange(90))[:, None] * ~np.isnan(counts)
    levels[40:55] = levels[:20, 1] = 0
    return np.nan_to_num(counts), history_of(bins, listed != 55, rhythm), levels


@given(tables())
def test_a_timeline_sums_the_counts_and_the_bins_that_were_watched(table):
    counts, history, levels = table
    found = Timeline.of(history, np.arange(6, 91, 7))
    np.testing.assert_array_equal(found.counts, counts[6:].reshape(-1, 7, 2).sum(axis=1))
    np.testing.assert_allclose(found.exposure, levels[6:].reshape(-1, 7, 2).sum(axis=1), atol=1e-9)
