"""Chooses the filter's form and the season from the warm-up, where they are left to `auto`."""

from dataclasses import dataclass

import numpy as np

from streamnet.filters.full import FullFilter
from streamnet.learn.calendar import RhythmCounts, watched_bins
from streamnet.learn.config import Config, Form
from streamnet.model.arrays import Floats, Ints
from streamnet.model.bins import Bins
from streamnet.model.durations import DAY, WEEK, YEAR
from streamnet.model.hours import gain_from_own_hours
from streamnet.model.rhythm import CLEAR_GAIN, PERIODS, Season
from streamnet.model.slots import Allowed, widest

# The warm-up ends once it has enough cells and spans enough time, or at the cap.
ENOUGH_CELLS = 1 << 14
MOST_CELLS = 1 << 20
SMALL_CELLS = 1 << 10  # from so many, or as much other work, compiled kernels are quicker
MOST_FULL_NODES = 256  # the most unrestricted nodes for which `auto` takes the full filter
DENSE = 0.2  # events per node in the mean life of a trace, from which their effects overlap


@dataclass(frozen=True)
class Plan:
    """What is fixed from the warm-up on: the form, the season and the starting rates."""

    form: Form
    season: Season
    rates: Floats  # events per bin of each node in the warm-up
    reasons: tuple[str, ...]  # a sentence for each choice that was left to `auto`


def is_small(bins: Bins, bin_ns: int | None, *, is_table: bool) -> bool:
    """Return whether a feed of events that has had just these bins is best learnt uncompiled."""
    if is_table or not bin_ns or not len(bins):
        return False
    ticks = int(bins.index[-1] - bins.index[0]) * min(48 * bin_ns / DAY, 1)  # of a rhythm
    work = len(bins.nodes) + bins.delivery_count / 4 + (bins.node_count**2 + ticks) / 128
    return work < SMALL_CELLS


def warm_up_length(bins: Bins, bin_ns: int | None) -> tuple[int, bool]:
    """Return how many of a feed's first bins the plan is made from, and whether that is final.

    Until it is final, the plan is remade each time the data doubles. So a short feed gets a plan
    from half its data or more, and all the restarts together cost no more than one more pass.
    """
    # A stretch's size is its cells or its bins, whichever are more.
    powers = 1 << np.arange(max(len(bins), len(bins.nodes)).bit_length())
    doublings = np.minimum(bins.starts[1:].searchsorted(powers), powers - 1)
    span = 0 if bin_ns is None else (3 * YEAR if bin_ns >= DAY else 4 * WEEK) // bin_ns
    for last in doublings:
        size = max(bins.starts[last + 1], last + 1)
        enough = size >= ENOUGH_CELLS and bins.index[last] - bins.index[0] >= span
        if enough or size >= MOST_CELLS:
            return int(last) + 1, True
    return int(doublings[-1]) + 1, False


def make_plan(warm_up: Bins, config: Config, final: bool) -> Plan:
    """Return the plan for a feed that begins with `warm_up`. If `final`, it is never remade."""
    watched = watched_bins(warm_up, config.bin_ns or DAY, config.tabular)
    rates = np.maximum(warm_up.node_totals(), 0.5) / watched.sum()
    reasons = []
    form = config.form
    if config.recipients:
        form = "diagonal"
    elif form == "auto" and config.prior.drift:
        form = "full"
    elif form == "auto":
        form, why = _choose_form(rates, config)
        reasons.append(f"Chose the {form} filter: {why}.")
    season, season_reasons = choose_season(warm_up, watched, config, final)
    return Plan(form, season, rates, (*reasons, *season_reasons))


def suits_full(allowed: Allowed | None, nodes: int) -> bool:
    """Return whether full blocks are no larger than for `MOST_FULL_NODES` unrestricted nodes."""
    return nodes * (widest(allowed, nodes) - 1) ** 2 <= MOST_FULL_NODES**3


def _choose_form(rates: Floats, config: Config) -> tuple[Form, str]:
    """Return the form that suits these rates [node] of events per bin, and the reason."""
    if rates.mean() / (1 - config.decay) < DENSE:
        return "diagonal", "events are sparse, so the work follows them and not the bins"
    if not suits_full(config.allowed, len(rates)):
        needed = FullFilter.bytes_for(len(rates), widest(config.allowed, len(rates)), False) / 2**30
        return "diagonal", (
            f"the counts are dense, but full blocks for {len(rates):,} nodes would be slow and "
            f"need {needed:,.1f} GiB. Its intervals are too narrow on dense counts"
        )
    return "full", "events come faster than their effects fade, so those overlap"


def choose_season(
    bins: Bins, watched: Ints, config: Config, final: bool
) -> tuple[Season, tuple[str, ...]]:
    """Return the season, with a sentence on why if it was left to `auto`.

    `watched` [bin] is how many observed bins each listed bin ends.
    """
    if config.season != "auto":
        return config.season, ()
    season, why = _best_season(bins, watched, config, final)
    adjective = {"none": "no", "day": "a daily"}.get(season, f"a {season}ly")
    return season, (f"Chose {adjective} rhythm: {why}.",)


def _best_season(bins: Bins, watched: Ints, config: Config, final: bool) -> tuple[Season, str]:
    """Return the season that best predicts held-out cycles, and the reason."""
    if config.bin_ns is None:
        return "none", "the rows have no dates"
    span = int(watched.sum()) * config.bin_ns
    if final and span < 2 * WEEK and config.bin_ns < DAY:
        return "week", "the feed is too busy to wait and see, and this one fits any other"
    gains = {
        season: _held_out_gain(bins, watched, config, season)
        for season, period in PERIODS.items()
        if 2 * config.bin_ns <= period <= span / 1.8
    }
    if not gains:
        return "none", "the data is too short to show one"
    shorter = max(gains.get("day", 0), gains.get("week", 0))
    if config.model == "wide" and shorter >= CLEAR_GAIN:
        gains.pop("year", None)  # a yearly wave can stand beside it
    # Teams' hours may cancel in the total, as shifts do. A week that shows there holds any day.
    shows_week = max(*gains.values(), CLEAR_GAIN) == gains.get("week")
    if config.model == "wide" and not shows_week:
        for season in gains:
            gains[season] += gain_from_own_hours(bins, watched, config.cycle(season))
    best = max(gains, key=gains.__getitem__)
    if gains[best] < CLEAR_GAIN:
        return "none", "no rhythm predicts the feed's activity better than a flat rate"
    return best, "it predicts the feed's activity best"


def _held_out_gain(bins: Bins, watched: Ints, config: Config, season: Season) -> float:
    """Return the log-likelihood by which this season's rhythm beats a flat rate.

    Even cycles are predicted from odd ones, and odd from even.
    """
    cycle = config.cycle(season)
    totals = bins.totals()
    cycles = (bins.index - bins.index[0]) / (PERIODS[season] / cycle.bin_ns)
    odd = cycles.astype(int) % 2 == 1
    if odd.all() or not odd.any():
        return 0.0
    halves = RhythmCounts.empty(cycle), RhythmCounts.empty(cycle)
    for tally, half in zip(halves, (odd, ~odd), strict=True):
        tally.add(bins.index[half], watched[half], totals[half])
    gain = 0.0
    for train, test in (halves, halves[::-1]):
        levels = train.rhythm().levels
        gain += (test.events * np.log(levels / np.average(levels, weights=test.bins))).sum()
    return gain
