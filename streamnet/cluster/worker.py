"""A worker learns whichever shards Kafka gives it."""

import logging
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

from streamnet.cluster.messages import ExpiredBinsError, MessageReceiver, deployment_of
from streamnet.cluster.shard_store import Deployment, ShardStore
from streamnet.cluster.topic_check import TopicCheck
from streamnet.learn.estimator import OnlineEstimator
from streamnet.learn.refits import RefitLog
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.model.slots import Shard
from streamnet.service.status import CheckpointLog, ProcessStatus
from streamnet.service.throttle import Throttle
from streamnet.state.schema.deployment import ShardCheckpoint, ShardReport
from streamnet_connectors.kafka.group import GroupReader

_POLL_SECONDS = 0.2
_FRESH_SECONDS = 0.5
_log = logging.getLogger("streamnet.worker")


class _WorkerShard:
    """It is saved and summed up only between parcels, so a parcel's number determines both."""

    def __init__(self, deployment: Deployment, folder: Path, index: int, seconds: float) -> None:
        self.index, self._all_edges = index, deployment.all_edges
        self._checkpoints = ShardStore(folder, index, ShardCheckpoint)
        self._summaries = ShardStore(folder, index, ShardReport)
        self.names: list[str] = []
        allowed = deployment.candidates.over(self.names) if deployment.candidates else None
        share = Shard(index, deployment.shards)
        self.estimator = OnlineEstimator(replace(deployment.config, share=share, allowed=allowed))
        self.receiver, self.offset = MessageReceiver(deployment.id), None
        if saved := self._checkpoints.latest():
            if saved.deployment != deployment.id:
                raise SettingsError(
                    f"{self._checkpoints.path} belongs to another deployment than the intake's "
                    "checkpoint. Restore the whole folder from one backup, or give another --state."
                )
            self.names += saved.names
            self.estimator.restore(saved.estimator)
            self.receiver = MessageReceiver(deployment.id, saved.number, saved.checksum)
            self.offset = saved.offset
        self.records: deque[tuple[int, bytes]] = deque()
        self.saved_at, self._summed_up = (self.receiver.number, self.offset), -1
        self.saving, self._summing = Throttle(seconds), Throttle(_FRESH_SECONDS)

    @property
    def waiting(self) -> bool:
        """For a refit."""
        return bool(self.estimator.backlog.parts)

    def advance(self, right_topic: bool) -> None:
        """Learn one more parcel, or go on with the one in hand."""
        message = None
        while self.records and not message and not self.waiting:
            offset, record = self.records.popleft()
            message = self.receiver.receive(record)
            # An offset of some other topic must never reach the checkpoint.
            ours = right_topic or deployment_of(record) == self.receiver.deployment
            if ours and self.receiver.between_messages:
                self.offset = offset + 1
        if message:
            self.names += message.names
            self.estimator.late.add(message.late.bins, message.late.nodes)
        self.estimator.feed(message.bins if message else Bins.join([]), wait=False)

    def sum_up(self, now: bool) -> None:
        number = self.receiver.number
        if number > self._summed_up and not self.waiting and (now or self._summing.due):
            with self._summing.turn():
                summary = self.estimator.summary(self._all_edges).saved()
                refits = self.estimator.refit_log.saved()
                self._summaries.put(ShardReport(number=number, summary=summary, refits=refits))
            self._summed_up = number

    def save(self) -> bool:
        """Returns whether anything was written."""
        receiver = self.receiver
        if self.waiting or (receiver.number, self.offset) == self.saved_at:
            return False
        checkpoint = ShardCheckpoint(
            deployment=receiver.deployment,
            number=receiver.number,
            checksum=receiver.checksum,
            offset=self.offset,
            names=self.names,
            estimator=self.estimator.saved(),
        )
        self._checkpoints.put(checkpoint)
        self.saved_at = receiver.number, self.offset
        return True


class Worker:
    def __init__(self, reader: GroupReader, folder: Path, checkpoint_seconds: float) -> None:
        self._reader, self._folder, self._seconds = reader, folder, checkpoint_seconds
        self.stopping = False
        self._shards: dict[int, _WorkerShard] = {}
        self._checkpoints, self._check = CheckpointLog(), TopicCheck(reader.topic, folder)
        self._next_complaint = 0.0
        self.status = ProcessStatus(beat=time.monotonic())

    def run(self) -> bool:
        """Work until told to stop. Returns whether the last checkpoints succeeded."""
        try:
            while not self.stopping:
                self._step()
            return all([self._store(shard, now=True) for shard in self._shards.values()])  # noqa: C419
        finally:
            for shard in self._shards.values():
                shard.estimator.stop()

    def _step(self) -> None:
        shards = self._shards
        busy = any(shard.records and not shard.waiting for shard in shards.values())
        wanted = {index for index, shard in shards.items() if not shard.records}
        taken = self._reader.take(0 if busy else _POLL_SECONDS, wanted)
        self._check.ask_the_intake()
        for index in sorted(shards.keys() - taken.assigned):
            self._store(shards[index], now=True)
            shards.pop(index).estimator.stop()
            _log.info("Gave up shard %d.", index)
        for index, records in taken.records.items():
            self._check.see(index, records)
            shards[index].records += records
        self._take_up(taken.assigned - shards.keys())
        for index, shard in shards.items():
            try:
                if index in taken.expired:
                    raise ExpiredBinsError(
                        f"it needs offset {shard.offset}, which is no longer kept"
                    )
                shard.advance(self._check.confirmed)
            except ExpiredBinsError as why:
                raise SettingsError(
                    f"The checkpoint of shard {index} is older than the retention of "
                    f"{self._reader.topic}: {why}. Its state is unchanged. Start a new deployment "
                    "with another --state, and a retention that outlasts any stop of the workers."
                ) from None
            self._store(shard, now=False)
        if not shards:
            self._checkpoints.current_at = time.time()
        self.status = ProcessStatus(
            lags={str(n): taken.lags.get(n, 0) + len(shard.records) for n, shard in shards.items()},
            connected=taken.connected,
            refits=RefitLog.merge([shard.estimator.refit_log for shard in shards.values()]),
            checkpoints=replace(self._checkpoints),
            beat=time.monotonic(),
        )

    def _take_up(self, indices: set[int]) -> None:
        deployment = Deployment.find(self._folder) if indices else None
        if deployment:
            for index in sorted(indices.intersection(range(deployment.shards))):
                self._shards[index] = shard = _WorkerShard(
                    deployment, self._folder, index, self._seconds
                )
                self._reader.follow(index, shard.offset)
                _log.info("Took up shard %d, from parcel %d.", index, shard.receiver.number)
        elif indices and time.monotonic() >= self._next_complaint:
            _log.warning("No intake has started in %s. Waiting for one.", self._folder)
            self._next_complaint = time.monotonic() + 300

    def _store(self, shard: _WorkerShard, now: bool) -> bool:
        began, log = time.monotonic(), self._checkpoints
        try:
            if (now or shard.saving.due) and not shard.waiting:
                with shard.saving.turn():
                    written = shard.save()
                if written:
                    log.succeeded, log.seconds = log.succeeded + 1, time.monotonic() - began
                    self._reader.commit(shard.index, shard.offset)
                log.current_at = time.time()
            shard.sum_up(now)
        except OSError as error:
            log.fail(self._folder, error)
            return False
        return True
