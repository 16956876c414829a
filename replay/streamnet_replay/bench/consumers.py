"""Bare loops that only poll a topic and decode its values: what the service is measured against."""

import time
from collections.abc import Callable
from contextlib import closing
from importlib import import_module
from importlib.util import find_spec

from kafka import KafkaConsumer, TopicPartition

from streamnet_connectors.kafka.internals import use_compiled_crc32c

PARTITIONS = 4
_POLLED = 5000  # records at a time
_PATIENCE = 300  # seconds without a record
Decode = Callable[[bytes], object]


def kafka_python_rate(server: str, topic: str, records: int, decode: Decode) -> float:
    """Return the records a second of a kafka-python loop."""
    config = {"auto_offset_reset": "earliest", "max_poll_records": _POLLED}
    use_compiled_crc32c()  # as the service does
    with closing(KafkaConsumer(bootstrap_servers=server, **config)) as consumer:
        consumer.assign([TopicPartition(topic, number) for number in range(PARTITIONS)])

        def poll() -> int:
            batches = consumer.poll(1000).values()
            for batch in batches:
                for record in batch:
                    decode(record.value)
            return sum(map(len, batches))

        return _rate(poll, records)


def confluent_rate(server: str, topic: str, records: int, decode: Decode) -> float | None:
    """Return the records a second of a confluent-kafka loop, or None if that is not installed."""
    if not find_spec("confluent_kafka"):
        return None
    confluent = import_module("confluent_kafka")
    config = {
        "bootstrap.servers": server,
        "group.id": "bare",
        "enable.auto.commit": False,
        "fetch.queue.backoff.ms": 10,  # by default it rests for a second when its queue is full
    }
    with closing(confluent.Consumer(config)) as consumer:
        consumer.assign([confluent.TopicPartition(topic, n, 0) for n in range(PARTITIONS)])

        def poll() -> int:
            batch = consumer.consume(_POLLED, 0.05)
            for record in batch:
                decode(record.value())
            return len(batch)

        return _rate(poll, records)


def _rate(poll: Callable[[], int], records: int) -> float:
    """Time `poll`, which returns how many records it has read, until it has read so many."""
    began = time.perf_counter()
    moved = began
    read = 0
    while read < records:
        if count := poll():
            read += count
            moved = time.perf_counter()
        elif time.perf_counter() - moved > _PATIENCE:
            raise RuntimeError(f"The topic gave only {read:,} of {records:,} records.")
    return read / (time.perf_counter() - began)
