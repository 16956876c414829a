"""Fetches every partition of a topic on a thread, so that no outage can block its user."""

import math
import time
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.batches import KafkaRecord, unbundle, unpack_in_bulk
from streamnet_connectors.kafka.client import TIMEOUT_MS, connect
from streamnet_connectors.kafka.client_thread import RETRY, ClientThread
from streamnet_connectors.live import Partition, SourceOptions, log
from streamnet_connectors.wording import counted

_TICK = 0.2  # seconds between asking where the partitions end
_FRESH = 1.0  # seconds for which the answer counts as just confirmed
_SILENT = 3.0  # seconds without an answer after which the broker counts as out of reach
_BATCH = 20_000  # records, over all partitions
_CONSUMER = {
    "allow_auto_create_topics": False,
    "auto_offset_reset": "none",
    "enable_auto_commit": False,
    "fetch_max_bytes": 8 << 20,
    "fetch_max_wait_ms": 10,  # a waiting fetch would hold up the question about the ends
    "isolation_level": "read_committed",
    "metadata_max_age_ms": 2000,  # how soon a new partition is seen
    "metrics_enabled": False,
}


@dataclass
class _PartitionBuffer:
    """The records fetched from one partition and not yet handed over, and its offsets."""

    taken: int  # the offset after all that was handed over
    fetched: int  # the offset after `records`, and after any gap that follows them
    records: list[KafkaRecord] = field(default_factory=list)
    readable: int = 0  # the end, or the start of the first open transaction
    end: int | None = None  # records behind an open transaction count as waiting
    lost: int = 0


@dataclass(frozen=True)
class TopicPoll:
    """What a `TopicReader` has fetched, and the state of each partition, by its number."""

    records: dict[int, list[KafkaRecord]]  # by partition
    offsets: dict[int, int]  # just after everything taken so far
    readable: dict[int, int]  # how far each can be read for now
    partitions: dict[int, Partition]
    lost: int
    connected: bool
    last_error: str | None  # why the last attempt to read failed
    reset: bool  # whether a partition has left its position since the last time


