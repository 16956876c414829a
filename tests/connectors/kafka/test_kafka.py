import json
import logging
import threading
import time
from contextlib import closing

import pytest
from kafka import TopicPartition

from brokers import wait_until
from streamnet_connectors.addresses import source_name
from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.kafka.group import GroupReader
from streamnet_connectors.live import Access

SECOND = 10**9


def values(*nodes):
    return [json.dumps({"time": at, "node": node}).encode() for at, node in enumerate(nodes)]


def test_every_partition_is_read_to_its_end(broker, follow):
    topic = broker.topic(3)
    broker.send(topic, values("a", "b"), partition=0)
    broker.send(topic, values("c"), partition=2)
    feed = follow(broker.url(topic)).to_end(3)
    assert sorted(feed.events) == [(0, "a"), (0, "c"), (SECOND, "b")]
    assert feed.position["offsets"] == {"0": 2, "1": 0, "2": 1}
    assert [part.lag for part in feed.last.partitions.values()] == [0, 0, 0]


def test_bad_bytes_and_a_null_value_are_rejected_and_the_rest_is_used(broker, follow):
    topic = broker.topic()
    first, last = values("a", "b")
    broker.send(topic, [first, b"\xff\xfe", None, last])
    feed = follow(broker.url(topic)).to_end(4)
    assert feed.nodes == ["a", "b"]
    assert feed.reasons == [(1, "not UTF-8"), (2, "no value")]
    assert [bad.value for bad in feed.rejected] == [b"\xff\xfe", None]


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_batches_are_read(broker, follow, codec):
    topic, nodes = broker.topic(), [f"node {at}" for at in range(200)]
    broker.send(topic, values(*nodes), compression_type=codec, linger_ms=50)
    assert follow(broker.url(topic)).to_end(200).nodes == nodes


def test_a_position_inside_a_batch_resumes_there_and_headers_are_passed_over(broker, follow):
    topic = broker.topic(retention_ms=-1)
    with broker.producer(linger_ms=1000) as producer:
        for at in range(4):
            stamp = 10**12 - 1000 * at
            producer.send(topic, b"{}", b"k" * 50 * at, [("trace", b"x")], timestamp_ms=stamp)
        producer.flush(30)
    feed = follow(broker.url(topic), {"offsets": {"0": 2}}, time=("@timestamp",), node="@key")
    assert feed.to_end(2).events == [((10**9 - at) * SECOND, "k" * 50 * at) for at in (2, 3)]


def test_the_key_and_timestamp_are_fields_unless_the_value_has_its_own(broker, follow):
    topic = broker.topic(retention_ms=-1)
    own = b'{"@timestamp": "1970-01-01T00:00:07Z"}'
    broker.send(topic, [b"{}", own], key=b"ann", timestamp_ms=1_000_000_000_123)
    broker.send(topic, [b"{}"])
    feed = follow(broker.url(topic), time=("@timestamp",), node="@key", time_unit="h").to_end(3)
    assert feed.events == [(1_000_000_000_123 * 10**6, "ann"), (7 * SECOND, "ann")]
    assert feed.reasons == [(2, "missing field")]


def test_a_saved_position_wins_over_the_committed_offset(broker, follow):
    topic = broker.topic()
    broker.send(topic, values("a"))
    feed = follow(broker.url(topic), group=topic).to_end(1)
    saved = feed.position
    broker.send(topic, values("b", "c"))
    feed.source.commit(feed.to_end(3).position)
    with broker.admin() as admin:
        committed = wait_until(lambda: admin.list_group_offsets(topic)[topic])
    assert committed[TopicPartition(topic, 0)].offset == 3
    assert follow(broker.url(topic), saved, group=topic).to_end(2).nodes == ["b", "c"]


def test_a_new_partition_is_read_from_its_start_even_when_starting_at_latest(broker, follow):
    topic = broker.topic()
    broker.send(topic, values("old"))
    feed = follow(broker.url(topic), start_at="latest").to_end()
    saved = feed.position
    with broker.admin() as admin:
        admin.create_partitions({topic: 2})
    broker.send(topic, values("new"), partition=1)
    assert feed.to_end(1).nodes == ["new"]
    assert follow(broker.url(topic), saved, start_at="latest").to_end(1).nodes == ["new"]


def test_a_missing_topic_is_waited_for_and_not_created(broker, follow, caplog):
    name = f"{broker.topic()}-later"
    feed = follow(broker.url(name), start_at="latest")
    feed.until(lambda: "does not exist" in caplog.text)
    assert not feed.last.connected
    with broker.admin() as admin:
        assert name not in admin.list_topics()
    broker.send(broker.topic(name=name), values("a"))
    assert feed.to_end(1).nodes == ["a"]


def test_a_group_member_that_starts_early_does_not_create_its_topic(broker, caplog):
    name = f"{broker.topic()}-later"
    with closing(GroupReader(parse_topic(broker.url(name)), Access(), name, 10)):
        wait_until(lambda: "does not exist" in caplog.text)
        time.sleep(1)  # for the requests that follow the subscription
        with broker.admin() as admin:
            assert name not in admin.list_topics()


def test_a_paused_partition_with_records_waiting_is_not_at_its_end(broker, follow):
    topic = broker.topic(2)
    broker.send(topic, values("held", "held"), partition=0)
    broker.send(topic, values("free"), partition=1)
    feed = follow(broker.url(topic))
    feed.until(lambda: feed.nodes and feed.at_end["1"], paused={"0"})
    assert (feed.nodes, feed.at_end["0"]) == (["free"], False)
    assert (feed.last.partitions["0"].lag, feed.position["offsets"]["0"]) == (2, 0)
    assert feed.to_end(3).nodes == ["free", "held", "held"]


