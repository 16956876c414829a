"""The main loop, which runs closed bins through the refits, the calendar and the filter."""

from collections.abc import Callable, Iterator

import numpy as np

from streamnet.fits.background import with_background
from streamnet.learn.calendar import Calendar, gaps_of, watched_bins
from streamnet.learn.change_monitor import ChangeMonitor, Past
from streamnet.learn.config import Config, Form
from streamnet.learn.history import history_of
from streamnet.learn.pair_shard import PairShard
from streamnet.learn.plan import ENOUGH_CELLS, Plan
from streamnet.learn.refits import RefitLog, Refitter
from streamnet.learn.shards import Shards
from streamnet.learn.window import (
    MOST_CELLS,
    LateEvents,
    Window,
    WindowSize,
    observed_gaps,
)
from streamnet.model.arrays import Ints, runs
from streamnet.model.bins import Bins, Steps
from streamnet.model.history import History
from streamnet.model.levels import Tracker
from streamnet.model.rhythm import Rhythm

_FADES_PER_HALF_LIFE = 8  # how finely `memory` is applied: each fade visits every estimate
_CELLS_AT_A_TIME = 1 << 16  # in one run of bins, so that progress shows and Ctrl-C is heard
_CHECKED_CELLS_PER_NODE = 400  # how many recent cells the checks read, within the next two bounds
_FEWEST_CHECKED_CELLS = 250_000
_MOST_CHECKED_CELLS = 4_000_000
_CHECKED_MEMORIES = 3  # how far back the checks read, in half-lives of evidence


