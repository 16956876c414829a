"""Periodic refits, scheduled by event time.

At each multiple of the interval, a fit of the window starts in the background. Half an interval
later a second filter starts from that fit and catches up on the bins since, which the fit never
saw. Where it predicted a node better than the running filter did, it takes that node over.
"""

import logging
import time
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from streamnet.learn.calendar import Calendar
from streamnet.learn.config import Config
from streamnet.learn.history import history_of, steps_of
from streamnet.learn.plan import DENSE
from streamnet.learn.refit_job import Refit, RefitJob
from streamnet.learn.shards import Shards
from streamnet.learn.window import (
    MOST_CELLS,
    BinBuffer,
    LateEvents,
    Window,
    WindowSize,
    observed_gaps,
)
from streamnet.model.arrays import Flags, Floats
from streamnet.model.bins import Bins
from streamnet.model.features import half_life_for
from streamnet.model.levels import Tracker
from streamnet.model.posterior import BatchEstimate
from streamnet.model.rhythm import Rhythm
from streamnet.results.drift import DriftEstimate
from streamnet.state.schema.deployment import SavedRefitLog
from streamnet.state.schema.estimator import SavedBins, SavedPendingRefit, SavedRefits, SavedTracker

_DECISIVE_LEAD = 20.0  # log-likelihood by which refits must lead to replace a sparse node
_MOST_FROM_ONE = 12.0  # one burst can make one refit look good, so it takes two or more
_LEAD_KEPT = 0.9  # the share of a lead that carries over from one refit to the next
# With `only_when_new`, a refit is passed over if the one before saw more of its cells than this.
_MOST_OLD = 0.5
_MOST_OLD_IF_SPARSE = 0.1  # where no node is dense and no event was late, so little can be gained
_log = logging.getLogger("streamnet.refits")


@dataclass
class RefitLog:
    """Counts of this process's refits, for the metrics. No result depends on them."""

    succeeded: int = 0
    failed: int = 0
    nodes_replaced: int = 0
    seconds: float | None = None  # that the latest took
    succeeded_at: float | None = None  # Unix time

    @classmethod
    def merge(cls, logs: Sequence["RefitLog"]) -> "RefitLog":
        """Merge the logs of several shards. A refit is done when the last of them has done it."""
        return cls(
            min((log.succeeded for log in logs), default=0),
            sum(log.failed for log in logs),
            sum(log.nodes_replaced for log in logs),
            max((log.seconds for log in logs if log.seconds is not None), default=None),
            min((log.succeeded_at for log in logs if log.succeeded_at), default=None),
        )

    def saved(self) -> SavedRefitLog:
        return SavedRefitLog(
            succeeded=self.succeeded,
            failed=self.failed,
            nodes_replaced=self.nodes_replaced,
            seconds=self.seconds,
            succeeded_at=self.succeeded_at,
        )

    @classmethod
    def restored(cls, saved: SavedRefitLog) -> "RefitLog":
        return cls(
            saved.succeeded, saved.failed, saved.nodes_replaced, saved.seconds, saved.succeeded_at
        )


@dataclass
class _PendingRefit:
    """A refit under way, and the filter as it stood when the window ended."""

    window: Bins
    until: int  # the bin before which it is decided
    levels: Floats  # [slot]; of the rhythm
    traces: Floats  # [node]
    tallies: Floats  # [2, node]; see `Shards.tallies`
    tracker: Tracker | None
    since: BinBuffer = field(default_factory=BinBuffer)  # the held-out bins


