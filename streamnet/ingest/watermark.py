"""How far event time has come in each partition, and so which bins may close."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamnet.ingest.recipients import keyed_recipients, row_keys
from streamnet.model.arrays import Flags, Ints
from streamnet.model.durations import HOUR
from streamnet.state.schema.session import SavedHeldEvents, SavedPartition
from streamnet_connectors.live import Partition
from streamnet_connectors.records import Events, Recipients, joined_coordinates

FUTURE = HOUR  # how far ahead of the clock, or of its neighbours, a time may be
_VOTES = 3  # of the records that follow, it takes this many to confirm or refute a leap
_MOST_VOTERS = 20  # after this many records a leap is decided on the votes so far
_BEFORE_ALL = np.iinfo(np.int64).min  # stands for no time yet


class Arrivals(NamedTuple):
    """Events of one partition in their order of arrival, with their offsets."""

    events: Events
    offsets: Ints

    def take(self, chosen: Flags | slice) -> "Arrivals":
        return Arrivals(self.events.take(chosen), self.offsets[chosen])

    def then(self, later: "Arrivals") -> "Arrivals":
        """Return these events followed by `later`, over one list of names."""
        first = self.events
        second = later.events
        used, nodes = np.unique(first.nodes, return_inverse=True)
        place = {name: at for at, name in enumerate(second.names)}
        moved = np.array([place.setdefault(first.names[n], len(place)) for n in used], np.int32)
        ids = [np.zeros(len(e), np.uint64) if e.ids is None else e.ids for e in (first, second)]
        events = Events(
            np.append(first.times, second.times),
            np.append(moved[nodes], second.nodes),
            tuple(place),
            None if first.ids is None and second.ids is None else np.concatenate(ids),
            _joined_recipients(first.recipients, second.recipients),
            joined_coordinates([first, second]),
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
            recipient_starts=events.recipients.starts if events.recipients else None,
            recipient_keys=row_keys(events.recipients) if events.recipients else None,
            coordinates=events.coordinates,
        )

    @classmethod
    def restored(cls, saved: SavedHeldEvents) -> "Arrivals":
        recipients = None
        if saved.recipient_starts is not None and saved.recipient_keys is not None:
            recipients = keyed_recipients(saved.recipient_starts, saved.recipient_keys)
        events = Events(
            saved.times, saved.nodes, saved.names, saved.ids, recipients, saved.coordinates
        )
        return cls(events, saved.offsets)


def _joined_recipients(first: Recipients | None, second: Recipients | None) -> Recipients | None:
    if not (first and second):
        return None
    starts = np.append(first.starts, first.starts[-1] + second.starts[1:])
    return keyed_recipients(starts, np.append(row_keys(first), row_keys(second)))


@dataclass
class _PartitionState:
    progress: int = _BEFORE_ALL  # the latest time accepted
    held: Arrivals | None = None  # from a leap that the records after it have yet to confirm
    heard: float | None = None  # when an event last came, on the monotonic clock


class Watermark:
    """Follows each partition's event time, and keeps a stray time from moving it.

    Times, `now` among them, are nanoseconds since the epoch. `clock` is monotonic, in seconds.
    """

    def __init__(self, bin_ns: int, lateness: int, idle: float) -> None:
        self.bin_ns = bin_ns
        self.lateness = lateness
        self.idle = idle  # seconds without an event, after which a partition is quiet
        self._partitions: dict[str, _PartitionState] = {}
        self._heard = -math.inf  # on any partition
        self._inherited = _BEFORE_ALL  # the latest time from an archive or another source

    @property
    def _longest_step(self) -> int:
        """How far time may advance at once. More is a leap, which later records must confirm."""
        return max(FUTURE, self.lateness + self.bin_ns)

    @property
    def held_events(self) -> int:
        return sum(map(len, self.held().values()))

    def held(self) -> dict[str, Events]:
        """Return the events that wait for a leap to be decided, by partition."""
        return {name: state.held.events for name, state in self._partitions.items() if state.held}

    def inherit(self, latest: int | None) -> None:
        """Let the bins up to this time close, even if no partition brings an event."""
        self._inherited = _BEFORE_ALL if latest is None else latest

    def forget_partitions(self) -> None:
        self._partitions.clear()

    def vet(
        self, partition: str, arrivals: Arrivals, now: int, clock: float
    ) -> tuple[Arrivals, Arrivals]:
        """Return the events that may be binned, and those whose time is in the future."""
        state = self._partitions.setdefault(partition, _PartitionState())
        if (arrivals.events.times <= now + FUTURE).any():
            # When the whole feed wakes, the partition that is first back must wait for the others.
            woken = self._partitions.values() if clock - self._heard >= self.idle else [state]
            for awake in woken:
                awake.heard = self._heard = clock
        if state.held:
            arrivals = state.held.then(arrivals)
        return self._judge_times(state, arrivals, now, final=False)

    def release(self, partition: str, now: int) -> tuple[Arrivals, Arrivals] | None:
        """Decide the events that were held back, as `vet` does, since no more will follow soon."""
        state = self._partitions.get(partition)
        return (
            self._judge_times(state, state.held, now, final=True) if state and state.held else None
        )

    def quiet(self, partitions: Mapping[str, Partition], clock: float) -> set[str]:
        """Return the partitions that are read to their end and have had no event for a while."""
        quiet = set()
        for name, partition in partitions.items():
            state = self._partitions.setdefault(name, _PartitionState())
            state.heard = clock if state.heard is None else state.heard
            if partition.at_end and clock - state.heard >= self.idle:
                quiet.add(name)
        return quiet

    def slowest(self, active: set[str]) -> str:
        return min(sorted(active), key=lambda name: self._partitions[name].progress)

    def close_before(self, active: set[str], now: int) -> int | None:
        """Return the first bin that must stay open. With no partition active, `now` decides."""
        latest = max([self._inherited, *(state.progress for state in self._partitions.values())])
        mark = min(self._partitions[self.slowest(active)].progress, now) if active else now
        if _BEFORE_ALL in (mark, latest):
            return None
        return min((mark - self.lateness) // self.bin_ns, latest // self.bin_ns + 1)

    def _judge_times(
        self, state: _PartitionState, arrivals: Arrivals, now: int, final: bool
    ) -> tuple[Arrivals, Arrivals]:
        """Return the accepted events and the future ones, and hold any from an undecided leap."""
        times = arrivals.events.times
        future = times > now + FUTURE
        at = 0
        stop = len(times)  # the events from here on are held
        while at < stop:  # one round for each leap that is refuted
            plausible = np.where(future[at:], _BEFORE_ALL, times[at:])
            reached = np.maximum.accumulate(np.append(state.progress, plausible))
            leaps = np.flatnonzero(reached[:-1] + self._longest_step < plausible)
            state.progress = int(reached[-1])
            start = at
            at = stop
            for leap in leaps.tolist():
                after = plausible[leap + 1 : leap + 1 + _MOST_VOTERS].tolist()
                verdict = self._vote(int(reached[leap]), int(plausible[leap]), after, final)
                if not verdict:
                    state.progress = int(reached[leap])
                    at = start + leap + 1
                    if verdict is None:
                        stop = start + leap
                    else:
                        future[start + leap] = True
                    break
        state.held = arrivals.take(slice(stop, None)) if stop < len(times) else None
        decided = arrivals.take(slice(stop))
        return decided.take(~future[:stop]), decided.take(future[:stop])

    def _vote(self, before: int, leap: int, after: list[int], final: bool) -> bool | None:
        """Return whether the feed really moved on to `leap`, or None if it is too soon to say.

        A record that carries on from `before` votes against. One that is late anyway has no vote.
        """
        confirming = 0
        refuting = 0
        for time in after:
            if time >= leap - self._longest_step:
                confirming += 1
            elif time > _BEFORE_ALL and time >= before - self.lateness:
                refuting += 1
            if max(confirming, refuting) == _VOTES:
                return confirming > refuting
        if final or len(after) == _MOST_VOTERS:
            return refuting < max(2, confirming + 1)
        return None

    def saved(self) -> dict[str, SavedPartition]:
        return {
            name: SavedPartition(
                progress=state.progress, held=state.held.saved() if state.held else None
            )
            for name, state in self._partitions.items()
        }

    def restore(self, saved: Mapping[str, SavedPartition]) -> None:
        for name, partition in saved.items():
            held = Arrivals.restored(partition.held) if partition.held else None
            self._partitions[name] = _PartitionState(partition.progress, held)
