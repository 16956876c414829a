"""Runs closed bins through the calendar, the shards and the refits, under one fixed plan."""

from collections.abc import Callable

import numpy as np

from streamnet.checks.diagnostics import diagnostics
from streamnet.checks.null_model import NullModel
from streamnet.filters.diagonal import MOST_DOUBLE_NODES
from streamnet.learn.calendar import Calendar, watched_bins
from streamnet.learn.candidates import remarks
from streamnet.learn.config import Config
from streamnet.learn.history import history_of
from streamnet.learn.plan import Plan
from streamnet.learn.refits import RefitLog, Refitter
from streamnet.learn.shards import Shards, check_fit
from streamnet.learn.window import (
    MOST_CELLS,
    BinBuffer,
    LateEvents,
    Window,
    WindowSize,
    observed_gaps,
)
from streamnet.model.arrays import runs
from streamnet.model.bins import Bins, Steps
from streamnet.model.durations import DAY
from streamnet.model.errors import SettingsError
from streamnet.model.rhythm import Rhythm
from streamnet.model.slots import widest
from streamnet.results.shard_summary import ShardSummary
from streamnet.state.schema.estimator import SavedBins, SavedFilterLoop, SavedNullModel, SavedPlan

_FADES_PER_HALF_LIFE = 8
_CELLS_AT_A_TIME = 1 << 16  # so that progress shows and Ctrl-C is heard
_CHECKED_CELLS, _CHECKED_A_NODE, _MOST_CHECKED_CELLS = 250_000, 400, 4_000_000
_MOST_FULL_WORK = 5e13  # bins × nodes³


