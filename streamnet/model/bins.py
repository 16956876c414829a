"""Closed bins: the only form in which estimators see data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes
from streamnet.model.deliveries import Deliveries
from streamnet.model.errors import SettingsError

MISSING = -1  # the count of a cell that was not observed, which is not a zero
# The largest count of a cell. Sums of thousands of these are still exact as doubles.
MAX_COUNT = 10**12


@dataclass(frozen=True)
class Bins:
    """Sparse counts, oldest bin first. A bin that is not listed had no events.

    Bin `k` owns the cells `starts[k]:starts[k + 1]`, in rising node order. Nodes are numbered in
    the order they were first seen.
    """

    index: Ints  # bins since the epoch
    known: Nodes  # how many nodes had been seen by the end of each bin
    starts: Ints
    nodes: Nodes
    counts: Ints
    deliveries: Deliveries | None = None  # where the events have recipients

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, part: slice) -> "Bins":
        """Return the listed bins at these positions. The slice's step is ignored."""
        first, stop, _ = part.indices(len(self))
        stop = max(first, stop)
        cells = slice(self.starts[first], self.starts[stop])
        return Bins(
            index=self.index[first:stop],
            known=self.known[first:stop],
            starts=self.starts[first : stop + 1] - self.starts[first],
            nodes=self.nodes[cells],
            counts=self.counts[cells],
            deliveries=self.deliveries and self.deliveries.within(self.index[first:stop]),
        )

    @property
    def node_count(self) -> int:
        """How many nodes had been seen by the end of the last bin."""
        return int(self.known[-1]) if len(self) else 0

    @property
    def delivery_count(self) -> int:
        return len(self.deliveries.bins) if self.deliveries else 0

    def totals(self) -> Ints:
        """Return the events in each listed bin, as [bin]."""
        running = np.concatenate(([0], np.cumsum(np.maximum(self.counts, 0))))
        return np.diff(running[self.starts])

    def node_totals(self) -> Ints:
        """Return each node's events, as [node]."""
        totals = np.bincount(self.nodes, np.maximum(self.counts, 0), self.node_count)
        return totals.astype(np.int64)

    def cell_bins(self) -> Ints:
        """Return the position in `index` of each cell's bin, as [cell]."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def known_from_the_start(self) -> "Bins":
        """Return the bins as if every node had been watched from the first, as a place is."""
        return replace(self, known=np.full_like(self.known, self.node_count))

    def with_cells_of(self, nodes: Ints) -> "Bins":
        """Return the same listed bins without any other nodes' cells. Nodes keep their numbers."""
        cells = np.flatnonzero(np.isin(self.nodes, nodes, kind="table"))
        starts = cells.searchsorted(self.starts)
        return replace(self, starts=starts, nodes=self.nodes[cells], counts=self.counts[cells])

    def of_nodes(self, nodes: Ints) -> "Bins":
        """Return the counts of these rising nodes alone, which are numbered anew from 0."""
        own = self.with_cells_of(nodes)
        return replace(
            own,
            known=np.maximum(nodes.searchsorted(self.known), 1).astype(np.int32),
            nodes=nodes.searchsorted(own.nodes).astype(np.int32),
            deliveries=None,
        )

    def renumbered(self, kept: Ints) -> "Bins":
        """Return the same as `of_nodes`, with its deliveries, and without the bins left empty."""
        if not len(self):
            return self
        bins = self.of_nodes(kept)
        listed = np.diff(bins.starts) > 0
        deliveries = None
        if sent := self.deliveries:
            sent = sent.take(np.isin(sent.sources, kept) & np.isin(sent.targets, kept))
            ends = (kept.searchsorted(nodes).astype(np.int32) for nodes in sent[1:])
            deliveries = Deliveries(sent.bins, *ends)
        return replace(
            bins,
            index=bins.index[listed],
            known=bins.known[listed],
            starts=np.append(0, bins.starts[1:][listed]),
            deliveries=deliveries,
        )

    @classmethod
    def from_table(cls, counts: Floats, index: Ints) -> "Bins":
        """Make bins from counts [bin, node], with NaN where missing, and each row's bin number."""
        valid = (counts >= 0) & (counts <= MAX_COUNT) & (counts == np.floor(counts))
        wrong = np.argwhere(~valid & ~np.isnan(counts))
        if len(wrong):
            row, column = wrong[0]
            raise SettingsError(
                f"The count in row {row + 1}, column {column + 1} is {counts[row, column]:g}. "
                f"Counts are whole numbers from 0 to {MAX_COUNT:.0e}."
            )
        rows, nodes = np.nonzero(counts)
        return cls(
            index=index,
            known=np.full(len(counts), counts.shape[1], np.int32),
            starts=np.searchsorted(rows, np.arange(len(counts) + 1)),
            nodes=nodes.astype(np.int32),
            counts=np.nan_to_num(counts[rows, nodes], nan=MISSING).astype(np.int64),
        )

    @classmethod
    def from_cells(cls, index: Ints, nodes: Nodes, counts: Ints, known_before: int) -> "Bins":
        """Make bins from cells that are sorted by bin and then by node, adding up repeats.

        Arrays are [cell]. `known_before` is how many nodes had been seen before the first of them.
        """
        cells = np.flatnonzero(np.append(True, (np.diff(index) != 0) | (np.diff(nodes) != 0)))
        index = index[cells]
        nodes = nodes[cells]
        counts = np.add.reduceat(counts, cells)
        starts = np.flatnonzero(np.concatenate(([True], np.diff(index) != 0, [True])))
        known = np.maximum.accumulate(np.maximum(nodes[starts[1:] - 1] + 1, known_before))
        return cls(
            index=index[starts[:-1]],
            known=known.astype(np.int32),
            starts=starts,
            nodes=nodes,
            counts=counts,
        )

    @classmethod
    def join(cls, parts: Sequence["Bins"]) -> "Bins":
        """Concatenate consecutive runs of bins."""
        if len(parts) == 1:
            return parts[0]
        wide = np.zeros(0, np.int64)
        narrow = np.zeros(0, np.int32)
        deliveries = [part.deliveries for part in parts if part.deliveries]
        return cls(
            index=np.concatenate([wide, *(part.index for part in parts)]),
            known=np.concatenate([narrow, *(part.known for part in parts)]),
            starts=np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)])),
            nodes=np.concatenate([narrow, *(part.nodes for part in parts)]),
            counts=np.concatenate([wide, *(part.counts for part in parts)]),
            deliveries=Deliveries.join(deliveries) if deliveries else None,
        )


class Outage(NamedTuple):
    """A run of bins that was not observed, counted from the epoch."""

    first: int
    stop: int  # the bin after its last


class Steps(NamedTuple):
    """Listed bins with what the calendar knows of each, in the form that kernels take.

    The first five arrays are [step]. The cells are laid out as in `Bins`.
    """

    bin: Ints  # since the epoch
    gap: Ints  # bins since the listed bin before; 1 when the two are neighbours
    observed: Flags  # False where the empty bins in that gap were an outage
    level: Floats  # the rhythm in this bin
    elapsed: Floats  # the rhythm summed over this bin and the observed bins in its gap
    starts: Ints
    nodes: Nodes
    counts: Ints

    def part(self, first: int, stop: int) -> "Steps":
        """Return steps `first:stop`. They share the cell arrays, so `starts` may not begin at 0."""
        return Steps(
            bin=self.bin[first:stop],
            gap=self.gap[first:stop],
            observed=self.observed[first:stop],
            level=self.level[first:stop],
            elapsed=self.elapsed[first:stop],
            starts=self.starts[first : stop + 1],
            nodes=self.nodes,
            counts=self.counts,
        )
