"""The event-time binner: events in any order go in, closed bins come out."""

import numpy as np

from streamnet.model.arrays import Flags, Ints, Nodes
from streamnet.model.bins import Bins
from streamnet.state.schema.session import SavedBinner
from streamnet_connectors.records import Events

_MOST_PARTS = 256


class Binner:
    """Holds the events of open bins. Bins are aligned to the epoch.

    A node gets its number when its first bin closes, and nodes that share that bin are numbered
    by name. So the closed bins do not depend on the order in which events arrived.
    """

    def __init__(self, bin_ns: int, dedupe: bool) -> None:
        self.bin_ns = bin_ns
        self.dedupe = dedupe
        self.names: list[str] = []  # by node number; others hold this list, and see it grow
        self.closed_before: int | None = None  # the first bin that is still open
        self.sealed_until: int | None = None  # events up to this time are late even in an open bin
        self.span: tuple[int, int] | None = None  # times of the first and last closed event
        # Open events carry a ticket, which a name gets on arrival.
        self._tickets: dict[str, int] = {}
        self._numbers = np.zeros(0, np.int32)  # by ticket; -1 until the node has a number
        self._times: list[Ints] = []
        self._holders: list[Nodes] = []

    def add(self, events: Events) -> Events:
        """Take the events whose bins are open, and return the late ones."""
        late = self.is_late(events)
        nodes, tickets = events.nodes[~late], np.zeros(len(events.names), np.int32)
        for node in np.flatnonzero(np.bincount(nodes)).tolist():
            tickets[node] = self._tickets.setdefault(events.names[node], len(self._tickets))
        self._times.append(events.times[~late])
        self._holders.append(tickets[nodes])
        if len(self._times) > _MOST_PARTS:
            self._open()
        return events.take(late)

    def is_late(self, events: Events) -> Flags:
        start = self.open_from
        return np.zeros(len(events), bool) if start is None else events.times < start

    @property
    def open_from(self) -> int | None:
        """The earliest time that is not late."""
        starts = [] if self.closed_before is None else [self.closed_before * self.bin_ns]
        starts += [] if self.sealed_until is None else [self.sealed_until + 1]
        return max(starts, default=None)

    def latest(self) -> int | None:
        """The time of the latest event, open or closed."""
        times = self._open()[0]
        return int(times.max()) if len(times) else self.span[1] if self.span else None

    def open_events_by_name(self) -> Events:
        return Events(*self._open(), tuple(self._tickets))

    def close(self, before: int | None = None) -> Bins:
        """Close the bins before bin `before`, or else all that hold events."""
        if before is not None and self.closed_before is not None and before <= self.closed_before:
            return Bins.join([])
        times, holders = self._open()
        if before is None:
            if not len(times):
                return Bins.join([])
            before = int(times.max()) // self.bin_ns + 1
        self.closed_before = before
        due = times // self.bin_ns < before
        self._times, self._holders = [times[~due]], [holders[~due]]
        if not due.any():
            return Bins.join([])
        times, holders = times[due], holders[due]
        self.span = (self.span[0] if self.span else int(times.min()), int(times.max()))

        known_before = len(self.names)
        index = times // self.bin_ns
        nodes = self._number(index, holders)
        counts, first, shift = (
            np.ones(len(index), np.int64),
            int(index.min()),
            len(self.names).bit_length(),
        )
        if not self.dedupe and (int(index.max()) - first) << shift < 1 << 62:
            keys = np.sort((index - first) << shift | nodes)  # far quicker than finding an order
            index, nodes = (keys >> shift) + first, (keys & (1 << shift) - 1).astype(np.int32)
        else:
            order = np.lexsort((times, nodes, index))
            index, nodes = index[order], nodes[order]
            if self.dedupe:
                counts[1:] = (np.diff(nodes) != 0) | (np.diff(times[order]) != 0)
        return Bins.from_cells(index, nodes, counts, known_before)

    @property
    def open_events(self) -> int:
        return sum(map(len, self._times))

    def overflow(self, events: Events, most_nodes: int) -> Flags:
        """Which events belong to new nodes past the limit. The first to arrive get the places."""
        new = np.array([name not in self._tickets for name in events.names], bool)
        room = max(most_nodes - len(self._tickets), 0)
        if new.sum() <= room:
            return np.zeros(len(events), bool)
        arrivals = list(dict.fromkeys(events.nodes[new[events.nodes]].tolist()))
        return np.isin(events.nodes, arrivals[room:])

    def numbers(self, events: Events) -> Ints:
        """Each event's node number, or -1 for a node that is in no closed bin."""
        tickets = [self._tickets.get(name, len(self._numbers)) for name in events.names]
        numbers = np.append(self._numbers, -1)[np.minimum(tickets, len(self._numbers))]
        return numbers[events.nodes].astype(np.int64)

    def saved(self) -> SavedBinner:
        times, holders = self._open()
        return SavedBinner(
            names=list(self._tickets),
            numbers=self._numbers,
            times=times,
            arrivals=holders,
            closed_before=self.closed_before,
            span=self.span,
        )

    def restore(self, saved: SavedBinner) -> None:
        self._tickets = {name: ticket for ticket, name in enumerate(saved.names)}
        self._numbers = saved.numbers
        unnumbered = (saved.numbers < 0).sum()
        self.names[:] = [saved.names[at] for at in np.argsort(saved.numbers)[unnumbered:]]
        self._times = [saved.times]
        self._holders = [saved.arrivals]
        self.closed_before = saved.closed_before
        self.span = saved.span

    def _open(self) -> tuple[Ints, Nodes]:
        self._times = [np.concatenate([np.zeros(0, np.int64), *self._times])]
        self._holders = [np.concatenate([np.zeros(0, np.int32), *self._holders])]
        return self._times[0], self._holders[0]

    def _number(self, index: Ints, holders: Nodes) -> Nodes:
        unseen = np.full(len(self._tickets) - len(self._numbers), -1, np.int32)
        self._numbers = np.concatenate((self._numbers, unseen))
        new = self._numbers[holders] < 0
        if new.any():
            never = np.iinfo(np.int64).max
            first_bin = np.full(len(self._tickets), never)
            np.minimum.at(first_bin, holders[new], index[new])
            names = list(self._tickets)
            arrivals = np.flatnonzero(first_bin < never).tolist()
            for ticket in sorted(arrivals, key=lambda ticket: (first_bin[ticket], names[ticket])):
                self._numbers[ticket] = len(self.names)
                self.names.append(names[ticket])
        return self._numbers[holders]
