"""The live loop: poll, bin, learn, show, checkpoint."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from streamnet.cluster.publisher import BinPublisher
from streamnet.model.durations import SECOND
from streamnet.model.errors import SettingsError
from streamnet.service.admission import Admission
from streamnet.service.status import CheckpointLog, Status
from streamnet.service.throttle import Throttle
from streamnet.service.warm_up import WarmUp
from streamnet.state.folder import StateFolder
from streamnet.state.schema.session import Checkpoint, SavedSettings, SavedSource
from streamnet_connectors.errors import InputError
from streamnet_connectors.live import LiveSource, Poll

_POLL_SECONDS = 0.2
_MOST_BACKLOG_CELLS = 1_000_000  # that may wait for a refit or a broker before reading pauses
_FRESH_SECONDS = 0.5
_log = logging.getLogger("streamnet.service")


class Service:
    """`run` does all the work on its own thread, apart from refits. Other threads read `status`."""

    def __init__(
        self,
        source: LiveSource,
        admission: Admission,
        folder: StateFolder,
        settings: Callable[[], SavedSettings],
        checkpoint_seconds: float,
        all_edges: bool,
        warm_up: WarmUp | None,
        reading: SavedSettings,
    ) -> None:
        """The checkpoint remembers `settings`, and for this source alone the `reading` flags."""
        self.source, self.admission, self.folder, self.settings = (
            source,
            admission,
            folder,
            settings,
        )
        self.session, self._warm_up = admission.session, warm_up
        self.all_edges, self._reading = all_edges, reading
        self.may_reset = False  # set it to hear if the source then keeps its position
        self.stopping = False  # set it, from a signal handler if need be, to end `run`
        self._checkpoints = CheckpointLog()
        self._poll = Poll((), {}, connected=False)
        self._showing, self._saving = Throttle(_FRESH_SECONDS), Throttle(checkpoint_seconds)
        self._shown_version = self._version()
        self._saved_version: object = None
        self._notes: tuple[str, ...] = ()
        self.status = Status(self.session.result(all_edges))
        self._publish()

    def run(self) -> bool:
        """Work until told to stop. Returns whether the last checkpoint holds everything."""
        try:
            while not self.stopping:
                self._step()
        except (InputError, SettingsError):
            # A source or limit refuses between records, so what was read is sound and worth saving.
            self.checkpoint()
            raise
        else:
            return self.checkpoint()
        finally:
            self.admission.dropped_records.report(final=True)
            self.session.estimator.stop()

    def _step(self) -> None:
        estimator, was_finished = self.session.estimator, self._poll.finished
        full = estimator.waiting_cells > _MOST_BACKLOG_CELLS or self.admission.letters.blocked
        paused = set(self._poll.partitions) if full else self.admission.ahead()
        timeout = _POLL_SECONDS / 10 if estimator.waiting_cells else _POLL_SECONDS
        if was_finished:
            time.sleep(timeout)
            self._poll = replace(self._poll, deliveries=(), lost=0, restarted=False)
        else:
            self._poll = self._read(timeout, paused)
        unread = sum(partition.lag or 0 for partition in self._poll.partitions.values())
        coming = unread if self._poll.deliveries else 0
        estimator.feed(self.admission.admit(self._poll), wait=False, coming=coming)
        if self._warm_up:
            self._warm_up.check()
        if ended := self._poll.finished and not was_finished:
            _log.info("The input has ended. The results stay available until the service stops.")
        self.admission.dropped_records.report(final=ended)
        if ended or self._saving.due:
            with self._saving.turn():
                self.checkpoint()
        self._publish()

    def _read(self, timeout: float, paused: set[str]) -> Poll:
        start = self.admission.rewind_point
        if start and not (start.records or self.admission.watermark.held_events):
            start.position = self.source.position()
        poll = self.source.poll(timeout, paused)
        if self.may_reset and (poll.connected or poll.restarted):
            self.may_reset = False
            if not poll.restarted:
                _log.warning(
                    "--reset-position has nothing to do: the saved position still holds, so "
                    "reading goes on from it. To read everything again, use another --state."
                )
        return poll

    def _version(self) -> object:
        """Changes whenever the result would."""
        return self.session.estimator.version, self.session.notes, self.session.ingest.outcomes()

    def _publish(self) -> None:
        ingest, estimator, result = self.session.ingest, self.session.estimator, self.status.result
        version = self._version()
        # While the warm-up is learnt again, the earlier result stands.
        if (
            version != self._shown_version
            and self._showing.due
            and estimator.events >= result.events
        ):
            with self._showing.turn():
                result, self._shown_version = self.session.result(self.all_edges), version
                _ = result.forecast and result.forecast.table  # here, so that no request waits
            if result.notes != self._notes:
                self._notes = result.notes
                _log.info("%s", " ".join(result.notes))
        closed_before = ingest.binner.closed_before
        waiting = ingest.binner.open_events + self.admission.watermark.held_events
        publisher = estimator if isinstance(estimator, BinPublisher) else None
        self.status = Status(
            result,
            {"used": result.events} | ingest.outcomes(),
            pending=waiting + ingest.closed_events - result.events,
            lost=self.admission.lost,
            lags={name: p.lag for name, p in self._poll.partitions.items() if p.lag is not None},
            closed_until=None
            if closed_before is None
            else closed_before * self.session.bin_ns / SECOND,
            connected=self._poll.connected and (not publisher or publisher.connected),
            shard_lags=[ingest.closed_events - done for done in publisher.shard_events]
            if publisher
            else (),
            refits=replace(estimator.refit_log),
            checkpoints=replace(self._checkpoints),
            beat=time.monotonic(),
        )

    def checkpoint(self) -> bool:
        """Save whatever is new, and then commit the position. A failure changes nothing on disk."""
        began, log, position = time.monotonic(), self._checkpoints, self.source.position()
        ingest = self.session.ingest
        version = self._version(), position, ingest.closed_events, ingest.binner.open_events
        try:
            if version != self._saved_version:
                source = SavedSource(
                    name=self.source.name, position=position, reading=self._reading
                )
                self.admission.save_into(source)
                if self._warm_up and ingest.kept:
                    source.scale_choice = self._warm_up.saved
                state = Checkpoint(
                    settings=self.settings(), model=self.session.saved(), source=source
                )
                self.folder.save(state)
                self.session.estimator.settle(lambda: self.folder.save(state))
                self._saved_version = version
                log.succeeded, log.seconds = log.succeeded + 1, time.monotonic() - began
                self.source.commit(position)
        except OSError as error:
            log.fail(self.folder.path, error)
            return False
        log.current_at = time.time()
        return True
