"""The recent counts of every node, summed over stretches of time."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats, Ints
from streamnet.model.bins import MISSING
from streamnet.model.durations import YEAR
from streamnet.model.history import History

# The most stretches × nodes in a timeline: a large network gets fewer stretches,
_MOST_CELLS = 1_000_000
# but never fewer than this.
_FEWEST_STRETCHES = 5
# The periods into which a window is cut to show it. Seasons get one a month, up to the next.
_PERIODS = 48
_MOST_PERIODS = 240


class Timeline(NamedTuple):
    """Counts and exposures over time. Stretch s has the bins `edges[s]:edges[s + 1]`."""

    edges: Ints
    counts: Floats  # [stretch, node]
    exposure: Floats  # [stretch, node]; the baseline's feature, summed over the bins watched

    @classmethod
    def of(cls, history: History, edges: Ints) -> "Timeline":
        """Sum a history between rising `edges`, the last of which is past its last bin."""
        timeline = cls.under_rhythm(history, edges)
        if not (course := history.course):
            return timeline
        span_starts = history.steps.bin[np.flatnonzero(np.diff(course.spans))] + 1
        cuts = np.union1d(edges, span_starts[span_starts > edges[0]])
        pieces = history.levels_at(cuts[:-1]) * course.background.between(history.rhythm, cuts)
        own = np.add.reduceat(pieces, cuts.searchsorted(edges[:-1]))
        shared = history.rhythm.total(edges[:-1], edges[1:])
        return timeline._replace(exposure=timeline.exposure * own / shared[:, None])

    @classmethod
    def under_rhythm(cls, history: History, edges: Ints) -> "Timeline":
        """Sum a history as `of` does, but as if the rhythm were every node's background."""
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


def periods_of(history: History) -> Ints:
    """Return the edges of the periods in which a history is shown over time.

    Long ones are whole cycles of the rhythm, or it would show as a zigzag.
    """
    first = int(history.steps.bin[0])
    stop = int(history.steps.bin[-1]) + 1
    cycle = history.rhythm.cycle
    wave = history.background.wave if history.background else history.rhythm
    wanted = _PERIODS
    if "year" in (cycle.season, wave.cycle.season):
        months = 12 * (stop - first) * cycle.bin_ns // YEAR
        wanted = min(max(months, _PERIODS), _MOST_PERIODS)
    length = (stop - first) / stretches_for(history.node_count, wanted)
    if length > cycle.period / 3:
        length = np.ceil(length / cycle.period) * cycle.period
    length = int(np.ceil(length))
    return np.maximum(stop - length * np.arange(-((first - stop) // length), -1, -1), first)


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
