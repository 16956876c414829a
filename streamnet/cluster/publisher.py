"""The intake's `Learner`: closed bins go to the topic, and summaries come back."""

import time
import uuid
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamnet.cluster.messages import BinMessage, deployment_of, records_of
from streamnet.cluster.shard_store import ShardStore, find_topic, publish_topic
from streamnet.ingest.input_summary import InputSummary
from streamnet.learn.config import Config
from streamnet.learn.estimator import result_of
from streamnet.learn.refits import RefitLog
from streamnet.learn.window import BinBuffer, LateEvents
from streamnet.model.arrays import Ints
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.results.result import Result
from streamnet.results.shard_summary import ShardSummary
from streamnet.state.schema.deployment import (
    SavedPublisher,
    SavedUnsentMessage,
    ShardCheckpoint,
    ShardReport,
    WireChange,
)
from streamnet_connectors.kafka.broadcast import BroadcastProducer

_LOOK_SECONDS = 0.25
_LAST_WAIT = 10.0  # seconds that stopping waits for the broker
_KEPT_BYTES = 8 << 20  # of sent messages that some shard has yet to save


def fresh_publisher(shards: int, names: int = 0) -> SavedPublisher:
    """Return the saved form of one that has sent nothing, to shards that know so many nodes."""
    return SavedPublisher(deployment=uuid.uuid4().hex, shards=shards, names_sent=names)


