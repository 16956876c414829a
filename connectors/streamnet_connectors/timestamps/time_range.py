"""The stretch of time that --since and --until keep."""

import re
from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.records import Layout
from streamnet_connectors.timestamps.inference import parse_times
from streamnet_connectors.timestamps.numeric import unit_in_name
from streamnet_connectors.timestamps.result import TimeFault
from streamnet_connectors.wording import quoted

OUT_OF_RANGE = "outside the time range"  # the reason under which the other rows are counted
_EARLIEST = -(2**63)
_LATEST = 2**63 - 1


@dataclass(frozen=True)
class TimeRange:
    """The times from `since` up to but not including `until`, in nanoseconds since 1970 UTC."""

    since: int
    until: int

    @classmethod
    def of(cls, layout: Layout, name: str = "") -> Self | None:
        """Return the layout's range, or None if it keeps all times.

        Its ends are read like the feed's own times. `name` is their column's, and may give a unit.
        """
        if not (layout.since or layout.until):
            return None
        layout = replace(layout, time_unit=layout.time_unit or unit_in_name(name))
        since = _moment(layout.since, "--since", layout) if layout.since else _EARLIEST
        until = _moment(layout.until, "--until", layout) if layout.until else _LATEST
        if since >= until:
            raise InputError("--since is not before --until, so no time is left. Change one.")
        return cls(since, until)

    def excludes(self, nanos: pl.Series) -> pl.Series:
        """Return which times are outside the range. A null is not."""
        return ((nanos < self.since) | (nanos >= self.until)).fill_null(False)


def _moment(text: str, flag: str, layout: Layout) -> int:
    is_year = re.fullmatch(r"(?:19|20)\d\d", text.strip()) and layout.time_unit in (
        None,
        "ms",
        "us",
        "ns",
    )
    time = parse_times(pl.Series([f"{text.strip()}-01-01" if is_year else text]), layout)
    if time.nanos[0] is None:
        problem = time.faults[0]
        if problem in (TimeFault.UNREADABLE, TimeFault.BLANK):
            problem = "is not a time. Write it like 2024-03-31 or 2024-03-31T14:05."
        raise InputError(f"{flag} {quoted(text)} {problem}")
    return int(time.nanos[0])