class FilterLoop:
    """Learns from closed bins under one fixed plan.

    `loop_summary` reads what it has found, and `loop_state` saves and restores it.
    """

    def __init__(self, config: Config, plan: Plan, late: LateEvents, log: RefitLog) -> None:
        self.config = config
        self.plan = plan
        self.calendar = Calendar(config.cycle(plan.season), config.tabular, config.memory)
        self.shards = self.empty_filter(plan.form)
        self.checked_window = _checked_window(config.memory, nodes=len(plan.rates))
        for_refits = [WindowSize(config.refits.window, MOST_CELLS)] if config.refits else []
        self.window = Window([self.checked_window, *for_refits])
        self.refitter: Refitter | None = None
        if config.refits:
            self.refitter = Refitter(config, self.calendar, self.window, late, log)
        self.monitor = ChangeMonitor(config) if config.checks else None
        self.node_events = np.zeros(0, np.int64)  # [node]
        self.observed_bins = 0  # empty ones included, outages not
        self.cells_until_renewal = 0  # of the backgrounds

    def empty_filter(self, form: Form) -> Shards | PairShard:
        """Return a filter that is at its prior."""
        if self.config.recipients:
            return PairShard(self.config, self.plan.rates)
        return Shards(form, self.config, self.plan.rates)

    def begin(self, warm_up: Bins) -> None:
        """Take the first rhythm, outage limits and backgrounds from the warm-up."""
        self.calendar.begin(warm_up)
        if self.config.model == "wide":
            if self.config.bands:
                warm_up = warm_up.known_from_the_start()
            watched = watched_bins(warm_up, self.calendar.cycle.bin_ns, self.config.tabular)
            history = history_of(warm_up, watched == gaps_of(warm_up.index), self.calendar.rhythm)
            background = with_background(history, self.config.decay).background
            self.shards.follow(Tracker.start(background) if background else None)
            self.cells_until_renewal = 2 * max(len(warm_up.nodes), ENOUGH_CELLS)

    def recent_history(self) -> History:
        """Return the window that the checks read, under the present rhythm and backgrounds."""
        return self._history(self.recent_bins())

    def recent_bins(self) -> Bins:
        return self.window.within(self.checked_window)

    def _history(self, bins: Bins) -> History:
        if self.config.bands:
            bins = bins.known_from_the_start()
        observed = observed_gaps(bins.index, self.calendar.outages)
        history = history_of(bins, observed, self.calendar.rhythm, self.config.share)
        return history.under(self.shards.tracker.background if self.shards.tracker else None)

    def _renew_backgrounds(self) -> None:
        """Fit the backgrounds anew. The next time is when the window has doubled or turned over."""
        history = self.recent_history()
        if background := with_background(history, self.config.decay, history.background).background:
            tracker = Tracker.start(background)
            tracker.advance(history.steps, history.known)
            self.shards.follow(tracker)
        self.cells_until_renewal = max(len(history.steps.nodes), ENOUGH_CELLS)

    def feed(self, bins: Bins, progress: Callable[[int], None] | None, wait: bool) -> Bins:
        """Learn from the next closed bins, and return those that must wait for a refit.

        None are left if `wait` is true. `progress` hears the number of events so far.
        """
        self.shards.make_room(bins)
        while len(bins):
            # 1. Decide a refit that is due, and go only as far as the next bin at which one is.
            count = len(bins)
            if self.refitter and isinstance(self.shards, Shards):
                count = self.refitter.prepare(bins, self.shards, wait)
            if not count:
                break
            if self.monitor:
                count = min(count, self.monitor.due_after(bins))
            if self.config.model == "wide":  # the same for the backgrounds
                if self.cells_until_renewal <= 0 and self.window.buffer.parts:
                    self._renew_backgrounds()
                count = min(count, max(int(bins.starts.searchsorted(self.cells_until_renewal)), 1))
                self.cells_until_renewal -= int(bins.starts[count])
            ready = bins[:count]
            for run in self._runs(ready):
                # 2. Read the calendar: each bin's level of the rhythm, and which gaps are outages.
                rhythm = self.calendar.rhythm
                steps = self.calendar.read(run)
                for first, stop, keep in self._between_fades(steps):
                    # 3. Predict each bin, score the prediction, and then learn from the bin.
                    self._learn(steps.part(first, stop), run[first:stop], rhythm)
                    # 4. Fade old evidence.
                    if keep < 1:
                        self.shards.fade(keep)
                self._count(run, steps)
                if progress:
                    progress(int(self.node_events.sum()))
            # 5. Keep the bins, for the checks and the refits.
            self.window.add(ready)
            if self.refitter:
                self.refitter.record(ready)
            # 6. Look for edges that have started or stopped.
            if self.monitor:
                self.monitor.take(ready, Past(self.recent_bins, self._history))
            bins = bins[count:]
        return bins

    def _learn(self, steps: Steps, bins: Bins, rhythm: Rhythm) -> None:
        if isinstance(self.shards, PairShard):
            self.shards.learn(steps, bins)
        else:
            self.shards.learn(steps, bins.known, rhythm)

    def _runs(self, bins: Bins) -> Iterator[Bins]:
        """Cut bins into runs that the filter can take in one call."""
        starts_run = np.zeros(len(bins) + 1, bool)
        cells = max(_CELLS_AT_A_TIME, bins.node_count)  # each run also visits every node
        starts_run[bins.starts.searchsorted(range(0, bins.starts[-1], cells))] = True
        if self.shards.form == "full":  # it visits the empty bins too, so it needs their rhythm
            starts_run[1:] |= self.calendar.renewals(bins.index)
        return (bins[first:stop] for first, stop in runs(starts_run[:-1]))

    def _between_fades(self, steps: Steps) -> list[tuple[int, int, float]]:
        """Cut steps into ranges `first:stop`, each with the share of evidence kept after it.

        Memory runs on observed bins, so that nothing is forgotten during an outage.
        """
        if not self.config.memory:
            return [(0, len(steps.bin), 1.0)]
        clock = np.cumsum(np.append(self.observed_bins, _observed_bins(steps)))
        fades = np.diff(clock // (self.config.memory / _FADES_PER_HALF_LIFE))
        return [
            (first, stop, 2.0 ** (-fades[stop - 1] / _FADES_PER_HALF_LIFE))
            for first, stop in runs(np.append(False, fades[:-1] > 0))
        ]

    def _count(self, run: Bins, steps: Steps) -> None:
        """Add a run that was learnt to the totals of events and of observed bins."""
        events = run.node_totals()
        events[: len(self.node_events)] += self.node_events
        self.node_events = events
        self.observed_bins += int(_observed_bins(steps).sum())


def _observed_bins(steps: Steps) -> Ints:
    """Return how many observed bins each step covers: its own, and its gap unless an outage."""
    return np.where(steps.observed, steps.gap, 1)


def _checked_window(memory: float | None, nodes: int) -> WindowSize:
    """Return how much of the past the checks read.

    They should not hold against an edge what the filter was told to forget.
    """
    cells = min(max(_FEWEST_CHECKED_CELLS, _CHECKED_CELLS_PER_NODE * nodes), _MOST_CHECKED_CELLS)
    return WindowSize(round(_CHECKED_MEMORIES * memory) if memory else 2**62, cells)
