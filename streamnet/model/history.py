"""A stretch of a feed, as a batch fit sees it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes
from streamnet.model.background import Background
from streamnet.model.bins import MISSING, Bins, Steps
from streamnet.model.deliveries import Channels, Deliveries
from streamnet.model.features import (
    SourceEvents,
)
from streamnet.model.kernels import kernel
from streamnet.model.levels import Course, Tracker
from streamnet.model.rhythm import Rhythm
from streamnet.model.slots import Slots
from streamnet.model.spans import shortest_epoch, tally


class Cells(NamedTuple):
    """Counts by node. Node j has the cells `starts[j]:starts[j + 1]`, oldest first."""

    starts: Ints
    steps: Ints
    counts: Ints


@dataclass(frozen=True)
class History:
    """Listed bins with their rhythm and outages.

    A step that is not `scored` still leaves its traces, but neither it nor the gap before it is
    fitted. That is how bins are held out, and how a window starts with the right traces.
    """

    steps: Steps
    known: Nodes  # how many nodes had been seen by the end of each step
    rhythm: Rhythm
    scored: Flags
    slots: Slots  # the targets to fit, and their terms
    background: Background | None = None  # without one, the baseline's feature is the rhythm
    deliveries: Deliveries | None = None  # with these, an event acts only on its recipients

    @property
    def node_count(self) -> int:
        return int(self.known[-1])

    @property
    def bins(self) -> Bins:
        steps = self.steps
        return Bins(steps.bin, self.known, steps.starts, steps.nodes, steps.counts, self.deliveries)

    def scoring(self, chosen: Flags) -> "History":
        """Return the same history with only those scored steps that `chosen` [step] flags."""
        return replace(self, scored=self.scored & chosen)

    def under(self, background: Background | None) -> "History":
        """Return the same history with these backgrounds, whose levels start with it."""
        if background:
            epoch = max(background.epoch, shortest_epoch(self.steps, self.node_count))
            background = replace(background, epoch=epoch)
        return replace(self, background=background)

    @cached_property
    def course(self) -> Course | None:
        """The backgrounds over all steps, if nodes have their own."""
        if not self.background:
            return None
        return Tracker.start(self.background).advance(self.steps, self.known)

    def levels_at(self, index: Ints) -> Floats:
        """Return the levels as they stood at the start of these bins, as [bin, node]."""
        assert self.course
        spans = np.append(self.course.spans, len(self.course.levels) - 1)
        levels: Floats = self.course.levels[spans[self.steps.bin.searchsorted(index)]]
        return levels

    def hours_of(self, node: int) -> Rhythm:
        """Return a node's own hours, without any wave or level."""
        if not self.course or len(self.course.background.shapes) == 1:
            return self.rhythm
        background = self.course.background
        levels = background.mixed(list(background.shapes), slice(node, node + 1))
        return Rhythm(background.cycle, levels.ravel())

    @cached_property
    def first_steps(self) -> Ints:
        """The step in which each node was first seen, as [node]."""
        return self.known.searchsorted(np.arange(self.node_count, dtype=np.int32), "right")

    def cells(self, node: int) -> tuple[Ints, Ints]:
        """Return the step and count of each of a node's cells, even if unscored or missing."""
        starts, steps, counts = self.by_node
        own = slice(starts[node], starts[node + 1])
        return steps[own], counts[own]

    def watched(self, target: int) -> tuple[Ints, Ints]:
        """Return the ranges of bins `first[r]:stop[r]` in which a target is observed and scored."""
        first, stop = self.observed
        since = self.first_steps[target]
        observed_bins = self.steps.gap[since] if self.steps.observed[since] else 1
        first_seen = self.steps.bin[since] + 1 - observed_bins
        steps, counts = self.cells(target)
        missed = self.steps.bin[steps[(counts == MISSING) & self.scored[steps]]]
        first = np.maximum(np.sort(np.append(first, missed + 1)), first_seen)
        stop = np.sort(np.append(stop, missed))
        return first[first < stop], stop[first < stop]

    @cached_property
    def exposures(self) -> Floats:
        """The baseline's exposure, as [node]: its feature summed over the `watched` bins."""
        if not (course := self.course):
            return self.rhythm_exposures
        if self.scored.all():
            return course.totals
        ends = np.diff(course.spans, append=len(course.levels) - 1) > 0
        tallies, _, _ = tally(course.background, self.steps, self.known, ends, scored=self.scored)
        exposures: Floats = (course.levels * tallies.hours(course.background)).sum(axis=0)
        return exposures

    @cached_property
    def rhythm_exposures(self) -> Floats:
        """The rhythm summed over the `watched` bins, as [node]."""
        steps = self.steps
        missing = np.flatnonzero(self.steps.counts == MISSING)
        levels = (steps.level * self.scored)[steps.starts.searchsorted(missing, "right") - 1]
        missed = np.bincount(steps.nodes[missing], levels, self.node_count)
        since = np.cumsum((steps.elapsed * self.scored)[::-1])[::-1]
        return np.maximum(since[self.first_steps] - missed, 0)

    @cached_property
    def cell_levels(self) -> Floats:
        """The baseline's feature in each cell, in the order of `by_node`."""
        if self.course:
            return self.course.features[np.argsort(self.steps.nodes, kind="stable")]
        return self.steps.level[self.by_node.steps]

    def levels_of(self, node: int) -> Floats:
        """Return the baseline's feature in each of a node's `cells`."""
        return self.cell_levels[self.by_node.starts[node] : self.by_node.starts[node + 1]]

    @cached_property
    def node_events(self) -> Floats:
        """Each node's events, unscored ones included, as [node]."""
        events = np.bincount(self.steps.nodes, np.maximum(self.steps.counts, 0), self.node_count)
        return events.astype(np.float64)

    @cached_property
    def observed(self) -> tuple[Ints, Ints]:
        """The ranges of bins `first[r]:stop[r]` that are scored and are not an outage."""
        stop = self.steps.bin[self.scored] + 1
        first = stop - np.where(self.steps.observed, self.steps.gap, 1)[self.scored]
        if not len(stop):
            return first, stop
        apart = first[1:] != stop[:-1]
        return first[np.append(True, apart)], stop[np.append(apart, True)]

    @property
    def source_events(self) -> SourceEvents:
        """Every node's cells, in the form from which features are computed."""
        return SourceEvents(*self.by_node, step_bins=self.steps.bin)

    @cached_property
    def channels(self) -> Channels | None:
        """The messages to this history's targets by pair, if events have recipients."""
        if not self.deliveries:
            return None
        return Channels.of(self.deliveries.into(self.slots.shard), self.steps.bin)

    @cached_property
    def series(self) -> SourceEvents:
        """All that can act on a target: each node's cells, each channel's, and then none at all."""
        nodes = self.source_events
        if not (channels := self.channels):
            return nodes
        ends = nodes.starts[-1] + channels.starts
        return SourceEvents(
            starts=np.concatenate((nodes.starts[:-1], ends, ends[-1:])),
            steps=np.append(nodes.steps, channels.steps),
            counts=np.append(nodes.counts, np.ones(len(channels.steps), np.int64)),
            step_bins=nodes.step_bins,
        )

    def series_of(self, sources: Ints, targets: Ints) -> Ints:
        """Return which of `series` acts in each pair."""
        if not self.channels:
            return sources
        own = self.node_count + self.channels.find(sources, targets)
        return np.where(sources == targets, sources, own)

    def reach(self, sources: Ints, targets: Ints) -> Floats:
        """Return the share of its source's events that acts in each pair."""
        if not self.channels:
            return np.ones(len(sources))
        messages = self.channels.messages_between(sources, targets)
        return np.where(sources == targets, 1, messages / np.maximum(self.node_events[sources], 1))

    @cached_property
    def by_node(self) -> Cells:
        """The cells of `steps`, sorted by node."""
        steps = self.steps
        starts = np.append(0, np.cumsum(np.bincount(steps.nodes, minlength=self.node_count)))
        cells = Cells(starts, *np.empty((2, len(steps.nodes)), np.int64))
        _sort_by_node(steps, starts.copy(), cells)
        return cells


@kernel
def _sort_by_node(steps: Steps, free: Ints, cells: Cells) -> None:
    """Fill `cells` by counting sort. `free` [node] is where each node's next cell goes."""
    for k in range(len(steps.bin)):
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            at = free[steps.nodes[cell]]
            cells.steps[at] = k
            cells.counts[at] = steps.counts[cell]
            free[steps.nodes[cell]] += 1
