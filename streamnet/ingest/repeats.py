"""Recognises the events that a source brings a second time, once it has left its position."""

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
    """The events that were waiting in open bins when a source began to repeat itself.

    A repeat from a closed bin is late anyway, but one from an open bin would count twice. So each
    event that was waiting cancels one that comes with its time and node, and no more.
    """

    until: int  # the latest time that had been read
    keys: NDArray[np.uint64]  # of the waiting events: sorted and distinct
    counts: Ints  # by key: how many have yet to come again

    @classmethod
    def of(cls, until: int, waiting: Sequence[Events]) -> "Repeats":
        keys, counts = np.unique(np.concatenate(list(map(_keys, waiting))), return_counts=True)
        return cls(until, keys, counts)

    def among(self, events: Events) -> Flags:
        """Return which events are repeats. One that has an id is left for its id to decide."""
        repeats = np.zeros(len(events), bool)
        earlier = events.times <= self.until
        rows = np.flatnonzero(earlier if events.ids is None else earlier & (events.ids == 0))
        if len(rows) and len(self.keys):
            keys = _keys(events.take(rows))
            order = np.argsort(keys, kind="stable")
            rows = rows[order]
            keys = keys[order]
            places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
            rank = np.arange(len(keys)) - keys.searchsorted(keys)  # among equal keys
            known = (self.keys[places] == keys) & (rank < self.counts[places])
            np.subtract.at(self.counts, places[known], 1)
            repeats[rows[known]] = True
        return repeats

    def forget_before(self, time: int) -> None:
        """Free the keys once all of their events are before `time`, and so would be late."""
        if time > self.until and len(self.keys):
            self.keys = self.keys[:0].copy()
            self.counts = self.counts[:0].copy()


def _keys(events: Events) -> NDArray[np.uint64]:
    """Return a hash of each event's name and time."""
    names = hash_ids(pl.Series(events.names, dtype=pl.String))
    return names[events.nodes] + events.times.astype(np.uint64)
