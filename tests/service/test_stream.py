"""What the service does with the records of a topic."""

import json
import shutil
import threading
import time

import numpy as np
import pytest
from kafka import TopicPartition

from brokers import wait_until
from services import json_lines
from streamnet.learn.refit_job import RefitJob
from streamnet_connectors.errors import InputError
from streamnet_replay import scenarios

NOON = 1_704_110_400  # on 2024-01-01


def records(*pairs, start=NOON, **more):
    """JSON values from (seconds after the start, node) pairs."""
    return [json.dumps({"time": start + at, "node": node} | more).encode() for at, node in pairs]


def office(days):
    return json_lines(scenarios.office().events(days, np.random.default_rng(0)))


def test_three_events_and_then_silence_close_their_bin(broker, live):
    topic = broker.topic()
    broker.send(topic, records((1, "a"), (2, "b"), (3, "a")))
    with live(broker.url(topic)) as service:
        service.wait_for("events_total", 3)
        assert {row["node"]: row["events"] for row in service.api("nodes")} == {"a": 2, "b": 1}


def test_the_present_bin_waits_for_its_lateness_and_then_closes(broker, live):
    topic = broker.topic()
    with live(broker.url(topic), bin="1s", lateness="3s") as service:
        sent = time.time()
        broker.send(topic, records((0, "a"), start=sent))
        service.wait_for("events_total", 1)
        assert time.time() >= sent + 3


def test_bins_keep_closing_beside_an_idle_partition_and_after_a_restart(broker, live):
    topic = broker.topic(2)
    broker.send(topic, records((0, "idle")), partition=1)
    for start, total in ((0, 11), (6000, 21)):
        with live(broker.url(topic)) as service:
            broker.send(topic, records(*((start + 60 * at, "a") for at in range(1, 11))))
            service.wait_for("events_total", total)
            assert service.metric("records_total", outcome="late") == 0


def test_after_a_silence_the_first_partition_back_waits_for_the_others(broker, live):
    topic = broker.topic(2)
    broker.send(topic, records((0, "a")))
    with live(broker.url(topic), idle="3s") as service:
        service.wait_for("events_total", 1)
        broker.send(topic, records(*((600 * at, "a") for at in range(1, 11))))
        service.wait_for("pending_events", 10)
        broker.send(topic, records((700, "b")), partition=1)
        service.wait_for("events_total", 12)


def test_expired_offsets_are_reported_and_the_state_can_go_on(broker, live):
    topic = broker.topic()
    values = records(*((60 * at, "a") for at in range(103)))
    broker.send(topic, values[:5])
    with live(broker.url(topic)) as service:
        service.wait_for("events_total", 5)
    broker.send(topic, values[5:])
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): 100})
    refusal = pytest.raises(InputError, match=r"95 records are lost.*--reset-position")
    with refusal, live(broker.url(topic)) as service:
        service.outcome.result(60)
    with live(broker.url(topic), reset_position=True) as service:
        service.wait_for("events_total", 8)
        assert service.metric("lost_records_total") == 95


def test_bad_bytes_and_a_null_value_become_two_dead_letters(broker, live, dead_letters):
    topic = broker.topic()
    first, last = records((0, "a"), (1, "b"))
    broker.send(topic, [first, b"\xff\xfe", None, last])
    for _ in range(2):  # a restart repeats neither
        with live(broker.url(topic)) as service:
            service.wait_for("events_total", 2)
            assert service.metric("records_total", outcome="rejected") == 2
    bad, null = dead_letters()
    assert (bad["offset"], bad["reason"]) == (1, "not UTF-8")
    assert bad["value"].encode(errors="surrogateescape") == b"\xff\xfe"
    assert (null["offset"], null["reason"], null["value"]) == (2, "no value", None)


def test_reading_and_commits_go_on_during_a_refit_that_does_not_end(
    broker, live, monkeypatch, caplog
):
    began, released, fit = threading.Event(), threading.Event(), RefitJob._fit

    def slow(*arguments):
        began.set()
        released.wait()
        return fit(*arguments)

    monkeypatch.setattr(RefitJob, "_fit", slow)
    topic, values = broker.topic(), office(20)
    broker.send(topic, values[:1200])
    with live(broker.url(topic), group=topic) as service, broker.admin() as admin:

        def committed():
            offsets = admin.list_group_offsets(topic)[topic]
            return [entry.offset for entry in offsets.values()] == [len(values)]

        try:
            assert began.wait(120)
            broker.send(topic, values[1200:])
            wait_until(committed, "the last offset to be committed")
            assert service.get("/readyz")[0] == 200
            assert service.metric("refits_total", outcome="succeeded") == 0
        finally:
            released.set()
        service.wait_for("pending_events", 0)
        assert service.metric("refits_total", outcome="succeeded") > 0
    assert not [record for record in caplog.records if record.levelname != "INFO"]


