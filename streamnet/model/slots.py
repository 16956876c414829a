"""Which targets an estimator holds, and which terms each of them has.

A target's terms are a row of slots. Each slot holds one column of `model.features`, in rising
order. Where every pair is allowed, a slot's number is its column.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Ints, Nodes, with_room
from streamnet.model.features import (
    FIRST_SOURCE,
    column_count,
    column_of,
    source_of,
)

# Given `first` and `stop`, it returns the sources and targets of the allowed edges whose later
# node is in `first:stop`, each once. Self-edges are always allowed, and are left out.
Allowed = Callable[[int, int], tuple[Nodes, Nodes]]


class Shard(NamedTuple):
    """The targets whose number is `first` modulo `stride`. Target t has row t // stride."""

    first: int = 0
    stride: int = 1

    def targets(self, nodes: int) -> Ints:
        """Return this shard's targets in a network of so many nodes."""
        return np.arange(self.first, nodes, self.stride)

    def rows(self, nodes: int) -> int:
        """Return how many targets this shard has in a network of so many nodes."""
        return len(range(self.first, nodes, self.stride))

    def owns(self, targets: Ints) -> Flags:
        """Return which of these targets are this shard's."""
        return np.asarray(targets % self.stride == self.first)

    def split(self, parts: int) -> list["Shard"]:
        """Return `parts` disjoint shards that together hold this one's targets."""
        return [Shard(self.first + self.stride * at, self.stride * parts) for at in range(parts)]


WHOLE = Shard()


class Layout(NamedTuple):
    """`Slots`, as kernels take them."""

    first: int
    stride: int
    widths: Ints
    table: Nodes  # the column of each [row, slot]; it has no rows if every pair is allowed


class Slots:
    """The terms of each of a shard's targets. It grows with the network, and no slot moves."""

    def __init__(self, shard: Shard = WHOLE, allowed: Allowed | None = None, nodes: int = 0):
        self.shard = shard
        self.allowed = allowed
        self.nodes = 0
        self.widths = np.zeros(0, np.int64)  # by row: the slots in use
        self.width = FIRST_SOURCE  # of the widest row
        self._columns = np.zeros((0, FIRST_SOURCE), np.int32)
        self.grow(nodes)

    @property
    def targets(self) -> Ints:
        """The target of each row."""
        return self.shard.targets(self.nodes)

    @property
    def rows(self) -> int:
        return len(self.widths)

    @property
    def layout(self) -> Layout:
        return Layout(*self.shard, self.widths, self._columns)

    def columns(self, rows: slice | Ints = slice(None)) -> Nodes:
        """Return these rows' columns, as [row, slot]. A slot not in use has the baseline's."""
        if self.allowed:
            return self._columns[: self.rows, : self.width][rows]
        every = np.arange(self.width, dtype=np.int32)
        return np.broadcast_to(every, (self.rows, self.width))[rows]

    def sources(self, target: int) -> Nodes:
        """Return a target's sources in rising order, itself included."""
        row = target // self.shard.stride
        return source_of(self.columns()[row, FIRST_SOURCE : self.widths[row]])

    def grow(self, nodes: int) -> Ints:
        """Grow to `nodes` nodes. Return each row's width before, which is 0 for a new row."""
        known = self.nodes
        self.nodes = nodes
        before = np.append(self.widths, np.zeros(self.shard.rows(nodes) - self.rows, np.int64))
        if not self.allowed:
            self.width = column_count(nodes)
            self.widths = np.full(len(before), self.width)
            return before
        own = np.arange(known, nodes, dtype=np.int32)
        sources, targets = (np.append(ends, own) for ends in self.allowed(known, nodes))
        held = targets % self.shard.stride == self.shard.first
        rows = targets[held] // self.shard.stride
        sources = sources[held]
        order = np.argsort(rows.astype(np.int64) * nodes + sources)
        rows = rows[order]
        added = np.bincount(rows, minlength=len(before))
        self.widths = np.maximum(before, FIRST_SOURCE) + added
        self.width = int(self.widths.max(initial=FIRST_SOURCE))
        self._columns = with_room(self._columns, max(self.rows, 1), self.width)
        slots = np.arange(len(rows)) + (self.widths - np.cumsum(added))[rows]
        self._columns[rows, slots] = column_of(sources[order])
        return before


def widest(allowed: Allowed | None, nodes: int) -> int:
    """Return the most slots that a target has, without making them."""
    if not allowed:
        return column_count(nodes)
    _, targets = allowed(0, nodes)
    others = int(np.bincount(targets).max(initial=0))
    return column_count(others + 1)  # a node is its own source too


def usual_sources(allowed: Allowed | None, nodes: int) -> float:
    """Return how many sources a target has on average, itself included."""
    return 1 + len(allowed(0, nodes)[0]) / nodes if allowed else nodes
