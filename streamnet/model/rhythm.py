"""The rhythm that every node's background rate shares: daily, weekly or yearly, with mean 1."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal

import numpy as np

from streamnet.model.arrays import Floats, Ints
from streamnet.model.durations import DAY, MINUTE, SECOND, WEEK, YEAR
from streamnet.model.kernels import inner_kernel, interpreted_as, kernel

Season = Literal["none", "day", "week", "year"]

# The length of each cycle, in nanoseconds.
PERIODS: dict[Season, int] = {"day": DAY, "week": WEEK, "year": YEAR}
# How many levels each cycle has: one for each half hour, or for each week of a year.
_SLOTS: dict[Season, int] = {"none": 1, "day": 48, "week": 7 * 48, "year": 52}
_SLOT = np.arange(7 * 48)
_KIND = _SLOT % 48 + 48 * (_SLOT >= 5 * 48)  # the time of day, on weekdays and at weekends
# For each cycle, the group that a slot is pooled with at each stage, as [stage, slot].
_STAGES: dict[Season, Ints] = {
    "none": np.zeros((0, 1), np.int64),
    "day": np.array([_SLOT[:48] // 6, _SLOT[:48]]),
    "week": np.array([_KIND // 6, _SLOT // 48, _KIND, _SLOT // 6, _SLOT]),
    "year": np.array([_SLOT[:52] // 4, _SLOT[:52]]),
}
# The held-out log-likelihood by which a richer background must beat a plainer one.
CLEAR_GAIN = 5.0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PRIOR_EVENTS = 8.0  # how many events it takes to pull a group of slots from its parent's level


@dataclass(frozen=True)
class Cycle:
    """Which slot of the day, week or year a bin falls in, by local time. Weeks start on Monday.

    Slots are looked up once per tick, a whole number of bins near half an hour, so that the cost
    does not grow as bins get finer.
    """

    season: Season = "none"
    bin_ns: int = SECOND
    zone: tzinfo = UTC

    @property
    def size(self) -> int:
        """Slots in the cycle."""
        return _SLOTS[self.season]

    @property
    def period(self) -> float:
        """Bins in the cycle."""
        return PERIODS[self.season] / self.bin_ns if self.season in PERIODS else 1

    @property
    def tick(self) -> int:
        """Bins in a tick."""
        if self.season == "none":
            return 1 << 60
        return max(1, round(30 * MINUTE / self.bin_ns))

    def slots(self, ticks: Ints) -> Ints:
        """Return the slot in which the middle of each tick falls. Ticks count from the epoch."""
        if self.season == "none":
            return np.zeros(len(ticks), np.int64)
        tick_ns = self.tick * self.bin_ns
        period = PERIODS[self.season]
        middle = ticks * tick_ns + tick_ns // 2
        monday = 3 * DAY if self.season == "week" else 0  # the epoch is a Thursday
        local = middle + self._offsets(middle) + monday
        slots: Ints = np.minimum(local % period // (period // self.size), self.size - 1)
        return slots

    @property
    def stages(self) -> Ints:
        """Each slot's group at each stage of `estimate_levels`, from coarse groups to fine."""
        return _STAGES[self.season]

    def slots_between(self, first: int, stop: int) -> tuple[int, Ints]:
        """Return the start of the tick that holds `first`, and each tick's slot up to `stop`."""
        ticks = np.arange(first // self.tick, max(first, stop - 1) // self.tick + 1)
        return int(ticks[0]) * self.tick, self.slots(ticks)

    def totals(self, shapes: Floats, first: Ints, stop: Ints) -> Floats:
        """Return `shapes` [shape, slot] summed over rising ranges of bins, as [shape, range]."""
        origin, slots = self.slots_between(int(first[0]), int(stop[-1]))
        ranges = first - origin, stop - origin
        return np.array([_total(*ranges, self.tick, slots, levels) for levels in shapes])

    def _offsets(self, times: Ints) -> Ints | int:
        """Return the zone's offset from UTC at each time. Both are in nanoseconds."""
        if self.zone is UTC:
            return 0

        def offsets(moments: Ints) -> Ints:
            local = (_EPOCH + timedelta(seconds=int(t) // SECOND) for t in moments)
            shifts = (t.astimezone(self.zone).utcoffset() or timedelta() for t in local)
            return np.array([shift.total_seconds() for shift in shifts], np.int64) * SECOND

        # Ask the zone about each moment only on the days when its clocks change.
        days, day_of = np.unique(times // DAY, return_inverse=True)
        result = offsets(days * DAY)[day_of]
        changing = result != offsets((days + 1) * DAY)[day_of]
        result[changing] = offsets(times[changing])
        return result


@dataclass(frozen=True)
class Rhythm:
    """A level for each slot of a cycle."""

    cycle: Cycle
    levels: Floats

    @classmethod
    def flat(cls) -> "Rhythm":
        """Return the rhythm that is 1 at all times."""
        return cls(Cycle(), np.ones(1))

    @classmethod
    def estimate(cls, cycle: Cycle, events: Floats, bins: Floats) -> "Rhythm":
        """Estimate the rhythm from the events and the observed bins of each slot, as [slot]."""
        levels = np.empty(cycle.size)
        estimate_levels(cycle.stages, events, bins, levels)
        return cls(cycle, levels)

    def at(self, index: Ints) -> Floats:
        """Return the level in each of these bins, which count from the epoch."""
        return self.levels[self.cycle.slots(index // self.cycle.tick)]

    def total(self, first: Ints, stop: Ints) -> Floats:
        """Return the level summed over each range of bins `first[k]:stop[k]`. The ranges rise."""
        totals: Floats = self.cycle.totals(self.levels[None], first, stop)[0]
        return totals


def _estimate_levels_in_numpy(stages: Ints, events: Floats, bins: Floats, levels: Floats) -> None:
    levels[:] = 1
    if events.any():
        for groups in stages:
            found = np.bincount(groups, events)
            expected = np.bincount(groups, bins * (events.sum() / bins.sum()) * levels)
            levels *= ((found + _PRIOR_EVENTS) / (expected + _PRIOR_EVENTS))[groups]
        levels *= bins.sum() / (bins * levels).sum()


@interpreted_as(_estimate_levels_in_numpy)
@kernel
def estimate_levels(stages: Ints, events: Floats, bins: Floats, levels: Floats) -> None:
    """Write `levels` [slot], with mean 1, refining them from coarse groups to single slots.

    Each stage is shrunk towards the stage before, so a thin slot borrows from its neighbours and
    no level is zero.
    """
    all_events = all_bins = weighted = 0.0
    for slot in range(len(levels)):
        levels[slot] = 1.0
        all_events += events[slot]
        all_bins += bins[slot]
    if not all_events:
        return
    for stage in range(len(stages)):
        found = np.zeros(len(levels))
        expected = np.zeros(len(levels))
        for slot in range(len(levels)):
            found[stages[stage, slot]] += events[slot]
            expected[stages[stage, slot]] += bins[slot] * (all_events / all_bins) * levels[slot]
        for slot in range(len(levels)):
            group = stages[stage, slot]
            levels[slot] *= (found[group] + _PRIOR_EVENTS) / (expected[group] + _PRIOR_EVENTS)
    for slot in range(len(levels)):
        weighted += bins[slot] * levels[slot]
    for slot in range(len(levels)):
        levels[slot] *= all_bins / weighted


@inner_kernel
def tally_bins(first: int, stop: int, tick: int, slots: Ints, bins: Floats) -> int:
    """Count the bins `first:stop` into `bins` [slot], and return the last one's slot.

    `slots` gives each tick's slot, and bins count from the start of its first tick.
    """
    number = first // tick
    while (number + 1) * tick < stop:
        bins[slots[number]] += (number + 1) * tick - first
        first = (number + 1) * tick
        number += 1
    bins[slots[number]] += stop - first
    return slots[number]  # type: ignore[no-any-return]


@inner_kernel
def level_sum(first: int, stop: int, tick: int, slots: Ints, levels: Floats) -> tuple[float, float]:
    """Return the level summed over the bins `first:stop`, and the level in the last one."""
    number = first // tick
    total = 0.0
    while (number + 1) * tick < stop:
        total += levels[slots[number]] * ((number + 1) * tick - first)
        first = (number + 1) * tick
        number += 1
    return total + levels[slots[number]] * (stop - first), levels[slots[number]]


@kernel
def _total(first: Ints, stop: Ints, tick: int, slots: Ints, levels: Floats) -> Floats:
    """Return `level_sum` for each range, and 0 for an empty one."""
    totals = np.zeros(len(first))
    for k in range(len(first)):
        if first[k] < stop[k]:
            totals[k] = level_sum(first[k], stop[k], tick, slots, levels)[0]
    return totals
