"""The feed's own sense of time: its rhythm, and which of its silences are outages."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, kernel
from streamnet.model.bins import Bins, Outage, Steps
from streamnet.model.durations import DAY, WEEK
from streamnet.model.rhythm import PERIODS, Cycle, Rhythm, estimate_levels, level_sum, tally_bins
from streamnet.state.schema.estimator import SavedCalendar

# A silence is an outage when, in rhythm-weighted time, it is this many times the third-longest
# of the recent past, and this many events were due in it. The two longest may be outages too.
_TIMES_LONGER = 5
_EVENTS_DUE = 50
# It must also outlast the feed's nights and weekends on the clock, or every holiday would be one.
_TIMES_LONGER_ON_THE_CLOCK = 2
_RECENT_SPELLS = 8
_FEWEST_GAPS = 10
_LONG_WEEKEND = 5 * DAY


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
        _tally(index - origin, watched, totals, self.cycle.tick, slots, self.events, self.bins)

    def rhythm(self) -> Rhythm:
        return Rhythm.estimate(self.cycle, self.events, self.bins)


@kernel
def _tally(
    index: Ints, watched: Ints, totals: Ints, tick: int, slots: Ints, events: Floats, bins: Floats
) -> None:
    for k in range(len(index)):
        events[tally_bins(index[k] + 1 - watched[k], index[k] + 1, tick, slots, bins)] += totals[k]


def gaps_of(index: Ints, previous: int | None = None) -> Ints:
    gaps = np.empty_like(index)
    gaps[0], gaps[1:] = 1 if previous is None else index[0] - previous, index[1:] - index[:-1]
    return gaps


def _third_longest(silences: Floats | Ints) -> float:
    return float(np.partition(np.append(silences, (0, 0, 0)), -3)[-3])


def outage_limit(elapsed: Floats, totals: Ints) -> float:
    """The longest ordinary silence, from past ones and the events that ended them."""
    if len(elapsed) < _FEWEST_GAPS:
        return math.inf
    third = _third_longest(elapsed)
    per_event = np.minimum(elapsed, third).sum() / max(totals.sum(), 1)
    return float(max(_TIMES_LONGER * third, _EVENTS_DUE * per_event))


def watched_bins(bins: Bins, bin_ns: int, tabular: bool) -> Ints:
    """How many observed bins each listed bin ends, judged without knowing the rhythm."""
    gap = gaps_of(bins.index)
    if tabular:
        return np.ones_like(gap)
    limit = max(outage_limit(gap.astype(float), bins.totals()), _LONG_WEEKEND / bin_ns)
    return np.where(gap > limit, 1, gap)


class _Memory(NamedTuple):
    """All that the calendar has learnt."""

    # [4, slot]: the events and observed bins of finished spells, and of the current one. The
    # current ones are whole numbers, so batching cannot change a rounding.
    tallies: Floats
    # For each recent spell, newest last: its three longest silences, in rhythm-weighted time and
    # on the clock, and its numbers of listed bins, observed bins and events.
    recent: Floats
    levels: Floats  # of the rhythm
    limits: Floats  # the longest ordinary silence, in rhythm-weighted time and on the clock


class _Rules(NamedTuple):
    tabular: bool
    spell: int  # bins
    keep: float  # of the tallies, from one spell to the next
    fixed_until: int
    tick: int
    stages: Ints


class Calendar:
    """Turns bins into steps, and learns from them.

    Time is cut into spells of about a week. The rhythm and the outage limit are renewed after the
    first listed bin of each spell, so they depend on event time alone. Until the warm-up's last
    bin they are the warm-up's own.

    A table lists its empty bins, so there every gap is an outage.
    """

    def __init__(self, cycle: Cycle, tabular: bool, memory: float | None) -> None:
        self.cycle, spell = cycle, max(13, WEEK // cycle.bin_ns)
        # The rhythm needs many cycles, however short the network's memory.
        half_life = max(memory or math.inf, 8 * PERIODS.get(cycle.season, 0) / cycle.bin_ns)
        self._rules = _Rules(
            tabular, spell, 2.0 ** (-spell / half_life), 0, cycle.tick, cycle.stages
        )
        self._memory = _Memory(
            np.zeros((4, cycle.size)),
            np.zeros((_RECENT_SPELLS, 3, 3)),
            np.ones(cycle.size),
            np.full(2, math.inf),
        )
        self.last: int | None = None
        self.outages: list[Outage] = []

    @property
    def rhythm(self) -> Rhythm:
        return Rhythm(self.cycle, self._memory.levels.copy())

    def begin(self, warm_up: Bins) -> None:
        """Take the first rhythm and outage limits from the warm-up."""
        self._rules = self._rules._replace(fixed_until=int(warm_up.index[-1]))
        first_look, totals = RhythmCounts.empty(self.cycle), warm_up.totals()
        watched = watched_bins(warm_up, self.cycle.bin_ns, self._rules.tabular)
        first_look.add(warm_up.index, watched, totals)
        self._memory.levels[:] = first_look.rhythm().levels
        gap = gaps_of(warm_up.index)
        silence = self.rhythm.total(warm_up.index + 1 - gap, warm_up.index + 1)
        on_the_clock = _TIMES_LONGER_ON_THE_CLOCK * _third_longest(gap)
        self._memory.limits[:] = outage_limit(silence, totals), on_the_clock

    def renewals(self, index: Ints) -> Flags:
        """Which of these coming bins start a spell. The rhythm changes only after one of them."""
        spell = index // self._rules.spell
        return (
            gaps_of(spell, int(spell[0]) if self.last is None else self.last // self._rules.spell)
            > 0
        )

    def read(self, bins: Bins) -> Steps:
        index, gap = bins.index, gaps_of(bins.index, self.last)
        found = np.empty(len(index), bool), np.empty(len(index)), np.empty(len(index))
        steps = Steps(index, gap, *found, bins.starts, bins.nodes, bins.counts)
        last = int(index[0]) if self.last is None else self.last
        ticks = self.cycle.slots_between(int(index[0] + 1 - gap[0]), int(index[-1]) + 1)
        _read(self._memory, self._rules, steps, last, *ticks)
        for at in np.flatnonzero(~steps.observed):
            self.outages.append(Outage(int(index[at] - gap[at] + 1), int(index[at])))
        self.last = int(index[-1])
        return steps

    def saved(self) -> SavedCalendar:
        return SavedCalendar(
            last_bin=self.last,
            fixed_until=self._rules.fixed_until,
            outages=[(outage.first, outage.stop) for outage in self.outages],
            tallies=self._memory.tallies,
            recent=self._memory.recent,
            levels=self._memory.levels,
            limits=self._memory.limits,
        )

    def restore(self, saved: SavedCalendar) -> None:
        self.last = saved.last_bin
        self.outages = [Outage(first, stop) for first, stop in saved.outages]
        self._rules = self._rules._replace(fixed_until=saved.fixed_until)
        self._memory = _Memory(
            tallies=saved.tallies.copy(),
            recent=saved.recent.copy(),
            levels=saved.levels.copy(),
            limits=saved.limits.copy(),
        )


@kernel
def _read(
    memory: _Memory, rules: _Rules, steps: Steps, last: int, origin: int, slots: Ints
) -> None:
    """Fill in each step. `slots` are those of the ticks from bin `origin` on."""
    tallies, spell, limits = memory.tallies, memory.recent[-1], memory.limits
    current_bins, next_spell = tallies[3], (last // rules.spell + 1) * rules.spell
    for k in range(len(steps.bin)):
        gap, stop, events = steps.gap[k], steps.bin[k] + 1 - origin, 0
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            events += max(steps.counts[cell], 0)
        silence, level = level_sum(stop - gap, stop, rules.tick, slots, memory.levels)
        ordinary = silence - level <= limits[0] or gap <= limits[1]
        observed = gap == 1 or (ordinary and not rules.tabular)
        steps.observed[k], steps.level[k] = observed, level
        steps.elapsed[k], watched = (silence, gap) if observed else (level, 1)
        tallies[2, tally_bins(stop - watched, stop, rules.tick, slots, current_bins)] += events
        spell[2, 0], spell[2, 1], spell[2, 2] = (
            spell[2, 0] + 1,
            spell[2, 1] + watched,
            spell[2, 2] + events,
        )
        if silence > spell[0, 0] or gap > spell[1, 0]:
            _keep_longest(spell[0], silence)
            _keep_longest(spell[1], float(gap))
        if steps.bin[k] >= next_spell:
            next_spell = (steps.bin[k] // rules.spell + 1) * rules.spell
            _renew(memory, rules, steps.bin[k] > rules.fixed_until)


@kernel
def _keep_longest(three: Floats, length: float) -> None:
    three[0] = max(three[0], length)
    for at in range(2):
        three[at], three[at + 1] = min(three[at], three[at + 1]), max(three[at], three[at + 1])


@kernel
def _renew(memory: _Memory, rules: _Rules, past_warm_up: bool) -> None:
    tallies, recent, overall = memory.tallies, memory.recent, np.zeros((3, 3))
    for row in range(2):
        for slot in range(tallies.shape[1]):
            tallies[row, slot] = rules.keep * tallies[row, slot] + tallies[row + 2, slot]
            tallies[row + 2, slot] = 0
    for spell in range(len(recent)):
        for at in range(3):
            _keep_longest(overall[0], recent[spell, 0, at])
            _keep_longest(overall[1], recent[spell, 1, at])
            overall[2, at] += recent[spell, 2, at]
            for row in range(3):
                recent[spell, row, at] = (
                    recent[spell + 1, row, at] if spell + 1 < len(recent) else 0
                )
    if past_warm_up:
        estimate_levels(rules.stages, tallies[0], tallies[1], memory.levels)
        if overall[2, 0] >= _FEWEST_GAPS:
            due = _EVENTS_DUE * overall[2, 1] / max(overall[2, 2], 1)
            memory.limits[0] = max(_TIMES_LONGER * overall[0, 0], due)
            memory.limits[1] = _TIMES_LONGER_ON_THE_CLOCK * overall[1, 0]
