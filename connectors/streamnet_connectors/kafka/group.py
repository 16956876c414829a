"""Reads the partitions that a consumer group assigns, from offsets that its user supplies."""

import math
import time
from collections.abc import Set
from dataclasses import dataclass, field
from typing import Any

from kafka import (
    ConsumerRebalanceListener,
    KafkaConsumer,
    OffsetAndMetadata,
    TopicPartition,
    errors,
)

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka import internals
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.client import connected
from streamnet_connectors.kafka.client_thread import ClientThread
from streamnet_connectors.kafka.topics import TopicState, offsets_of
from streamnet_connectors.live import Access

_TICK = 0.1  # seconds
_BUFFERED_BYTES = 4 << 20  # for each partition
_JOIN_SECONDS = 60.0  # that a rebalance is waited for, beyond the session timeout
_ASK_SECONDS = 2.0  # between asking whether the broker is still there


@dataclass
class _AssignedPartition:
    """What has been fetched from one partition, and where to fetch next."""

    next: int | None  # the offset after `records`; None is the earliest
    records: list[tuple[int, bytes]] = field(default_factory=list)
    placed: int = -1  # the assignment under which the consumer was last moved to `next`
    lag: int = 0


@dataclass(frozen=True)
class GroupPoll:
    """What a `GroupReader` has fetched, and the state of its partitions, by their numbers."""

    assigned: set[int]
    records: dict[int, list[tuple[int, bytes]]]  # offsets and values
    lags: dict[int, int]
    connected: bool


