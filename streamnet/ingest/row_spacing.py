"""Finds the length of a table's bins from the times of its rows.

A file is seen whole, so its usual gap decides, and a row that comes much sooner is refused. A
frame may be the first few rows of many, so its shortest gaps decide, and a month is given its
mean length over the calendar. All times are in nanoseconds.
"""

import numpy as np

from streamnet.model.arrays import Ints
from streamnet.model.durations import DAY, HOUR, MONTH, SECOND, format_duration
from streamnet.model.errors import SettingsError

# The share of a bin by which a gap may be off and still be one bin. Months differ in length, so
# do days when the clocks change, and a logger's times jitter.
FILE_SLACK = 0.1
FRAME_SLACK = 0.12
_SHORTEST_ROUNDED = 5 * SECOND  # from here on, a spacing that jitters is taken as whole seconds


def spacing_of_file(times: Ints) -> int:
    """Return the median gap of two or more sorted `times`, or for months the mean one."""
    gaps = np.diff(times)
    spacing = int(np.sort(gaps)[(len(gaps) - 1) // 2])
    if spacing > 27 * DAY:
        spacing = round(gaps[abs(gaps / spacing - 1) <= FILE_SLACK].mean())
    short = np.flatnonzero(gaps <= spacing // 2)
    if len(short):
        when = np.datetime_as_string(np.datetime64(int(times[short[0] + 1]), "ns"), "s")
        raise SettingsError(
            f"The table has a row every {format_duration(spacing)}, but the one at {when} comes "
            f"only {format_duration(gaps[short[0]])} after the one before. Rows must cover equal "
            "lengths of time."
        )
    return spacing


def spacing_of_frame(times: Ints) -> int | None:
    """Return the median of the shortest gaps, or None if there is only one time to go by.

    `times` is [real | on the wall, row], in order of time.
    """
    real, wall = np.diff(times)
    gaps = real[(real == wall) & (real > 0)]  # those in which the clocks did not change
    if not len(gaps):
        gaps = real if (wall <= HOUR).all() else wall
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return None
    shortest = np.sort(gaps[gaps <= (1 + 2 * FRAME_SLACK) * gaps.min()])
    spacing = int(shortest[len(shortest) // 2])
    if spacing >= 28 * DAY and day_of_month(times[1]) is not None:
        return round(spacing / MONTH) * MONTH
    if shortest[0] != shortest[-1] and spacing >= _SHORTEST_ROUNDED:
        return round(spacing / SECOND) * SECOND
    return spacing


def day_of_month(wall: Ints) -> int | None:
    """Return the day of the month that all the times share, from 0, with -1 for the last."""
    for back in (0, 1):
        days = (wall // DAY + back).astype("M8[D]")
        within = (days - days.astype("M8[M]")).astype(np.int64)
        if (within == (0 if back else within[0])).all():
            return int(within[0]) - back
    return None
