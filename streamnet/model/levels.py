"""Follows each node's level: the slowly moving part of its background, from the past alone.

All levels are renewed after each span. With S and E a node's events and hours, summed over the
spans so far and discounted at some mean life:

    long-run rate = (S + 1) / (E + 1 / rate)            with no discount
    own rate      = (S + 1) / (E + 1 / long-run rate)   for each life
    feed's rate   = long-run rate · (Σ_i S + 1) / (Σ_i long-run rate · E + 1)

The level is a mix of these, over a fixed unit, so that a baseline keeps its meaning as it moves.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes
from streamnet.model.background import Background
from streamnet.model.bins import Steps
from streamnet.model.kernels import kernel
from streamnet.model.rhythm import Rhythm
from streamnet.model.spans import MOST_LEVELS, Tallies, empty_tallies, tally

_EVENTS = 0
_HOURS = 1


class Course(NamedTuple):
    """The backgrounds over some steps. Cells count from the first step's first."""

    background: Background  # for exactly the nodes so far
    spans: Ints  # [step]
    levels: Floats  # [span, node]
    features: Floats  # [cell]; 0 in a missing one
    exposures: Floats  # [cell]; its node's feature, summed up to and with this bin
    totals: Floats  # [node]; the same after the last step

    def table(self, rhythm: Rhythm, index: Ints, steps: Ints, nodes: Ints) -> Floats:
        """Return the features [bin, node] in the bins `index`, which belong to these steps."""
        return (
            self.background.at(rhythm, index, nodes) * self.levels[np.ix_(self.spans[steps], nodes)]
        )


class LevelDesign(NamedTuple):
    """A regression of counts on the rates that a level blends, over a sample of spans × nodes."""

    stride: int  # the sample has those whose span + node is a multiple of this
    exposure: Floats  # [span, rate]; rate · hours, summed over the sample
    x: Floats  # [row, rate]; there is a row wherever there were events
    counts: Floats  # [row]
    spans: Ints  # [row]


