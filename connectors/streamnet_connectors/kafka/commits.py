"""Commits offsets for monitoring, apart from the reading, which never depends on a group."""

import threading
from typing import Any

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from streamnet_connectors.kafka.client import TIMEOUT_MS, connect
from streamnet_connectors.live import log

_LAST_WAIT = 2.0  # seconds that closing waits for the last commit


class OffsetCommitter:
    """Commits offsets to a consumer group on its own thread. A failure is only logged."""

    def __init__(self, topic: str, group: str, config: dict[str, Any]) -> None:
        self._topic = topic
        self._group = group
        self._config = config
        self._changed = threading.Condition()
        self._offsets: dict[int, int] = {}  # only the newest are worth sending
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="kafka-commits", daemon=True)
        self._thread.start()

    def commit(self, offsets: dict[int, int]) -> None:
        """Queue the next offset of each partition, in place of any not yet sent."""
        with self._changed:
            self._offsets = offsets
            self._changed.notify()

    def close(self) -> None:
        """Stop, after a short wait for the last commit."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join(_LAST_WAIT)

    def _next(self) -> dict[Any, Any]:
        with self._changed:
            self._changed.wait_for(lambda: self._offsets or self._closed)
            offsets = self._offsets
            self._offsets = {}
        return {
            TopicPartition(self._topic, number): OffsetAndMetadata(offset, "", -1)
            for number, offset in offsets.items()
        }

    def _run(self) -> None:
        consumer = None
        failing = False
        while offsets := self._next():
            try:
                consumer = consumer or connect(
                    KafkaConsumer, self._config, group_id=self._group, enable_auto_commit=False
                )
                consumer.commit(offsets, TIMEOUT_MS)
                failing = False
            except Exception as error:
                if not failing:
                    log.warning(
                        "Offsets were not committed to the group %s (%s). Nothing is lost, but "
                        "tools that watch the group will show too much lag.",
                        self._group,
                        type(error).__name__,
                    )
                if consumer:
                    consumer.close(autocommit=False, timeout_ms=0)
                consumer = None
                failing = True
        if consumer:
            consumer.close(autocommit=False, timeout_ms=0)
