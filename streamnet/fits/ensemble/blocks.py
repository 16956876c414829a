"""Blocks of bins, in each of which a node's hidden background is constant."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamnet.model.arrays import Floats, Ints
from streamnet.model.history import History


@dataclass(frozen=True)
class Blocks:
    """`count` consecutive blocks of `width` bins each."""

    origin: int  # the first block's first bin, since the epoch
    width: int
    count: int

    @classmethod
    def covering(cls, history: History, group: Iterable[int], most: int) -> "Blocks":
        """Return at most `most` blocks over the bins in which any of these nodes was watched."""
        ranges = [history.watched(node) for node in group]
        origin = min(int(first[0]) for first, _ in ranges)
        span = max(int(stop[-1]) for _, stop in ranges) - origin
        width = -(-span // most)
        return cls(origin, width, -(-span // width))

    def of(self, bins: Ints) -> Ints:
        """Return the block of each bin."""
        return (bins - self.origin) // self.width

    def starts(self, bins: Ints) -> Ints:
        """Return where each block begins in rising `bins`, and then where the last one ends."""
        return np.searchsorted(self.of(bins), np.arange(self.count + 1))

    def cut(self, first: Ints, stop: Ints) -> tuple[Ints, Ints]:
        """Split the ranges `first[r]:stop[r]` so that none crosses into another block."""
        edges = self.origin + self.width * np.arange(self.count)
        inside = edges[np.searchsorted(first, edges) > np.searchsorted(stop, edges, "right")]
        return np.sort(np.append(first, inside)), np.sort(np.append(stop, inside))

    def total(self, bins: Ints, values: Floats) -> Floats:
        """Sum `values` by block. It has a row for each of the rising `bins`."""
        starts = self.starts(bins)
        filled = starts[:-1] < starts[1:]
        sums = np.zeros((self.count, *values.shape[1:]))
        sums[filled] = np.add.reduceat(values, starts[:-1][filled])
        return sums
