"""The latest closed events, each with its own time and place. Bins keep neither."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.state.schema.session import SavedIncidents

MOST_INCIDENTS = 2_000_000  # that are kept; each takes up to 28 bytes of a checkpoint
_MOST_PARTS = 256  # batches, before they are joined into one


class Incidents(NamedTuple):
    """Events in order of time, then of node, then of place."""

    times: Ints  # nanoseconds
    nodes: Nodes
    coordinates: Floats  # [event, latitude | longitude], or [event, 0] if only nodes have places


class RecentIncidents:
    """Keeps the last `MOST_INCIDENTS`, in an order that does not depend on how they arrived."""

    def __init__(self, *, exact: bool) -> None:
        self.exact = exact  # whether events have coordinates of their own
        self.added = 0  # ever, so it changes whenever the incidents do
        nowhere = np.zeros((0, 2 if exact else 0))
        self._parts = [Incidents(np.zeros(0, np.int64), np.zeros(0, np.int32), nowhere)]
        self._held = 0

    def add(self, closed: Incidents, *, dedupe: bool) -> None:
        """Take the events of bins that have just closed, in any order.

        With `dedupe`, the most southerly stands for all of one time and node.
        """
        times, nodes, coordinates = closed
        order = np.argsort(times, kind="stable")
        is_tied = np.diff(times[order]) == 0
        tied = np.flatnonzero(np.append(is_tied, False) | np.append(False, is_tied))
        rows = order[tied]
        order[tied] = rows[np.lexsort((*coordinates[rows].T[::-1], nodes[rows], times[rows]))]
        if dedupe:
            order = order[np.append(True, ~is_tied | (np.diff(nodes[order]) != 0))]
        self._parts.append(Incidents(times[order], nodes[order], coordinates[order]))
        self.added += len(order)
        self._held += len(order)
        if len(self._parts) > _MOST_PARTS or self._held > 2 * MOST_INCIDENTS:
            self.latest()

    def latest(self) -> Incidents:
        """Return those that are kept. The arrays never change afterwards."""
        if len(self._parts) > 1:
            columns = zip(*self._parts, strict=True)
            self._parts = [Incidents(*(np.concatenate(one)[-MOST_INCIDENTS:] for one in columns))]
            self._held = len(self._parts[0].times)
        return self._parts[0]

    def renumber(self, numbers: Ints) -> None:
        """Give the nodes their new `numbers` [old node], and drop the incidents of those at −1."""
        times, nodes, coordinates = self.latest()
        nodes = numbers[nodes].astype(np.int32)
        kept = nodes >= 0
        self._parts = [Incidents(times[kept], nodes[kept], coordinates[kept])]
        self._held = int(kept.sum())

    def saved(self) -> SavedIncidents:
        times, nodes, coordinates = self.latest()
        return SavedIncidents(times=times, nodes=nodes, coordinates=coordinates, added=self.added)

    def restore(self, saved: SavedIncidents) -> None:
        if bool(saved.coordinates.shape[1]) == self.exact:
            self._parts = [Incidents(saved.times, saved.nodes, saved.coordinates)]
            self._held = len(saved.times)
            self.added = saved.added
