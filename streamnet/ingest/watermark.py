"""How far event time has come in each partition, and so which bins may close."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Ints
from streamnet.model.durations import HOUR
from streamnet.state.schema.session import SavedHeldEvents, SavedPartition
from streamnet_connectors.live import Partition
from streamnet_connectors.records import Events

FUTURE = HOUR  # how far ahead of the clock, or of its neighbours, a time may be
_VOTES = 3  # of the records that follow, it takes this many to confirm or refute a leap
_MOST_VOTERS = 20
_BEFORE_ALL = np.iinfo(np.int64).min


class Arrivals(NamedTuple):
    """Events of one partition in their order of arrival, with their offsets."""

    events: Events
    offsets: Ints

    def take(self, chosen: Flags | slice) -> "Arrivals":
        return Arrivals(self.events.take(chosen), self.offsets[chosen])

    def then(self, later: "Arrivals") -> "Arrivals":
        first, second = self.events, later.events
        used, nodes = np.unique(first.nodes, return_inverse=True)
        place = {name: at for at, name in enumerate(second.names)}
        moved = np.array([place.setdefault(first.names[n], len(place)) for n in used], np.int32)
        ids = [np.zeros(len(e), np.uint64) if e.ids is None else e.ids for e in (first, second)]
        events = Events(
            np.append(first.times, second.times),
            np.append(moved[nodes], second.nodes),
            tuple(place),
            None if first.ids is None and second.ids is None else np.concatenate(ids),
        )
        return Arrivals(events, np.append(self.offsets, later.offsets))

    def saved(self) -> SavedHeldEvents:
        events = self.events
        return SavedHeldEvents(
            times=events.times,
            nodes=events.nodes,
            names=events.names,
            ids=events.ids,
            offsets=self.offsets,
        )

    @classmethod
    def restored(cls, saved: SavedHeldEvents) -> "Arrivals":
        return cls(Events(saved.times, saved.nodes, saved.names, saved.ids), saved.offsets)


@dataclass
class _Track:
    progress: int = _BEFORE_ALL  # the latest time accepted
    held: Arrivals | None = None  # from a leap that the records after it have yet to confirm
    heard: float | None = None  # when an event last came, on the monotonic clock


class Watermark:
    """Times are nanoseconds since the epoch. `clock` is monotonic, in seconds."""

    def __init__(self, bin_ns: int, lateness: int, idle: float) -> None:
        self.bin_ns, self.lateness, self.idle = bin_ns, lateness, idle
        self._tracks: dict[str, _Track] = {}
        self._heard = -math.inf  # on any partition
        self._inherited = _BEFORE_ALL  # the latest time from an archive or another source

    @property
    def _leap(self) -> int:
        return max(FUTURE, self.lateness + self.bin_ns)

    @property
    def held_events(self) -> int:
        return sum(map(len, self.held().values()))

    def held(self) -> dict[str, Events]:
        return {name: track.held.events for name, track in self._tracks.items() if track.held}

    def inherit(self, latest: int | None) -> None:
        """Lets the bins up to this time close, even if no partition brings an event."""
        self._inherited = _BEFORE_ALL if latest is None else latest

    def forget_partitions(self) -> None:
        self._tracks.clear()

    def vet(
        self, partition: str, arrivals: Arrivals, now: int, clock: float
    ) -> tuple[Arrivals, Arrivals]:
        """The events that may be binned, and those whose time is in the future."""
        track = self._tracks.setdefault(partition, _Track())
        if (arrivals.events.times <= now + FUTURE).any():
            # When the whole feed wakes, the partition that is first back must wait for the others.
            woken = self._tracks.values() if clock - self._heard >= self.idle else [track]
            for awake in woken:
                awake.heard = self._heard = clock
        return self._sift(track, track.held.then(arrivals) if track.held else arrivals, now, False)

    def release(self, partition: str, now: int) -> tuple[Arrivals, Arrivals] | None:
        """As `vet`, for the events that were held back, now that no more will follow soon."""
        track = self._tracks.get(partition)
        return self._sift(track, track.held, now, True) if track and track.held else None

    def quiet(self, partitions: Mapping[str, Partition], clock: float) -> set[str]:
        """The partitions that are read to their end and have had no event for a while."""
        quiet = set()
        for name, partition in partitions.items():
            track = self._tracks.setdefault(name, _Track())
            track.heard = clock if track.heard is None else track.heard
            if partition.at_end and clock - track.heard >= self.idle:
                quiet.add(name)
        return quiet

    def slowest(self, active: set[str]) -> str:
        return min(sorted(active), key=lambda name: self._tracks[name].progress)

    def close_before(self, active: set[str], now: int) -> int | None:
        """The first bin that must stay open. With no partition active, the clock decides."""
        latest = max([self._inherited, *(track.progress for track in self._tracks.values())])
        mark = min(self._tracks[self.slowest(active)].progress, now) if active else now
        if _BEFORE_ALL in (mark, latest):
            return None
        return min((mark - self.lateness) // self.bin_ns, latest // self.bin_ns + 1)

    def _sift(
        self, track: _Track, arrivals: Arrivals, now: int, final: bool
    ) -> tuple[Arrivals, Arrivals]:
        times = arrivals.events.times
        future = times > now + FUTURE
        at, stop = 0, len(times)
        while at < stop:  # one round for each leap that is refuted
            plausible = np.where(future[at:], _BEFORE_ALL, times[at:])
            reached = np.maximum.accumulate(np.append(track.progress, plausible))
            leaps = np.flatnonzero(reached[:-1] + self._leap < plausible)
            track.progress, start, at = int(reached[-1]), at, stop
            for leap in leaps.tolist():
                after = plausible[leap + 1 : leap + 1 + _MOST_VOTERS].tolist()
                verdict = self._vote(int(reached[leap]), int(plausible[leap]), after, final)
                if not verdict:
                    track.progress, at = int(reached[leap]), start + leap + 1
                    if verdict is None:
                        stop = start + leap
                    else:
                        future[start + leap] = True
                    break
        track.held = arrivals.take(slice(stop, None)) if stop < len(times) else None
        decided = arrivals.take(slice(stop))
        return decided.take(~future[:stop]), decided.take(future[:stop])

    def _vote(self, before: int, leap: int, after: list[int], final: bool) -> bool | None:
        """Whether the feed really moved on to `leap`, or None if it is too soon to say.

        A record that carries on from `before` votes against. One that is late anyway has no vote.
        """
        ayes = noes = 0
        for time in after:
            if time >= leap - self._leap:
                ayes += 1
            elif time > _BEFORE_ALL and time >= before - self.lateness:
                noes += 1
            if max(ayes, noes) == _VOTES:
                return ayes > noes
        return noes < max(2, ayes + 1) if final or len(after) == _MOST_VOTERS else None

    def saved(self) -> dict[str, SavedPartition]:
        return {
            name: SavedPartition(
                progress=track.progress, held=track.held.saved() if track.held else None
            )
            for name, track in self._tracks.items()
        }

    def restore(self, saved: Mapping[str, SavedPartition]) -> None:
        for name, partition in saved.items():
            held = Arrivals.restored(partition.held) if partition.held else None
            self._tracks[name] = _Track(partition.progress, held)