class BinPublisher:
    """Sends closed bins to the workers, and merges the summaries that they publish.

    Where a bin closes depends on the clock, so a restart might close it differently. That is why a
    message is sent only once a checkpoint holds it. After a crash the same messages are sent again,
    and workers pass over those that they have. A message stays in the checkpoint until every shard
    has saved it, within a limit, so the deployment outlives its topic.
    """

    def __init__(
        self,
        config: Config,
        names: Sequence[str],
        folder: Path,
        shards: int,
        topic: BroadcastProducer,
    ) -> None:
        self.config = config
        self._names = names
        self._topic = topic
        self._folder = folder
        self._published = find_topic(folder) == topic.topic
        # Once the topic is this deployment's, no stray record in it may keep the intake out.
        topic.start(None if self._published else self._check_is_bins_topic)
        self.late = LateEvents()
        self.refit_log = RefitLog()
        self._open = BinBuffer()  # closed bins that are in no message yet
        self._change: WireChange | None = None  # for the next message
        self._state = fresh_publisher(shards)
        self._stores = [ShardStore(folder, shard, ShardReport) for shard in range(shards)]
        self._summaries = [ShardSummary()] * shards
        # An upgraded worker replaces its summary under the same number, so the time counts too.
        self._seen: list[tuple[int, int] | None] = [None] * shards
        self._logs = [RefitLog()] * shards
        self._released = 0  # the number of the last message handed to the producer
        self._next_look = 0.0

    @property
    def deployment(self) -> str:
        return self._state.deployment

    @property
    def events(self) -> int:
        return min(summary.events for summary in self._summaries)

    @property
    def version(self) -> object:
        return tuple(self._seen)

    @property
    def waiting_cells(self) -> int:
        return self._open.cells + sum(message.cells for message in self._unsent())

    @property
    def shard_events(self) -> list[int]:
        return [summary.events for summary in self._summaries]

    @property
    def connected(self) -> bool:
        return self._topic.connected

    def feed(
        self,
        bins: Bins,
        progress: Callable[[int], None] | None = None,
        wait: bool = True,
        coming: int = 0,
    ) -> None:
        if len(bins):
            self._open.add(bins)
        if time.monotonic() >= self._next_look:
            self._read_summaries()
            self._next_look = time.monotonic() + _LOOK_SECONDS
        self._topic.check()
        if self._topic.accepted and not self._published:
            with suppress(OSError):  # the checkpoint reports a folder that cannot be written
                publish_topic(self._folder, self._topic.topic)
                self._published = True

    def _check_is_bins_topic(self, held: list[bytes]) -> None:
        if 2 * sum(deployment_of(record) is None for record in held) > len(held):
            raise SettingsError(
                f"{self._topic.topic} holds records that are not an intake's bins, such as events. "
                "Nothing was written to it. Give --bins-topic a new topic, which the intake makes."
            )

    def _read_summaries(self) -> None:
        for shard, store in enumerate(self._stores):
            stamp = store.stamp()
            if stamp not in (None, self._seen[shard]) and (found := store.latest()):
                self._seen[shard] = stamp
                if found.number < max(self._state.started_at, self._state.renumbered_at):
                    continue  # it is of an earlier time scale, or of other nodes
                self._logs[shard] = RefitLog.restored(found.refits)
                self._summaries[shard] = ShardSummary.restored(found.summary)
        self.refit_log = RefitLog.merge(self._logs)

    def result(self, input_summary: InputSummary, all_edges: bool = False) -> Result:
        return result_of(ShardSummary.merge(self._summaries), input_summary, self.config)

    def restarted(self, config: Config, names: Sequence[str]) -> "BinPublisher":
        """Make the next message start every shard afresh with this configuration."""
        self.config = config
        self._names = names
        self._open = BinBuffer()
        self.late = LateEvents()
        self._change = None
        self._state.names_sent = 0
        self._state.started_at = self._state.number + 1
        self._summaries = [ShardSummary()] * len(self._summaries)
        return self

    def reconfigured(
        self, config: Config, names: Sequence[str], kept: Ints | None
    ) -> "BinPublisher":
        """Make the next message begin with this change."""
        self._seal()
        self.config = config
        self._names = names
        self._change = WireChange(config=config.saved(), kept=None)
        if kept is not None:
            self._change.kept = kept.tolist()
            self._state.names_sent = len(kept)
            self._state.renumbered_at = self._state.number + 1
            self._summaries = [ShardSummary()] * len(self._summaries)
        return self

    def _unsent(self) -> list[SavedUnsentMessage]:
        """Return the messages that the broker has not acknowledged."""
        return [entry for entry in self._state.unsent if entry.number > self._topic.acknowledged]

    def _still_needed(self) -> list[SavedUnsentMessage]:
        """Return the unsent messages, after the latest sent ones that some shard has not saved."""
        shards = range(len(self._stores))
        stores = (ShardStore(self._folder, shard, ShardCheckpoint) for shard in shards)
        saved = min(max(store.numbers(), default=0) for store in stores)
        acknowledged = self._topic.acknowledged
        room = _KEPT_BYTES
        needed = []
        for entry in reversed(self._state.unsent):
            if entry.number <= acknowledged:
                room -= len(entry.packed)
                if entry.number <= saved or room < 0:
                    self._topic.forget(entry.number)
                    break
            needed.append(entry)
        return needed[::-1]

    def saved(self) -> SavedPublisher:
        """Seal what has closed since the last time as a message, and return the state."""
        self._state.unsent = self._still_needed()
        self._seal()
        return self._state

    def _seal(self) -> None:
        state = self._state
        if not (self._open.parts or len(self.late.bins) or self._change):
            return
        names = list(self._names[state.names_sent :])
        is_first = not state.names_sent and state.number < max(state.started_at, 1)
        start = self.config.saved() if is_first else None
        bins = self._open.joined()
        packed = BinMessage(state.checksum, names, bins, self.late, start, self._change).packed()
        state.number += 1
        state.checksum = zlib.crc32(packed)
        state.names_sent += len(names)
        content = np.frombuffer(packed, np.uint8)
        state.unsent.append(SavedUnsentMessage(state.number, self._open.cells, content))
        self._open = BinBuffer()
        self.late = LateEvents()
        self._change = None

    def restore(self, saved: SavedPublisher) -> None:
        self._state = saved
        self._read_summaries()

    def settle(self, save_again: Callable[[], None]) -> None:
        """Send the new messages, once the fallback checkpoint holds them too."""
        if new := [entry for entry in self._unsent() if entry.number > self._released]:
            save_again()
            for message in new:
                records = records_of(self.deployment, message.number, message.packed.tobytes())
                self._topic.send(message.number, records)
                self._released = message.number

    def stop(self) -> None:
        self._topic.flush(_LAST_WAIT)
