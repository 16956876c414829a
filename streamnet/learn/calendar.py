"""Learns a feed's rhythm, and tells which of its silences are outages."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.bins import Bins, Outage, Steps
from streamnet.model.durations import DAY, WEEK
from streamnet.model.kernels import kernel
from streamnet.model.rhythm import PERIODS, Cycle, Rhythm, estimate_levels, level_sum, tally_bins
from streamnet.state.schema.estimator import SavedCalendar

# A silence is an outage when, in rhythm-weighted time, it is this many times the third-longest
# of the recent past, and this many events were due in it. The two longest may be outages too.
_TIMES_LONGER = 5
_EVENTS_DUE = 50
# It must also outlast the feed's nights and weekends on the clock, or every holiday would be one.
_TIMES_LONGER_ON_THE_CLOCK = 2
# And it must be as far above the silences just before it, and those just after, or the feed has
# only become quieter. Among so many, an ordinary one passes either test once in 20,000 times.
_NEIGHBOURS = 32
_RECENT_BLOCKS = 8  # how many blocks of about a week make up the recent past
_FEWEST_GAPS = 10  # with fewer to go by, no limit is set on a silence
_LONG_WEEKEND = 5 * DAY  # before the rhythm is known, no shorter silence is an outage


@dataclass
class RhythmCounts:
    """Events and observed bins by slot of a cycle."""

    cycle: Cycle
    events: Floats
    bins: Floats

    @classmethod
    def empty(cls, cycle: Cycle) -> "RhythmCounts":
        return cls(cycle, np.zeros(cycle.size), np.zeros(cycle.size))

    def add(self, index: Ints, watched: Ints, totals: Ints) -> None:
        """Count listed bins, each the last of `watched` observed bins."""
        origin, slots = self.cycle.slots_between(int(index[0] + 1 - watched[0]), int(index[-1]) + 1)
        _add_counts(index - origin, watched, totals, self.cycle.tick, slots, self.events, self.bins)

    def rhythm(self) -> Rhythm:
        return Rhythm.estimate(self.cycle, self.events, self.bins)


@kernel
def _add_counts(
    index: Ints, watched: Ints, totals: Ints, tick: int, slots: Ints, events: Floats, bins: Floats
) -> None:
    """Add each listed bin's events, and the observed bins that it ends, to their slots."""
    for k in range(len(index)):
        events[tally_bins(index[k] + 1 - watched[k], index[k] + 1, tick, slots, bins)] += totals[k]


def gaps_of(index: Ints, previous: int | None = None) -> Ints:
    """Return each listed bin's distance from the one before: 1 for a first with no `previous`."""
    gaps = np.empty_like(index)
    gaps[0] = 1 if previous is None else index[0] - previous
    gaps[1:] = index[1:] - index[:-1]
    return gaps


def _third_longest(silences: Floats | Ints) -> float:
    return float(np.partition(np.append(silences, (0, 0, 0)), -3)[-3])


def outage_limit(elapsed: Floats, totals: Ints) -> float:
    """Return the longest ordinary silence, from past ones and the events that ended them.

    `elapsed` and `totals` are [bin]. The limit is in the unit of `elapsed`.
    """
    if len(elapsed) < _FEWEST_GAPS:
        return math.inf
    third = _third_longest(elapsed)
    per_event = np.minimum(elapsed, third).sum() / max(totals.sum(), 1)
    return float(max(_TIMES_LONGER * third, _EVENTS_DUE * per_event))


def watched_bins(bins: Bins, bin_ns: int, tabular: bool) -> Ints:
    """Return how many observed bins each listed bin ends, judged without knowing the rhythm."""
    gap = gaps_of(bins.index)
    if tabular:
        return np.ones_like(gap)
    limit = max(outage_limit(gap.astype(float), bins.totals()), _LONG_WEEKEND / bin_ns)
    return np.where(gap > limit, 1, gap)


class _State(NamedTuple):
    """All that the calendar has learnt."""

    # [4, slot]: the events and observed bins of finished blocks, and of the current one. The
    # current ones are whole numbers, so batching cannot change a rounding.
    tallies: Floats
    # For each recent block, newest last: its three longest silences, in rhythm-weighted time and
    # on the clock, and its numbers of listed bins, observed bins and events.
    recent: Floats
    levels: Floats  # of the rhythm
    limits: Floats  # the longest ordinary silence, in rhythm-weighted time and on the clock


class _Rules(NamedTuple):
    """The calendar's fixed settings, in the form that kernels take."""

    tabular: bool
    block: int  # bins
    keep: float  # of the tallies, from one block to the next
    fixed_until: int  # the warm-up's last bin
    tick: int
    stages: Ints


