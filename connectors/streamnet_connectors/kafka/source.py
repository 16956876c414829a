"""Joins the reader, the decoder and the committer into a live source."""

from collections.abc import Set

import msgspec

from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.batches import KafkaRecord
from streamnet_connectors.kafka.commits import OffsetCommitter
from streamnet_connectors.kafka.decoder import TopicDecoder
from streamnet_connectors.kafka.reader import Lineage, TopicReader
from streamnet_connectors.live import Delivery, Partition, Poll, Position, SourceOptions
from streamnet_connectors.records import Layout
from streamnet_connectors.registry.cache import SchemasPendingError


def _offsets(position: Position) -> dict[int, int]:
    return {int(number): offset for number, offset in position.get("offsets", {}).items()}


class KafkaSource:
    """A `LiveSource` of a topic's records.

    Records whose schema has not come wait here, and the position stays before them.
    """

    replays = True

    def __init__(
        self, name: str, topic: Topic, layout: Layout, options: SourceOptions, position: Position
    ) -> None:
        self.name = name
        self._decoder = TopicDecoder(name, layout, options, position.get("reading", {}))
        self._waiting: dict[int, list[KafkaRecord]] = {}  # by partition
        self._offsets = _offsets(position)
        self._lineage = msgspec.convert(position.get("lineage", {}), Lineage, str_keys=True)
        self._reader = TopicReader(topic, options, self._offsets, lineage=self._lineage)
        self._committer = OffsetCommitter(topic.name, options.group, self._reader.config)

    def poll(self, timeout: float, paused: Set[str] = frozenset()) -> Poll:
        """Decode what has been fetched, waiting up to `timeout` seconds for any record."""
        unread = set(map(int, paused))
        busy = bool(self._waiting.keys() - unread)
        taken = self._reader.take(0 if busy else timeout, unread | self._waiting.keys())
        self._waiting |= taken.records
        connected = taken.connected
        try:
            deliveries = self._deliver(unread, timeout)
        except SchemasPendingError:
            deliveries = []
            connected = connected and not self._decoder.outage
        self._offsets = dict(taken.offsets)
        self._lineage = taken.lineage
        partitions = {str(number): state for number, state in taken.partitions.items()}
        for number, records in self._waiting.items():
            self._offsets[number] = records[0].offset
            behind = taken.partitions[number].lag if number in taken.partitions else None
            partitions[str(number)] = Partition(False, len(records) + (behind or 0))
        return Poll(deliveries, partitions, connected, lost=taken.lost, restarted=taken.reset)

    def _deliver(self, paused: Set[int], timeout: float) -> list[Delivery]:
        """Decode the waiting records of all partitions but the `paused`, or else of none."""
        ready = {number: part for number, part in self._waiting.items() if number not in paused}
        deliveries = self._decoder.deliveries(ready, timeout)
        for number in ready:
            del self._waiting[number]
        return deliveries

    def position(self) -> Position:
        """Return each partition's next offset, their lineage, and the decoder's state."""
        offsets = {str(number): offset for number, offset in sorted(self._offsets.items())}
        lineage = msgspec.to_builtins(self._lineage, str_keys=True)
        return {"offsets": offsets, "lineage": lineage, "reading": self._decoder.state()}

    def commit(self, position: Position) -> None:
        """Commit a saved position's offsets to the group, for monitoring."""
        self._committer.commit(_offsets(position))

    def close(self) -> None:
        """Stop the reading and committing threads."""
        self._reader.close()
        self._committer.close()
