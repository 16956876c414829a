"""A worker learns whichever shards Kafka gives it."""

import logging
import time
from dataclasses import replace
from pathlib import Path

from streamnet.cluster.shard_store import Deployment
from streamnet.cluster.topic_check import TopicCheck
from streamnet.cluster.worker_shard import WorkerShard
from streamnet.learn.refits import RefitLog
from streamnet.model.errors import SettingsError
from streamnet.service.status import CheckpointLog, ProcessStatus
from streamnet_connectors.kafka.group import GroupReader

_POLL_SECONDS = 0.2
_log = logging.getLogger("streamnet.worker")


class Worker:
    """Takes up and gives up shards as the consumer group says, and keeps each learning."""

    def __init__(self, reader: GroupReader, folder: Path, checkpoint_seconds: float) -> None:
        self._reader = reader
        self._folder = folder
        self._seconds = checkpoint_seconds
        self.stopping = False
        self._shards: dict[int, WorkerShard] = {}
        self._checkpoints = CheckpointLog()
        self._check = TopicCheck(reader.topic, folder)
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
            shard.advance(self._check.confirmed)
            if shard.receiver.beyond_gap and not shard.records and not taken.lags.get(index):
                self._look_for_missing(shard)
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

    def _look_for_missing(self, shard: WorkerShard) -> None:
        """Read a partition again that has ended in a gap, or raise if it was read from its start.

        The shard's offset may be that of an earlier topic of the same name.
        """
        if shard.from_start:
            raise SettingsError(
                f"The checkpoint of shard {shard.index} is older than the retention of "
                f"{self._reader.topic}: it needs message {shard.receiver.number + 1:,}, and the "
                f"next kept is {shard.receiver.beyond_gap:,}. Its state is unchanged. Restart the "
                "intake, which sends again what it still has, and then the workers. If that fails, "
                "start a new deployment with another --state and a longer --bins-retention."
            )
        shard.start_over()
        self._reader.follow(shard.index, None)

    def _take_up(self, indices: set[int]) -> None:
        deployment = Deployment.find(self._folder) if indices else None
        if deployment:
            for index in sorted(indices.intersection(range(deployment.shards))):
                self._shards[index] = shard = WorkerShard(
                    deployment, self._folder, index, self._seconds
                )
                # The last record is read again. In a topic that was made anew and ends at the same
                # offset, that alone shows that messages have been missed.
                self._reader.follow(index, shard.offset and shard.offset - 1)
                _log.info("Took up shard %d, from message %d.", index, shard.receiver.number)
        elif indices and time.monotonic() >= self._next_complaint:
            _log.warning("No intake has started in %s. Waiting for one.", self._folder)
            self._next_complaint = time.monotonic() + 300

    def _store(self, shard: WorkerShard, now: bool) -> bool:
        """Save and sum up a shard if it is time or `now`. Returns False if that failed."""
        began = time.monotonic()
        log = self._checkpoints
        try:
            if (now or shard.saving.due) and not shard.waiting:
                with shard.saving.turn():
                    written = shard.save()
                if written:
                    log.succeeded += 1
                    log.seconds = time.monotonic() - began
                    self._reader.commit(shard.index, shard.offset)
                log.current_at = time.time()
            shard.report(now)
        except OSError as error:
            log.fail(self._folder, error)
            return False
        return True
