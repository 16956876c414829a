"""One shard in a worker: its estimator, its place in the bins topic and its files."""

from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamnet.cluster.messages import MessageReceiver, deployment_of
from streamnet.cluster.shard_store import Deployment, ShardStore
from streamnet.learn.config import Config
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.model.slots import Shard
from streamnet.service.throttle import Throttle
from streamnet.session.learner import LocalLearner, for_names
from streamnet.state.schema.deployment import SavedConfig, ShardCheckpoint, ShardReport, WireChange

_FRESH_SECONDS = 0.5  # a summary is published no more often


class WorkerShard:
    """Learns the messages of one partition.

    It is saved and summed up only between messages, so a message's number determines both.
    """

    def __init__(
        self, deployment: Deployment, folder: Path, index: int, checkpoint_seconds: float
    ) -> None:
        self.index = index
        self.records: deque[tuple[int, bytes]] = deque()  # offsets and values yet to be learnt
        self.offset: int | None = None  # of the record after the last whole message
        self.receiver = MessageReceiver(deployment.id)
        self.saving = Throttle(checkpoint_seconds)
        self._deployment = deployment
        self._checkpoints = ShardStore(folder, index, ShardCheckpoint)
        self._reports = ShardStore(folder, index, ShardReport)
        self._reporting = Throttle(_FRESH_SECONDS)
        self._reported = -1  # the number of the last message in a summary
        self._names: list[str] = []
        saved = self._checkpoints.latest()
        self.estimator = LocalLearner(self._config(saved.config if saved else None), self._names)
        if saved:
            self._restore(saved)
        self.from_start = self.offset is None  # whether all that the topic holds has been searched
        self._saved_at: tuple[int, int | None] = self.receiver.number, self.offset

    def _config(self, own: SavedConfig | None) -> Config:
        """Return the deployment's configuration, or `own` if that has another scale or memory."""
        config = self._deployment.config
        scale = config.bin_ns, config.decay, config.memory
        if own and (own.bin_ns, own.decay, own.memory) != scale:
            config = Config.restored(own)
        config = replace(config, share=Shard(self.index, self._deployment.shards))
        return for_names(
            config, self._names, self._deployment.candidates, self._deployment.geography
        )

    def _restore(self, saved: ShardCheckpoint) -> None:
        if saved.deployment != self._deployment.id:
            raise SettingsError(
                f"{self._checkpoints.path} belongs to another deployment than the intake's "
                "checkpoint. Restore the whole folder from one backup, or give another --state."
            )
        self._names += saved.names
        self.estimator.restore(saved.estimator)
        self.receiver = MessageReceiver(saved.deployment, saved.number, saved.checksum)
        self.offset = saved.offset

    @property
    def waiting(self) -> bool:
        """Whether closed bins wait for a refit."""
        return bool(self.estimator.backlog.parts)

    def advance(self, right_topic: bool) -> None:
        """Learn one more message, or go on with the one in hand."""
        message = None
        while self.records and not message and not self.waiting:
            offset, record = self.records.popleft()
            message = self.receiver.receive(record)
            # An offset of some other topic must never reach the checkpoint.
            ours = right_topic or deployment_of(record) == self.receiver.deployment
            if ours and self.receiver.between_messages:
                self.offset = offset + 1
        if message and message.start:
            self._names = []
            self.estimator = self.estimator.restarted(self._config(message.start), self._names)
        if message and message.change:
            self._reconfigure(message.change)
        if message:
            self.from_start = False
            self._names += message.names
            self.estimator.late.add(message.late.bins, message.late.nodes)
        self.estimator.feed(message.bins if message else Bins.join([]), wait=False)

    def _reconfigure(self, change: WireChange) -> None:
        kept = None
        if change.kept is not None:
            self._names = [self._names[node] for node in change.kept]
            kept = np.array(change.kept, np.int64)
        self.estimator = self.estimator.reconfigured(self._config(change.config), self._names, kept)

    def start_over(self) -> None:
        """Get ready to look for the next message from the start of the partition."""
        self.records.clear()
        self.receiver.beyond_gap = None
        self.offset = None
        self.from_start = True

    def report(self, now: bool) -> None:
        """Publish a summary for the intake, if there is news and it is time or `now`."""
        number = self.receiver.number
        if number > self._reported and not self.waiting and (now or self._reporting.due):
            with self._reporting.turn():
                summary = self.estimator.summary(self._deployment.all_edges).saved()
                refits = self.estimator.refit_log.saved()
                self._reports.put(ShardReport(number=number, summary=summary, refits=refits))
            self._reported = number

    def save(self) -> bool:
        """Write a checkpoint if there is news, and return whether there was."""
        receiver = self.receiver
        if self.waiting or (receiver.number, self.offset) == self._saved_at:
            return False
        checkpoint = ShardCheckpoint(
            deployment=receiver.deployment,
            number=receiver.number,
            checksum=receiver.checksum,
            offset=self.offset,
            names=self._names,
            estimator=self.estimator.saved(),
            config=self.estimator.config.saved(),
        )
        self._checkpoints.put(checkpoint)
        self._saved_at = receiver.number, self.offset
        return True
