"""Closed bins as a history for the batch fits, with the same outages that the filter would find."""

from dataclasses import dataclass

import numpy as np

from streamnet.learn.calendar import Calendar, RhythmCounts, gaps_of, watched_bins
from streamnet.learn.config import Config
from streamnet.learn.plan import choose_season, warm_up_length
from streamnet.model.arrays import Flags
from streamnet.model.bins import Bins, Outage, Steps
from streamnet.model.durations import DAY
from streamnet.model.history import History
from streamnet.model.rhythm import Rhythm, Season
from streamnet.model.slots import WHOLE, Allowed, Shard, Slots


@dataclass(frozen=True)
class CalendarFit:
    """A whole recording as a history, with the season and the outages found in it."""

    history: History
    season: Season
    outages: tuple[Outage, ...]
    notes: tuple[str, ...]


def history_of(
    bins: Bins,
    observed: Flags,
    rhythm: Rhythm,
    share: Shard = WHOLE,
    allowed: Allowed | None = None,
) -> History:
    """Return bins as a history in which all are scored, for the targets in `share`."""
    slots = Slots(share, allowed, bins.node_count)
    steps = steps_of(bins, observed, rhythm)
    scored = np.ones(len(bins), bool)
    return History(steps, bins.known, rhythm, scored, slots, deliveries=bins.deliveries)


def steps_of(bins: Bins, observed: Flags, rhythm: Rhythm, previous: int | None = None) -> Steps:
    """Return bins as steps under a fixed rhythm.

    `observed` [bin] is False for each bin that ends an outage. `previous` is the listed bin before
    the first.
    """
    index = bins.index
    gap = gaps_of(index, previous)
    elapsed = rhythm.total(index + 1 - np.where(observed, gap, 1), index + 1)
    return Steps(
        bin=index,
        gap=gap,
        observed=observed,
        level=rhythm.at(index),
        elapsed=elapsed,
        starts=bins.starts,
        nodes=bins.nodes,
        counts=bins.counts,
    )


def fit_calendar(bins: Bins, config: Config) -> CalendarFit:
    """Find the outages in one pass, and then the rhythm from all that was observed."""
    watched = watched_bins(bins, config.bin_ns or DAY, config.tabular)
    season, notes = choose_season(bins, watched, config, final=False)
    warm_up = bins[: warm_up_length(bins, config.bin_ns)[0]]
    calendar = Calendar(config.cycle(season), config.tabular, None)
    calendar.begin(warm_up)
    calendar.read(bins)
    observed = ~np.isin(bins.index, [outage.stop for outage in calendar.outages])
    rhythm_counts = RhythmCounts.empty(config.cycle(season))
    rhythm_counts.add(bins.index, np.where(observed, gaps_of(bins.index), 1), bins.totals())
    history = history_of(bins, observed, rhythm_counts.rhythm(), allowed=config.allowed)
    return CalendarFit(history, season, tuple(calendar.outages), notes)
