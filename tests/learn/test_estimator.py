from functools import cache

import numpy as np
import pytest

from helpers import FIVE_MINUTES, FORMS, fingerprint, learn, subset
from streamnet import Filter
from streamnet.filters.diagonal import MOST_DOUBLE_NODES
from streamnet.ingest.binner import Binner
from streamnet.ingest.input_summary import InputSummary
from streamnet.learn.calendar import Calendar
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.learn.history import fit_calendar
from streamnet.model.bins import Bins
from streamnet.model.durations import DAY, MINUTE
from streamnet.model.errors import SettingsError
from streamnet_connectors.records import Events
from streamnet_replay import scenarios

SETTINGS = {"memory": 20 * 1440, "timezone": "Europe/London"}


def without_days(events, first, stop):
    day = (events.times - scenarios.START) / DAY
    return subset(events, (day < first) | (day >= stop))


@cache
def eventful_feed():
    """It outlasts the warm-up, and has a rhythm, an outage and a node that joins late."""
    rng = np.random.default_rng(0)
    events = scenarios.sparse_network(9, rng, 35, scenarios.office_hours()).events(110, rng)
    early = (events.nodes == 0) & (events.times < scenarios.START + 80 * DAY)
    return without_days(subset(events, ~early), 85, 100)


@cache
def reference(form):
    return fingerprint(learn(eventful_feed(), True, form=form, shards=1, **SETTINGS))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shards", [2, 7, 16])
def test_sharding_changes_no_bit(form, shards):
    result = learn(eventful_feed(), True, form=form, shards=shards, **SETTINGS)
    assert fingerprint(result) == reference(form)


def test_sharding_changes_no_bit_in_single_precision_and_long_rows():
    rng = np.random.default_rng(0)
    events = scenarios.sparse_network(5200, rng, 20).events(0.5, rng)
    one, three = (learn(events, shards=shards) for shards in (1, 3))
    assert len(one.network.nodes) > MOST_DOUBLE_NODES
    assert fingerprint(one) == fingerprint(three)


@pytest.mark.parametrize("form", FORMS)
def test_the_order_of_rows_changes_no_bit(form):
    events = eventful_feed()
    events = subset(events, np.random.default_rng(1).permutation(len(events)))
    renamed = Events(events.times, 8 - events.nodes, events.names[::-1])
    assert fingerprint(learn(renamed, True, form=form, **SETTINGS)) == reference(form)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("batch", [7, 1000, 17_000])
