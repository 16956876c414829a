"""Decides what becomes of each live record, and when a bin closes."""

import json
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamnet.ingest.dead_letters import DeadLetters
from streamnet.ingest.input_summary import FUTURE
from streamnet.ingest.renaming import Renaming
from streamnet.ingest.repeats import Repeats
from streamnet.ingest.watermark import Arrivals, Watermark
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.service.dropped_records import TOO_MANY, DroppedRecordLog
from streamnet.service.recent_records import RecentRecords
from streamnet.service.rewind_point import RewindPoint
from streamnet.session.session import Session
from streamnet.state.schema.session import Outcome, SavedRepeats, SavedSource
from streamnet_connectors.live import Poll, Rejected

PAUSE_AT_OPEN_EVENTS = 2_000_000  # then only the slowest partition is read
MOST_OPEN_EVENTS = 50_000_000  # then the service stops with an error, before memory runs out
_DETAILS = {  # what a dead letter says, by its reason
    FUTURE: "It is far ahead of the clock or of the records that follow it.",
    TOO_MANY: "Its node is new, and the limit is reached. Raise --max-nodes.",
}


@dataclass(frozen=True)
class Rules:
    """The settings that decide which live records are admitted, and when a bin closes."""

    lateness: int  # nanoseconds
    idle: float  # seconds
    max_nodes: int
    renaming: Renaming | None = None
    nodes_make_way: bool = True  # so that the limit only holds within a bin


