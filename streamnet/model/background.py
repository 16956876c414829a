"""The baseline's feature where nodes have backgrounds of their own.

    feature[k, i] = hours[i, slot(k)] · wave[k] · level[k, i]

A level follows the counts slowly, and from the past alone. Time is cut into spans, each of which
ends with the first listed bin of an epoch, and all levels are renewed after each span. With S and E
a node's events and hours, summed over the spans so far and discounted at some mean life:

    long-run rate = (S + 1) / (E + 1 / rate)            with no discount
    own rate      = (S + 1) / (E + 1 / long-run rate)   for each life
    feed's rate   = long-run rate · (Σ_i S + 1) / (Σ_i long-run rate · E + 1)

The level is a mix of these, over a fixed unit, so that a baseline keeps its meaning as it moves.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes
from streamnet.model.bins import MISSING, Steps
from streamnet.model.kernels import interpreted_as, kernel
from streamnet.model.rhythm import Cycle, Rhythm, level_sum

# A table of spans × nodes holds at most this many numbers for each cell, so its cost follows the
# events, and at most the next many in all.
_LEVELS_PER_CELL = 4
MOST_LEVELS = 1 << 20
_EVENTS = 0
_HOURS = 1


@dataclass(frozen=True)
class Background:
    """What a fit found of the backgrounds. A node that it never saw is taken as an average one."""

    cycle: Cycle
    shapes: Floats  # [shape, slot]; a lone one stands for whichever rhythm the steps carry
    mixes: Floats  # [node, shape]
    wave: Rhythm  # yearly, or flat
    epoch: int  # bins
    lives: Floats  # [life]; in bins
    blend: Floats  # the shares of the long-run, own [life] and feed's [life] rates; none if flat
    rates: Floats  # [node]; events per bin, from which the long-run rates start
    units: Floats  # [node]; the rate at which the level is 1

    @property
    def has_levels(self) -> bool:
        return len(self.blend) > 0

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's model, under the one rhythm."""
        return len(self.shapes) == 1 and self.wave.cycle.size == 1 and not self.has_levels

    def hours_alone(self) -> "Background":
        """Return the background without its wave and levels."""
        return replace(self, wave=Rhythm.flat(), blend=np.zeros(0))

    def for_nodes(self, nodes: int) -> "Background":
        """Return the background with arrays for exactly this many nodes."""
        later = max(nodes - len(self.rates), 0)
        usual = np.average(self.mixes, axis=0, weights=self.rates)
        return replace(
            self,
            mixes=np.vstack((self.mixes[:nodes], np.tile(usual, (later, 1)))),
            rates=np.append(self.rates[:nodes], np.full(later, self.rates.mean())),
            units=np.append(self.units[:nodes], np.full(later, self.rates.mean())),
        )

    def rhythms(self, rhythm: Rhythm) -> list[Rhythm]:
        """Return each shape as a rhythm, given the one that the feed's steps carry."""
        if len(self.shapes) == 1:
            return [rhythm]
        return [Rhythm(self.cycle, shape) for shape in self.shapes]

    def at(self, rhythm: Rhythm, index: Ints, nodes: Ints | slice = slice(None)) -> Floats:
        """Return hours · wave in the bins `index`, as [bin, node]."""
        wave = self.wave.at(index)
        return self.mixed([shape.at(index) * wave for shape in self.rhythms(rhythm)], nodes)

    def between(self, rhythm: Rhythm, edges: Ints) -> Floats:
        """Return about the sum of hours · wave between rising `edges`, as [stretch, node]."""
        ranges = edges[:-1], edges[1:]
        wave = self.wave.total(*ranges) / np.diff(edges)
        return self.mixed([shape.total(*ranges) * wave for shape in self.rhythms(rhythm)])

    def mixed(self, by_shape: list[Floats], nodes: Ints | slice = slice(None)) -> Floats:
        """Return these nodes' mixes of some figures [shape][time], as [time, node]."""
        return _mixed(np.array(by_shape, float), np.ascontiguousarray(self.mixes[nodes].T))


@interpreted_as(lambda figures, mixes: (figures[:, :, None] * mixes[:, None]).sum(axis=0))
@kernel
def _mixed(figures: Floats, mixes: Floats) -> Floats:
    """Return Σ figures [shape, time] · mixes [shape, node] over the shapes, in their order."""
    total = np.zeros((figures.shape[1], mixes.shape[1]))
    for time in range(len(total)):
        for shape in range(len(mixes)):
            figure = figures[shape, time]
            for node in range(mixes.shape[1]):
                total[time, node] += figure * mixes[shape, node]
    return total


def shortest_epoch(steps: Steps, nodes: int) -> int:
    """Return the fewest bins in an epoch for which the levels of these steps are affordable."""
    levels = min(_LEVELS_PER_CELL * len(steps.nodes), MOST_LEVELS)
    if len(steps.bin) * nodes <= levels:
        return 1
    return math.ceil(int(np.where(steps.observed, steps.gap, 1).sum()) * nodes / max(levels, 1))