def test_series_vanish_with_their_node_and_stay_bounded_under_10_000_names(broker, live, tmp_path):
    def leads(leader, start):
        pairs = ((start + 3000 * at + lag, node) for at in range(60) for lag, node in leader)
        return records(*pairs)

    def shown(service):
        series = (sample for sample in service.samples() if "_influence" in sample.name)
        return {sample.labels["node"] for sample in series}

    topic = broker.topic()
    (tmp_path / "pairs").write_text("first,b\nsecond,c\n")
    broker.send(topic, leads([(0, "first"), (60, "b")], 0))
    with live(
        broker.url(topic), top=1, refit_every="never", candidates=tmp_path / "pairs"
    ) as service:
        service.wait_for("events_total", 120)
        series = len(service.samples())
        assert shown(service) == {"first"}
        later = leads([(0, "second"), (60, "c"), (61, "c"), (62, "c")], 200_000)
        crowd = records(*((400_000 + 600 * at, f"n{at}") for at in range(10_000)))
        broker.send(topic, later + crowd)
        service.wait_for("nodes", 10_004)
        assert shown(service) == {"second"}
        assert len(service.samples()) <= series + 5  # some figures need time to appear


@pytest.mark.parametrize("start", ["long ago", "just now"])
def test_an_event_a_day_ahead_costs_none_of_the_ten_after_it(broker, live, dead_letters, start):
    topic, start = broker.topic(), NOON if start == "long ago" else time.time() - 1000
    pairs = [(0, "a"), (86_400, "ahead"), *((10 * at, "a") for at in range(1, 11))]
    broker.send(topic, records(*pairs, start=start))
    with live(broker.url(topic)) as service:
        service.wait_for("events_total", 11)
    assert [(bad["offset"], bad["reason"]) for bad in dead_letters()] == [(1, "time in the future")]


@pytest.mark.parametrize("start", ["long ago", "just now"])
def test_a_feed_may_begin_with_an_event_a_day_ahead(broker, live, start):
    topic, start = broker.topic(), NOON if start == "long ago" else time.time() - 1000
    pairs = [(86_400, "ahead"), *((10 * at, "a") for at in range(10))]
    broker.send(topic, records(*pairs, start=start))
    with live(broker.url(topic)) as service:
        service.wait_for("events_total", 10)
        assert service.metric("records_total", outcome="rejected") == 1


def test_every_record_has_one_outcome(broker, live):
    topic = broker.topic()
    early = [*records((0, "a"), id=1), *records((5, "a"), id=1), *records((9, ""), id=2), b"{"]
    broker.send(topic, [*early, *records((20, "b"), id=3), *records((30, "c"), id=4)])
    with live(broker.url(topic), id="id", max_nodes=2) as service:
        service.wait_for("events_total", 2)
    broker.send(topic, [*records((40, "a"), id=5), *records((600, "a"), id=3)])
    with live(broker.url(topic), id="id", max_nodes=2) as service:
        service.wait_for("records_total", 1, outcome="late")
        samples = [sample for sample in service.samples() if "_records_total" in sample.name]
    outcomes = {sample.labels["outcome"]: sample.value for sample in samples if sample.labels}
    assert outcomes == {"used": 2, "duplicate": 2, "filtered": 1, "late": 1, "rejected": 2}


def test_it_waits_for_a_broker_that_is_down(own_broker, live):
    topic = own_broker.topic()
    own_broker.send(topic, records((0, "a")))
    own_broker.stop()
    with live(own_broker.url(topic)) as service:
        assert (service.get("/healthz")[0], service.get("/readyz")[0]) == (200, 503)
        own_broker.start()
        service.wait_for("events_total", 1)
        assert service.get("/readyz")[0] == 200


def test_with_no_time_scale_it_chooses_one_whatever_the_pace_and_restarts(live, state, tmp_path):
    values, feed, found = office(70), tmp_path / "feed.jsonl", []
    events = scenarios.office().events(70, np.random.default_rng(0))
    week_ends = np.searchsorted(
        events.times, scenarios.START + np.array([1, 7, 35]) * 86_400 * 10**9
    )
    for stops in ([len(values)], [*week_ends, len(values)]):
        shutil.rmtree(state, ignore_errors=True)
        for stop in stops:
            feed.write_bytes(b"\n".join([*values[:stop], b""]))
            with live(feed, bin=None, half_life=None) as service:
                service.wait_for("events_total", stop)
                wait_until(lambda: stop < 4096 or service.api("summary")["bin_seconds"] < 60)  # noqa: B023
                summary, network = service.api("summary"), service.network()
        found.append((summary["half_life_seconds"], network))
    assert found[0] == found[1]
    assert summary["half_life_seconds"] == pytest.approx(300, rel=0.3)
    assert summary["notes"][0].startswith("Chose a half-life")
