"""The recent bins that refits and checks look at, and the late events that join them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamnet.learn.calendar import gaps_of
from streamnet.model.arrays import Flags, Ints
from streamnet.model.bins import Bins, Outage
from streamnet.state.schema.estimator import SavedLateEvents

MOST_CELLS = 2_000_000  # in a refit's window, and in its held-out bins
MOST_LATE_EVENTS = 500_000  # kept for refits
_DELIVERIES_PER_CELL = 8  # a window that has more than this for its size holds fewer cells
_MOST_PARTS = 256  # in a buffer, before they are joined into one
_OVERGROWTH = 1.25  # a window is trimmed at this multiple of its size, since trimming copies it


@dataclass
class BinBuffer:
    """Consecutive bins, collected a few at a time."""

    parts: list[Bins] = field(default_factory=list)
    cells: int = 0
    deliveries: int = 0

    @classmethod
    def of(cls, bins: Bins) -> "BinBuffer":
        return cls([bins], len(bins.nodes), bins.delivery_count) if len(bins) else cls()

    def add(self, bins: Bins) -> None:
        self.parts.append(bins)
        self.cells += len(bins.nodes)
        self.deliveries += bins.delivery_count
        if len(self.parts) > _MOST_PARTS:
            self.joined()

    def joined(self) -> Bins:
        """Return all the bins as one, and keep them so."""
        bins = Bins.join(self.parts)
        self.parts = [bins] if len(bins) else []
        return bins


class WindowSize(NamedTuple):
    """The last `bins` bins, or as many of them as hold `cells`."""

    bins: int
    cells: int

    def first(self, of: Bins) -> int:
        """Return the position in `of` of the window's first bin. The last bin is always inside."""
        by_time = of.index.searchsorted(max(int(of.index[-1]) - self.bins, -(2**62)), "right")
        by_size = of.starts.searchsorted(of.starts[-1] - self.cells)
        if of.deliveries and (excess := of.delivery_count - _DELIVERIES_PER_CELL * self.cells) > 0:
            by_size = max(by_size, of.index.searchsorted(of.deliveries.bins[excess - 1], "right"))
        return int(min(max(by_time, by_size), len(of) - 1))


class Window:
    """Keeps enough recent bins to give a window of any of `sizes`."""

    def __init__(self, sizes: Sequence[WindowSize]) -> None:
        self._sizes = sizes
        self.buffer = BinBuffer()

    def add(self, bins: Bins) -> None:
        kept = self.buffer
        kept.add(bins)
        span = bins.index[-1] - kept.parts[0].index[0]
        size = max(kept.cells, kept.deliveries / _DELIVERIES_PER_CELL)
        if all(
            span > _OVERGROWTH * length or size > _OVERGROWTH * cells
            for length, cells in self._sizes
        ):
            whole = kept.joined()
            self.buffer = BinBuffer.of(whole[min(one.first(whole) for one in self._sizes) :])

    def within(self, size: WindowSize) -> Bins:
        """Return the window of this size. It does not depend on when the buffer was trimmed."""
        whole = self.buffer.joined()
        return whole[size.first(whole) :]

    def longest(self, most_cells: int) -> Bins:
        """Return the longest of the windows, or as much of it as holds so many cells."""
        windows = (WindowSize(bins, min(cells, most_cells)) for bins, cells in self._sizes)
        return max(map(self.within, windows), key=len)


@dataclass
class LateEvents:
    """Events that came after their bin had closed. The oldest arrivals make way for new ones."""

    bins: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    nodes: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def add(self, bins: Ints, nodes: Ints) -> None:
        self.bins = np.append(self.bins, bins)[-MOST_LATE_EVENTS:]
        self.nodes = np.append(self.nodes, nodes)[-MOST_LATE_EVENTS:]

    def saved(self) -> SavedLateEvents:
        return SavedLateEvents(bins=self.bins, nodes=self.nodes)

    def merged_into(self, window: Bins) -> Bins:
        """Return `window` with the late events added that fall within its bins and its nodes."""
        inside = (self.bins >= window.index[0]) & (self.bins <= window.index[-1])
        inside &= self.nodes < window.node_count
        if not inside.any():
            return window
        index = np.append(window.index[window.cell_bins()], self.bins[inside])
        nodes = np.append(window.nodes, self.nodes[inside]).astype(np.int32)
        counts = np.append(window.counts, np.ones(inside.sum(), np.int64))
        order = np.lexsort((nodes, index))
        return Bins.from_cells(index[order], nodes[order], counts[order], int(window.known[0]))


def observed_gaps(index: Ints, outages: Sequence[Outage], previous: int | None = None) -> Flags:
    """Return flags [bin], False for each bin that ends an outage.

    An outage that late events have filled is over. `previous` is the listed bin before the first.
    """
    gap, observed = gaps_of(index, previous), np.ones(len(index), bool)
    for first, stop in outages:
        within = slice(*np.searchsorted(index, (first, stop + 1)))
        observed[within] &= 2 * (gap[within] - 1) < stop - first
    return observed