class Tallies(NamedTuple):
    """What each span holds. The last row is that of the span that is still open."""

    bins: Floats  # [span]; the observed ones
    clocks: Floats  # [span, shape]; shape · wave, summed over those bins
    events: Floats  # [span, node]
    missed: Floats  # [span, node]; hours · wave, summed over the bins in which it was not watched

    def hours(self, background: Background) -> Floats:
        """Return hours · wave, summed over the bins in which each was watched, as [span, node]."""
        hours = background.mixed(list(self.clocks.T))
        hours -= self.missed
        return np.maximum(hours, 0, out=hours)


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
            open=_empty_tallies(1, len(background.shapes), 0),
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


def _empty_tallies(spans: int, shapes: int, nodes: int) -> Tallies:
    return Tallies(
        bins=np.zeros(spans),
        clocks=np.zeros((spans, shapes)),
        events=np.zeros((spans, nodes)),
        missed=np.zeros((spans, nodes)),
    )


def empty_design(spans: int, rows: int, rates: int, stride: int) -> LevelDesign:
    """Return a design with room for so many rows. Those that stay unused have no events."""
    return LevelDesign(
        stride=stride,
        exposure=np.zeros((spans, rates)),
        x=np.zeros((rows, rates)),
        counts=np.zeros(rows),
        spans=np.zeros(rows, np.int64),
    )


def tally(
    background: Background,
    steps: Steps,
    known: Nodes,
    ends: Flags,
    open_span: Tallies | None = None,
    scored: Flags | None = None,
) -> tuple[Tallies, Floats, Floats]:
    """Sum steps into spans, which end at `ends` [step], carrying on from an `open_span`.

    Also returns hours · wave in each cell, and its sum over the cell's span so far. Steps that are
    not `scored` add no hours.
    """
    tallies = _empty_tallies(int(ends.sum()) + 1, len(background.shapes), int(known[-1]))
    seen = 0
    if open_span:
        seen = open_span.events.shape[1]
        for table, carried in zip(tallies, open_span, strict=True):
            table[(slice(1), *map(slice, carried.shape[1:]))] = carried
    cycle = background.cycle if len(background.shapes) > 1 else Cycle()
    first = int(steps.bin[0] + 1 - steps.gap[0])
    origin, slots = cycle.slots_between(first, int(steps.bin[-1]) + 1)
    wave = background.wave.at(steps.bin)
    by_cell = np.zeros((2, steps.starts[-1] - steps.starts[0]))
    _tally(
        steps=steps,
        known=known,
        seen=seen,
        ends=ends,
        wave=wave if scored is None else wave * scored,
        ticks=(origin, cycle.tick, slots),
        shapes=background.shapes,
        mixes=background.mixes,
        tallies=tallies,
        by_cell=by_cell,
    )
    return tallies, by_cell[0], by_cell[1]


@kernel
def _tally(
    steps: Steps,
    known: Nodes,
    seen: int,
    ends: Flags,
    wave: Floats,
    ticks: tuple[int, int, Ints],
    shapes: Floats,
    mixes: Floats,
    tallies: Tallies,
    by_cell: Floats,
) -> None:
    """Fill what `tally` returns. `ticks` are their first bin, their length and their slots."""
    origin, tick, slots = ticks
    clocks = tallies.clocks
    now = np.empty(len(shapes))
    span = 0
    for k in range(len(steps.bin)):
        for node in range(seen, known[k]):  # a newcomer has missed all of every span so far
            for earlier in range(span + 1):
                for s in range(len(shapes)):
                    tallies.missed[earlier, node] += clocks[earlier, s] * mixes[node, s]
        seen = known[k]
        watched = steps.gap[k] if steps.observed[k] else 1
        stop = steps.bin[k] + 1 - origin
        tallies.bins[span] += watched
        for s in range(len(shapes)):
            elapsed = steps.elapsed[k]
            level = steps.level[k]
            if len(shapes) > 1:
                elapsed, level = level_sum(stop - watched, stop, tick, slots, shapes[s])
            clocks[span, s] += wave[k] * elapsed
            now[s] = wave[k] * level
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            node = steps.nodes[cell]
            hours = so_far = 0.0
            for s in range(len(shapes)):
                hours += now[s] * mixes[node, s]
                so_far += clocks[span, s] * mixes[node, s]
            if steps.counts[cell] == MISSING:
                tallies.missed[span, node] += hours
            else:
                tallies.events[span, node] += steps.counts[cell]
                by_cell[0, cell - steps.starts[0]] = hours
            by_cell[1, cell - steps.starts[0]] = so_far - tallies.missed[span, node]
        span += ends[k]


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
