"""`streamnet.run` and `streamnet.fit` on events."""

import json
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamnet
from helpers import read_table
from streamnet.api.messages import with_arguments_named
from streamnet_replay import scenarios

TEXT = scenarios.events_frame(scenarios.office().events(30, np.random.default_rng(0)))
MAIL = TEXT.select(sent=pl.col("time").str.to_datetime("%+"), sender="node", subject=pl.lit("Hi"))
SETTINGS = {"time": "sent", "node": "sender", "half_life": "5m"}


@pytest.fixture(scope="module")
def result():
    return streamnet.run(MAIL, **SETTINGS)


@pytest.mark.parametrize(
    "form",
    [
        pl.DataFrame.lazy,
        pl.DataFrame.to_arrow,
        pl.DataFrame.to_pandas,
        lambda mail: mail.to_pandas().set_index("sent"),
        lambda mail: mail.sample(fraction=1, shuffle=True, seed=0),
        lambda mail: [mail[:500], mail[500:].to_pandas()],
    ],
)
def test_every_kind_of_frame_gives_the_same_edges(form, result):
    assert_frame_equal(streamnet.run(form(MAIL), **SETTINGS).edges, result.edges, check_exact=True)


@pytest.mark.parametrize(
    "length", [timedelta(minutes=5), pd.Timedelta("5min"), np.timedelta64(300, "s")]
)
def test_lengths_and_zones_may_be_objects(length, result):
    given = SETTINGS | {"half_life": length, "timezone": ZoneInfo("UTC")}
    assert streamnet.run(MAIL, **given).edges.equals(result.edges)


def test_nothing_is_written_until_it_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = streamnet.run(MAIL, **SETTINGS)
    assert not list(tmp_path.iterdir())
    result.write("found")
    assert read_table(tmp_path / "found/edges.csv").rows() == result.edges.rows()
    assert json.loads((tmp_path / "found/summary.json").read_text())["events"] == len(MAIL)
    assert (tmp_path / "found/report.html").exists()


def test_a_state_carries_on(result, state):
    streamnet.run(MAIL[:1000], **SETTINGS, state=state)
    assert streamnet.run(MAIL[1000:], time="sent", node="sender", state=state).edges.equals(
        result.edges
    )


def test_allowed_edges_and_places_may_be_frames():
    ends = ["director@office.example", "assistant@office.example"]
    places = pd.DataFrame({"node": ends, "lat": [51.5, 51.501], "lon": [0.1, 0.1]})
    near = streamnet.run(MAIL, **SETTINGS, places=places, within="1km", all_edges=True)
    pairs = pd.DataFrame({"source": ends, "target": ends[::-1]})
    listed = streamnet.run(MAIL, **SETTINGS, places=places, candidates=pairs, all_edges=True)
    assert len(near.edges) == 2
    assert near.edges.equals(listed.edges)
    json.dumps([near.summary, listed.summary])


def test_fit_takes_events_as_the_command_does(command, tmp_path):
    path = tmp_path / "mail.csv"
    TEXT.write_csv(path)
    assert command("streamnet", "fit", path, "--half-life", "5m", "--out", tmp_path).status == 0
    written = read_table(tmp_path / "edges.csv").rows()
    for events, columns in ((path, {}), (TEXT, {}), (MAIL, {"time": "sent", "node": "sender"})):
        found = streamnet.fit(events, half_life="5m", **columns)
        assert found.converged
        assert found.edges.rows() == written


@pytest.mark.parametrize("learn", [streamnet.run, streamnet.fit])
@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ({"half_life": "soon"}, "half_life"),
        ({"half_life": 5}, "half_life"),
        ({"halflife": "5m"}, "Did you mean half_life"),
        ({"decay": 0.5}, "half_life.*decay"),
        ({"node": "who"}, "node"),
        ({"time": "subject"}, "time"),
        ({"season": "month"}, "season"),
        ({"port": 80}, "port is not an argument"),
        ({"grid": "1km"}, "grid"),
        ({"timezone": "Mars"}, "timezone"),
        ({"candidates": 7}, "candidates"),
    ],
)
def test_a_mistake_names_the_argument_and_no_flag(learn, mistake, named):
    with pytest.raises(ValueError, match=named) as refusal:
        learn(MAIL, **SETTINGS | mistake)
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize("events", [7, None, [], MAIL[:0], "no-such-file.csv"], ids=type)
def test_what_holds_no_events_is_a_value_error(events):
    with pytest.raises(ValueError, match=r"events is|no rows|nothing to read|no-such-file"):
        streamnet.run(events, **SETTINGS)


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("Add --bin, such as --bin 1d.", 'Add `bin`, such as bin="1d".'),
        ("Pass --skip-bad-rows to go on.", "Pass skip_bad_rows=True to go on."),
        ('"--node" is no --time. Use --season day', '"--node" is no `time`. Use season="day"'),
        ("a--node.csv and --unknown", "a--node.csv and --unknown"),
    ],
)
def test_flags_become_arguments_and_users_text_stays(message, reworded):
    assert with_arguments_named(message) == reworded