class Refitter:
    """Starts each refit, and decides it, at bins that event time alone fixes."""

    def __init__(
        self, config: Config, calendar: Calendar, window: Window, late: LateEvents, log: RefitLog
    ) -> None:
        assert config.refits
        self.config = config
        self.refits = config.refits
        self.calendar = calendar
        self.window = window
        self.late = late
        self.log = log
        self.decided = 0
        self.failed = 0
        self.drift: DriftEstimate | None = None  # from the latest EM refit
        self._lead = np.zeros(0)  # by node: what refits have gained since one last replaced it
        self._fitted_until: int | None = None  # the last bin of the latest refit's window
        self._pending: _PendingRefit | None = None
        self._job: RefitJob | None = None

    def prepare(self, coming: Bins, shards: Shards, wait: bool) -> int:
        """Do what is due before the first coming bin, and return how many may then be learnt.

        That is none when a refit is due but has not finished, and `wait` is false.
        """
        now = int(coming.index[0])
        every = self.refits.every
        last = self.calendar.last
        if every is None:
            return len(coming)
        starting = last is not None and now // every > last // every
        pending = self._pending
        if pending and (starting or now >= pending.until or pending.since.cells >= MOST_CELLS):
            self._job = job = self._job or self._launch(pending, shards)
            if not job.finished(wait):
                return 0
            self._decide(pending, job, shards)
        if starting and self.window.buffer.parts and not shards.single:
            self._start(now + max(every // 2, 1), shards)
        count = np.searchsorted(coming.index, (now // every + 1) * every)
        if pending := self._pending:
            self._job = self._job or self._launch(pending, shards)
            room = np.searchsorted(coming.starts, MOST_CELLS - pending.since.cells)
            count = min(count, np.searchsorted(coming.index, pending.until), room)
        return int(count)

    def _start(self, until: int, shards: Shards) -> None:
        """Fix the window of a refit to be decided before bin `until`, if it is worth one."""
        window = self.window.within(WindowSize(self.refits.window, MOST_CELLS))
        if self.refits.only_when_new and self._fitted_until is not None:
            old_cells = window.starts[window.index.searchsorted(self._fitted_until, "right")]
            promising = self._dense(window).any() or len(self.late.bins)
            if old_cells > (_MOST_OLD if promising else _MOST_OLD_IF_SPARSE) * len(window.nodes):
                return
        self._fitted_until = int(window.index[-1])
        self._pending = _PendingRefit(
            window=self.late.merged_into(window),
            until=until,
            levels=self.calendar.rhythm.levels,
            traces=shards.traces(),
            tallies=shards.tallies(),
            tracker=deepcopy(shards.tracker),
        )

    def record(self, bins: Bins) -> None:
        """Keep bins that the filter has learnt, as held-out data for a pending refit."""
        if self._pending:
            self._pending.since.add(bins)

    def cancel(self) -> None:
        """Stop the running job. The refit stays pending, and is launched again when bins come."""
        if self._job:
            self._job.cancel()
            self._job = None

    def _rhythm(self, pending: _PendingRefit) -> Rhythm:
        return Rhythm(self.calendar.cycle, pending.levels)

    def _launch(self, pending: _PendingRefit, shards: Shards) -> RefitJob:
        """Start fitting the pending window in the background."""
        window = pending.window
        observed = observed_gaps(window.index, self.calendar.outages)
        history = history_of(
            window,
            observed,
            self._rhythm(pending),
            share=self.config.share,
            allowed=self.config.allowed,
        ).under(pending.tracker.background if pending.tracker else None)
        # The first bins lack the traces of what came before them, so they only build traces.
        span = window.index[-1] - window.index[0]
        burn_in = min(10 * half_life_for(self.config.decay), span / 10)
        history = history.scoring(window.index >= window.index[0] + int(burn_in))
        _log.info("Refitting a window of %s events.", f"{window.totals().sum():,}")
        return RefitJob(history, self.config.decay, self.refits.method, shards.form == "full")

    def _decide(self, pending: _PendingRefit, job: RefitJob, shards: Shards) -> None:
        """Score a finished refit on the held-out bins, and replace the nodes where it won."""
        self._pending = self._job = None
        if shards.single:  # the network has meanwhile outgrown refits
            return
        self.decided += 1
        self.log.seconds = job.seconds
        try:
            if not isinstance(job.outcome, Refit):
                raise job.outcome or RuntimeError("its thread ended early")
            candidates = [self._catch_up(pending, one, shards) for one in job.outcome.estimates]
        except Exception as error:
            self.failed += 1
            self.log.failed += 1
            _log.error("A refit failed, and the filter carries on as it was: %r", error)
            return
        own = shards.tallies()[:, : len(pending.traces)] - pending.tallies
        tallies = np.array([tally for _, tally in candidates])
        best = np.argmax(tallies[:, 0] - tallies[:, 1], axis=0)
        replaced = self._nodes_to_replace(pending, own, tallies[best, :, np.arange(len(best))].T)
        for at, (candidate, _) in enumerate(candidates):
            shards.take(candidate, np.flatnonzero(replaced & (best == at)))
        if job.outcome.em:
            self.drift = DriftEstimate.of(job.outcome.em, pending.window)
        self.log.succeeded += 1
        self.log.succeeded_at = time.time()
        self.log.nodes_replaced += int(replaced.sum())
        _log.info("A refit took %.1f s and replaced %d nodes.", job.seconds, replaced.sum())

    def _nodes_to_replace(self, pending: _PendingRefit, own: Floats, candidate: Floats) -> Flags:
        """Return flags [node], from both filters' tallies [2, node] over the held-out bins.

        On dense counts one pass falls well short of a batch fit, so predicting better is enough. On
        sparse events it does not, and a window mostly wins by following a node's recent volume or a
        shared busy spell, which makes for a worse network. So there the refits must also build a
        decisive lead, scored as if both filters had known the number of events.
        """
        nodes = own.shape[1]
        volume = np.log(np.maximum(candidate[1], 1e-12) / np.maximum(own[1], 1e-12))
        lead = candidate[0] - own[0] - pending.since.joined().node_totals()[:nodes] * volume
        lead = np.minimum(lead, _MOST_FROM_ONE)
        lead[: len(self._lead)] += _LEAD_KEPT * self._lead
        replaced: Flags = candidate[0] - candidate[1] > own[0] - own[1]
        replaced &= self._dense(pending.window) | (lead > _DECISIVE_LEAD)
        self._lead = np.where(replaced, 0, lead)
        return replaced

    def _dense(self, window: Bins) -> Flags:
        """Return which nodes' events come so fast that their effects overlap, as [node]."""
        rates = window.node_totals() / int(window.index[-1] - window.index[0] + 1)
        return rates / (1 - self.config.decay) >= DENSE

    def _catch_up(
        self, pending: _PendingRefit, estimate: BatchEstimate, shards: Shards
    ) -> tuple[Shards, Floats]:
        """Run a filter from `estimate` over the held-out bins, and return it with its tallies."""
        since = pending.since.joined()
        rhythm = self._rhythm(pending)
        previous = int(pending.window.index[-1])
        observed = observed_gaps(since.index, self.calendar.outages, previous)
        candidate = shards.candidate(estimate, pending.traces, pending.tracker)
        before = candidate.tallies()
        candidate.learn(steps_of(since, observed, rhythm, previous), since.known, rhythm)
        return candidate, candidate.tallies()[:, : before.shape[1]] - before

    def saved(self) -> SavedRefits:
        saved = None
        if pending := self._pending:
            saved = SavedPendingRefit(
                window=SavedBins.of(pending.window),
                until=pending.until,
                levels=pending.levels,
                traces=pending.traces,
                tallies=pending.tallies,
                tracker=SavedTracker.of(pending.tracker) if pending.tracker else None,
                since=SavedBins.of(pending.since.joined()),
            )
        return SavedRefits(
            record=self._lead,
            fitted_until=self._fitted_until,
            decided=self.decided,
            failed=self.failed,
            drift=self.drift.saved() if self.drift else None,
            pending=saved,
        )

    def restore(self, saved: SavedRefits) -> None:
        self.decided = saved.decided
        self.failed = saved.failed
        self._lead = saved.record
        self._fitted_until = saved.fitted_until
        self.drift = DriftEstimate.restored(saved.drift) if saved.drift else None
        if (pending := saved.pending) and self.refits.every:
            self._pending = _PendingRefit(
                window=pending.window.restored(),
                until=pending.until,
                levels=pending.levels,
                traces=pending.traces,
                tallies=pending.tallies,
                tracker=pending.tracker.restored(self.config.cycle) if pending.tracker else None,
                since=BinBuffer.of(pending.since.restored()),
            )
