"""Chooses the width of a bin. All lengths are in nanoseconds."""

import numpy as np

from streamnet.model.arrays import Ints
from streamnet.model.durations import DAY, HOUR, MINUTE, SECOND, WEEK, format_duration

_FEWEST_SEARCHED_BINS = 1e6
_ROUND_BINS = (
    *(SECOND // n for n in (10**6, 10**5, 10**4, 1000, 100, 10)),
    *(n * unit for unit in (SECOND, MINUTE) for n in (1, 2, 5, 10, 15, 30)),
    *(n * HOUR for n in (1, 2, 3, 6, 12)),
    DAY,
    WEEK,
)


def resolution(times: Ints) -> int:
    """Return the coarsest round length that divides nearly all gaps between distinct times."""
    gaps = np.diff(np.unique(times)).astype(np.int64)
    for length in reversed(_ROUND_BINS if len(gaps) >= 10 else ()):
        off = np.minimum(gaps % length, -gaps % length)
        clocks_changed = (off == HOUR) & (length >= DAY)
        if ((off == 0) | clocks_changed).mean() >= 0.99 and (off == 0).mean() >= 0.8:
            return length
    return 1


def bin_for(half_life: float, grain: int, bins_in_it: int = 5) -> int:
    """Return the longest round bin that fits so often in the half-life, and is whole in `grain`.

    A feed that has only dates gets daily bins, whatever the half-life.
    """
    if grain >= DAY:
        return grain
    fitting = (n for n in _ROUND_BINS if n % grain == 0 and n * bins_in_it <= half_life)
    return max(fitting, default=grain)


def finest_bin(span: int, grain: int) -> int:
    """Return the bin in which to search for a time scale: a second, or less in a brief feed."""
    longest = min(span / _FEWEST_SEARCHED_BINS, SECOND)
    return max(grain, _ROUND_BINS[0], *(length for length in _ROUND_BINS if length <= longest))


def usual_bin(times: Ints, grain: int) -> int:
    """Return a round length near the usual gap between events, as a rule of thumb."""
    gaps = np.diff(np.unique(times)).astype(np.int64)
    least = MINUTE if gaps.sum() >= 100 * MINUTE else SECOND
    return bin_for(max(float(np.median(gaps)) if len(gaps) else 0, least), grain, 1)


def describe_bin(bin_ns: int, grain: int) -> str:
    why = "the times are no finer" if bin_ns == grain else "a reaction within one bin is invisible"
    return f"Chose bins of {format_duration(bin_ns)}: {why}."
