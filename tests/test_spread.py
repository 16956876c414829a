"""The spread over places and their forecasts, from a feed to its tables, by every way in."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import optimize, stats

import streamnet
from services import Served
from streamnet_replay.bench import places as bench
from streamnet_replay.cities import City

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TOWN = City(days=200, daily_events=15, side=10, hot_spots=4, spread=(0.3, 0.2), half_life_days=2)
CELLS = {"grid": "250m", "within": "400m"}


@pytest.fixture(scope="module")
def town():
    return TOWN.incidents(0).with_columns(pl.col("time").cast(pl.Datetime("us")))


def test_burglaries_spread(real_feed):
    result = streamnet.run(real_feed(bench.BURGLARIES), grid="250m", within="1km")
    assert result.spread["significant"].any()
    assert "Events spread" in result.summary["finding"]


def test_burglaries_with_shuffled_dates_do_not(real_feed):
    rows = pl.read_csv(real_feed(bench.BURGLARIES))
    shuffles = (rows.with_columns(pl.col("date").shuffle(seed)) for seed in range(5))
    assert not any(bench.spread_of(shuffled)["significant"].any() for shuffled in shuffles)


def test_a_planted_spread_lies_in_its_intervals():
    scores = bench.city_scores(bench.CITIES["planted, drifting"], seed=100)
    assert scores["inside"] == scores["bands"] == 4
    assert scores["significant"] >= 2


@pytest.mark.parametrize("name", ["drifting", "jumping", "flaring"])
def test_hot_spots_that_only_move_are_no_spread(name):
    assert bench.city_scores(bench.CITIES[name], seed=100)["significant"] == 0


def test_a_short_feed_says_that_it_cannot_tell():
    result = streamnet.run(replace(TOWN, days=20).incidents(0), bin="1d", **CELLS)
    assert result.spread.is_empty()
    assert "too short" in result.summary["spread"]["finding"]


@pytest.mark.parametrize(
    ("name", "margin"), [(bench.BURGLARIES, 0), (bench.SHOOTINGS, 0), (bench.WEST_LA, -0.01)]
)
def test_forecasts_of_real_cities_beat_past_counts(real_feed, name, margin):
    scores = bench.forecast_scores(real_feed(name))
    assert scores["top tenth"] > scores["by past counts"] + margin
    assert scores["log score"] < scores["of past counts"]


def test_flu_is_forecast_as_well_as_by_hhh4(real_feed):
    result = bench.flu_backtest(real_feed(bench.FLU), real_feed(bench.FLU_BORDERS))
    counts, means = result.backtest["observed", "expected"].to_numpy().T

    def log_score(log_size):
        size = np.exp(log_size)
        return -stats.nbinom.logpmf(counts, size, size / (size + means)).mean()

    best = optimize.minimize_scalar(log_score, bounds=(-5, 5)).fun
    assert len(counts) == 104 * 140
    assert best <= 0.5585
    assert result.summary["backtest"]["forecast"]["log_score"] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("nodes", [CELLS, {"node": "half"}], ids=["places", "no places"])
def test_later_events_change_no_earlier_row_of_the_backtest(town, nodes):
    rows = town.with_columns(half=pl.col("lat") > pl.col("lat").median())
    cut = datetime(2020, 7, 5)
    later = rows.filter(pl.col("time") >= cut)
    moved = later.with_columns(pl.col("lat", "lon", "half").reverse())
    first, second = (
        streamnet.run(feed, time="time", horizon="7d", backtest=4, **nodes).backtest
        for feed in (rows, pl.concat([rows.filter(pl.col("time") < cut), moved, moved]))
    )
    before = pl.col("start") < "2020-07-05"
    assert first.filter(before)["start"].n_unique() == 2
    assert_frame_equal(first.filter(before), second.filter(before), check_exact=True)
    assert first["expected"].sum() < second["expected"].sum()


def test_a_backtest_longer_than_the_feed_is_refused_with_the_most_that_fits(town):
    with pytest.raises(ValueError, match="25 or less"):
        streamnet.run(town, horizon="7d", backtest=26, **CELLS)


def test_a_service_and_workers_give_the_same_spread_after_kills(broker, tmp_path, town):
    expected = streamnet.run(town, bin="1d", half_life="2d", **CELLS)
    dated = town.with_columns(pl.col("time").dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
    records = [json.dumps(row).encode() for row in dated.iter_rows(named=True)]
    topic = broker.topic()
    bins = broker.url(f"{topic}-bins")
    flags = "--grid", "250m", "--within", "400m", "--bin", "1d", "--half-life", "2d"
    feed = broker.url(topic), *flags, "--idle", "500ms"
    shared = "--state", tmp_path / "deployment", "--checkpoint-every", "200ms"
    single = Served(tmp_path, *feed, "--state", tmp_path / "single")
    intake = Served(tmp_path, *feed, *shared, "--bins-topic", bins, "--shards", 2, command="intake")
    worker = Served(tmp_path, bins, *shared, command="worker")
    half = int(town["time"].search_sorted(datetime(2020, 4, 1)))
    broker.send(topic, records[:half], linger_ms=20)
    with single, intake, worker:
        for service in (single, intake):
            service.wait_for("events_total", half)
        assert worker.stop() == 0
    broker.send(topic, records[half:], linger_ms=20)
    with single, intake, worker:
        for service in (single, intake):
            service.wait_for("events_total", len(records))
            assert service.api("spread") == expected.spread.to_dicts()
            assert service.api("forecast") == expected.forecast.to_dicts()
    assert expected.spread["significant"].any()