class FilterLoop:
    def __init__(self, config: Config, plan: Plan, late: LateEvents, log: RefitLog) -> None:
        self.config = config
        self.plan = plan
        self.calendar = Calendar(config.cycle(plan.season), config.tabular, config.memory)
        self.shards = Shards(plan.form, config, plan.rates)
        self.null_model = NullModel(plan.rates)
        # The checks should not hold against an edge what the filter was told to forget.
        cells = min(max(_CHECKED_CELLS, _CHECKED_A_NODE * len(plan.rates)), _MOST_CHECKED_CELLS)
        self._checked = WindowSize(round(3 * config.memory) if config.memory else 2**62, cells)
        for_refits = [WindowSize(config.refits.window, MOST_CELLS)] if config.refits else []
        self.window = Window([self._checked, *for_refits])
        self.refitter = (
            Refitter(config, self.calendar, self.window, late, log) if config.refits else None
        )
        self.node_events = np.zeros(0, np.int64)
        self.observed_bins = 0

    def feed(self, bins: Bins, progress: Callable[[int], None] | None, wait: bool) -> Bins:
        """Learn from the next closed bins, and return those that must wait for a refit."""
        if self.shards.form == "diagonal" or not self.shards.may_turn_diagonal:
            self._check_work(bins)
            self.shards.reserve(bins.node_count)
        elif bins.node_count > self.shards.nodes:  # refuse now, and not between two bins
            check_fit("diagonal", self.config, bins.node_count)
        while len(bins):
            count = self.refitter.prepare(bins, self.shards, wait) if self.refitter else len(bins)
            if not count:
                break
            self._feed(bins[:count], progress)
            self.window.add(bins[:count])
            if self.refitter:
                self.refitter.record(bins[:count])
            bins = bins[count:]
        return bins

    def _feed(self, bins: Bins, progress: Callable[[int], None] | None) -> None:
        starts_run = np.zeros(len(bins) + 1, bool)
        starts_run[bins.starts.searchsorted(range(0, bins.starts[-1], _CELLS_AT_A_TIME))] = True
        if self.shards.form == "full":  # it visits the empty bins too, so it needs their rhythm
            starts_run[1:] |= self.calendar.renewals(bins.index)
        for first, stop in runs(starts_run[:-1]):
            part, rhythm = bins[first:stop], self.calendar.rhythm
            self._learn(part, self.calendar.read(part), rhythm)
            events = part.node_totals()
            events[: len(self.node_events)] += self.node_events
            self.node_events = events
            if progress:
                progress(int(events.sum()))

    def _learn(self, bins: Bins, steps: Steps, rhythm: Rhythm) -> None:
        self.null_model.learn(steps, bins.known)
        # Memory runs on observed bins, so that nothing is forgotten during an outage.
        before, watched = self.observed_bins, np.where(steps.observed, steps.gap, 1)
        self.observed_bins += int(watched.sum())
        if not self.config.memory:
            self.shards.learn(steps, bins.known, rhythm)
            return
        clock = np.cumsum(np.append(before, watched))
        fades = np.diff(clock // (self.config.memory / _FADES_PER_HALF_LIFE))
        for first, stop in runs(np.append(False, fades[:-1] > 0)):
            self.shards.learn(steps.part(first, stop), bins.known[first:stop], rhythm)
            if fades[stop - 1]:
                self.shards.fade(2.0 ** (-fades[stop - 1] / _FADES_PER_HALF_LIFE))

    def _check_work(self, bins: Bins) -> None:
        if self.shards.form == "full":
            observed = watched_bins(bins, self.config.bin_ns or DAY, self.config.tabular).sum()
            width = widest(self.config.allowed, bins.node_count)
            if float(observed) * (bins.node_count + 10) * (width + 9) ** 2 > _MOST_FULL_WORK:
                raise SettingsError(
                    f"The full filter would need many hours for {bins.node_count:,} nodes over "
                    f"{observed:,} bins. Use the diagonal filter, or longer bins."
                )

    def summary(self, all_edges: bool) -> ShardSummary:
        config, shards = self.config, self.shards
        events, outages = self.node_events, self.calendar.outages
        estimates = shards.estimates(events, all_edges)
        found = None
        if config.checks:
            recent = self.window.within(self._checked)
            observed = observed_gaps(recent.index, outages)
            history = history_of(recent, observed, self.calendar.rhythm, config.share)
            scale = config.decay, config.bin_ns, config.horizon
            estimates, found = diagnostics(estimates, history, config.allowed, *scale)
        refitter = self.refitter
        return ShardSummary(
            estimates,
            found,
            shards.scores()[estimates.targets],
            self.null_model.log_likelihood(),
            events,
            int(events.sum()),
            shards.form,
            self.plan.season,
            self.observed_bins + sum(stop - first for first, stop in outages),
            tuple(outages),
            (*self._notes(), *remarks(config.allowed, shards.nodes)),
            *((refitter.decided, refitter.failed, refitter.drift) if refitter else (0, 0, None)),
        )

    def _notes(self) -> tuple[str, ...]:
        """What `auto` chose, and why."""
        notes = list(self.plan.reasons)
        if self.shards.form != self.plan.form:
            notes.append("Changed to the diagonal filter when the feed outgrew full blocks.")
        if self.shards.single and self.config.refits and self.config.refits.every:
            notes.append(
                f"Refits are off, since there are over {MOST_DOUBLE_NODES:,} nodes and every edge "
                "is allowed. With --candidates or --within they go on."
            )
        return tuple(notes)

    def saved(self) -> SavedFilterLoop:
        plan = self.plan
        by_node, totals = self.null_model.statistics()
        return SavedFilterLoop(
            plan=SavedPlan(
                form=plan.form, season=plan.season, rates=plan.rates, reasons=plan.reasons
            ),
            calendar=self.calendar.saved(),
            filter=self.shards.saved(),
            refits=self.refitter.saved() if self.refitter else None,
            window=SavedBins.of(self.window.stretch.joined()),
            null_model=SavedNullModel(by_node=by_node, totals=totals),
            node_events=self.node_events,
            observed_bins=self.observed_bins,
        )

    @classmethod
    def restored(
        cls, config: Config, saved: SavedFilterLoop, late: LateEvents, log: RefitLog
    ) -> "FilterLoop":
        plan = Plan(saved.plan.form, saved.plan.season, saved.plan.rates, saved.plan.reasons)
        loop = cls(config, plan, late, log)
        loop.calendar.restore(saved.calendar)
        loop.shards = Shards(saved.filter.form, config, plan.rates)
        loop.shards.restore(saved.filter)
        loop.window.stretch = BinBuffer.of(saved.window.restored())
        loop.null_model.restore(saved.null_model.by_node, saved.null_model.totals)
        if loop.refitter and saved.refits:
            loop.refitter.restore(saved.refits)
        loop.node_events = saved.node_events
        loop.observed_bins = saved.observed_bins
        return loop
