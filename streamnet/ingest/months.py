"""Bins that are months of the calendar.

The estimators need bins of one length. So each event is moved into a mean month with the number of
its own, and the result is dated by the calendar again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from streamnet.ingest.input_summary import InputSummary
from streamnet.model.arrays import Ints
from streamnet.model.dating import Dating
from streamnet.model.durations import MONTH
from streamnet_connectors.records import Events, Feed


@dataclass(frozen=True)
class MonthlyFeed:
    """A feed on a clock whose months are all `MONTH` long."""

    feed: Feed
    months: int  # in a bin
    span: tuple[int, int]  # the real times of the first and last event, in nanoseconds

    @classmethod
    def of(cls, feed: Feed, months: int, zone: str) -> "MonthlyFeed":
        """Move a feed's events by their months in a time zone."""
        ends = [(int(part.times.min()), int(part.times.max())) for part in feed.parts()]

        def parts() -> Iterator[Events]:
            for part in feed.parts():
                month, elapsed = _months_of(part.times, zone)
                # Seven eighths of the longest month fit into a mean one.
                yield replace(part, times=month * MONTH + elapsed * 7 // 8)

        return cls(replace(feed, parts=parts), months, (ends[0][0], ends[-1][1]))

    def dated(self, summary: InputSummary) -> InputSummary:
        """Return the summary of the moved feed, with the real times and the calendar's bins."""
        dating = Dating(self.months * MONTH, months=self.months)
        return replace(summary, span=self.span, dating=dating)


def wall_times(moved: Ints) -> Ints:
    """Return what the clocks showed at the times of a `MonthlyFeed`, in nanoseconds."""
    month, elapsed = np.divmod(moved, MONTH)
    starts = month.astype("M8[M]").astype("M8[ns]").astype(np.int64)
    return np.asarray(starts + elapsed * 8 // 7)


def has_only_months(feed: Feed, zone: str, example: int) -> bool:
    """Whether every event is at the very start of a month, and not all of the same one.

    `example` is the time of any event, which spares most feeds a pass.
    """
    if _months_of(np.array([example]), zone)[1].any():
        return False
    seen = set[int]()
    for part in feed.parts():
        month, elapsed = _months_of(part.times, zone)
        if elapsed.any():
            return False
        seen.update(np.unique(month).tolist())
    return len(seen) > 1


def _months_of(times: Ints, zone: str) -> tuple[Ints, Ints]:
    """Return each time's month since January 1970 in a zone, and the nanoseconds into it."""
    local = pl.Series(times).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    wall = local.dt.replace_time_zone(None).to_numpy()
    month = wall.astype("M8[M]")
    return month.astype(np.int64), (wall - month).astype(np.int64)