class TopicReader(ClientThread):
    """Reads all partitions of a topic without a consumer group.

    `offsets` has the next offset of each partition, or is empty to start at `options.start_at`.
    """

    def __init__(
        self,
        topic: Topic,
        options: SourceOptions,
        offsets: Mapping[int, int],
        *,
        quiet: bool = False,
    ) -> None:
        super().__init__(topic, options.access, quiet)
        self._options = options
        # Once a feed has begun, a partition that appears is new and is read from its start.
        self._begun = bool(offsets)
        self._buffers = {
            number: _PartitionBuffer(offset, offset) for number, offset in offsets.items()
        }
        self._asked = -math.inf  # when the last answered question about the ends was put
        self._was_reset = False
        self._bundles = 10  # how many make a batch, going by the last poll
        self._thread.start()

    def take(self, timeout: float, paused: Set[int] = frozenset()) -> TopicPoll:
        """Return the records fetched so far, waiting up to `timeout` seconds for any.

        Those of `paused` partitions stay in their buffers.
        """

        def ready() -> bool:
            return any(buffer.records for at, buffer in self._buffers.items() if at not in paused)

        with self._changed:
            self._changed.wait_for(lambda: ready() or self._failure, timeout)
            if self._failure and not ready():
                raise self._failure
            age = time.monotonic() - self._asked
            records = {}
            partitions = {}
            lost = 0
            for number, buffer in sorted(self._buffers.items()):
                if number not in paused or not buffer.records:
                    if buffer.records:
                        records[number] = buffer.records
                        buffer.records = []
                    lost = lost + buffer.lost
                    buffer.lost = 0
                    buffer.taken = buffer.fetched
                lag = None if buffer.end is None else max(buffer.end - buffer.taken, 0)
                partitions[number] = Partition(lag == 0 and age < _FRESH, lag)
            self._changed.notify_all()
            offsets = {number: buffer.taken for number, buffer in self._buffers.items()}
            readable = {number: buffer.readable for number, buffer in self._buffers.items()}
            connected = age < _SILENT
            reset = self._was_reset
            self._was_reset = False
            return TopicPoll(
                records=records,
                offsets=offsets,
                readable=readable,
                partitions=partitions,
                lost=lost,
                connected=connected,
                last_error=self._last_error,
                reset=reset,
            )

    def _connect_and_run(self) -> None:
        consumer = connect(KafkaConsumer, self.config, **_CONSUMER)
        try:
            self._consume(consumer)
        finally:
            self._asked = -math.inf
            consumer.close(autocommit=False, timeout_ms=0)

    def _classify(self, error: Exception) -> Exception:
        if isinstance(error, errors.CorruptRecordError | errors.UnsupportedCodecError):
            return InputError(
                f"{self.topic} has a batch that cannot be unpacked: {error}. Repair the "
                "partition, or delete the records up to there and pass --reset-position."
            )
        return super()._classify(error)

    def _consume(self, consumer: Any) -> None:
        unpack_in_bulk(consumer)
        name = self.topic.name
        assigned: list[Any] = []
        while not self._stop.is_set():
            numbers = consumer.partitions_for_topic(name)
            if not numbers:
                self._begun = True
                self._asked = -math.inf
                assigned = []
                self._report(f"{self.topic} does not exist, or this user may not see it.")
                self._stop.wait(RETRY)
                continue
            if len(numbers) != len(assigned):
                assigned = [TopicPartition(name, number) for number in sorted(numbers)]
                self._assign(consumer, assigned)
            try:
                self._fetch(consumer, assigned)
            except (errors.OffsetOutOfRangeError, errors.LogTruncationError):
                assigned = []
                self._stop.wait(_TICK)

    def _assign(self, consumer: Any, assigned: list[Any]) -> None:
        """Seek each partition to its offset, after checking that the broker still has it."""
        consumer.assign(assigned)
        starts = consumer.beginning_offsets(assigned, TIMEOUT_MS)
        ends = consumer.end_offsets(assigned, TIMEOUT_MS)
        spans = {part.partition: (starts[part], ends[part]) for part in assigned}
        latest = self._options.start_at == "latest"
        with self._changed:
            self._asked = -math.inf
            for number, buffer in sorted(self._buffers.items()):
                start, end = spans.get(number, (0, 0))
                if not start <= buffer.fetched <= end:
                    self._reset(number, buffer, start, end, end if latest else start)
                if number not in spans:
                    del self._buffers[number]
            for number in spans.keys() - self._buffers.keys():
                start, end = spans[number]
                offset = end if latest and not self._begun else start
                self._buffers[number] = _PartitionBuffer(offset, offset)
            self._begun = True
        for part in assigned:
            consumer.seek(part, self._buffers[part.partition].fetched)
        log.info("Reading %s, in %s.", self.topic, counted(len(assigned), "partition"))
        self._last_error = None

    def _reset(
        self, number: int, buffer: _PartitionBuffer, start: int, end: int, restart: int
    ) -> None:
        """Move a partition whose offset is gone to `restart`, or raise unless that is allowed."""
        problem = f"{self.topic}, partition {number}: the saved offset is {buffer.fetched}, but "
        if buffer.fetched < start:
            lost = start - buffer.fetched
            gone = "1 record is" if lost == 1 else f"{lost:,} records are"
            problem += f"the earliest retained is {start}, so {gone} lost"
        else:
            problem += (
                f"the partition ends at {end}, so the broker has lost at least "
                f"{counted(buffer.fetched - end, 'record')} or the topic was made anew"
            )
        if not self._options.reset_position:
            raise InputError(f"{problem}. Pass --reset-position to keep what was learnt and go on.")
        log.warning("%s. Going on from offset %d.", problem, restart)
        buffer.lost += restart - min(buffer.fetched, start)
        buffer.fetched = restart
        self._was_reset = True

    def _fetch(self, consumer: Any, assigned: list[Any]) -> None:
        """One round: confirm the ends if that is due, then fetch what there is room for."""
        buffers = {part: self._buffers[part.partition] for part in assigned}
        now = time.monotonic()
        if now - self._asked >= _TICK:
            ends = consumer.end_offsets(assigned, TIMEOUT_MS)
            with self._changed:
                for part, buffer in buffers.items():
                    buffer.readable = ends[part]
                    buffer.end = max(ends[part], consumer.highwater(part) or 0)
                self._asked = now
        share = _BATCH // len(buffers) + 1
        full = {part for part, buffer in buffers.items() if len(buffer.records) >= share}
        consumer.pause(*full)
        consumer.resume(*buffers.keys() - full)
        behind = any(
            buffer.fetched < buffer.readable for part, buffer in buffers.items() if part not in full
        )
        polled = consumer.poll(0, self._bundles)
        fetched = {part: unbundle(bundles) for part, bundles in polled.items()}
        if fetched:
            size = sum(map(len, fetched.values())) / sum(map(len, polled.values()))
            self._bundles = min(math.ceil(_BATCH / size), 2 * self._bundles)
        elif behind:
            time.sleep(0.002)
        offsets = {part: consumer.position(part, 0) for part in assigned}
        with self._changed:
            for part, buffer in buffers.items():
                records = fetched.get(part, [])
                buffer.records += records
                after = records[-1].offset + 1 if records else 0
                buffer.fetched = max(buffer.fetched, after, offsets[part] or 0)
                buffer.end = max(buffer.end or 0, buffer.fetched, consumer.highwater(part) or 0)
            if fetched:
                self._changed.notify_all()
            elif not behind:
                self._changed.wait_for(
                    lambda: self._stop.is_set() or any(not buffers[part].records for part in full),
                    _TICK,
                )
