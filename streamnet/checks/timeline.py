"""The recent counts of every node, summed over stretches of time."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats, Ints
from streamnet.model.bins import MISSING
from streamnet.model.history import History

# The most stretches × nodes in a timeline: a large network gets fewer stretches,
_MOST_CELLS = 1_000_000
# but never fewer than this.
_FEWEST_STRETCHES = 5


class Timeline(NamedTuple):
    """Counts and exposures over time. Stretch s has the bins `edges[s]:edges[s + 1]`."""

    edges: Ints
    counts: Floats  # [stretch, node]
    exposure: Floats  # [stretch, node]; the rhythm summed over the bins in which it was watched

    @classmethod
    def of(cls, history: History, edges: Ints) -> "Timeline":
        """Sum a history between rising `edges`, the last of which is past its last bin."""
        steps = history.steps
        nodes = history.node_count
        stretches = len(edges) - 1
        first = int(steps.bin.searchsorted(edges[0]))
        cells = slice(steps.starts[first], None)
        stretch = edges.searchsorted(steps.bin[first:], "right") - 1
        place = np.repeat(stretch * nodes, np.diff(steps.starts[first:])) + steps.nodes[cells]
        counts = np.bincount(place, np.maximum(steps.counts[cells], 0), stretches * nodes)
        missing = np.flatnonzero(steps.counts[cells] == MISSING)
        levels = steps.level[steps.starts.searchsorted(cells.start + missing, "right") - 1]
        missed = np.bincount(place[missing], levels, stretches * nodes).reshape(stretches, nodes)
        watched = _watched_until(history, edges)
        first_seen = np.append(0, np.cumsum(steps.elapsed))[history.first_steps]
        exposure = np.diff(np.maximum(watched[:, None], first_seen), axis=0) - missed
        return cls(
            edges,
            counts.reshape(stretches, nodes).astype(float),
            np.where(exposure > 1e-6, exposure, 0),
        )


def stretches_for(nodes: int, wanted: int) -> int:
    """Return how many of the `wanted` stretches a network of this size can afford."""
    return min(wanted, max(_MOST_CELLS // nodes, _FEWEST_STRETCHES))


def _watched_until(history: History, edges: Ints) -> Floats:
    """Return the rhythm summed over the observed bins before each edge, as [edge]."""
    steps = history.steps
    following = steps.bin.searchsorted(edges)
    watched: Floats = np.append(0, np.cumsum(steps.elapsed))[following]
    inside = np.flatnonzero(following < len(steps.bin))
    step = following[inside]
    since = np.where(steps.observed[step], steps.bin[step] + 1 - steps.gap[step], edges[inside])
    for at, start in zip(inside, since, strict=True):  # the part of a gap that lies before an edge
        if start < edges[at]:
            watched[at] += history.rhythm.total(np.array([start]), edges[at : at + 1])[0]
    return watched
