"""The live loop: poll, bin, learn, checkpoint, show."""

import logging
import time
from dataclasses import replace

from streamnet.model.durations import SECOND
from streamnet.model.errors import SettingsError
from streamnet.results.result import Result
from streamnet.service.admission import Admission
from streamnet.service.status import CheckpointLog, Status, Trouble
from streamnet.service.throttle import Throttle
from streamnet.service.trouble import TroubleWatch
from streamnet.session.live_scale import LiveScale
from streamnet.session.reading import reading_of
from streamnet.state.folder import StateFolder
from streamnet.state.schema.session import SavedSource
from streamnet_connectors.errors import InputError
from streamnet_connectors.live import LiveSource, Poll, Position

_POLL_SECONDS = 0.2
_MOST_BACKLOG_CELLS = 1_000_000  # that may wait for a refit or a broker before reading pauses
_FRESH_SECONDS = 0.5  # the result that is shown is renewed no more often
_STALE_SHARE = (
    0.05  # of the shown events; with so many more, an idle service does not wait its turn
)
_log = logging.getLogger("streamnet.service")


class Service:
    """Drives a session from a live source.

    `run` does all the work on its own thread, apart from refits. Other threads read `status`.
    """

    def __init__(
        self,
        source: LiveSource,
        admission: Admission,
        folder: StateFolder,
        checkpoint_seconds: float,
        live_scale: LiveScale | None,
    ) -> None:
        self.source = source
        self.admission = admission
        self.session = admission.session
        self.folder = folder
        self.may_reset = False  # set it to hear if the source then keeps its position
        self.stopping = False  # set it, from a signal handler if need be, to end `run`
        self._live_scale = live_scale
        self._poll = Poll((), {}, connected=False)
        self._checkpoints = CheckpointLog()
        self._saving = Throttle(checkpoint_seconds)
        self._saved_version: object = None
        self._showing = Throttle(_FRESH_SECONDS)
        self._shown_version = self._version()
        self._logged_notes: tuple[str, ...] = ()
        self._watch = TroubleWatch(admission)
        self._trouble = Trouble()
        self._result = self.session.result()  # without the warnings of trouble
        self.status = self._status(self._result)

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
            self.session.learner.stop()

    def _step(self) -> None:
        was_finished = self._poll.finished
        poll = self._poll = self._next_poll()
        bins = self.admission.admit(poll)
        unread = sum(partition.lag or 0 for partition in poll.partitions.values())
        self.session.learner.feed(bins, wait=False, coming=unread if poll.deliveries else 0)
        if self._live_scale:
            self._live_scale.update(behind=bool(poll.deliveries) and not self._poll_is_at_end())
        if ended := poll.finished and not was_finished:
            _log.info("The input has ended. The results stay available until the service stops.")
        self._trouble = self._watch.check(time.monotonic())
        self.admission.dropped_records.late_cause = self._trouble.late_cause
        self.admission.dropped_records.report(final=ended)
        if ended or self._saving.due:
            with self._saving.turn():
                self.checkpoint()
        self.status = self._status(self._shown_result())

    def _shown_result(self) -> Result:
        """Return the latest result with any trouble. Without news it is the same object."""
        before = self._result
        self._result = self._fresh_result()
        warnings = *self._trouble.warnings, *self._result.warnings
        if self._result is before and warnings == self.status.result.warnings:
            return self.status.result
        return replace(self._result, warnings=warnings)

    def _next_poll(self) -> Poll:
        """Wait briefly for records. Partitions are paused where a buffer is full."""
        waiting_cells = self.session.learner.waiting_cells
        timeout = _POLL_SECONDS / 10 if waiting_cells else _POLL_SECONDS
        if self._poll.finished:
            time.sleep(timeout)
            return replace(self._poll, deliveries=(), lost=0, restarted=False)
        full = waiting_cells > _MOST_BACKLOG_CELLS or self.admission.letters.blocked
        paused = set(self._poll.partitions) if full else self.admission.ahead()
        rewind_point = self.admission.rewind_point
        if rewind_point and not (rewind_point.records or self.admission.watermark.held_events):
            rewind_point.position = self.source.position()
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
        """Return something that changes whenever the result would."""
        return self.session.learner.version, self.session.scale, self.session.ingest.outcomes()

    def _has_just_caught_up(self) -> bool:
        """Return whether all has been learnt, and much of it is missing from the shown result."""
        learner = self.session.learner
        has_grown = learner.events > (1 + _STALE_SHARE) * self._result.events
        return has_grown and self._poll_is_at_end() and not learner.waiting_cells

    def _poll_is_at_end(self) -> bool:
        return self._poll.finished or all(one.at_end for one in self._poll.partitions.values())

    def _fresh_result(self) -> Result:
        """Return a new result if there is news and it is time, and else the one that is shown."""
        result = self._result
        version = self._version()
        relearning = self.session.learner.events < result.events
        if version == self._shown_version or relearning:
            return result
        if not (self._showing.due or self._has_just_caught_up()):
            return result
        with self._showing.turn():
            result = self.session.result()
            _ = result.forecast and result.forecast.table  # here, so that no request waits for it
        self._shown_version = version
        if result.notes != self._logged_notes:
            self._logged_notes = result.notes
            _log.info("%s", " ".join(result.notes))
        return result

    def _status(self, result: Result) -> Status:
        ingest = self.session.ingest
        learner = self.session.learner
        closed_until = None
        if ingest.binner.closed_before is not None:
            closed_until = ingest.binner.closed_before * self.session.bin_ns / SECOND
        waiting = ingest.binner.open_events + self.admission.watermark.held_events
        return Status(
            result,
            {"used": result.events} | ingest.outcomes(),
            pending=waiting + ingest.closed_events - result.events,
            lost=self.admission.lost,
            partitions=tuple(self._poll.partitions),
            lags={name: p.lag for name, p in self._poll.partitions.items() if p.lag is not None},
            closed_until=closed_until,
            connected=self._poll.connected and learner.connected,
            shard_lags=[ingest.closed_events - learnt for learnt in learner.shard_events],
            refits=replace(learner.refit_log),
            checkpoints=replace(self._checkpoints),
            trouble=self._trouble,
            beat=time.monotonic(),
        )

    def checkpoint(self) -> bool:
        """Save whatever is new, and then commit the position. A failure changes nothing on disk."""
        began = time.monotonic()
        log = self._checkpoints
        position = self.source.position()
        ingest = self.session.ingest
        version = self._version(), position, ingest.closed_events, ingest.binner.open_events
        if version != self._saved_version:
            try:
                self._save(position)
            except OSError as error:
                log.fail(self.folder.path, error)
                return False
            self._saved_version = version
            log.succeeded += 1
            log.seconds = time.monotonic() - began
            self.source.commit(position)
        log.current_at = time.time()
        return True

    def _save(self, position: Position) -> None:
        reading = reading_of(self.session.settings)
        source = SavedSource(name=self.source.name, position=position, reading=reading)
        self.admission.save_into(source)
        if self._live_scale and self.session.ingest.kept:
            source.scale_choice = self._live_scale.choice
        checkpoint = self.session.checkpoint(source)
        self.folder.save(checkpoint)
        self.session.learner.settle(lambda: self.folder.save(checkpoint))