@dataclass
class Tracker:
    """Follows every node's level through the steps. Batching changes no bit of what it finds."""

    background: Background
    last_bin: int | None
    open: Tallies  # of one span
    sums: Floats  # [node, events | hours, life]; the last life is endless
    levels: Floats  # [node]
    exposure: Floats  # [node]; the feature, summed from the last `rebase` to the open span
    mean_sums: Floats  # [level · hours | hours, node]; over the spans so far
    _sized: Background | None = None

    @classmethod
    def start(cls, background: Background) -> "Tracker":
        """Return a tracker that has seen no node yet."""
        return cls(
            background=background,
            last_bin=None,
            open=empty_tallies(1, len(background.shapes), 0),
            sums=np.zeros((0, 2, len(background.lives) + 1)),
            levels=np.zeros(0),
            exposure=np.zeros(0),
            mean_sums=np.zeros((2, 0)),
        )

    def sized(self, nodes: int) -> Background:
        """Return the background for exactly this many nodes."""
        if self._sized is None or len(self._sized.rates) != nodes:
            self._sized = self.background.for_nodes(nodes)
        return self._sized

    def span_ends(self, index: Ints) -> Flags:
        """Return which of these coming bins end a span."""
        epochs = index // self.background.epoch
        before = epochs[0] if self.last_bin is None else self.last_bin // self.background.epoch
        return np.diff(epochs, prepend=before) > 0

    def affordable(self, index: Ints, nodes: int) -> int:
        """Return how many of these coming bins `advance` may take at once, for so many nodes."""
        spans = np.cumsum(self.span_ends(index))
        return int(spans.searchsorted(1 + MOST_LEVELS // nodes, "right"))

    def advance(self, steps: Steps, known: Nodes, design: LevelDesign | None = None) -> Course:
        """Take in the next steps, and return the backgrounds over them. Also fill any `design`."""
        nodes = int(known[-1])
        later = nodes - len(self.levels)
        background = self.sized(nodes)
        ends = self.span_ends(steps.bin)
        spans: Ints = np.cumsum(ends) - ends
        tallies, features, exposures = tally(background, steps, known, ends, self.open)
        hours = tallies.hours(background)

        levels = np.ones(hours.shape)
        levels[0, : nodes - later] = self.levels
        self.sums = np.concatenate((self.sums, np.zeros((later, *self.sums.shape[1:]))))
        if background.has_levels:
            _renew_levels(
                tallies=tallies,
                hours=hours,
                lives=background.lives,
                blend=background.blend,
                rates=background.rates,
                units=background.units,
                sums=self.sums,
                levels=levels,
                design=design or empty_design(0, 0, 0, stride=0),
            )
        before = np.empty(hours.shape)
        before[0] = np.pad(self.exposure, (0, later))
        self.mean_sums = np.pad(self.mean_sums, ((0, 0), (0, later)))
        _accumulate(levels, hours, before, self.mean_sums)
        cells = slice(steps.starts[0], steps.starts[-1])
        cell_spans: Ints = np.repeat(spans, np.diff(steps.starts))
        at = cell_spans, steps.nodes[cells]

        self.last_bin = int(steps.bin[-1])
        self.open = Tallies(*(table[-1:].copy() for table in tallies))
        self.levels = levels[-1].copy()
        self.exposure = before[-1].copy()
        return Course(
            background=background,
            spans=spans,
            levels=levels,
            features=levels[at] * features,
            exposures=before[at] + levels[at] * exposures,
            totals=before[-1] + levels[-1] * hours[-1],
        )

    def exposures(self) -> Floats:
        """Return each node's feature, summed since the last `rebase`, as [node]."""
        return self.exposure + self._open_exposure()

    def rebase(self) -> None:
        """Count the exposures from here on."""
        self.exposure = -self._open_exposure()

    def fade(self, keep: float) -> None:
        """Keep only this share of the evidence for the long-run rates and the mean levels."""
        self.sums[:, :, -1] *= keep
        self.mean_sums *= keep

    def mean_levels(self) -> Floats:
        """Return each node's mean level over the spans so far, as [node]."""
        weighted, hours = self.mean_sums
        means: Floats = np.divide(weighted, hours, out=np.ones(len(hours)), where=hours > 0)
        return means

    def _open_exposure(self) -> Floats:
        exposure: Floats = self.levels * self.open.hours(self.sized(len(self.levels)))[0]
        return exposure


@kernel
def _accumulate(levels: Floats, hours: Floats, before: Floats, mean_sums: Floats) -> None:
    """Sum level · hours over the spans `before` each, and add the finished spans to `mean_sums`."""
    for span in range(len(hours) - 1):
        for node in range(hours.shape[1]):
            mass = levels[span, node] * hours[span, node]
            before[span + 1, node] = before[span, node] + mass
            mean_sums[0, node] += mass
            mean_sums[1, node] += hours[span, node]


def empty_design(spans: int, rows: int, rates: int, stride: int) -> LevelDesign:
    """Return a design with room for so many rows. Those that stay unused have no events."""
    return LevelDesign(
        stride=stride,
        exposure=np.zeros((spans, rates)),
        x=np.zeros((rows, rates)),
        counts=np.zeros(rows),
        spans=np.zeros(rows, np.int64),
    )


@kernel
def _renew_levels(
    tallies: Tallies,
    hours: Floats,
    lives: Floats,
    blend: Floats,
    rates: Floats,
    units: Floats,
    sums: Floats,
    levels: Floats,
    design: LevelDesign,
) -> None:
    """Add each finished span to `sums`, and write the next one's `levels`, as the module says."""
    count = len(lives)
    keep = np.ones(count + 1)
    feed = np.empty((2, count))
    long_run = np.empty(len(rates))
    x = np.empty(len(blend))
    row = 0
    for span in range(1, len(hours)):
        for life in range(count):
            keep[life] = math.exp(-tallies.bins[span - 1] / lives[life])
            feed[_EVENTS, life] = feed[_HOURS, life] = 1.0
        for node in range(len(rates)):
            for life in range(count + 1):
                # The constant keeps a silent node's sum clear of the slow subnormal numbers.
                events = tallies.events[span - 1, node] + 1e-200 * (hours[span - 1, node] > 0)
                sums[node, _EVENTS, life] = keep[life] * sums[node, _EVENTS, life] + events
                sums[node, _HOURS, life] *= keep[life]
                sums[node, _HOURS, life] += hours[span - 1, node]
            long_run[node] = sums[node, _EVENTS, count] + 1
            long_run[node] /= sums[node, _HOURS, count] + 1 / rates[node]
            for life in range(count):
                feed[_EVENTS, life] += sums[node, _EVENTS, life]
                feed[_HOURS, life] += sums[node, _HOURS, life] * long_run[node]
        for life in range(count):
            feed[_EVENTS, life] /= feed[_HOURS, life]
        for node in range(len(rates)):
            if sums[node, _HOURS, count] == 0:  # not watched yet
                continue
            x[0] = rate = long_run[node]
            level = blend[0] * rate
            for life in range(count):
                own = (sums[node, _EVENTS, life] + 1) / (rate * sums[node, _HOURS, life] + 1)
                x[1 + life] = rate * own
                x[1 + count + life] = rate * feed[_EVENTS, life]
                level += blend[1 + life] * x[1 + life]
                level += blend[1 + count + life] * x[1 + count + life]
            levels[span, node] = level / units[node]
            if design.stride and (span + node) % design.stride == 0:
                for at in range(len(x)):
                    design.exposure[span, at] += x[at] * hours[span, node]
                    design.x[row, at] = x[at]
                design.counts[row] = tallies.events[span, node]
                design.spans[row] = span
                row += tallies.events[span, node] > 0
