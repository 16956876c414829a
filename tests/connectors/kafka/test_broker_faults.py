"""What only Apache Kafka does: its log cleaner, leader epochs, replicas and group limits."""

import json
from contextlib import closing, suppress

import pytest
from kafka import errors
from kafka.admin import ConfigResource
from kafka.record import MemoryRecords

from brokers import ApacheBroker, wait_until
from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.kafka.broadcast import BroadcastProducer
from streamnet_connectors.kafka.group import GroupReader
from streamnet_connectors.kafka.topics import Durability
from streamnet_connectors.live import Access


def values(nodes):
    return [json.dumps({"time": 1, "node": node}).encode() for node in nodes]


def has_empty_control_batch(folder):
    for segment in folder.glob("*.log"):
        try:
            batches = MemoryRecords(segment.read_bytes())
        except FileNotFoundError:  # the cleaner has replaced it
            continue
        while batch := batches.next_batch():
            if batch.is_control_batch and not batch.records_count:
                return True
    return False


def test_an_empty_control_batch_left_by_the_cleaner_is_passed(apache_broker, follow):
    broker = apache_broker
    topic = broker.topic(
        cleanup_policy="compact", segment_ms=1, min_cleanable_dirty_ratio=0, delete_retention_ms=0
    )
    with broker.producer(transactional_id=topic) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, *values(["aborted"]), key=b"first").get(30)
    # A successor aborts the transaction. That marker is all there is of its epoch, so it is kept.
    with broker.producer(transactional_id=topic) as producer:
        producer.init_transactions()

    def cleaned():
        broker.send(topic, values(["filler"]), key=b"same")
        return has_empty_control_batch(broker.nodes[0].folder / "data" / f"{topic}-0")

    wait_until(cleaned, "the cleaner to empty the marker")
    broker.send(topic, values(["last"]), key=b"other")
    feed = follow(broker.url(topic))
    feed.until(lambda: "last" in feed.nodes).to_end()
    assert set(feed.nodes) == {"filler", "last"}


def test_a_topic_that_was_made_anew_is_refused_even_if_it_is_longer(apache_broker, follow):
    broker = apache_broker
    broker.send(broker.topic(name="events"), values("ab"))
    feed = follow(broker.url("events")).to_end(2)
    saved = feed.position
    feed.source.close()
    broker.forget_fixed_names()
    broker.send(broker.topic(name="events"), values("xyz"))
    with pytest.raises(InputError, match=r"deleted and made anew.*--reset-position"):
        follow(broker.url("events"), saved).to_end()
    assert follow(broker.url("events"), saved, reset_position=True).to_end(3).nodes == list("xyz")
    saved["lineage"]["cluster"] = "one that this is a copy of"
    assert follow(broker.url("events"), saved).to_end(1).nodes == ["z"]


def test_a_session_timeout_that_the_broker_refuses_is_named(apache_broker):
    topic = parse_topic(apache_broker.url(apache_broker.topic()))
    with (
        closing(GroupReader(topic, Access(), topic.name, 2)) as reader,
        pytest.raises(InputError, match=f"{topic} refuse a session timeout of 2s.*usually 6s"),
    ):
        wait_until(lambda: reader.take(0.1, set()).assigned)


@pytest.mark.long
def test_three_brokers_lose_a_replica_a_leader_and_then_records(java, follow, caplog, tmp_path):
    """One story, since three brokers take long to start."""

    def is_elected():
        with suppress(errors.KafkaError), cluster.admin() as admin:  # it may ask the dead one
            (found,) = admin.describe_topics(["unclean"])[0]["partitions"]
            if found["leader_id"] == 1:
                return True
            admin.elect_leaders(1, {"unclean": [0]})  # 1 is an unclean election
        return False

    def write(topic, durability):
        producer = BroadcastProducer(parse_topic(cluster.url(topic)), Access(), 1, durability)
        producer.start(None)
        return closing(producer)

    with ApacheBroker(tmp_path, 3) as cluster:
        with write("bins", Durability(None, 5000)) as producer:
            wait_until(lambda: producer.connected)
        with cluster.admin() as admin:
            assert len(admin.describe_topics(["bins"])[0]["partitions"][0]["replica_nodes"]) == 3
            configs = admin.describe_configs([ConfigResource("TOPIC", "bins")])["topic"]["bins"]
            assert configs["min.insync.replicas"]["value"] == "2"
            shapes = {
                "split": {"assignments": {0: [2], 1: [1]}},
                "strict": {"assignments": {0: [2, 1]}, "configs": {"min.insync.replicas": "2"}},
                "unclean": {"assignments": {0: [0, 1]}},
            }
            admin.create_topics(shapes, wait_for_metadata=True)
        cluster.send("split", values("a"), partition=1)
        cluster.send("unclean", values("ab"))
        split = follow(cluster.url("split")).to_end(1)

        cluster.nodes[1].stop()
        split.until(lambda: "split has no leader for partition 1" in caplog.text)
        assert not split.poll().last.connected
        cluster.send("unclean", values("cde"))  # which only broker 0 has
        running = follow(cluster.url("unclean")).to_end(5)
        saved = running.position
        with write("strict", Durability(None, -1)) as producer:
            producer.send(1, [b"held"])
            wait_until(lambda: "strict, partition 0 has fewer replicas in sync" in caplog.text)
            assert (producer.connected, producer.acknowledged) == (False, 0)
            cluster.nodes[0].kill()
            cluster.nodes[1].start()
            wait_until(lambda: producer.connected and producer.acknowledged == 1)

        wait_until(is_elected, "the unclean election")
        cluster.nodes[0].start()  # so that the test's own producer meets no dead broker
        cluster.send("unclean", values("vwxyz"))
        assert (running.to_end(10).nodes, running.lost) == (list("abcdevwxyz"), 3)
        restarted = follow(cluster.url("unclean"), saved).to_end(5)
        assert (restarted.nodes, restarted.lost) == (list("vwxyz"), 3)
        assert "partition 0 was truncated at offset 2" in caplog.text
        cluster.send("split", values("b"), partition=1)
        assert split.to_end(2).nodes == ["a", "b"]


def test_a_group_member_finishes_a_rebalance_that_new_partitions_began(apache_broker):
    topic = parse_topic(apache_broker.url(apache_broker.topic()))

    def shares():
        return sorted(len(reader.take(0.05, set()).assigned) for reader in (first, second))

    with (
        closing(GroupReader(topic, Access(), topic.name, 6)) as first,
        closing(GroupReader(topic, Access(), topic.name, 6)) as second,
    ):
        wait_until(lambda: shares() == [0, 1])
        with apache_broker.admin() as admin:
            admin.create_partitions({topic.name: 4})
        wait_until(lambda: shares() == [2, 2])
