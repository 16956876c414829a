from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from helpers import events_of, learn, subset
from streamnet.ingest.recording import bin_events, bin_table
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.durations import DAY, HOUR
from streamnet.results.summary import summarise
from streamnet_connectors.records import CountTable
from streamnet_replay import scenarios

OFFICE = scenarios.office().events(30, np.random.default_rng(0))


def summary_of(recording, **config):
    estimator = OnlineEstimator(Config(**{"decay": 0.5, "bin_ns": recording.bin_ns} | config))
    estimator.feed(recording.bins)
    return summarise(estimator.result(recording.input_summary), {})


@pytest.mark.parametrize(
    ("first", "every", "zone", "missing", "next_row", "after_it"),
    [
        ("2024-01-01", "W-MON", "UTC", "2024-01-15", "2024-07-29", "2024-08-05"),
        ("2024-01-01", "28D", "UTC", "2024-02-26", "2026-04-20", "2026-05-18"),
        ("2024-03-20", "D", "Europe/Berlin", "2024-03-22", "2024-04-19", "2024-04-20"),
        ("2020-01-01", "MS", "Asia/Tokyo", "2020-03-01", "2022-07-01", "2022-08-01"),
        ("2020-01-31", "ME", "America/Chicago", "2020-03-01", "2022-07-01", "2022-08-01"),
        ("2020-01-01", "QS", "UTC", "2020-07-01", "2027-07-01", "2027-10-01"),
        ("1950-01-01", "YS", "UTC", "1952-01-01", "1980-01-01", "1981-01-01"),
    ],
)
def test_a_tables_gaps_and_forecast_are_dated_by_its_own_rows(
    first, every, zone, missing, next_row, after_it
):
    times = pd.date_range(first, periods=30, freq=every, tz=zone, unit="ns").asi8
    table = CountTable(counts=np.ones((29, 2)), names=("a", "b"), times=np.delete(times, 2))
    summary = summary_of(bin_table(table, None), tabular=True)
    found = summary["outages"][0]["start"], summary["forecast"]["start"], summary["forecast"]["end"]
    assert found == tuple(f"{day}T00:00:00+00:00" for day in (missing, next_row, after_it))


def test_an_ordinary_feed_gets_no_warning():
    assert summarise(learn(OFFICE), {})["warnings"] == []


def test_edges_that_claim_much_and_are_not_significant_are_warned_of():
    events = scenarios.sparse_network(10, np.random.default_rng(0), 60).events(
        40, np.random.default_rng(1)
    )
    on_shift = (events.times + 12 * HOUR * (events.nodes % 2).astype(int)) % DAY < 8 * HOUR
    result = learn(subset(events, on_shift), model="paper")
    assert "edges that are not significant" in summarise(result, {})["warnings"][0]


def test_a_bin_of_many_half_lives_is_warned_of():
    summary = summary_of(bin_events(OFFICE, HOUR, False), decay=2**-12)
    assert "shorter --bin" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("reason", "cure"), [("late", "--lateness"), ("time in the future", "zone")]
)
def test_many_unused_records_are_warned_of_and_a_few_are_not(reason, cure):
    result = learn(OFFICE)
    few, many = (
        summarise(
            replace(result, input_summary=replace(result.input_summary, skipped={reason: count})),
            {},
        )
        for count in (len(OFFICE) // 100, len(OFFICE) // 10)
    )
    assert few["warnings"] == []
    assert cure in many["warnings"][0]


def test_a_handful_of_events_is_not_taken_to_show_that_there_is_no_influence():
    assert "too few" in summarise(learn(events_of((0, "a"), (70, "b"))), {})["finding"]
