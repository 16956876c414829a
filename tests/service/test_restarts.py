"""Restarts with other flags, and sources that start over."""

import json
import logging
import os
import signal
import time
import zipfile

import pytest

from brokers import wait_until
from streamnet.cli.process import run_until_stopped
from streamnet.model.errors import SettingsError
from streamnet.state.checkpoint import read_checkpoint
from streamnet.state.schema.session import Checkpoint

NOON = 1_704_110_400  # on 2024-01-01
NESTED = {"time": "meta.ts", "node": "user.id", "where": "type=mail"}


def nested(minute, user, kind="mail"):
    record = {"meta": {"ts": NOON + 60 * minute}, "user": {"id": user}, "source": "web"}
    return json.dumps(record | {"type": kind})


def rows(minutes, node="a"):
    return [f"{NOON + 60 * minute},{node}" for minute in minutes]


def append(path, *lines):
    with path.open("a") as file:
        file.writelines(f"{line}\n" for line in lines)
    return path


def nodes(service):
    return {row["node"]: row["events"] for row in service.api("nodes")}


def saved(state):
    return read_checkpoint(state / "checkpoint.zip", Checkpoint)


@pytest.fixture
def feed(tmp_path):
    return tmp_path / "feed"


def test_flags_that_are_left_out_are_kept(live, feed):
    with live(append(feed, nested(0, "ann")), **NESTED) as service:
        service.wait_for("events_total", 1)
    with live(append(feed, nested(10, "cy", "ping"), nested(20, "bob"))) as service:
        service.wait_for("events_total", 2)
        assert nodes(service) == {"ann": 1, "bob": 1}


def test_a_changed_flag_is_a_warning_and_the_header_still_holds(live, feed, caplog):
    append(feed, "time,sender,team,type", f"{NOON},ann,x,mail")
    with live(feed, node="sender", where="type=mail") as service:
        service.wait_for("events_total", 1)
    with live(append(feed, f"{NOON + 900},bob,y,ping"), node="team", where="") as service:
        service.wait_for("events_total", 2)
        assert nodes(service) == {"ann": 1, "y": 1}
    assert "read with --node sender, and is now read with --node team" in caplog.text
    assert "another --where" in caplog.text


def test_with_pseudonyms_a_where_is_not_stored_and_must_be_given_again(live, feed, state, caplog):
    flags = NESTED | {"where": "user.id=annabel", "pseudonymise": "key"}
    for _ in range(2):
        with live(append(feed, nested(0, "annabel")), **flags) as service:
            service.wait_for("events_total", 1)
    with zipfile.ZipFile(state / "checkpoint.zip") as archive:
        assert b"annabel" not in archive.read("state.json")
    assert "--where" not in caplog.text
    with pytest.raises(SettingsError, match="Give it again"), live(feed, pseudonymise="key"):
        pass


def test_another_source_has_its_own_flags_and_the_events_that_waited(live, feed, tmp_path):
    append(feed, nested(0, "ann"), nested(600, "ann"))  # the second leaps, and waits for others
    with live(feed, **NESTED, idle="1h") as service:
        service.wait_for("pending_events", 2)
    with live(append(tmp_path / "next", *rows([700])), reset_position=True) as service:
        service.wait_for("events_total", 3)


@pytest.mark.parametrize("kind", ["file", "topic"])
def test_a_corrected_typo_brings_the_records_back(live, feed, request, caplog, dead_letters, kind):
    lines = [nested(0, "ann"), "junk", nested(1, "bob")]
    address = append(feed, *lines)
    if kind == "topic":
        broker = request.getfixturevalue("broker")
        broker.send(topic := broker.topic(), [line.encode() for line in lines])
        address = broker.url(topic)
    with live(address, **NESTED | {"node": "user.idd"}) as service:
        service.wait_for("records_total", 3, outcome="rejected")
    assert 'no field "user.idd" for --node. Its fields are "meta.ts", "user.id"' in caplog.text
    assert "Rejected 2 records: missing field" in caplog.text
    with live(address, node="user.id") as service:
        service.wait_for("events_total", 2)
        assert service.api("summary")["skipped"] == {"not a JSON object": 1}
    assert len(dead_letters()) == 1


def test_local_times_are_explained_and_then_read_with_their_zone(live, feed, caplog):
    tokyo = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(time.time() + 8 * 3600))
    with live(append(feed, "time,node", f"{tokyo},a")) as service:
        service.wait_for("records_total", 1, outcome="rejected")
    assert "Rejected 1 record: time in the future. If the times are local" in caplog.text
    with live(feed, timezone="Asia/Tokyo") as service:
        service.wait_for("events_total", 1)
        assert service.api("summary")["skipped"] == {"header": 1}


def test_a_reset_with_nothing_to_do_says_so(live, feed, caplog):
    with live(append(feed, *rows([0]))) as service:
        service.wait_for("events_total", 1)
    with live(feed, reset_position=True):
        wait_until(lambda: "--reset-position has nothing to do" in caplog.text)


@pytest.mark.parametrize("how", ["while it runs", "after a reset"])
def test_a_file_that_is_read_again_counts_no_event_twice(live, feed, state, caplog, how):
    """Minutes 0 and 1 have closed, and the others wait. The copy has one more at minute 9."""
    copy = append(feed.with_name("copy"), *rows([1, 8, 9, 9, 9, 10]))
    with live(append(feed, *rows([0, 1, 8, 9, 9])), idle="1h") as service:
        service.wait_for("events_total", 2)
        if how == "while it runs":
            copy.replace(feed)
            service.wait_for("pending_events", 5)
    if how == "after a reset":
        copy.replace(feed)
    with live(feed, reset_position=how == "after a reset") as service:
        service.wait_for("events_total", 7)
        assert service.api("summary")["skipped"] == {"late": 1, "read before": 3}
    assert len(saved(state).model.estimator.late.bins) == 0
    assert "Left out 4 events from a time that was read before" in caplog.text
    assert "nothing to do" not in caplog.text


def test_the_first_line_does_not_name_a_time_scale_that_is_yet_to_be_chosen(live, feed, caplog):
    caplog.set_level(logging.INFO)
    with live(feed, bin=None, half_life=None):
        assert "afresh, with bins and a half-life to be chosen from the data." in caplog.text


def test_an_intake_will_not_write_bins_into_its_source(command, state):
    source, bins = "kafka://127.0.0.1:1/events", "kafka://localhost:1/events"
    flags = "--state", state, "--bins-topic", bins, "--shards", 2, "--half-life", "5m"
    outcome = command("streamnet", "intake", source, *flags)
    assert (outcome.status, "a topic of its own" in outcome.err) == (2, True)


@pytest.mark.parametrize("ignored", [False, True])
def test_a_hang_up_asks_for_a_stop_unless_it_is_ignored(monkeypatch, ignored):
    class Service:
        stopping = False

        def run(self):
            os.kill(os.getpid(), signal.SIGHUP)
            return True

    for tuning in ("gc.freeze", "sys.setswitchinterval"):
        monkeypatch.setattr(tuning, lambda *_: None)
    monkeypatch.setattr("platform.libc_ver", lambda: ("", ""))
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN if ignored else lambda *_: None)
    try:
        run_until_stopped(service := Service())
    finally:
        signal.signal(signal.SIGHUP, before)
    assert service.stopping != ignored
