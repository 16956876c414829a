"""How far event time has come in each partition, and so which bins may close."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamnet.ingest.disorder import Disorder
from streamnet.ingest.leaps import BEFORE_ALL, EventClock, Limits, Verdicts
from streamnet.ingest.recipients import keyed_recipients, row_keys
from streamnet.model.arrays import Flags, Ints
from streamnet.model.durations import HOUR, SECOND
from streamnet.state.schema.session import SavedHeldEvents, SavedPartition
from streamnet_connectors.live import Partition
from streamnet_connectors.records import Events, Recipients, joined_coordinates

FUTURE = HOUR  # how far ahead of the clock, or of its neighbours, a time may be
_OPENING_SECONDS = 2.0  # that a partition's first records wait for earlier times, at the most
_BACKFILL_IDLES = 5  # how many times `idle` a backfill may pause beside a stream that is far ahead
_CATCHING_UP = 2  # times as fast as the clock; slower than this, time behind is a wrong clock
_LATE_RUN = 10  # late events in a row, after which a partition holds nothing back
_LATE_RUN_TO_NAME = 5  # and after which its clock is doubted
_NAMED_SECONDS = 900  # after its last event


class Arrivals(NamedTuple):
    """Events of one partition in their order of arrival, with their offsets."""

    events: Events
    offsets: Ints

    def take(self, chosen: Flags | Ints | slice) -> "Arrivals":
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


Judged = tuple[Arrivals, Arrivals]  # events that may be binned, and those that are in the future


@dataclass
class _PartitionState:
    """Moments are on the monotonic clock, and are not saved."""

    time: EventClock = field(default_factory=EventClock)
    held: Arrivals | None = None  # strays, and then those from a leap that is undecided
    held_since: float | None = None  # when that leap came
    heard: float | None = None  # when an event last came that could hold a bin open
    delivered: float = -math.inf  # when any last came
    last_time: int = BEFORE_ALL  # of that event
    front: int = BEFORE_ALL  # the latest time, strays aside, by which disorder is measured
    waited_until: int = BEFORE_ALL  # how far the clock was the watermark since its last events
    late_run: int = 0  # events in a row that were late
    pace_from: tuple[float, int] | None = None  # a moment while it trailed, and its progress then
    is_slow: bool = False  # it trails the present, and is not catching up

    @property
    def undecided(self) -> Ints:
        """The held times from the undecided leap on."""
        return self.held.events.times[self.time.strays :] if self.held else np.zeros(0, np.int64)

    @property
    def latest(self) -> int:
        return max(self.time.progress, self.time.ahead)


class Watermark:
    """Follows each partition's event time, and keeps a wrong time from moving or holding it.

    Times, `now` among them, are nanoseconds since the epoch. `clock` is monotonic, in seconds.
    """

    def __init__(self, bin_ns: int, lateness: int, idle: float) -> None:
        self.bin_ns = bin_ns
        self.lateness = lateness
        self.idle = idle  # seconds without an event, after which a partition is quiet
        self.open_from: int | None = None  # the earliest time that is not late
        self.disorder = Disorder()
        self._partitions: dict[str, _PartitionState] = {}
        self._heard = -math.inf  # on any partition
        self._inherited = BEFORE_ALL  # the latest time from an archive or another source

    @property
    def _longest_step(self) -> int:
        """How far time may advance at once. More is a leap, which later records must confirm."""
        return max(FUTURE, self.lateness + self.bin_ns)

    def _limits(self, now: int) -> Limits:
        return Limits(now + FUTURE, self._longest_step, self.lateness)

    @property
    def held_events(self) -> int:
        return sum(map(len, self.held().values()))

    def held(self) -> dict[str, Events]:
        """Return the events that wait for a leap to be decided or reached, by partition."""
        return {name: state.held.events for name, state in self._partitions.items() if state.held}

    def inherit(self, latest: int | None) -> None:
        """Let the bins up to this time close, even if no partition brings an event."""
        self._inherited = BEFORE_ALL if latest is None else latest

    def forget_partitions(self) -> None:
        self._partitions.clear()

    def vet(self, partition: str, arrivals: Arrivals, now: int, clock: float) -> Judged:
        """Return the events that may be binned, and those whose time is in the future."""
        state = self._partitions.setdefault(partition, _PartitionState())
        times = arrivals.events.times
        if len(times := times[times <= now + FUTURE]):
            self._hear(state, times, clock)
        waiting = len(state.undecided)
        new = len(arrivals.offsets)
        if state.held:
            arrivals = state.held.then(arrivals)
        verdicts = state.time.judge(arrivals.events.times.tolist(), self._limits(now), final=False)
        if not waiting or len(verdicts.undecided) < waiting + new:
            state.held_since = clock
        return self._carry_out(state, arrivals, verdicts)

    def release(self, partition: str, now: int) -> Judged | None:
        """Decide all that a partition has left waiting, since no more will follow soon."""
        state = self._partitions.get(partition)
        if state and state.held:
            verdicts = state.time.conclude(state.held.events.times.tolist(), self._limits(now))
            return self._carry_out(state, state.held, verdicts)
        if state:
            state.time.follow_ahead()
        return None

    def settle(self, partition: str, now: int, clock: float) -> Judged | None:
        """Decide what has waited long enough in a partition that is read to its end."""
        state = self._partitions.setdefault(partition, _PartitionState())
        limits = self._limits(now)
        patience = self._patience(state, limits)
        self._watch_pace(state, now, clock, patience)
        if state.heard is not None and clock - state.heard >= patience:
            return self.release(partition, now)
        if not (state.held and len(state.undecided)):
            return None
        if state.time.progress == BEFORE_ALL:
            patience = min(patience, _OPENING_SECONDS)
        state.held_since = clock if state.held_since is None else state.held_since
        if clock - state.held_since < patience:
            return None
        verdicts = state.time.judge(state.held.events.times.tolist(), limits, final=True)
        return self._carry_out(state, state.held, verdicts)

    def active(self, partitions: Mapping[str, Partition], clock: float) -> set[str]:
        """Return the partitions that hold bins open.

        One that is read to its end does not if it is quiet, brings only late events or is slow.
        """
        active = set()
        for name, partition in partitions.items():
            state = self._partitions.setdefault(name, _PartitionState())
            state.heard = clock if state.heard is None else state.heard
            is_quiet = clock - state.heard >= self.idle
            is_behind = state.is_slow or state.late_run >= _LATE_RUN
            if not (partition.at_end and (is_quiet or is_behind)):
                active.add(name)
        return active

    def slow_partitions(self, clock: float) -> dict[str, int]:
        """Return how far behind the others each partition is whose clock seems to be wrong."""
        latest = self._latest()
        return {
            name: latest - state.last_time
            for name, state in sorted(self._partitions.items())
            if (state.is_slow or state.late_run >= _LATE_RUN_TO_NAME)
            and clock - state.delivered < _NAMED_SECONDS
            and latest - state.last_time > self.lateness
        }

    def slowest(self, active: set[str]) -> str:
        return min(sorted(active), key=lambda name: self._partitions[name].time.progress)

    def holding_back(self, active: set[str]) -> str | None:
        """Return the partition that keeps the watermark over a step behind events that wait."""
        if not active:
            return None
        name = self.slowest(active)
        latest = max(state.latest for state in self._partitions.values())
        return name if latest - self._partitions[name].time.progress > self._longest_step else None

    def close_before(self, active: set[str], now: int) -> int | None:
        """Return the first bin that must stay open. With no partition active, `now` decides."""
        if active:
            mark = min(self._partitions[self.slowest(active)].time.progress, now)
        else:
            mark = now
            for state in self._partitions.values():
                state.waited_until = now
        latest = max(self._inherited, self._latest())
        if BEFORE_ALL in (mark, latest):
            return None
        return min((mark - self.lateness) // self.bin_ns, latest // self.bin_ns + 1)

    def _latest(self) -> int:
        return max((state.time.progress for state in self._partitions.values()), default=BEFORE_ALL)

    def _patience(self, state: _PartitionState, limits: Limits) -> float:
        """Return the seconds that a leap waits for the feed to carry on from before it."""
        is_backfill = state.time.is_far(state.time.ahead, limits)
        return self.idle * (_BACKFILL_IDLES if is_backfill else 1)

    def _hear(self, state: _PartitionState, times: Ints, clock: float) -> None:
        """Note that these times came. Late ones hold nothing open for a partition that trails."""
        state.delivered = clock
        state.last_time = int(times[-1])
        timely = np.flatnonzero(times >= (BEFORE_ALL if self.open_from is None else self.open_from))
        others = (one for one in self._partitions.values() if one is not state)
        trails = any(one.time.progress > state.time.progress for one in others)
        if not trails:
            state.late_run = 0
        elif len(timely):
            state.late_run = len(times) - 1 - int(timely[-1])
        else:
            state.late_run += len(times)
            return
        # When the whole feed wakes, the partition that is first back must wait for the others.
        woken = self._partitions.values() if clock - self._heard >= self.idle else [state]
        for awake in woken:
            awake.heard = self._heard = clock

    def _watch_pace(self, state: _PartitionState, now: int, clock: float, patience: float) -> None:
        """Stop waiting for times that trail live events and run no faster than a clock does.

        A backfill runs faster, and is waited for.
        """
        present = now - self._longest_step
        if state.time.progress >= present:
            state.is_slow = False
        if not BEFORE_ALL < state.time.progress < present or (state.undecided[:1] < present).any():
            state.pace_from = None
            return
        since, progress = state.pace_from = state.pace_from or (clock, state.time.progress)
        elapsed = state.delivered - since
        if elapsed < patience:
            return
        state.pace_from = None
        advance = state.time.progress - progress
        live = [one.latest for one in self._partitions.values() if one.delivered > since]
        trails = max(live) >= max(present, state.time.progress + self._longest_step)
        if advance > _CATCHING_UP * elapsed * SECOND:
            state.is_slow = False
        elif trails and state.time.ahead >= present:
            state.time.follow_ahead()
        elif trails:
            state.is_slow = True

    def _carry_out(self, state: _PartitionState, arrivals: Arrivals, verdicts: Verdicts) -> Judged:
        held = [*verdicts.strays, *verdicts.undecided]
        state.held = arrivals.take(np.array(held)) if held else None
        if verdicts.feed_times and state.late_run < _LATE_RUN_TO_NAME:
            times = np.array(verdicts.feed_times)
            state.front = self.disorder.add(times, state.front, state.waited_until)
            state.waited_until = BEFORE_ALL
        accepted = np.array(verdicts.accepted, np.int64)
        return arrivals.take(accepted), arrivals.take(np.array(verdicts.rejected, np.int64))

    def saved(self) -> dict[str, SavedPartition]:
        return {
            name: SavedPartition(
                progress=state.time.progress,
                held=state.held.saved() if state.held else None,
                ahead=state.time.ahead,
                strays=state.time.strays,
                lead=state.time.lead,
                recent=tuple(state.time.recent),
            )
            for name, state in self._partitions.items()
        }

    def restore(self, saved: Mapping[str, SavedPartition]) -> None:
        for name, partition in saved.items():
            ahead = BEFORE_ALL if partition.ahead is None else partition.ahead
            time = EventClock(partition.progress, ahead, partition.strays, partition.lead)
            time.recent.extend(partition.recent)
            held = Arrivals.restored(partition.held) if partition.held else None
            self._partitions[name] = _PartitionState(time, held, front=partition.progress)
            if ahead == self._inherited:  # it is this source's own, and has yet to be followed
                self._inherited = BEFORE_ALL
