"""The command, the Python API, the service and a deployment give one answer for one feed."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamnet
from helpers import read_table
from services import Served, json_lines
from streamnet.model.durations import DAY
from streamnet.model.features import decay_for
from streamnet_connectors.records import Events
from streamnet_replay import scenarios

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLANTED = {(f"n{source}", f"n{source + 6}") for source in range(6)}
TABLES = "edges", "nodes", "forecast"
FIGURES = "events", "bins", "bin_seconds", "decay", "log_likelihood", "finding", "outages"


def dates_only():
    """Twelve nodes over eight years. Each of the first six sets off one of the others."""
    weights = np.zeros((12, 12))
    weights[range(6), range(6, 12)] = 0.7
    counts = streamnet.simulate([0.1] * 6 + [0.03] * 6, weights, 3000, half_life=2, seed=0)
    cells = np.repeat(np.arange(counts.size), counts.ravel())
    names = tuple(f"n{node}" for node in range(12))
    return Events((16_000 + cells // 12) * DAY, (cells % 12).astype(np.int32), names)


def office():
    return scenarios.office().events(45, np.random.default_rng(0))


def with_an_outage():
    """A feed that is busy round the clock, and was not recorded on days 20 to 23."""
    rng = np.random.default_rng(0)
    scenario = scenarios.sparse_network(10, rng, events_a_day=20)
    events = replace(scenario, model=replace(scenario.model, decay=decay_for(5))).events(40, rng)
    days = (events.times - scenarios.START) // DAY
    return events.take((days < 20) | (days >= 24))


def as_flags(settings):
    for name, value in settings.items():
        yield "--" + name.replace("_", "-")
        if value is not True:
            yield value


def served_answer(service):
    summary = service.api("summary")
    tables = [[tuple(row.values()) for row in service.api(name)] for name in TABLES]
    return [summary[key] for key in FIGURES], tables


def python_answer(result):
    tables = [getattr(result, name).rows() for name in TABLES]
    return [result.summary[key] for key in FIGURES], tables


@pytest.mark.parametrize(
    ("feed", "settings"),
    [
        (dates_only, {"half_life": "2d"}),
        (dates_only, {}),
        (office, {"decay": 0.8}),
        (office, {"timezone": "Europe/Berlin", "dedupe": True, "memory": "20d"}),
        (office, {"bin": "1m", "filter": "full", "fdr": 0.2, "horizon": "6h"}),
        (with_an_outage, {"bin": "1m", "half_life": "5m", "refit_every": "7d"}),
    ],
    ids=lambda value: getattr(value, "__name__", None) or " ".join(value),
)
def test_the_command_the_library_and_the_service_agree(feed, settings, command, live, tmp_path):
    events = feed()
    settings = {"refit_every": "never"} | settings
    path = tmp_path / "feed.csv"
    frame = scenarios.events_frame(events)
    frame.write_csv(path)
    result = streamnet.run(frame.with_columns(pl.col("time").str.to_datetime("%+")), **settings)

    outcome = command("streamnet", "run", path, *as_flags(settings), "--out", tmp_path)
    assert outcome.status == 0, outcome.err
    for name in TABLES:
        written = read_table(tmp_path / f"{name}.csv")
        assert_frame_equal(getattr(result, name), written, check_exact=True, check_dtypes=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [summary[key] for key in FIGURES] == python_answer(result)[0]

    with live(path, **{"bin": None, "half_life": None} | settings) as service:
        service.wait_for("events_total", summary["events"])
        assert served_answer(service) == python_answer(result)


def test_an_intake_chooses_the_same_time_scale_across_a_restart(broker, state, tmp_path):
    events = dates_only()
    records = json_lines(events)
    feed = broker.topic()
    bins = broker.url(f"{feed}-bins")
    shared = "--state", state, "--checkpoint-every", "200ms"
    flags = "--bins-topic", bins, "--shards", 2, "--idle", "300ms", "--refit-every", "never"
    intake = Served(tmp_path, broker.url(feed), *shared, *flags, command="intake")
    worker = Served(tmp_path, bins, *shared, command="worker")
    sent = 0
    for stop in np.searchsorted(events.times, np.array([16_060, 20_000]) * DAY).tolist():
        broker.send(feed, records[sent:stop], linger_ms=20)
        sent = stop
        with intake, worker:
            intake.wait_for("events_total", stop)
            expected = streamnet.run(scenarios.events_frame(events)[:stop])
            assert served_answer(intake) == python_answer(expected)
            assert worker.stop() == 0


def test_a_feed_with_dates_only_gets_daily_bins_and_its_six_edges():
    result = streamnet.run(scenarios.events_frame(dates_only()), half_life="2d")
    assert (result.summary["bin_seconds"], result.summary["season"]) == (86_400, "none")
    assert set(result.edges.filter("significant")["source", "target"].rows()) == PLANTED


def test_events_from_python_keep_their_outage():
    summary = streamnet.run(scenarios.events_frame(with_an_outage()), half_life="5m").summary
    (outage,) = summary["outages"]
    assert (outage["start_day"], outage["end_day"]) == pytest.approx((20, 24), abs=0.1)


@pytest.mark.parametrize("pair", [("North", "south"), ("nrth", "south"), ("east", "west")])
def test_misspelt_candidates_are_refused_by_every_way_in(pair):
    counts = {"north": [1, 0, 2, 1], "south": [0, 1, 1, 0]}
    events = pl.DataFrame({"time": [0, 60, 120], "node": ["north", "south", "north"]})
    for learn in (
        lambda: streamnet.Filter(half_life=2, candidates=[pair]).update(counts),
        lambda: streamnet.fit(counts, half_life=2, candidates=[pair]),
        lambda: streamnet.run(events, half_life="1m", candidates=[pair]),
    ):
        with pytest.raises(ValueError, match="Spell them as the feed does"):
            learn()


def test_a_candidate_may_be_a_later_column_of_a_filter():
    online = streamnet.Filter(half_life=2, candidates=[("n1", "n3")])
    online.update({"n1": [1, 0], "n2": [0, 1]})
    online.update({"n1": [1, 0], "n2": [0, 1], "n3": [0, 1]})
    assert online.network(all_edges=True).to_frame()["source", "target"].rows() == [("n1", "n3")]