def test_batching_and_reading_on_the_way_change_no_bit(form, batch):
    events, binner = eventful_feed(), Binner(MINUTE, False)
    estimator = OnlineEstimator(Config(FIVE_MINUTES, MINUTE, form=form, **SETTINGS))
    for first in range(0, len(events), batch):
        part = subset(events, slice(first, first + batch))
        binner.add(part)
        estimator.feed(binner.close(before=int(part.times[-1]) // MINUTE))
        if first % 1000 == 0:
            estimator.result(InputSummary(tuple(binner.names)))
    estimator.feed(binner.close())
    assert fingerprint(estimator.result(InputSummary(tuple(binner.names)), True)) == reference(form)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("first", "stop"), [(16, 30), (282, 338)])
def test_an_outage_is_reported_and_adds_no_exposure(form, first, stop):
    events = scenarios.office().events(364, np.random.default_rng(0))
    whole, holed = (learn(e, form=form) for e in (events, without_days(events, first, stop)))
    (outage,) = holed.outages
    days = (np.array(outage) * MINUTE - scenarios.START) / DAY
    np.testing.assert_allclose(days, (first, stop), atol=0.5)
    totals = [result.network.nodes_frame()["baseline"].sum() for result in (holed, whole)]
    assert totals[0] == pytest.approx(totals[1], rel=0.05)


@pytest.mark.parametrize("season", ["auto", "none"])
def test_silent_nights_weekends_and_a_long_weekend_are_no_outage(season):
    events = scenarios.office().events(182, np.random.default_rng(0))
    day = (events.times - scenarios.START) / DAY
    at_work = (day % 7 < 5) & (day % 1 >= 9 / 24) & (day % 1 < 17 / 24)
    assert learn(without_days(subset(events, at_work), 88, 92), season=season).outages == ()


def with_a_fall(seed, rhythm=None):
    """60 days of a busy feed, and then 60 of a twentieth of it."""
    rng = np.random.default_rng(seed)
    events = scenarios.sparse_network(30, rng, 20, rhythm).events(120, rng)
    is_early = events.times < scenarios.START + 60 * DAY
    return subset(events, is_early | (rng.random(len(events)) < 1 / 20))


@pytest.mark.parametrize("seed", range(8))
def test_a_feed_whose_volume_falls_twentyfold_has_no_outage_but_a_real_one(seed):
    events = with_a_fall(seed, scenarios.office_hours() if seed % 2 else None)
    assert learn(events).outages == ()
    (outage,) = learn(without_days(events, 90, 104)).outages
    days = (np.array(outage) * MINUTE - scenarios.START) / DAY
    np.testing.assert_allclose(days, (90, 104), atol=1)


def test_the_first_long_silence_of_a_quieter_feed_is_withdrawn_across_restarts():
    index = np.cumsum([1] * 30_000 + [200] * 40)
    bins = Bins.from_cells(index, np.zeros(len(index), np.int32), np.ones(len(index), np.int64), 0)
    config = Config(FIVE_MINUTES, MINUTE, season="none")
    calendar = Calendar(config.cycle("none"), False, None)
    calendar.begin(bins[:30_000])
    calendar.read(bins[:30_000])
    listed = []
    for at in range(30_000, len(bins)):
        saved = calendar.saved()
        calendar = Calendar(config.cycle("none"), False, None)
        calendar.restore(saved)
        calendar.read(bins[at : at + 1])
        listed.append(len(calendar.outages))
    assert listed == [1, 2, 3, 2, 1] + [0] * 35
    assert fit_calendar(bins, config).outages == ()


def test_hours_of_silence_in_a_feed_that_never_sleeps_are_an_outage():
    rng = np.random.default_rng(0)
    events = scenarios.sparse_network(50, rng, 30).events(40, rng)
    result = learn(without_days(events, 35, 35.25))
    assert [round((stop - first) / 60) for first, stop in result.outages] == [6]
    assert result.season == "none"


@pytest.mark.parametrize(("season", "period", "bin"), [("day", 24, "1h"), ("year", 52.18, "7d")])
def test_auto_finds_the_planted_season(season, period, bin):
    rate = 3 + 2 * np.sin(2 * np.pi * np.arange(1100) / period)
    online = Filter(half_life=1, bin=bin)
    online.update(np.random.default_rng(0).poisson(rate[:, None], (1100, 3)))
    expected = 3 + 2 * np.sin(2 * np.pi * np.arange(1100, 1130) / period)
    np.testing.assert_allclose(online.forecast(30).mean(axis=1), expected, atol=0.7)
    assert online._session.learner.filter_loop.plan.season == season


def test_auto_drops_full_blocks_when_the_feed_outgrows_them():
    rng = np.random.default_rng(0)
    online = Filter(decay=0.5)
    online.update(rng.poisson(3, (6000, 3)))
    before, score = online.network(all_edges=True).to_matrix(), online.log_likelihood
    online.update(np.full(300, np.nan))
    assert online._session.learner.filter_loop.shards.form == "diagonal"
    np.testing.assert_allclose(online.network(all_edges=True).to_matrix()[:3, :3], before)
    assert online.log_likelihood == pytest.approx(score)


@pytest.mark.parametrize(("shape", "cause"), [((1, 20_000), "GiB"), ((300_000, 600), "hours")])
def test_full_blocks_that_are_out_of_reach_are_refused_at_once(shape, cause):
    rng = np.random.default_rng(0)
    bins, nodes = shape
    times = rng.integers(bins * MINUTE, size=10 * nodes)
    events = Events(
        times, np.arange(10 * nodes, dtype=np.int32) % nodes, tuple(map(str, range(nodes)))
    )
    with pytest.raises(SettingsError, match=cause):
        learn(events, form="full")
