"""The event-time binner: events in any order go in, closed bins come out."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from streamnet.ingest.incidents import Incidents, RecentIncidents
from streamnet.model.arrays import Flags, Floats, Ints, Nodes, new_numbers
from streamnet.model.bins import Bins
from streamnet.state.schema.session import SavedBinner
from streamnet_connectors.records import Events

_MOST_PARTS = 256  # batches of open events, before they are joined into one


class ComingEvents(NamedTuple):
    """Events in open bins. Arrays are [event]."""

    bins: Ints
    nodes: Nodes  # −1 for a name that has no number yet
    names: Nodes  # as places in the order of arrival

    def first_bins(self) -> Ints:
        """Return the first bin of each name that has no number, in rising order."""
        new = np.flatnonzero(self.nodes < 0)
        new = new[np.argsort(self.bins[new], kind="stable")]
        return np.sort(self.bins[new[np.unique(self.names[new], return_index=True)[1]]])


class Binner:
    """Holds the events of open bins. Bins are aligned to the epoch.

    A node gets its number when its first bin closes, and nodes that share that bin are numbered
    by name. So the closed bins do not depend on the order in which events arrived.
    """

    def __init__(self, bin_ns: int, dedupe: bool) -> None:
        self.bin_ns = bin_ns
        self.dedupe = dedupe
        self.names: list[str] = []  # by node number; others see this list grow, until a retirement
        self.closed_before: int | None = None  # the first bin that is still open
        self.sealed_until: int | None = None  # events up to this time are late even in an open bin
        self.span: tuple[int, int] | None = None  # times of the first and last closed event
        # Until a node has its number, it is known by its name's place in the order of arrival.
        self._arrival_of: dict[str, int] = {}
        self._arrived: list[str] = []
        self._last_names: tuple[str, ...] = ()  # of the last events added
        self._last_arrivals = np.zeros(0, np.int32)  # by those names; -1 until it is looked up
        self._numbers = np.zeros(0, np.int32)  # by arrival; -1 until the node has a number
        self._times: list[Ints] = []
        self._arrivals: list[Nodes] = []
        self._coordinates: list[Floats] = []  # empty until an event has had any
        self.incidents: RecentIncidents | None = None  # if set, it gets the events that close

    def add(self, events: Events) -> Events:
        """Take the events whose bins are open, and return the late ones."""
        late = self.is_late(events)
        self._hold(events.take(~late) if late.any() else events)
        return events.take(late)

    def add_repeats(self, events: Events) -> None:
        """Hear of events whose ids came before. They matter only where they have recipients."""

    def _hold(self, events: Events) -> None:
        if events.names is not self._last_names:  # the parts of a file share theirs
            self._last_names = events.names
            self._last_arrivals = np.full(len(events.names), -1, np.int32)
        arrival_of = self._last_arrivals
        unknown = np.flatnonzero(np.bincount(events.nodes[arrival_of[events.nodes] < 0]))
        arrival_of[unknown] = [self._arrive(events.names[node]) for node in unknown.tolist()]
        if events.coordinates is not None or self._coordinates:
            self._coordinates = self._coordinates or [_nowhere(self.open_events)]
            known = events.coordinates
            self._coordinates.append(_nowhere(len(events)) if known is None else known)
        self._times.append(events.times)
        self._arrivals.append(arrival_of[events.nodes])
        if len(self._times) > _MOST_PARTS:
            self._open()

    def _arrive(self, name: str) -> int:
        """Return a name's place in the order of arrival."""
        arrival = self._arrival_of.setdefault(name, len(self._arrived))
        if arrival == len(self._arrived):
            self._arrived.append(name)
        return arrival

    def is_late(self, events: Events) -> Flags:
        start = self.open_from
        return np.zeros(len(events), bool) if start is None else events.times < start

    @property
    def open_from(self) -> int | None:
        """The earliest time that is not late."""
        starts = []
        if self.closed_before is not None:
            starts.append(self.closed_before * self.bin_ns)
        if self.sealed_until is not None:
            starts.append(self.sealed_until + 1)
        return max(starts, default=None)

    def latest(self) -> int | None:
        """Return the time of the latest event, open or closed, in nanoseconds."""
        times = self._open()[0]
        if len(times):
            return int(times.max())
        return self.span[1] if self.span else None

    def open_events_by_name(self) -> Events:
        """Return the events of the open bins, with their names in order of arrival."""
        times, arrivals = self._open()
        return Events(
            times, arrivals, tuple(self._arrival_of), coordinates=self._open_coordinates()
        )

    def close(self, before: int | None = None) -> Bins:
        """Close the bins before bin `before`, or else all that hold events."""
        if before is not None and self.closed_before is not None and before <= self.closed_before:
            return Bins.join([])
        times, arrivals = self._open()
        if before is None:
            if not len(times):
                return Bins.join([])
            before = int(times.max()) // self.bin_ns + 1
        self.closed_before = before
        due = times // self.bin_ns < before
        coordinates = self._open_coordinates()
        self._keep_open(~due)
        if not due.any():
            return Bins.join([])
        times = times[due]
        arrivals = arrivals[due]
        self.span = (self.span[0] if self.span else int(times.min()), int(times.max()))
        bins = self._binned(times, arrivals, due)
        if self.incidents:
            coordinates = _nowhere(len(times)) if coordinates is None else coordinates[due]
            if not self.incidents.exact:
                coordinates = coordinates[:, :0]
            closed = Incidents(times, self._numbers[arrivals], coordinates)
            self.incidents.add(closed, dedupe=self.dedupe)
        return bins

    def _binned(self, times: Ints, arrivals: Nodes, due: Flags) -> Bins:
        """Count the open events that were `due` by bin and node, giving new nodes their numbers."""
        known_before = len(self.names)
        index = times // self.bin_ns
        nodes = self._number(index, arrivals)
        counts = np.ones(len(index), np.int64)
        first = int(index.min())
        shift = len(self.names).bit_length()
        if not self.dedupe and (int(index.max()) - first) << shift < 1 << 62:
            # Sorting the bin and the node packed in one integer is far quicker than a lexsort.
            keys = np.sort(((index - first) << shift) | nodes)
            index = (keys >> shift) + first
            nodes = (keys & ((1 << shift) - 1)).astype(np.int32)
        else:
            order = np.lexsort((times, nodes, index))
            index = index[order]
            nodes = nodes[order]
            if self.dedupe:
                counts[1:] = (np.diff(nodes) != 0) | (np.diff(times[order]) != 0)
        return Bins.from_cells(index, nodes, counts, known_before)

    @property
    def open_events(self) -> int:
        return sum(map(len, self._times))

    def overflow(self, events: Events, most_nodes: int) -> Flags:
        """Return which events belong to new nodes past the limit. The first to arrive get in."""
        new = np.array([name not in self._arrival_of for name in events.names], bool)
        room = max(most_nodes - len(self._arrival_of), 0)
        if new.sum() <= room:
            return np.zeros(len(events), bool)
        newcomers = list(dict.fromkeys(events.nodes[new[events.nodes]].tolist()))
        return np.isin(events.nodes, newcomers[room:])

    def crowding(self, events: Events, most_nodes: int) -> Flags:
        """Return which events belong to names past the limit within one bin."""
        if self.name_count + len(events.names) <= most_nodes:
            return np.zeros(len(events), bool)
        times, arrivals = self._open()
        unknown = enumerate(events.names, self.name_count)
        places = np.array([self._arrival_of.get(name, place) for place, name in unknown])
        _, bins = np.unique(np.append(times, events.times) // self.bin_ns, return_inverse=True)
        keys = bins << 32 | np.append(arrivals, places[events.nodes])
        _, firsts, cells = np.unique(keys, return_index=True, return_inverse=True)
        order = np.lexsort((firsts, bins[firsts]))
        ranks = np.empty(len(order), np.int64)
        ranks[order] = np.arange(len(order)) - bins[firsts].searchsorted(bins[firsts])
        return (ranks[cells[len(times) :]] >= most_nodes) & ~self.is_late(events)

    @property
    def name_count(self) -> int:
        """How many names there are in open and closed bins."""
        return len(self._arrived)

    def coming(self, before: int | None) -> ComingEvents:
        """Return the events that closing the bins before bin `before`, or all, would take."""
        times, arrivals = self._open()
        due = slice(None) if before is None else times // self.bin_ns < before
        nodes = self._all_numbers()[arrivals[due]]
        return ComingEvents(times[due] // self.bin_ns, nodes, arrivals[due])

    def _all_numbers(self) -> Nodes:
        """Return the number of every name that has arrived, or −1."""
        unseen = np.full(self.name_count - len(self._numbers), -1, np.int32)
        return np.concatenate((self._numbers, unseen))

    def keep_nodes(self, kept: Ints) -> None:
        """Let go of all nodes but these rising ones, which are numbered anew in a new `names`.

        A name that still has events in open bins will be a new node.
        """
        renumbered = new_numbers(kept, len(self.names))
        numbers = np.append(renumbered, -1)[self._all_numbers()].astype(np.int32)
        _, arrivals = self._open()
        needed = np.union1d(np.flatnonzero(numbers >= 0), arrivals)
        self._arrivals = [needed.searchsorted(arrivals).astype(np.int32)]
        self._numbers = numbers[needed]
        self._arrived = [self._arrived[arrival] for arrival in needed.tolist()]
        self._arrival_of = {name: arrival for arrival, name in enumerate(self._arrived)}
        self._last_names = ()
        self.names = [self.names[node] for node in kept.tolist()]
        if self.incidents:
            self.incidents.renumber(renumbered)

    def forget(self, names: Collection[str]) -> Ints:
        """Drop these names and their open events. Return the nodes that are kept."""
        _, arrivals = self._open()
        self._keep_open(~np.isin(arrivals, [self._arrival_of.get(name, -1) for name in names]))
        kept = np.flatnonzero([name not in names for name in self.names])
        self.keep_nodes(kept)
        return kept

    def _keep_open(self, kept: Flags) -> None:
        """Keep only these open events, once `_open` has joined them."""
        self._times = [self._times[0][kept]]
        self._arrivals = [self._arrivals[0][kept]]
        self._coordinates = [part[kept] for part in self._coordinates]

    def numbers(self, events: Events) -> Ints:
        """Return each event's node number, or -1 for a node that is in no closed bin."""
        arrival_of = [self._arrival_of.get(name, len(self._numbers)) for name in events.names]
        numbers = np.append(self._numbers, -1)[np.minimum(arrival_of, len(self._numbers))]
        return numbers[events.nodes].astype(np.int64)

    def saved(self) -> SavedBinner:
        times, arrivals = self._open()
        return SavedBinner(
            names=list(self._arrival_of),
            numbers=self._numbers,
            times=times,
            arrivals=arrivals,
            closed_before=self.closed_before,
            span=self.span,
            coordinates=self._open_coordinates(),
            incidents=self.incidents.saved() if self.incidents else None,
        )

    def restore(self, saved: SavedBinner) -> None:
        self._arrival_of = {name: arrival for arrival, name in enumerate(saved.names)}
        self._arrived = list(saved.names)
        self._last_names = ()
        self._numbers = saved.numbers
        unnumbered = (saved.numbers < 0).sum()
        self.names[:] = [saved.names[at] for at in np.argsort(saved.numbers)[unnumbered:]]
        self._times = [saved.times]
        self._arrivals = [saved.arrivals]
        self.closed_before = saved.closed_before
        self.span = saved.span
        self._coordinates = [] if saved.coordinates is None else [saved.coordinates]
        if self.incidents and saved.incidents:
            self.incidents.restore(saved.incidents)

    def _open(self) -> tuple[Ints, Nodes]:
        """Join the open events' batches, and return their times and their nodes' arrivals."""
        self._times = [np.concatenate([np.zeros(0, np.int64), *self._times])]
        self._arrivals = [np.concatenate([np.zeros(0, np.int32), *self._arrivals])]
        if len(self._coordinates) > 1:
            self._coordinates = [np.concatenate(self._coordinates)]
        return self._times[0], self._arrivals[0]

    def _open_coordinates(self) -> Floats | None:
        """Return the open events' coordinates, once `_open` has joined them."""
        return self._coordinates[0] if self._coordinates else None

    def _number(self, index: Ints, arrivals: Nodes) -> Nodes:
        """Return each event's node number. New nodes are numbered by first bin, then by name."""
        self._numbers = self._all_numbers()
        new = self._numbers[arrivals] < 0
        if new.any():
            never = np.iinfo(np.int64).max
            first_bin = np.full(len(self._arrival_of), never)
            np.minimum.at(first_bin, arrivals[new], index[new])
            newcomers = np.flatnonzero(first_bin < never).tolist()
            by_name = np.array(sorted(newcomers, key=self._arrived.__getitem__))
            ordered = by_name[np.argsort(first_bin[by_name], kind="stable")]
            self._numbers[ordered] = len(self.names) + np.arange(len(ordered))
            self.names += [self._arrived[arrival] for arrival in ordered.tolist()]
        return self._numbers[arrivals]


def _nowhere(events: int) -> Floats:
    """Return the coordinates of events that have none, as in a state from before they were kept."""
    return np.full((events, 2), np.nan)