def test_only_committed_transactions_are_read_and_markers_do_not_hide_the_end(broker, follow):
    topic = broker.topic()
    with broker.producer(transactional_id=f"{topic}-aborts") as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, *values("dropped")).get(30)
        producer.abort_transaction()
    with broker.producer(transactional_id=topic) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, *values("kept")).get(30)
        producer.commit_transaction()
        producer.begin_transaction()
        producer.send(topic, *values("open")).get(30)
        feed = follow(broker.url(topic))
        feed.until(lambda: feed.position["offsets"] == {"0": 4})
        assert (feed.nodes, feed.at_end) == (["kept"], {"0": False})
        producer.commit_transaction()
    assert feed.to_end(2).nodes == ["kept", "open"]
    assert feed.position["offsets"] == {"0": 6}


def test_gaps_left_by_compaction_do_not_hide_the_end(own_broker, follow):
    eager = {"cleanup.policy": "compact", "segment.ms": "50", "min.cleanable.dirty.ratio": "0.01"}
    with own_broker.admin() as admin:
        shape = {"num_partitions": 1, "replication_factor": 1, "configs": eager}
        admin.create_topics({"compacted": shape})
    own_broker.send("compacted", values("kept"), key=b"only")

    def read_with_gaps():
        own_broker.send("compacted", values("a", "b"), key=b"repeated")
        feed = follow(own_broker.url("compacted")).to_end(1)
        feed.source.close()
        return feed.records < feed.position["offsets"]["0"] and feed

    feed = wait_until(read_with_gaps, "the broker to compact")
    assert (feed.nodes[0], feed.nodes[-1], feed.lost) == ("kept", "b", 0)


def test_records_lost_to_retention_are_refused_until_the_position_is_reset(broker, follow):
    topic = broker.topic()
    broker.send(topic, values(*"x" * 100, "kept"))
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): 100})
    saved = {"offsets": {"0": 5}}
    message = r"partition 0: .* is 5, .* retained is 100, so 95 records are lost.*--reset-position"
    with pytest.raises(InputError, match=message):
        follow(broker.url(topic), saved).to_end()
    feed = follow(broker.url(topic), saved, reset_position=True).to_end(1)
    assert (feed.nodes, feed.lost) == (["kept"], 95)


@pytest.mark.parametrize("offsets", [{"0": 9}, {"0": 0, "1": 9}])
def test_a_position_past_the_end_is_refused_until_it_is_reset(broker, follow, offsets):
    topic = broker.topic()
    broker.send(topic, values("a"))
    with pytest.raises(InputError, match=r"offset is 9, but the partition ends.*--reset-position"):
        follow(broker.url(topic), {"offsets": offsets}).to_end()
    feed = follow(broker.url(topic), {"offsets": offsets}, reset_position=True).to_end(1)
    assert (feed.nodes, feed.position["offsets"]) == (["a"], {"0": 1})


def test_a_broker_restart_loses_and_repeats_nothing(own_broker, follow):
    topic = own_broker.topic(2)
    own_broker.send(topic, values("a"))
    feed = follow(own_broker.url(topic)).to_end(1)
    own_broker.stop()
    feed.until(lambda: not feed.last.connected)
    assert feed.at_end == {"0": False, "1": False}
    own_broker.start()
    own_broker.send(topic, values("b"))
    assert feed.to_end(2).nodes == ["a", "b"]


def test_a_broker_that_is_down_at_first_is_waited_for_with_few_warnings(own_broker, follow, caplog):
    topic = own_broker.topic()
    own_broker.send(topic, values("a", "b"))
    own_broker.stop()
    threads = threading.active_count()
    caplog.clear()
    feed = follow(own_broker.url(topic), {"offsets": {"0": 1}}).poll(1.5)
    assert (feed.last.connected, feed.at_end) == (False, {"0": False})
    own_broker.start()
    assert feed.to_end(1).nodes == ["b"]
    warnings = [line.message for line in caplog.records if line.levelno >= logging.WARNING]
    assert "does not answer" in warnings[0]
    assert len(warnings) == len(set(warnings))
    feed.source.close()
    wait_until(lambda: threading.active_count() <= threads, "the source's threads to end")


def test_a_failed_commit_is_logged_and_not_raised(own_broker, follow, caplog):
    own_broker.stop()
    follow(own_broker.url("events")).source.commit({"offsets": {"0": 1}})
    assert wait_until(lambda: "were not committed" in caplog.text)


def test_a_topic_keeps_its_name_when_its_brokers_change():
    assert source_name("kafka://a:1/events") == source_name("kafka://b,[::1]:2/events")
    assert source_name("kafka://a:1/events") != source_name("kafka://a:1/other")


@pytest.mark.parametrize(
    "address",
    [
        "kafka://ann:hunter2@127.0.0.1:1/events",
        "kafka://127.0.0.1:1/events?password=hunter2",
        "kafka://ann:hunter2/events",
        "kafka://127.0.0.1:99999/hunter2",
        "kafka://hunter2",
        "http://127.0.0.1:1/hunter2",
    ],
)
def test_a_wrong_address_is_refused_without_being_repeated(address):
    with pytest.raises(InputError, match="The address") as refusal:
        source_name(address)
    assert "hunter2" not in str(refusal.value)