class Calendar:
    """Turns bins into steps, and learns the rhythm and the outage limits from them.

    Time is cut into blocks of about a week. The rhythm and the outage limits are renewed after the
    first listed bin of each block, so they depend on event time alone. Until the warm-up's last bin
    they are the warm-up's own.

    A silence is judged when it ends, by those before it. If the ones after it turn out to be
    nearly as long, it is taken off `outages`. What the filter has learnt by then stands.

    A table lists its empty bins, so there every gap is an outage.
    """

    def __init__(self, cycle: Cycle, tabular: bool, memory: float | None) -> None:
        self.cycle = cycle
        block = max(13, WEEK // cycle.bin_ns)
        # The rhythm needs many cycles, however short the network's memory.
        half_life = max(memory or math.inf, 8 * PERIODS.get(cycle.season, 0) / cycle.bin_ns)
        self._rules = _Rules(
            tabular=tabular,
            block=block,
            keep=2.0 ** (-block / half_life),
            fixed_until=0,
            tick=cycle.tick,
            stages=cycle.stages,
        )
        self._state = _State(
            tallies=np.zeros((4, cycle.size)),
            recent=np.zeros((_RECENT_BLOCKS, 3, 3)),
            levels=np.ones(cycle.size),
            limits=np.full(2, math.inf),
        )
        self.last: int | None = None
        self.outages: list[Outage] = []
        # The latest listed bins, and the rhythm-weighted silence that each ended.
        self._latest_bins = np.full(_NEIGHBOURS, np.iinfo(np.int64).min)
        self._latest_silences = np.zeros(_NEIGHBOURS)

    @property
    def rhythm(self) -> Rhythm:
        return Rhythm(self.cycle, self._state.levels.copy())

    def begin(self, warm_up: Bins) -> None:
        """Take the first rhythm and outage limits from the warm-up."""
        self._rules = self._rules._replace(fixed_until=int(warm_up.index[-1]))
        first_look = RhythmCounts.empty(self.cycle)
        totals = warm_up.totals()
        watched = watched_bins(warm_up, self.cycle.bin_ns, self._rules.tabular)
        first_look.add(warm_up.index, watched, totals)
        self._state.levels[:] = first_look.rhythm().levels
        gap = gaps_of(warm_up.index)
        silence = self.rhythm.total(warm_up.index + 1 - gap, warm_up.index + 1)
        on_the_clock = _TIMES_LONGER_ON_THE_CLOCK * _third_longest(gap)
        self._state.limits[:] = outage_limit(silence, totals), on_the_clock

    def renewals(self, index: Ints) -> Flags:
        """Return which of these coming bins start a block. The rhythm changes only after those."""
        block = index // self._rules.block
        previous = int(block[0]) if self.last is None else self.last // self._rules.block
        return gaps_of(block, previous) > 0

    def read(self, bins: Bins) -> Steps:
        """Return the next bins as steps, learn from them, and note the outages among them."""
        index = bins.index
        gap = gaps_of(index, self.last)
        steps = Steps(
            bin=index,
            gap=gap,
            observed=np.empty(len(index), bool),
            level=np.empty(len(index)),
            elapsed=np.empty(len(index)),
            starts=bins.starts,
            nodes=bins.nodes,
            counts=bins.counts,
        )
        last = int(index[0]) if self.last is None else self.last
        origin, slots = self.cycle.slots_between(int(index[0] + 1 - gap[0]), int(index[-1]) + 1)
        silences = np.append(self._latest_silences, np.empty(len(index)))
        _read(self._state, self._rules, steps, silences, last=last, origin=origin, slots=slots)
        for at in np.flatnonzero(~steps.observed):
            self.outages.append(Outage(int(index[at] - gap[at] + 1), int(index[at])))
        listed = np.append(self._latest_bins, index)
        if not self._rules.tabular:
            self._withdraw_outages(listed, silences)
        self._latest_bins = listed[-_NEIGHBOURS:].copy()
        self._latest_silences = silences[-_NEIGHBOURS:].copy()
        self.last = int(index[-1])
        return steps

    def _withdraw_outages(self, listed: Ints, silences: Floats) -> None:
        """Drop each outage among these listed bins after which the feed stayed that quiet."""
        for place in reversed(range(len(self.outages))):
            stop = self.outages[place].stop
            at = int(listed.searchsorted(stop))
            if listed[at] != stop:
                return
            after = silences[at + 1 : at + 1 + _NEIGHBOURS]
            if silences[at] <= _TIMES_LONGER * _third_longest(after):
                del self.outages[place]

    def saved(self) -> SavedCalendar:
        return SavedCalendar(
            last_bin=self.last,
            fixed_until=self._rules.fixed_until,
            outages=[(outage.first, outage.stop) for outage in self.outages],
            tallies=self._state.tallies,
            recent=self._state.recent,
            levels=self._state.levels,
            limits=self._state.limits,
            latest_bins=self._latest_bins,
            latest_silences=self._latest_silences,
        )

    def restore(self, saved: SavedCalendar) -> None:
        self.last = saved.last_bin
        self.outages = [Outage(first, stop) for first, stop in saved.outages]
        self._rules = self._rules._replace(fixed_until=saved.fixed_until)
        self._state = _State(
            tallies=saved.tallies.copy(),
            recent=saved.recent.copy(),
            levels=saved.levels.copy(),
            limits=saved.limits.copy(),
        )
        if saved.latest_bins is not None and saved.latest_silences is not None:
            self._latest_bins = saved.latest_bins
            self._latest_silences = saved.latest_silences


@kernel
def _read(
    state: _State,
    rules: _Rules,
    steps: Steps,
    silences: Floats,
    last: int,
    origin: int,
    slots: Ints,
) -> None:
    """Fill in each step, and its place in `silences`, which begins with `_NEIGHBOURS` earlier ones.

    `slots` are those of the ticks from bin `origin` on.
    """
    tallies = state.tallies
    block = state.recent[-1]
    limits = state.limits
    current_bins = tallies[3]
    next_block = (last // rules.block + 1) * rules.block
    for k in range(len(steps.bin)):
        gap = steps.gap[k]
        stop = steps.bin[k] + 1 - origin
        events = 0
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            events += max(steps.counts[cell], 0)
        silence, level = level_sum(stop - gap, stop, rules.tick, slots, state.levels)
        ordinary = silence - level <= limits[0] or gap <= limits[1]
        silences[_NEIGHBOURS + k] = silence
        if not ordinary:
            longest = np.zeros(3)
            for before in range(k, k + _NEIGHBOURS):
                _keep_longest(longest, silences[before])
            ordinary = silence <= _TIMES_LONGER * longest[0]
        observed = gap == 1 or (ordinary and not rules.tabular)
        steps.observed[k] = observed
        steps.level[k] = level
        steps.elapsed[k] = silence if observed else level
        watched = gap if observed else 1
        tallies[2, tally_bins(stop - watched, stop, rules.tick, slots, current_bins)] += events
        block[2, 0] += 1
        block[2, 1] += watched
        block[2, 2] += events
        if silence > block[0, 0] or gap > block[1, 0]:
            _keep_longest(block[0], silence)
            _keep_longest(block[1], float(gap))
        if steps.bin[k] >= next_block:
            next_block = (steps.bin[k] // rules.block + 1) * rules.block
            _renew(state, rules, steps.bin[k] > rules.fixed_until)


@kernel
def _keep_longest(three: Floats, length: float) -> None:
    """Put `length` among the `three` longest so far, which are kept in rising order."""
    three[0] = max(three[0], length)
    for at in range(2):
        shorter = min(three[at], three[at + 1])
        three[at + 1] = max(three[at], three[at + 1])
        three[at] = shorter


@kernel
def _renew(state: _State, rules: _Rules, past_warm_up: bool) -> None:
    """Finish the current block. Past the warm-up, estimate the rhythm and the limits anew."""
    tallies = state.tallies
    recent = state.recent
    overall = np.zeros((3, 3))  # the recent blocks taken as one
    for row in range(2):
        for slot in range(tallies.shape[1]):
            tallies[row, slot] = rules.keep * tallies[row, slot] + tallies[row + 2, slot]
            tallies[row + 2, slot] = 0
    for block in range(len(recent)):
        for at in range(3):
            _keep_longest(overall[0], recent[block, 0, at])
            _keep_longest(overall[1], recent[block, 1, at])
            overall[2, at] += recent[block, 2, at]
            for row in range(3):
                recent[block, row, at] = (
                    recent[block + 1, row, at] if block + 1 < len(recent) else 0
                )
    if past_warm_up:
        estimate_levels(rules.stages, tallies[0], tallies[1], state.levels)
        if overall[2, 0] >= _FEWEST_GAPS:
            due = _EVENTS_DUE * overall[2, 1] / max(overall[2, 2], 1)
            state.limits[0] = max(_TIMES_LONGER * overall[0, 0], due)
            state.limits[1] = _TIMES_LONGER_ON_THE_CLOCK * overall[1, 0]