class Admission:
    """Passes a live source's events to a session, and accounts for every other record."""

    def __init__(self, session: Session, rules: Rules, letters: DeadLetters) -> None:
        self.session = session
        self.rules = rules
        self.letters = letters
        self.watermark = Watermark(session.bin_ns, rules.lateness, rules.idle)
        self.active: set[str] = set()  # partitions that hold the watermark back
        self.lost = 0  # records that expired before they were read
        self.dropped_records = DroppedRecordLog(letters.path)
        self.recent = RecentRecords()
        self.rewind_point: RewindPoint | None = None  # until the source brings an event
        self._repeats: Repeats | None = None
        self.watermark.inherit(session.ingest.binner.latest())

    def admit(self, poll: Poll) -> Bins:
        """Take in what a poll brought, and return the bins that this closes."""
        now = time.time_ns()
        clock = time.monotonic()
        ingest = self.session.ingest
        self.lost += poll.lost
        self.watermark.bin_ns = self.session.bin_ns  # a warm-up may have changed it
        self.watermark.open_from = ingest.binner.open_from
        if poll.restarted:
            self.expect_repeats()
        for delivery in poll.deliveries:
            self._skip("filtered", delivery.filtered)
            self._reject(delivery.partition, list(delivery.rejected))
            if len(events := delivery.events):
                if self.rules.renaming:
                    events = events.renamed(self.rules.renaming)
                arrivals = self._without_repeats(Arrivals(events, delivery.offsets))
                accepted, future = self.watermark.vet(delivery.partition, arrivals, now, clock)
                self._bin(delivery.partition, accepted, future)
        self._settle(poll, now, clock)
        if poll.finished:
            self.active = set()
            return ingest.close()
        self.active = self.watermark.active(poll.partitions, clock)
        before = self.watermark.close_before(self.active, now) if poll.partitions else None
        bins = Bins.join([]) if before is None else ingest.close(before)
        if self._repeats and (start := ingest.binner.open_from) is not None:
            self._repeats.forget_before(start)
        if ingest.binner.open_events > MOST_OPEN_EVENTS:
            raise SettingsError(
                f"Over {MOST_OPEN_EVENTS:,} events are in bins that cannot close yet. Shorten "
                "--lateness, or mend the partition whose times do not advance."
            )
        return bins

    def _settle(self, poll: Poll, now: int, clock: float) -> None:
        """Bin or reject the held events that have waited long enough."""
        for name, partition in sorted(poll.partitions.items()):
            judged = None
            if poll.finished:
                judged = self.watermark.release(name, now)
            elif partition.at_end:
                judged = self.watermark.settle(name, now, clock)
            if judged:
                self._bin(name, *judged)

    def ahead(self) -> set[str]:
        """Return the partitions to leave unread for now, so that open bins stay bounded."""
        if self.active and self.session.ingest.binner.open_events > PAUSE_AT_OPEN_EVENTS:
            return self.active - {self.watermark.slowest(self.active)}
        return set()

    def expect_repeats(self) -> None:
        """Note the events in open bins, because the source may bring them again."""
        binner = self.session.ingest.binner
        if (latest := binner.latest()) is not None or self.watermark.held_events:
            held = self.watermark.held().values()
            ends = [int(events.times.max()) for events in held]
            until = max(ends if latest is None else [latest, *ends])
            self._repeats = Repeats.of(until, [binner.open_events_by_name(), *held])

    def change_source(self) -> None:
        """Settle what the last source left waiting. The next has partitions of its own."""
        for partition in self.watermark.held():
            if released := self.watermark.release(partition, time.time_ns()):
                self._bin(partition, *released)
        self.watermark.forget_partitions()
        self.watermark.inherit(self.session.ingest.binner.latest())
        self.expect_repeats()

    def _without_repeats(self, arrivals: Arrivals) -> Arrivals:
        if not self._repeats or not (repeats := self._repeats.among(arrivals.events)).any():
            return arrivals
        count = int(repeats.sum())
        self.rewind_point = None
        self._skip("duplicate", {"read before": count})
        self.dropped_records.binned(count, late=0, old=count)
        return arrivals.take(~repeats)

    def _bin(self, partition: str, accepted: Arrivals, future: Arrivals) -> None:
        """Bin the accepted events, and reject the future ones and those of nodes past the limit."""
        binner = self.session.ingest.binner
        past_the_limit = binner.crowding if self.rules.nodes_make_way else binner.overflow
        overflow = past_the_limit(accepted.events, self.rules.max_nodes)
        self._reject(partition, _rejections(future, FUTURE))
        self._reject(partition, _rejections(accepted.take(overflow), TOO_MANY))
        if len(events := accepted.events.take(~overflow)):
            self.rewind_point = None
            read_until = self._repeats.until if self._repeats else None
            late, old = self.session.add(events, read_until)
            self.dropped_records.binned(len(events), late, old)
            self.recent.add({"late": late, "other": len(events) - late}, time.monotonic())

    def _skip(self, outcome: Outcome, by_reason: Mapping[str, int]) -> None:
        self.session.ingest.skip(outcome, by_reason)
        if self.rewind_point:
            self.rewind_point.skip(outcome, by_reason)

    def _reject(self, partition: str, records: list[Rejected]) -> None:
        if records:
            reasons = Counter(record.reason for record in records)
            self._skip("rejected", reasons)
            self.dropped_records.rejected(reasons)
            self.recent.add(reasons, time.monotonic())
            self.letters.add(partition, records)

    def save_into(self, saved: SavedSource) -> None:
        """Fill in all that a restart needs in order to admit the next records as this would."""
        saved.watermark = self.watermark.saved()
        saved.lost = self.lost
        saved.dead_letter_bytes = self.letters.settle()
        if repeats := self._repeats:
            saved.repeats = SavedRepeats(
                until=repeats.until, keys=repeats.keys, counts=repeats.counts
            )
        if self.rewind_point:
            saved.rewind_point = self.rewind_point.saved()

    def restore(self, saved: SavedSource) -> None:
        self.watermark.restore(saved.watermark or {})
        self.lost = saved.lost
        if repeats := saved.repeats:
            self._repeats = Repeats(repeats.until, repeats.keys, repeats.counts)


def _rejections(arrivals: Arrivals, reason: str) -> list[Rejected]:
    """Return events as rejected records, whose value is the time and node as they were read."""
    events = arrivals.events
    times = np.datetime_as_string(events.times.astype("datetime64[ns]"), timezone="UTC")
    rejections = []
    for offset, when, node in zip(arrivals.offsets.tolist(), times, events.nodes, strict=True):
        value = json.dumps({"time": when, "node": events.names[node]}).encode()
        rejections.append(Rejected(offset, reason, _DETAILS[reason], value))
    return rejections
