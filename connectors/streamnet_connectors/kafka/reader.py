"""Fetches every partition of a topic on a thread, so that no outage can block its user."""

import math
import time
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors
from msgspec import Struct

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka import internals
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.batches import KafkaRecord, unbundle, unpack_in_bulk
from streamnet_connectors.kafka.client import connected
from streamnet_connectors.kafka.client_thread import ClientThread
from streamnet_connectors.kafka.topics import TopicState, offsets_of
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


class Lineage(Struct, frozen=True):
    """Which log a set of offsets belongs to, so that a truncated or replaced one is noticed."""

    cluster: str | None = None
    topic: str | None = None  # its id
    epochs: dict[int, int] = {}  # the leader epoch of the batch before each partition's offset


@dataclass
class _PartitionBuffer:
    """The records fetched from one partition and not yet handed over, and its offsets."""

    taken: int  # the offset after all that was handed over
    fetched: int  # the offset after `records`, and after any gap that follows them
    taken_epoch: int = -1  # the leader epochs that go with those two, where they are known
    fetched_epoch: int = -1
    records: list[KafkaRecord] = field(default_factory=list)
    readable: int = 0  # the end, or the start of the first open transaction
    end: int | None = None  # records behind an open transaction count as waiting
    lost: int = 0


@dataclass(frozen=True)
class TopicPoll:
    """What a `TopicReader` has fetched, and the state of each partition, by its number."""

    records: dict[int, list[KafkaRecord]]  # by partition
    offsets: dict[int, int]  # just after everything taken so far
    lineage: Lineage  # of `offsets`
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
        lineage: Lineage | None = None,
        quiet: bool = False,
    ) -> None:
        super().__init__(topic, options.access, quiet)
        self._options = options
        # Once a feed has begun, a partition that appears is new and is read from its start.
        self._begun = bool(offsets)
        lineage = lineage or Lineage()
        self._cluster = lineage.cluster
        self._topic_id = lineage.topic
        self._buffers: dict[int, _PartitionBuffer] = {}
        for number, offset in offsets.items():
            epoch = lineage.epochs.get(number, -1)
            self._buffers[number] = _PartitionBuffer(offset, offset, epoch, epoch)
        self._has_read = False  # whether the partitions have ever been assigned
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
                    buffer.taken_epoch = buffer.fetched_epoch
                lag = None if buffer.end is None else max(buffer.end - buffer.taken, 0)
                partitions[number] = Partition(lag == 0 and age < _FRESH, lag)
            self._changed.notify_all()
            offsets = {number: buffer.taken for number, buffer in self._buffers.items()}
            epochs = {number: buffer.taken_epoch for number, buffer in self._buffers.items()}
            readable = {number: buffer.readable for number, buffer in self._buffers.items()}
            reset = self._was_reset
            self._was_reset = False
            return TopicPoll(
                records=records,
                offsets=offsets,
                lineage=Lineage(self._cluster, self._topic_id, epochs),
                readable=readable,
                partitions=partitions,
                lost=lost,
                connected=age < _SILENT,
                last_error=self._last_error,
                reset=reset,
            )

    def _connect_and_run(self) -> None:
        with connected(KafkaConsumer, self.config, **_CONSUMER) as consumer:
            try:
                self._consume(consumer)
            finally:
                self._asked = -math.inf

    def _classify(self, error: Exception) -> Exception:
        if isinstance(error, errors.CorruptRecordError | errors.UnsupportedCodecError):
            return InputError(
                f"{self.topic} has a batch that cannot be unpacked: {error}. Repair the "
                "partition, or delete the records up to there and pass --reset-position."
            )
        return super()._classify(error)

    def _problem(self, state: TopicState) -> str | None:
        self._begun = self._begun or not state.epochs
        problem = state.problem(self.topic) or self._outdated(state)
        if problem:
            self._asked = -math.inf
        return problem

    def _outdated(self, state: TopicState) -> str | None:
        """Say so if a state is older than records already read, as from a broker that was stuck."""
        if state.id != self._topic_id or (self._options.reset_position and not self._has_read):
            return None
        for number, buffer in self._buffers.items():
            if 0 <= state.epochs.get(number, -1) < buffer.fetched_epoch:
                return (
                    f"{self.topic}, partition {number}: the leader is an earlier one than was read "
                    "from. If the cluster was restored from a backup, pass --reset-position."
                )
        return None

    def _consume(self, consumer: Any) -> None:
        unpack_in_bulk(consumer)
        assigned: list[Any] = []
        while not self._stop.is_set():
            if not (state := self._usable_state(consumer, fresh=not assigned)):
                assigned = []
                continue
            try:
                if len(state.epochs) != len(assigned) or state.id != self._topic_id:
                    assigned = [TopicPartition(self.topic.name, number) for number in state.epochs]
                    self._assign(consumer, assigned, state)
                self._fetch(consumer, assigned)
            except errors.LogTruncationError as truncation:
                self._go_back(truncation.divergent_offsets)
                assigned = []
            except (errors.OffsetOutOfRangeError, errors.LeaderNotAvailableError):
                assigned = []
                self._stop.wait(_TICK)

    def _assign(self, consumer: Any, assigned: list[Any], state: TopicState) -> None:
        """Seek each partition to its offset, after checking that the broker still has it."""
        consumer.assign(assigned)
        starts = offsets_of(consumer.beginning_offsets, assigned)
        ends = offsets_of(consumer.end_offsets, assigned)
        spans = {part.partition: (starts[part], ends[part]) for part in assigned}
        latest = self._options.start_at == "latest"
        is_same = bool(state.id) and state.id == self._topic_id
        # A copy in another cluster has another id too, but may well have the same offsets.
        is_remade = bool(state.id and self._topic_id) and state.cluster == self._cluster
        is_remade = is_remade and not is_same
        with self._changed:
            self._asked = -math.inf
            for number, buffer in sorted(self._buffers.items()):
                start, end = spans.get(number, (0, 0))
                if not is_same or buffer.fetched_epoch > state.epochs.get(number, -1):
                    buffer.fetched_epoch = -1
                if loss := _loss(buffer, start, end, is_remade):
                    self._reset(number, buffer, loss, start, end if latest else start)
                if number not in spans:
                    del self._buffers[number]
            for number in spans.keys() - self._buffers.keys():
                start, end = spans[number]
                offset = end if latest and not self._begun else start
                self._buffers[number] = _PartitionBuffer(offset, offset)
            self._cluster = state.cluster
            self._topic_id = state.id
            self._begun = True
            self._has_read = True
        for part in assigned:
            buffer = self._buffers[part.partition]
            internals.seek(consumer, part, buffer.fetched, buffer.fetched_epoch)
        log.info("Reading %s, in %s.", self.topic, counted(len(assigned), "partition"))
        self._last_error = None

    def _reset(
        self, number: int, buffer: _PartitionBuffer, loss: str, start: int, restart: int
    ) -> None:
        """Move a partition whose offset is gone to `restart`, or raise unless that is allowed."""
        problem = f"{self.topic}, partition {number}: the saved offset is {buffer.fetched}, but "
        problem += loss
        if not self._options.reset_position:
            raise InputError(f"{problem}. Pass --reset-position to keep what was learnt and go on.")
        log.warning("%s. Going on from offset %d.", problem, restart)
        buffer.lost += restart - min(buffer.fetched, start)
        buffer.fetched = restart
        buffer.fetched_epoch = -1
        self._was_reset = True

    def _go_back(self, divergences: Mapping[Any, Any]) -> None:
        """Return to where each truncated log departs from what was read, to skip nothing new."""
        for part, divergence in divergences.items():
            if divergence is None:  # the answer of an outdated leader
                continue
            buffer = self._buffers[part.partition]
            lost = buffer.fetched - divergence.offset
            log.warning(
                "%s, partition %d was truncated at offset %d, as after an unclean election: the "
                "broker has lost at least %s. Going on from there.",
                self.topic,
                part.partition,
                divergence.offset,
                counted(lost, "record"),
            )
            with self._changed:
                buffer.records = [one for one in buffer.records if one.offset < divergence.offset]
                buffer.lost += lost
                buffer.fetched = divergence.offset
                buffer.fetched_epoch = divergence.leader_epoch
                self._was_reset = True

    def _fetch(self, consumer: Any, assigned: list[Any]) -> None:
        """One round: confirm the ends if that is due, then fetch what there is room for."""
        buffers = {part: self._buffers[part.partition] for part in assigned}
        now = time.monotonic()
        if now - self._asked >= _TICK:
            ends = offsets_of(consumer.end_offsets, assigned)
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
        positions = {part: internals.position(consumer, part) for part in assigned}
        with self._changed:
            for part, buffer in buffers.items():
                buffer.records += fetched.get(part, [])
                buffer.fetched, buffer.fetched_epoch = positions[part]
                buffer.end = max(buffer.end or 0, buffer.fetched, consumer.highwater(part) or 0)
            if fetched:
                self._changed.notify_all()
            elif not behind:
                self._changed.wait_for(
                    lambda: self._stop.is_set() or any(not buffers[part].records for part in full),
                    _TICK,
                )


def _loss(buffer: _PartitionBuffer, start: int, end: int, is_remade: bool) -> str | None:
    """Return why a partition that spans these offsets cannot go on from its own, or None."""
    if is_remade and buffer.fetched:
        return "the topic has since been deleted and made anew"
    if buffer.fetched < start:
        lost = start - buffer.fetched
        gone = "1 record is" if lost == 1 else f"{lost:,} records are"
        return f"the earliest retained is {start}, so {gone} lost"
    # Given an epoch, the broker itself finds where the log was truncated.
    if buffer.fetched > end and buffer.fetched_epoch < 0:
        return (
            f"the partition ends at {end}, so the broker has lost at least "
            f"{counted(buffer.fetched - end, 'record')} or the topic was made anew"
        )
    return None
