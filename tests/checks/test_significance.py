from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import streamnet
from helpers import FIVE_MINUTES, learn
from streamnet.checks.significance import discoveries
from streamnet.ingest.input_summary import InputSummary
from streamnet.ingest.recording import bin_events
from streamnet.learn.batch import BatchOptions, fit_recording
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.bins import Bins
from streamnet.model.durations import DAY, HOUR, MINUTE, WEEK
from streamnet.model.features import decay_for
from streamnet_connectors.files import read_events
from streamnet_connectors.records import Events, Layout, ReadLog
from streamnet_replay import scenarios
from streamnet_replay.scores import ranked_pairs

QUIRKS = "holidays", "bursts", "overdispersion"


def significant(result):
    return set(ranked_pairs(result.network.to_frame().filter("significant")))


def fitted(events):
    recording = bin_events(events, MINUTE, False)
    return fit_recording(recording, Config(FIVE_MINUTES, MINUTE), BatchOptions())


@pytest.mark.parametrize("nodes", [6, 50])
@pytest.mark.parametrize("quirks", [(), *zip(QUIRKS), QUIRKS], ids="+".join)
def test_feeds_with_no_influence_seldom_show_an_edge(quirks, nodes):
    feeds = (scenarios.unconnected(nodes, 120, np.random.default_rng(s), quirks) for s in range(20))
    results = [learn(feed, form="diagonal") for feed in feeds]
    print(sum(not significant(result) for result in results))
    assert sum(not significant(result) for result in results) >= 18
    if not quirks:
        print(max(result.network.triggered_share for result in results))
        assert max(result.network.triggered_share for result in results) <= 0.10


def test_dense_overdispersed_counts_with_shared_slow_shocks_seldom_show_an_edge():
    def noise(rng):
        rates = np.repeat(rng.gamma(4, 1 / 4, (20, 1)), 100, axis=0) * rng.gamma(1, 4, (2000, 12))
        online = streamnet.Filter(decay=0.5)
        online.update(rng.poisson(rates))
        return online.network().to_frame()["significant"].any()

    assert sum(noise(np.random.default_rng(seed)) for seed in range(20)) <= 2


@pytest.mark.parametrize("weekends", ["left out", "blank"])
def test_a_table_of_weekdays_shows_its_edge_and_no_other(weekends):
    def found(seed):
        weights = np.zeros((3, 3))
        weights[0, 1] = 0.6
        counts = streamnet.simulate([1, 1, 1], weights, 2100, half_life=1, seed=seed).astype(float)
        index = np.arange(len(counts))
        counts[index % 7 > 4] = np.nan
        kept = index if weekends == "blank" else index[index % 7 < 5]
        estimator = OnlineEstimator(Config(0.5, DAY, tabular=True))
        estimator.feed(Bins.from_table(counts[kept], kept))
        return significant(estimator.result(InputSummary(tuple("abc"))))

    assert sum(found(seed) == {("a", "b")} for seed in range(10)) >= 9


@pytest.mark.parametrize("estimate", [learn, fitted])
def test_a_planted_network_is_found_with_few_false_edges(estimate):
    rng = np.random.default_rng(0)
    scenario = scenarios.sparse_network(200, rng, 5, scenarios.office_hours())
    found, truth = (
        significant(estimate(scenario.events(86, rng))),
        set(ranked_pairs(scenario.truth())),
    )
    print(len(found - truth) / len(found), len(found & truth) / len(truth))
    assert len(found - truth) <= 0.07 * len(found)
    assert len(found & truth) >= 0.8 * len(truth)


def test_reactions_that_last_as_long_as_the_morning_rise_are_found():
    rng, decay = np.random.default_rng(0), decay_for(6)
    scenario = scenarios.sparse_network(30, rng, 20, scenarios.office_hours())
    scenario = replace(scenario, model=replace(scenario.model, decay=decay_for(60)))
    recording = bin_events(scenario.events(200, rng), 10 * MINUTE, False)
    estimator = OnlineEstimator(Config(decay, 10 * MINUTE, form="diagonal"))
    estimator.feed(recording.bins)
    found, truth = (
        significant(estimator.result(recording.input_summary)),
        set(ranked_pairs(scenario.truth())),
    )
    print(len(found - truth) / len(found), len(found & truth) / len(truth))
    assert len(found - truth) <= 0.07 * len(found)
    assert len(found & truth) >= 0.6 * len(truth)


@pytest.mark.parametrize(
    ("name", "time", "weeks"),
    [("out.radoslaw_email", "4", 38), ("email-Eu-core-temporal.txt.gz", "3", 75)],
)
def test_turning_each_sender_by_whole_weeks_removes_the_edges(real_feed, name, time, weeks):
    mail = read_events([str(real_feed(name))], Layout((time,), "1"), ReadLog())
    mail = mail.take(np.unique(np.c_[mail.times, mail.nodes], axis=0, return_index=True)[1])
    turned = [scenarios.shifted(mail, weeks, np.random.default_rng(seed)) for seed in range(5)]
    real, *left = (len(significant(learn(events))) for events in (mail, *turned))
    print(real, left)
    assert real >= 10
    assert np.mean(left) <= 0.05 * real


def test_two_nightly_jobs_do_not_set_each_other_off():
    rng = np.random.default_rng(0)
    nights = scenarios.START + WEEK // 7 * np.arange(200) + 2 * HOUR
    jobs = np.concatenate([nights, nights + rng.integers(2 * MINUTE, 5 * MINUTE, 200)])
    others = scenarios.independent(5).events(200, rng)
    nodes = np.append(others.nodes, np.repeat([5, 6], 200)).astype(np.int32)
    result = learn(
        Events(np.append(others.times, jobs), nodes, (*others.names, "backup", "report"))
    )
    assert not significant(result)


def test_one_way_edges_keep_their_reverses_last_in_a_feed_that_is_mostly_mutual():
    weights = np.zeros((12, 12))
    weights[range(8), [1, 0, 3, 2, 5, 4, 7, 6]] = 0.2
    weights[8, 9] = weights[10, 11] = 0.8
    counts = streamnet.simulate(np.full(12, 0.01), weights, 40_000, half_life=3, seed=0)
    edges = streamnet.fit(counts, half_life=3).network.to_frame()
    truth = {(str(a), str(b)) for a, b in np.argwhere(weights)}
    assert set(ranked_pairs(edges)[:10]) == set(ranked_pairs(edges.filter("significant"))) == truth


@given(st.lists(st.floats(1e-9, 1), min_size=1, max_size=60), st.sampled_from([0.05, 0.2]))
def test_with_equal_shares_the_discoveries_are_scipys_benjamini_hochberg(p_values, rate):
    found = discoveries(np.array(p_values), np.full(len(p_values), 1 / len(p_values)), rate)
    adjusted = stats.false_discovery_control(p_values)
    assert (found <= (adjusted <= rate * 1.000001)).all()
    assert (found >= (adjusted <= rate / 1.000001)).all()
