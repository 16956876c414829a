"""Makes a topic that is to be written to, and looks at what one already holds."""

import time
from contextlib import closing
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition, errors

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.client import TIMEOUT_MS, UnreachableError, connect, explain

_SAMPLE = 100  # records


def ensure_topic(topic: Topic, config: dict[str, Any], partitions: int) -> None:
    """Create a topic with so many partitions. One that exists is left as it is."""
    with closing(connect(KafkaAdminClient, config)) as admin:
        try:
            # Asking first spares a user who may write to the topic from needing to create one.
            if topic.name not in admin.list_topics():
                shape = {"num_partitions": partitions, "replication_factor": -1}
                admin.create_topics({topic.name: shape}, wait_for_metadata=True)
        except errors.TopicAlreadyExistsError:
            pass
        except (errors.AuthorizationError, errors.RetriableError) as error:
            raise explain(error, config) from None
        except errors.KafkaError as error:
            raise InputError(
                f"Cannot create {topic} ({type(error).__name__}). Create it first."
            ) from None


def first_values(topic: Topic, config: dict[str, Any], partitions: int) -> list[bytes]:
    """Some of the oldest values that a topic keeps. It joins no group and commits nothing."""
    options = {"auto_offset_reset": "earliest", "enable_auto_commit": False}
    consumer = connect(KafkaConsumer, config, fetch_max_wait_ms=100, **options)
    try:
        parts = [TopicPartition(topic.name, number) for number in range(partitions)]
        starts = consumer.beginning_offsets(parts, TIMEOUT_MS)
        ends = consumer.end_offsets(parts, TIMEOUT_MS)
        unread = [part for part in parts if starts[part] < ends[part]]
        consumer.assign(unread)
        for part in unread:
            consumer.seek(part, starts[part])
        values: list[bytes] = []
        deadline = time.monotonic() + TIMEOUT_MS / 1000
        while unread and len(values) < _SAMPLE and time.monotonic() < deadline:
            for records in consumer.poll(100, _SAMPLE).values():
                values += [record.value or b"" for record in records]
            unread = [part for part in unread if (consumer.position(part, 0) or 0) < ends[part]]
        if unread and not values:
            raise UnreachableError(f"{topic} has records, but the broker does not hand them over.")
        return values
    finally:
        consumer.close(autocommit=False, timeout_ms=0)
