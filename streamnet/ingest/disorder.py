"""How far out of order recent events came, and so which lateness would keep them."""

import math

import numpy as np

from streamnet.model.arrays import Ints
from streamnet.model.durations import DAY, HOUR, MINUTE, SECOND

KEPT_SHARE = 0.99
_RECENT_EVENTS = 10_000
_MARGIN = 1.2  # for the delays that are still to come, which may be a little longer


class Disorder:
    """The delays of the latest events: how far each was behind its partition's time."""

    def __init__(self) -> None:
        self._delays = np.zeros(0)  # nanoseconds

    def add(self, times: Ints, front: int, waited_until: int) -> int:
        """Note a partition's next times, and return the latest so far. Before, that was `front`.

        If the clock has since closed bins, up to `waited_until`, an event before `front` is behind
        that too, unless this is a replay, which trails the clock by more than any delay.
        """
        fronts = np.maximum(np.maximum.accumulate(times), front)
        delays = fronts.astype(float) - times
        if 0 < waited_until - front <= self._delays.max(initial=delays.max()):
            behind_the_clock = (float(waited_until) - times) * (times < front)
            delays = np.maximum(delays, behind_the_clock)
        self._delays = np.append(self._delays, delays)[-_RECENT_EVENTS:]
        return int(fronts[-1])

    def beyond(self, lateness: int) -> tuple[int, int]:
        """Return how many recent events were delayed by more than this, and how many there were."""
        return int((self._delays > lateness).sum()), len(self._delays)

    def lateness_needed(self) -> int:
        """Return a round lateness, in nanoseconds, that keeps `KEPT_SHARE` of the recent events."""
        if not len(self._delays):
            return 0
        needed = _MARGIN * float(np.quantile(self._delays, KEPT_SHARE, method="higher"))
        unit = max((size for size in (MINUTE, HOUR, DAY) if size <= needed), default=SECOND)
        return math.ceil(needed / unit) * unit
