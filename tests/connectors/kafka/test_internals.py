"""Each private name of kafka-python that `internals.py` uses, so that an upgrade fails here."""

import ast
from contextlib import closing
from pathlib import Path

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.record import _crc32c, default_records
from kafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder

from brokers import free_port, wait_until
from streamnet_connectors.kafka import internals

PUBLIC_MODULES = {"kafka", "kafka.errors", "kafka.net.sasl.oauth", "kafka.record.util"}


def batch_of(value):
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
    builder.append(0, 1000, None, value, [])
    return bytes(builder.build())


def test_no_other_file_reaches_into_the_library():
    found = []
    for path in Path(internals.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())) if path.name != "internals.py" else ():
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "kafka":
                found += {node.module} - PUBLIC_MODULES
            elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_":
                found += {ast.unparse(node.value)} - {"self", "super()", "reader"}
    assert found == []


def test_default_records_calc_crc32c_is_what_checks_a_batch(monkeypatch):
    monkeypatch.setattr(default_records, "calc_crc32c", _crc32c.crc)
    written = batch_of(b"some value")
    internals.use_compiled_crc32c()
    assert default_records.calc_crc32c is not _crc32c.crc
    assert default_records.calc_crc32c(memoryview(b"123456789")) == 0xE3069283  # the check value
    assert DefaultRecordBatch(written).validate_crc()
    assert not DefaultRecordBatch(written.replace(b"some", b"same")).validate_crc()
    monkeypatch.setattr(default_records, "calc_crc32c", lambda data: 0)
    assert not DefaultRecordBatch(written).validate_crc()


def test_a_batchs_buffer_and_pos_give_its_records():
    batch = DefaultRecordBatch(batch_of(b"value"))
    iter(batch)
    data, start = internals.content(batch)
    assert start == 61  # the size of a batch's header
    assert data[start:] == b"\x16\0\0\0\x01\x0avalue\0"


def test_the_connection_manager_tells_why_a_connection_failed(broker):
    internals.try_connection(broker.address, {}, 30_000)
    with pytest.raises(errors.KafkaConnectionError):
        internals.try_connection(f"127.0.0.1:{free_port()}", {}, 30_000)


@pytest.mark.parametrize("kind", [KafkaAdminClient, KafkaConsumer, KafkaProducer])
def test_each_clients_cluster_metadata_is_found_and_creates_no_topic(broker, kind):
    with closing(internals.make_client(kind, {"bootstrap_servers": broker.address})) as client:
        assert internals.metadata_of(client).brokers()
        assert not internals.metadata_of(client).metadata_request().allow_auto_topic_creation


def test_the_fetchers_partition_records_can_be_wrapped_and_a_position_keeps_its_epoch(broker):
    def wrap(batches, start):
        starts.append(start)
        return batches

    part = TopicPartition(broker.topic(), 0)
    broker.send(part.topic, [b"a", b"b"])
    starts = []
    with closing(KafkaConsumer(bootstrap_servers=broker.address, fetch_max_wait_ms=10)) as consumer:
        internals.wrap_batches(consumer, wrap)
        consumer.assign([part])
        internals.seek(consumer, part, 1, 0)
        assert internals.position(consumer, part) == (1, 0)
        (record,) = wait_until(lambda: consumer.poll(100))[part]
        assert (record.value, starts[0]) == (b"b", 1)
        assert internals.position(consumer, part) == (2, record.leader_epoch)


def test_the_coordinator_tells_of_a_join_and_finishes_it(broker):
    topic = broker.topic()
    with closing(KafkaConsumer(bootstrap_servers=broker.address, group_id=topic)) as consumer:
        consumer.subscribe([topic])
        wait_until(lambda: internals.await_join(consumer, 1000) or consumer.assignment())
        assert internals.is_joining(consumer) is False
