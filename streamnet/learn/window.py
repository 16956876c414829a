"""The recent bins that refits and checks look at, and the late events that join them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamnet.learn.calendar import gaps_of
from streamnet.model.arrays import Flags, Ints
from streamnet.model.bins import Bins, Outage
from streamnet.state.schema.estimator import SavedLateEvents

MOST_CELLS = 2_000_000
MOST_LATE_EVENTS = 500_000
_MOST_PARTS = 256


@dataclass
class BinBuffer:
    """Consecutive bins, collected a few at a time."""

    parts: list[Bins] = field(default_factory=list)
    cells: int = 0

    @classmethod
    def of(cls, bins: Bins) -> "BinBuffer":
        return cls([bins], len(bins.nodes)) if len(bins) else cls()

    def add(self, bins: Bins) -> None:
        self.parts.append(bins)
        self.cells += len(bins.nodes)
        if len(self.parts) > _MOST_PARTS:
            self.joined()

    def joined(self) -> Bins:
        bins = Bins.join(self.parts)
        self.parts = [bins] if len(bins) else []
        return bins


class WindowSize(NamedTuple):
    """The last `bins` bins, or as many of them as hold `cells`."""

    bins: int
    cells: int

    def first(self, of: Bins) -> int:
        by_time = of.index.searchsorted(max(int(of.index[-1]) - self.bins, -(2**62)), "right")
        by_size = of.starts.searchsorted(of.starts[-1] - self.cells)
        return int(min(max(by_time, by_size), len(of) - 1))


class Window:
    """Keeps at least the bins that are within any of some reaches."""

    def __init__(self, reaches: Sequence[WindowSize]) -> None:
        self._reaches, self.stretch = reaches, BinBuffer()

    def add(self, bins: Bins) -> None:
        kept = self.stretch
        kept.add(bins)
        span = bins.index[-1] - kept.parts[0].index[0]
        if all(
            span > 1.25 * length or kept.cells > 1.25 * cells for length, cells in self._reaches
        ):
            whole = kept.joined()
            self.stretch = BinBuffer.of(whole[min(reach.first(whole) for reach in self._reaches) :])

    def within(self, reach: WindowSize) -> Bins:
        whole = self.stretch.joined()
        return whole[reach.first(whole) :]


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
    """False for each bin that ends an outage. One that late events have filled is over."""
    gap, observed = gaps_of(index, previous), np.ones(len(index), bool)
    for first, stop in outages:
        within = slice(*np.searchsorted(index, (first, stop + 1)))
        observed[within] &= 2 * (gap[within] - 1) < stop - first
    return observed
