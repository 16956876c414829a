import json
import subprocess
import sys
import time
import uuid
from contextlib import closing
from datetime import datetime

import pytest
from kafka import KafkaConsumer, TopicPartition

from brokers import wait_until
from streamnet_connectors.files import read_events
from streamnet_connectors.records import Layout, ReadLog

FEED = "when;who;ref\n3.000000001;007;c\n1;Zoë;a\n2.5;007;\n"


@pytest.fixture
def replay(command):
    return lambda *arguments: command("streamnet-replay", *arguments)


@pytest.fixture
def feed(tmp_path):
    path = tmp_path / "feed.csv"
    path.write_text(FEED, encoding="utf-8")
    return path


def consume(broker, topic, count):
    records = []
    with closing(KafkaConsumer(bootstrap_servers=broker.address)) as consumer:
        consumer.assign([TopicPartition(topic, at) for at in consumer.partitions_for_topic(topic)])
        consumer.seek_to_beginning()
        wait_until(
            lambda: [*map(records.extend, consumer.poll(100).values())] and records[count - 1 :]
        )
    return records


def rows(path, **layout):
    events = read_events([str(path)], Layout(**layout), ReadLog())
    ids = [0] * len(events) if events.ids is None else events.ids
    return sorted(zip(events.times, (events.names[at] for at in events.nodes), ids, strict=True))


def test_publish_sends_exact_times_in_order_keyed_by_node(broker, replay, feed):
    topic = broker.topic()
    assert replay("publish", feed, broker.url(topic), "--node", "who", "--id", "ref").status == 0
    assert [(one.key.decode(), json.loads(one.value)) for one in consume(broker, topic, 3)] == [
        ("Zoë", {"time": "1970-01-01T00:00:01Z", "node": "Zoë", "id": "a"}),
        ("007", {"time": "1970-01-01T00:00:02.500Z", "node": "007", "id": None}),
        ("007", {"time": "1970-01-01T00:00:03.000000001Z", "node": "007", "id": "c"}),
    ]


def test_a_feed_survives_being_published_to_a_new_topic_and_recorded(broker, replay, feed):
    topic, saved = f"test-{uuid.uuid4().hex}", feed.with_name("saved.jsonl")
    flags = ["--node", "who", "--id", "ref", "--partitions", 4]
    assert "Published 3 events" in replay("publish", feed, broker.url(topic), *flags).out
    with closing(KafkaConsumer(bootstrap_servers=broker.address)) as consumer:
        assert consumer.partitions_for_topic(topic) == {0, 1, 2, 3}
    assert "Saved 3 records" in replay("record", broker.url(topic), saved).out
    assert rows(saved, id="id") == rows(feed, node="who", id="ref")


def test_a_paced_feed_that_starts_now_keeps_its_gaps_and_is_never_early(broker, replay, feed):
    topic, before = broker.topic(), time.time()
    replay("publish", feed, broker.url(topic), "--node", "who", "--speed", 4, "--start-now")
    records = consume(broker, topic, 3)
    times = [datetime.fromisoformat(json.loads(one.value)["time"]).timestamp() for one in records]
    assert int(before) <= times[0] <= time.time()
    assert [later - times[0] for later in times] == [0, 1.5, 2]
    assert records[-1].timestamp / 1000 >= before + 2 / 4


def test_a_feed_that_starts_now_is_played_in_step_with_the_clock(broker, replay, feed):
    topic = broker.topic()
    result = replay("publish", feed, broker.url(topic), "--node", "who", "--start-now")
    assert ("real time" in result.err, "ahead" in result.err) == (True, False)
    for record in consume(broker, topic, 3):
        written = datetime.fromisoformat(json.loads(record.value)["time"]).timestamp()
        assert written <= record.timestamp / 1000 + 0.002


def test_a_speed_that_outruns_the_clock_says_by_how_much(broker, replay, feed):
    feed.write_text("time,node\n2024-01-01T00:00:00Z,a\n2024-01-01T03:00:00Z,b\n")
    result = replay("publish", feed, broker.url(broker.topic()), "--start-now", "--speed", 1e9)
    assert (result.status, "up to 3h ahead of the clock" in result.err) == (0, True)


def test_publish_fails_when_a_record_is_not_acknowledged(broker, replay, feed):
    feed.write_text(f"time,node,id\n1,a,x\n2,b,{'b' * 2_000_000}\n")
    result = replay("publish", feed, broker.url(broker.topic()), "--id", "id")
    assert result.status == 2
    assert "did not acknowledge" in result.err


@pytest.mark.parametrize("speed", ["0", "-1", "nan"])
def test_a_speed_that_is_not_positive_is_refused(broker, replay, feed, speed):
    result = replay("publish", feed, broker.url("events"), "--speed", speed)
    assert (result.status, "--speed" in result.err) == (2, True)


def test_record_leaves_out_and_counts_what_run_would_refuse(broker, replay, tmp_path):
    topic, saved = broker.topic(), tmp_path / "saved.jsonl"
    pretty = b'{\r\n  "time": 1,\n  "node": "a"\n}'
    broker.send(topic, [pretty, b"junk", None, b'{"time": "soon", "node": "b"}'])
    result = replay("record", broker.url(topic), saved)
    assert "Left out 3" in result.out
    assert "offset 3" in result.err
    assert rows(saved) == [(10**9, "a", 0)]


def test_record_keeps_the_key_and_timestamp_when_they_are_the_fields(broker, replay, tmp_path):
    topic, saved = broker.topic(retention_ms=-1), tmp_path / "saved.jsonl"
    broker.send(topic, [b'{"size": 3}'], key=b"ann", timestamp_ms=1_000_000_000_123)
    replay("record", broker.url(topic), saved, "--time", "@timestamp", "--node", "@key")
    assert rows(saved, time=("@timestamp",), node="@key") == [(1_000_000_000_123_000_000, "ann", 0)]


def test_a_failed_recording_leaves_the_earlier_file_alone(broker, replay, feed):
    result = replay("record", broker.url("no-such-topic"), feed)
    assert (result.status, "does not exist" in result.err) == (2, True)
    assert feed.read_text(encoding="utf-8") == FEED
    assert list(feed.parent.iterdir()) == [feed]


def test_both_commands_stop_when_the_broker_is_down(own_broker, replay, feed):
    own_broker.stop()
    address = own_broker.url("events")
    for result in replay("publish", feed, address, "--node", 2), replay("record", address, feed):
        assert (result.status, "does not answer" in result.err) == (2, True)


def test_the_command_line_loads_no_heavy_library():
    code = "import sys, streamnet_replay.cli; print({'kafka', 'polars'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
