"""Closed bins: the only form in which estimators see data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes
from streamnet.model.errors import SettingsError

MISSING = -1  # the count of a cell that was not observed, which is not a zero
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

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, part: slice) -> "Bins":
        first, stop, _ = part.indices(len(self))
        stop = max(first, stop)
        cells = slice(self.starts[first], self.starts[stop])
        return Bins(
            self.index[first:stop],
            self.known[first:stop],
            self.starts[first : stop + 1] - self.starts[first],
            self.nodes[cells],
            self.counts[cells],
        )

    @property
    def node_count(self) -> int:
        return int(self.known[-1]) if len(self) else 0

    def totals(self) -> Ints:
        """Events in each bin."""
        running = np.concatenate(([0], np.cumsum(np.maximum(self.counts, 0))))
        return np.diff(running[self.starts])

    def node_totals(self) -> Ints:
        """Events of each node."""
        totals = np.bincount(self.nodes, np.maximum(self.counts, 0), self.node_count)
        return totals.astype(np.int64)

    def cell_bins(self) -> Ints:
        """The position in `index` of each cell's bin."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @classmethod
    def from_table(cls, counts: Floats, index: Ints) -> "Bins":
        """Bins for every row of a table, which has NaN where a cell is missing."""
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
            index,
            np.full(len(counts), counts.shape[1], np.int32),
            np.searchsorted(rows, np.arange(len(counts) + 1)),
            nodes.astype(np.int32),
            np.nan_to_num(counts[rows, nodes], nan=MISSING).astype(np.int64),
        )

    @classmethod
    def from_cells(cls, index: Ints, nodes: Nodes, counts: Ints, known_before: int) -> "Bins":
        """Bins for counts that are sorted by bin and then by node. Repeats are added up."""
        cells = np.flatnonzero(np.append(True, (np.diff(index) != 0) | (np.diff(nodes) != 0)))
        index, nodes, counts = index[cells], nodes[cells], np.add.reduceat(counts, cells)
        starts = np.flatnonzero(np.concatenate(([True], np.diff(index) != 0, [True])))
        known = np.maximum.accumulate(np.maximum(nodes[starts[1:] - 1] + 1, known_before))
        return cls(index[starts[:-1]], known.astype(np.int32), starts, nodes, counts)

    @classmethod
    def join(cls, parts: Sequence["Bins"]) -> "Bins":
        """Consecutive runs of bins as one."""
        if len(parts) == 1:
            return parts[0]
        wide, narrow = np.zeros(0, np.int64), np.zeros(0, np.int32)
        return cls(
            np.concatenate([wide, *(part.index for part in parts)]),
            np.concatenate([narrow, *(part.known for part in parts)]),
            np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)])),
            np.concatenate([narrow, *(part.nodes for part in parts)]),
            np.concatenate([wide, *(part.counts for part in parts)]),
        )


class Outage(NamedTuple):
    """A run of bins that was not observed, counted from the epoch."""

    first: int
    stop: int  # the bin after its last


class Steps(NamedTuple):
    """Listed bins with what the calendar knows of each, in the form that kernels take."""

    bin: Ints  # since the epoch
    gap: Ints  # bins since the listed bin before; 1 when the two are neighbours
    observed: Flags  # False where the empty bins in that gap were an outage
    level: Floats  # the rhythm in this bin
    elapsed: Floats  # the rhythm summed over this bin and the observed bins in its gap
    starts: Ints
    nodes: Nodes
    counts: Ints

    def part(self, first: int, stop: int) -> "Steps":
        """Steps `first:stop`. They share the cell arrays, so `starts` need not begin at 0."""
        return Steps(
            self.bin[first:stop],
            self.gap[first:stop],
            self.observed[first:stop],
            self.level[first:stop],
            self.elapsed[first:stop],
            self.starts[first : stop + 1],
            self.nodes,
            self.counts,
        )
