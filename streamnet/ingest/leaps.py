"""One partition's event time, which follows a leap only if the records after it do."""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

BEFORE_ALL = int(np.iinfo(np.int64).min)  # stands for no time yet
_RECENT = 20  # records whose spread shows how fast the feed's time moves
_VOTES = 3  # records that refute a leap, and that confirm each spread of its length
_MOST_VOTES = 1000  # confirm any leap
_FAR = 10  # spreads; a time further ahead is more than disorder
_CROWD = 20  # so many times that are ahead are no strays, but a second stream


class Limits(NamedTuple):
    """What times are held against, in nanoseconds."""

    latest: int  # any later time is in the future
    step: int  # how far time may advance at once; more is a leap
    lateness: int


@dataclass
class Verdicts:
    """Records by their places among those that were judged."""

    accepted: list[int] = field(default_factory=list)
    rejected: list[int] = field(default_factory=list)
    strays: list[int] = field(default_factory=list)  # ahead of the feed, which carried on
    undecided: range = range(0)  # from a leap that too few records have followed
    feed_times: list[int] = field(default_factory=list)  # of those not far ahead, as they came


@dataclass
class EventClock:
    """How far one partition's time has come. Only the order of its records decides, not batches.

    A leap that is refuted leaves `progress` alone. Its record is a stray, which waits until time
    reaches it. A crowd of strays, such as live events beside a backfill, is accepted at once.
    """

    progress: int = BEFORE_ALL  # the latest time that the feed has followed
    ahead: int = BEFORE_ALL  # the latest time that was accepted without being followed
    strays: int = 0  # how many of the records that the caller holds are strays; they come first
    lead: int = 0  # records ahead, less `_RECENT` for each that has since advanced `progress`
    recent: deque[int] = field(default_factory=lambda: deque(maxlen=_RECENT))

    def is_far(self, time: int, limits: Limits) -> bool:
        """Whether a time is further ahead than the feed's own disorder could explain."""
        return time - self.progress > max(limits.step, _FAR * self._spread())

    def follow_ahead(self) -> None:
        """Stop waiting for the feed to reach the times that were accepted ahead of it."""
        self.progress = max(self.progress, self.ahead)
        self.lead = 0

    def judge(self, times: list[int], limits: Limits, *, final: bool) -> Verdicts:
        """Judge the held times and then the new ones. With `final`, no leap is left undecided."""
        found = Verdicts(strays=list(range(self.strays)))
        latest, step, _ = limits
        refuted_until = 0  # a leap before this place is in a run that has been refuted
        for at, time in islice(enumerate(times), self.strays, None):
            if time > latest:
                found.rejected.append(at)
                continue
            if time > self.progress + step:
                if at >= refuted_until:
                    refuter = self._vote(times, at, limits, final)
                    if refuter is None:
                        found.undecided = range(at, len(times))
                        break
                    refuted_until = refuter
                if at < refuted_until:
                    self._set_aside(times, at, found, limits)
                    continue
            found.accepted.append(at)
            found.feed_times.append(time)
            self.recent.append(time)
            if time > self.progress:
                self.progress = time
                if self.lead or found.strays:
                    self.lead = max(self.lead - _RECENT, 0)
                    found.accepted += [one for one in found.strays if times[one] <= time]
                    found.strays = [one for one in found.strays if times[one] > time]
        self.strays = len(found.strays)
        return found

    def conclude(self, times: list[int], limits: Limits) -> Verdicts:
        """Judge held times after which no more will come. Far strays are rejected."""
        found = self.judge(times, limits, final=True)
        self.follow_ahead()
        for at in found.strays:
            if self.is_far(times[at], limits):
                found.rejected.append(at)
            else:
                found.accepted.append(at)
                self.ahead = max(self.ahead, times[at])
        self.follow_ahead()
        self.strays = 0
        found.strays = []
        return found

    def _vote(self, times: list[int], at: int, limits: Limits, final: bool) -> int | None:
        """Return where the feed carries on from before the leap at `at`.

        That is `at` itself if the leap stands, and None if it is too soon to say. A record that is
        late anyway, or in the future, has no vote.
        """
        needed = self._votes_for(times[at], limits)
        stop = at + needed + _RECENT
        confirming = 0
        refuters = []
        for place in range(at + 1, min(stop, len(times))):
            time = times[place]
            if times[at] - limits.step <= time <= limits.latest:
                confirming += 1
            elif self.progress - limits.lateness <= time <= limits.latest:
                refuters.append(place)
            if confirming == needed:
                return at
            if len(refuters) == _VOTES:
                return refuters[0]
        if not final and len(times) < stop:
            return None
        return refuters[0] if len(refuters) == _VOTES - 1 else at

    def _votes_for(self, leap: int, limits: Limits) -> int:
        """Return the votes that confirm a leap: more, the more records it could make late."""
        spread = self._spread()
        if not spread or abs(leap - self.ahead) <= limits.step:
            return _MOST_VOTES
        return min(_VOTES * math.ceil((leap - self.progress) / spread), _MOST_VOTES)

    def _set_aside(self, times: list[int], at: int, found: Verdicts, limits: Limits) -> None:
        if not self.is_far(times[at], limits):
            found.feed_times.append(times[at])
        found.strays.append(at)
        if len(found.strays) >= _CROWD or times[at] <= self.ahead + limits.step:
            self.ahead = max(self.ahead, *(times[one] for one in found.strays))
            found.accepted += found.strays
            found.strays = []
        self.lead += 1
        if self.lead >= _MOST_VOTES + _RECENT:  # what is behind is stuck, or a few wrong times
            self.follow_ahead()

    def _spread(self) -> int:
        """Return the range of the recent times, without a tenth of them at either end."""
        ordered = sorted(self.recent)
        trim = len(ordered) // 10
        return ordered[-1 - trim] - ordered[trim] if ordered else 0