class GroupReader(ClientThread):
    """Reads a topic as a member of a consumer group.

    It polls on its own thread, so no amount of work by its user can cost it its partitions.
    """

    def __init__(self, topic: Topic, access: Access, group: str, session_seconds: float) -> None:
        super().__init__(topic, access)
        self._group = group
        self._session_seconds = session_seconds
        self._topic_id: str | None = None
        self._options = {
            "group_id": group,
            "session_timeout_ms": round(session_seconds * 1000),
            "heartbeat_interval_ms": min(round(session_seconds * 1000 / 6), 3000),
            "allow_auto_create_topics": False,
            "auto_offset_reset": "earliest",
            "enable_auto_commit": False,
            "fetch_max_wait_ms": 100,
            "metadata_max_age_ms": 2000,
            "metrics_enabled": False,
        }
        self._assigned: set[int] = set()
        self._assignment = 0
        self._connected = False
        self._buffers: dict[int, _AssignedPartition] = {}
        self._commits: dict[int, int] = {}
        self._thread.start()

    def follow(self, partition: int, offset: int | None) -> None:
        """Read an assigned partition from `offset`, or its earliest if that is None or gone."""
        with self._changed:
            self._buffers[partition] = _AssignedPartition(offset)

    def take(self, timeout: float, wanted: Set[int]) -> GroupPoll:
        """Return what has come for the `wanted` partitions, waiting up to `timeout` seconds.

        Partitions that are no longer assigned are forgotten.
        """
        with self._changed:
            buffers = self._buffers
            self._changed.wait_for(
                lambda: self._failure or any(buffers[number].records for number in wanted), timeout
            )
            if self._failure:
                raise self._failure
            for number in buffers.keys() - self._assigned:
                del buffers[number]
            records = {}
            for number in wanted & buffers.keys():
                records[number] = buffers[number].records
                buffers[number].records = []
            lags = {number: buffer.lag + len(buffer.records) for number, buffer in buffers.items()}
            return GroupPoll(set(self._assigned), records, lags, self._connected)

    def commit(self, partition: int, offset: int | None) -> None:
        """Commit an offset for the tools that watch lag. Nothing depends on it."""
        with self._changed:
            if offset:
                self._commits[partition] = offset

    def close(self, timeout: float = 5.0) -> None:
        """Leave the group within `timeout` seconds, so that the others take over at once."""
        super().close(timeout)

    def _connect_and_run(self) -> None:
        reader = self

        class Listener(ConsumerRebalanceListener):  # type: ignore[misc]
            """Most partitions come straight back from a rebalance, so a revoke drops none."""

            def on_partitions_revoked(self, revoked: Any) -> None:
                pass

            def on_partitions_assigned(self, assigned: Any) -> None:
                with reader._changed:
                    reader._assigned = {part.partition for part in consumer.assignment()}
                    reader._assignment += 1

        with connected(KafkaConsumer, self.config, **self._options) as consumer:
            try:
                consumer.subscribe([self.topic.name], listener=Listener())
                asked = -math.inf
                while not self._stop.is_set():
                    if time.monotonic() - asked > _ASK_SECONDS:
                        self._connected = self._is_readable(consumer)
                        if not self._connected:
                            continue
                        asked = time.monotonic()
                    self._fetch(consumer)
                    self._finish_joining(consumer)
            finally:
                self._connected = False

    def _classify(self, error: Exception) -> Exception:
        if isinstance(error, errors.InvalidSessionTimeoutError):
            return InputError(
                f"The brokers of {self.topic} refuse a session timeout of "
                f"{self._session_seconds:g}s. Give a --session-timeout between their "
                "group.min.session.timeout.ms and its maximum, which are usually 6s and 30m."
            )
        if isinstance(error, errors.GroupAuthorizationFailedError):
            return InputError(
                f"The brokers of {self.topic} deny this user the group {self._group}. Its ACLs "
                "must allow Read on that group, or give another --group."
            )
        return super()._classify(error)

    def _problem(self, state: TopicState) -> str | None:
        if not state.epochs:
            return f"{self.topic} does not exist yet: the intake makes it."
        return state.problem(self.topic)

    def _finish_joining(self, consumer: Any) -> None:
        deadline = time.monotonic() + self._session_seconds + _JOIN_SECONDS
        while internals.is_joining(consumer) and not self._stop.is_set():
            if time.monotonic() > deadline:
                raise errors.KafkaTimeoutError("the group's coordinator is stuck")
            internals.await_join(consumer, 1000)

    def _is_readable(self, consumer: Any) -> bool:
        """Whether the topic's leaders answer. A topic that was made anew is read from its start."""
        if not (state := self._usable_state(consumer, fresh=not self._connected)):
            return False
        if self._topic_id and state.id != self._topic_id:
            with self._changed:
                for buffer in self._buffers.values():
                    buffer.next = None
                    buffer.placed = -1
        self._topic_id = state.id
        parts = list(consumer.assignment()) or [TopicPartition(self.topic.name, 0)]
        try:
            offsets_of(consumer.beginning_offsets, parts)
        except errors.LeaderNotAvailableError:
            return False
        self._last_error = None
        return True

    def _fetch(self, consumer: Any) -> None:
        """Seek any moved partitions, send due commits, and poll once into the buffers."""
        with self._changed:
            assignment = self._assignment
            parts = set(consumer.assignment())
            buffers = {
                part: self._buffers[part.partition]
                for part in parts
                if part.partition in self._buffers
            }
            commits = self._commits
            self._commits = {}
        moving = [part for part, buffer in buffers.items() if buffer.placed != assignment]
        full = {part for part, buffer in buffers.items() if _is_full(buffer)}
        try:
            for part in moving:
                buffer = buffers[part]
                consumer.seek(part, buffer.next or 0)
                buffer.placed = assignment
            consumer.pause(*parts - buffers.keys(), *full)
            consumer.resume(*buffers.keys() - full)
            due = {
                p: OffsetAndMetadata(commits[p.partition], "", -1)
                for p in parts
                if p.partition in commits
            }
            if due:
                consumer.commit_async(due, lambda *_: None)
            polled = consumer.poll(_TICK * 1000)
            ends = {part: consumer.highwater(part) for part in polled}
        except (KeyError, ValueError, errors.IllegalStateError):  # a partition has just gone
            polled = {}
            assignment = -1
        with self._changed:
            if assignment != self._assignment:  # the consumer may have been moved: read it again
                for buffer in buffers.values():
                    buffer.placed = -1
                return
            for part in polled.keys() & buffers.keys():
                buffer = buffers[part]
                records = polled[part]
                buffer.records += [(record.offset, record.value or b"") for record in records]
                buffer.next = records[-1].offset + 1
                buffer.lag = max((ends[part] or 0) - records[-1].offset - 1, 0)
                self._changed.notify_all()
        if not polled and not internals.is_joining(consumer):
            self._stop.wait(_TICK / 2)


def _is_full(buffer: _AssignedPartition) -> bool:
    return sum(len(value) for _, value in buffer.records) >= _BUFFERED_BYTES
