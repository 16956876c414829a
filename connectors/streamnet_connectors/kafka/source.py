"""Joins the reader, the decoder and the committer into a live source."""

from collections.abc import Set

from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.commits import OffsetCommitter
from streamnet_connectors.kafka.decoder import TopicDecoder
from streamnet_connectors.kafka.reader import TopicReader
from streamnet_connectors.live import Poll, Position, SourceOptions
from streamnet_connectors.records import Layout


def _offsets(position: Position) -> dict[int, int]:
    return {int(number): offset for number, offset in position.get("offsets", {}).items()}


class KafkaSource:
    """A `LiveSource` of a topic's JSON records."""

    replays = True

    def __init__(
        self, name: str, topic: Topic, layout: Layout, options: SourceOptions, position: Position
    ) -> None:
        self.name = name
        self._decoder = TopicDecoder(name, layout, position.get("reading", {}))
        self._offsets = _offsets(position)
        self._reader = TopicReader(topic, options, self._offsets)
        self._committer = OffsetCommitter(topic.name, options.group, self._reader.config)

    def poll(self, timeout: float, paused: Set[str] = frozenset()) -> Poll:
        """Decode what has been fetched, waiting up to `timeout` seconds for any record."""
        taken = self._reader.take(timeout, set(map(int, paused)))
        deliveries = self._decoder.deliveries(taken.records)
        self._offsets = taken.offsets
        partitions = {str(number): state for number, state in taken.partitions.items()}
        return Poll(deliveries, partitions, taken.connected, lost=taken.lost, restarted=taken.reset)

    def position(self) -> Position:
        """Return each partition's next offset, and the decoder's state."""
        offsets = {str(number): offset for number, offset in sorted(self._offsets.items())}
        return {"offsets": offsets, "reading": self._decoder.state()}

    def commit(self, position: Position) -> None:
        """Commit a saved position's offsets to the group, for monitoring."""
        self._committer.commit(_offsets(position))

    def close(self) -> None:
        """Stop the reading and committing threads."""
        self._reader.close()
        self._committer.close()
