"""Events go in and closed bins come out, with every record accounted for."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from streamnet.ingest.binner import Binner
from streamnet.ingest.incidents import RecentIncidents
from streamnet.ingest.input_summary import FORGOTTEN, InputSummary
from streamnet.ingest.message_binner import MessageBinner
from streamnet.ingest.recipients import NameForgetter
from streamnet.ingest.roster import Roster, Tenure
from streamnet.model.arrays import Flags, Ints
from streamnet.model.bins import Bins
from streamnet.state.schema.session import Outcome, SavedIngest
from streamnet_connectors.records import Events, Feed

ID_HORIZON = 1_000_000  # an id is a duplicate only if it is among this many before it


class RecentIds:
    """The last `ID_HORIZON` distinct ids, in a ring."""

    def __init__(self) -> None:
        self._ring = np.zeros(ID_HORIZON, np.uint64)  # 0 is a free place
        self._next = 0
        self._members: set[int] = set()

    def fresh(self, ids: NDArray[np.uint64]) -> Flags:
        """Return which ids are new, and remember them. A blank id, 0, is always new."""
        fresh = np.zeros(len(ids), bool)
        fresh[np.unique(ids, return_index=True)[1]] = True
        if self._members:
            fresh[fresh] = [id not in self._members for id in ids[fresh].tolist()]
        new = ids[fresh & (ids != 0)][-ID_HORIZON:]
        places = (self._next + np.arange(len(new))) % ID_HORIZON
        self._members.difference_update(self._ring[places].tolist())
        self._members.update(new.tolist())
        self._ring[places] = new
        self._next = (self._next + len(new)) % ID_HORIZON
        fresh[ids == 0] = True
        return fresh

    def oldest_first(self) -> NDArray[np.uint64]:
        return np.roll(self._ring, -self._next)[ID_HORIZON - len(self._members) :]


class Ingest:
    """Drops duplicates, bins the other events, and counts every record that is not used."""

    def __init__(
        self,
        bin_ns: int,
        dedupe: bool,
        recipients: bool = False,
        incidents: RecentIncidents | None = None,
    ) -> None:
        self._kind_of_binner = MessageBinner if recipients else Binner
        self.binner = self._kind_of_binner(bin_ns, dedupe)
        self.binner.incidents = incidents
        self.closed_events = 0
        self._skipped: dict[Outcome, Counter[str]] = {key: Counter() for key in get_args(Outcome)}
        self._ids = RecentIds()
        self.kept: Binner | None = None  # while set, it holds every event that was binned
        self._merged = 0  # closed events that were taken for repeats
        self._forget_names = NameForgetter()
        self._ids_given = 0  # to messages that came without one
        self.roster = Roster(Tenure(), bin_ns)
        self._on_retirement: Callable[[Bins, Ints], None] = lambda bins, kept: None

    def retire_nodes(self, tenure: Tenure, on_retirement: Callable[[Bins, Ints], None]) -> None:
        """Let nodes retire as bins close. Call this before any event.

        `on_retirement` gets the bins that closed before a retirement, and the nodes that stay.
        """
        self.roster = Roster(tenure, self.binner.bin_ns)
        self._on_retirement = on_retirement

    def keep_events(self) -> None:
        """Keep every event from here on, so that `rebin` can bin them again."""
        self.kept = self.kept or self._kind_of_binner(1, False)

    def skip(self, outcome: Outcome, by_reason: Mapping[str, int]) -> None:
        """Count records that were not used. A negative count takes some back."""
        self._skipped[outcome] += Counter(by_reason)

    def add(self, events: Events) -> Events:
        """Bin the events that are new, and return those that came after their bin had closed."""
        events = self._forget_names(events)
        if events.ids is not None:
            fresh = self._ids.fresh(events.ids)
            self.skip("duplicate", {"duplicate id": int((~fresh).sum())})
            if events.recipients:
                repeats = events.take(~fresh & ~self.binner.is_late(events))
                for binner in filter(None, (self.binner, self.kept)):
                    binner.add_repeats(repeats)
            events = events.take(fresh)
        if events.recipients:
            events = self._with_ids(events)
        late = self.binner.add(events)
        if self.kept:
            self.kept.add(events.take(~self.binner.is_late(events)))
        if self.binner.dedupe and len(late):
            distinct = np.unique(
                np.column_stack((late.times, late.nodes)), return_index=True, axis=0
            )[1]
            self.skip("duplicate", {"duplicate": len(late) - len(distinct)})
            late = late.take(distinct)
        self.skip("late", {"late": len(late)})
        return late

    def _with_ids(self, events: Events) -> Events:
        """Give each message that has no id a serial number in its place."""
        ids = np.zeros(len(events), np.uint64) if events.ids is None else events.ids.copy()
        blank = np.flatnonzero(ids == 0)
        ids[blank] = self._ids_given + 1 + np.arange(len(blank))
        self._ids_given += len(blank)
        return replace(events, ids=ids)

    def close(self, before: int | None = None) -> Bins:
        """Close the bins before bin `before`, or else all that hold events.

        Returns those that come after the last retirement among them.
        """
        closed: list[Bins] = []
        while self.roster.may_retire(self.binner.name_count):
            coming = self.binner.coming(before)
            if not len(coming.bins):
                break
            if (bin := self.roster.next_check(np.unique(coming.bins), coming.first_bins())) is None:
                break
            closed.append(self._close(bin))
            coming = self.binner.coming(bin + 1)
            present = coming.nodes[coming.nodes >= 0].astype(np.int64)
            if (kept := self.roster.retire(bin, present, len(coming.first_bins()))) is not None:
                self.binner.keep_nodes(kept)
                self._on_retirement(Bins.join(closed), kept)
                closed = []
            closed.append(self._close(bin + 1))
        return Bins.join([*closed, self._close(before)])

    def _close(self, before: int | None) -> Bins:
        held = self.binner.open_events
        bins = self.binner.close(before)
        self.roster.hear(bins)
        closed = int(bins.counts.sum())
        self.closed_events += closed
        self._merged += held - self.binner.open_events - closed
        return bins

    def forget(self, names: Collection[str], closed_events: int) -> Ints:
        """Drop these names, who have had so many events, and return the nodes that are kept."""
        held = self.binner.open_events
        kept = self.binner.forget(names)
        self.roster.keep(kept)
        if self.kept:
            self.kept.forget(names)
        self.closed_events -= closed_events
        self.skip("filtered", {FORGOTTEN: closed_events + held - self.binner.open_events})
        return kept

    def rebin(self, bin_ns: int) -> int:
        """Put the kept events in open bins of another width. Return the first to leave open."""
        assert self.kept
        old = self.binner
        self.binner = self._kind_of_binner(bin_ns, old.dedupe)
        if old.incidents:
            self.binner.incidents = RecentIncidents(exact=old.incidents.exact)
        self.roster = Roster(self.roster.tenure, bin_ns)
        self.closed_events = 0
        self._merged = 0
        self.binner.add(self.kept.open_events_by_name())
        return (old.closed_before or 0) * old.bin_ns // bin_ns

    def _all_skipped(self) -> dict[Outcome, Counter[str]]:
        merged = self._skipped["duplicate"] + Counter(duplicate=self._merged)
        return self._skipped | {"duplicate": merged}

    def replay(
        self, feed: Feed, add: Callable[[Events], object], *, leave_last: bool = False
    ) -> Iterator[Bins]:
        """Yield a recorded feed's bins as they become complete.

        Each part goes to `add`, which must pass it on to this ingest. With `leave_last`, the last
        bin stays open for events that may follow.
        """
        for part in feed.parts():
            if len(part) and self.binner.open_events:
                yield self.close(int(part.times.min()) // self.binner.bin_ns)
            add(part)
        latest = self.binner.latest() if leave_last else None
        yield self.close(None if latest is None else latest // self.binner.bin_ns)

    def outcomes(self) -> dict[str, int]:
        """Return the numbers of records that were not used, by outcome."""
        return {outcome: reasons.total() for outcome, reasons in self._all_skipped().items()}

    def input_summary(self) -> InputSummary:
        skipped = sum(self._all_skipped().values(), Counter[str]())
        binner = self.binner
        summary = InputSummary(tuple(binner.names), binner.span, dict(skipped))
        if isinstance(binner, MessageBinner):
            return replace(summary, messages=binner.message_counts, keys=binner.node_keys.by_node)
        return summary

    def saved(self) -> SavedIngest:
        return SavedIngest(
            binner=self.binner.saved(),
            closed_events=self.closed_events,
            skipped={outcome: dict(reasons) for outcome, reasons in self._skipped.items()},
            merged=self._merged,
            kept=self.kept.saved() if self.kept else None,
            ids=self._ids.oldest_first(),
            ids_given=self._ids_given,
            roster=self.roster.saved(),
        )

    def restore(self, saved: SavedIngest) -> None:
        self.binner.restore(saved.binner)
        self.closed_events = saved.closed_events
        self._skipped = {outcome: Counter(reasons) for outcome, reasons in saved.skipped.items()}
        self._merged = saved.merged
        self.kept = None
        if saved.kept:
            self.kept = self._kind_of_binner(bin_ns=1, dedupe=False)
            self.kept.restore(saved.kept)
        self._ids.fresh(saved.ids)
        self._ids_given = saved.ids_given
        if saved.roster:
            self.roster.restore(saved.roster)
        self.roster.grow(len(self.binner.names))
