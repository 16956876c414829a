"""Knows the events that a source brings a second time, once it has left its position."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet.model.arrays import Flags, Ints
from streamnet_connectors.names import hash_ids
from streamnet_connectors.records import Events


@dataclass
class Repeats:
    """A repeat from a closed bin is late anyway. One from an open bin would count twice.

    So each event that was waiting cancels one that comes with its time and node, and no more.
    """

    until: int  # the latest time that had been read
    keys: NDArray[np.uint64]  # of the waiting events: sorted and distinct
    counts: Ints  # by key: how many have yet to come again

    @classmethod
    def of(cls, until: int, waiting: Sequence[Events]) -> "Repeats":
        return cls(until, *np.unique(np.concatenate(list(map(_keys, waiting))), return_counts=True))

    def among(self, events: Events) -> Flags:
        """Which events are repeats. One that has an id is left for its id to decide."""
        repeats, earlier = np.zeros(len(events), bool), events.times <= self.until
        rows = np.flatnonzero(earlier if events.ids is None else earlier & (events.ids == 0))
        if len(rows) and len(self.keys):
            keys = _keys(events.take(rows))
            order = np.argsort(keys, kind="stable")
            rows, keys = rows[order], keys[order]
            places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
            rank = np.arange(len(keys)) - keys.searchsorted(keys)  # among equal keys
            known = (self.keys[places] == keys) & (rank < self.counts[places])
            np.subtract.at(self.counts, places[known], 1)
            repeats[rows[known]] = True
        return repeats

    def forget_before(self, time: int) -> None:
        if time > self.until and len(self.keys):
            self.keys, self.counts = self.keys[:0].copy(), self.counts[:0].copy()


def _keys(events: Events) -> NDArray[np.uint64]:
    names = hash_ids(pl.Series(events.names, dtype=pl.String))
    return names[events.nodes] + events.times.astype(np.uint64)
