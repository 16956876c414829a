"""When each bin starts. Bins of events are aligned to the epoch, but a table's rows need not be."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Ints
from streamnet.model.durations import DAY, HOUR, YEAR

# How far a local midnight can be ahead of UTC's. Adding it puts a label in its own month.
_EARLIEST_ZONE = 14 * HOUR


class Dating(NamedTuple):
    """The map from a bin's number to the time at which it starts."""

    bin_ns: int
    first: int = 0  # a bin,
    origin: int = 0  # and when it starts, in nanoseconds
    months: int = 0  # in a bin, if bins are whole months of the calendar

    @classmethod
    def of_rows(cls, bin_ns: int, first: int, times: Ints) -> "Dating":
        """Date a table whose rows have these `times`, in nanoseconds, and begin at bin `first`.

        A row of a day or more is dated in UTC, whatever its zone.
        """
        origin = int(times[0])
        months = round(12 * bin_ns / YEAR)
        if bin_ns < DAY:
            return cls(bin_ns, first, origin)
        if not months or not ((np.diff(times) + 2 * HOUR) % bin_ns > 4 * HOUR).any():
            return cls(bin_ns, first, (origin + DAY // 2 - 1) // DAY * DAY)
        month = np.datetime64(origin + _EARLIEST_ZONE, "ns").astype("datetime64[M]")
        return cls(bin_ns, first, int(month.astype("datetime64[ns]").astype(np.int64)), months)

    def starts(self, bins: Ints) -> Ints:
        """Return when each of these bins starts, in nanoseconds since the epoch."""
        if not self.months:
            return self.origin + (bins - self.first) * self.bin_ns
        month = np.datetime64(self.origin, "ns").astype("datetime64[M]")
        later = month + (bins - self.first) * self.months
        return np.asarray(later.astype("datetime64[ns]"), np.int64)
