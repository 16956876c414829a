"""Tests each edge on its own, in a way that does not need the model to be right.

Time is cut into blocks of 12 to 48 half-lives. Within a block, the source's trace at the target's
events is compared with its mean over the block. Whatever is constant over a block cancels: a
holiday, a busy week, a node's changing volume. The spread of these differences from block to block
gives the noise, so bursts and clumps count once however many events they hold.
"""

import math
from typing import NamedTuple

import numpy as np

from streamnet.checks.blocks import Means, in_blocks, means_at
from streamnet.model.arrays import Floats, Ints, kernel
from streamnet.model.bins import MISSING
from streamnet.model.durations import DAY, MINUTE, WEEK
from streamnet.model.features import half_life_for
from streamnet.model.history import Cells, History

_FEWEST_HALF_LIVES, _MOST_HALF_LIVES = 12, 48  # in a block
_ENOUGH_BLOCKS = 200
_CLEAR, _HABIT = 2.5, 1.0  # in z; the latter is two standard errors of a mean of four
# Lengths that divide a day, so that a block does not straddle the start of one.
_ROUND_MINUTES = (1, 2, 5, 10, 15, 20, 30, 40, 60, 90, 120, 180, 240, 360, 480, 720, 1440)


class Inputs(NamedTuple):
    """The terms of `targets`. Node t has the sources `sources[starts[t]:starts[t + 1]]`."""

    targets: Ints
    baselines: Floats
    starts: Ints
    sources: Ints
    weights: Floats


class EdgeTests(NamedTuple):
    z: Floats  # by term; without an edge, its upper tail is about a standard normal's
    credit: Floats  # by term; the events put down to it
    scatter: Floats  # [Σ(n − λ)² | Σn | bins with events, target]
    influence: Floats  # [period, source]; other nodes' events put down to it


class _Moments(NamedTuple):
    """By step."""

    bins: Ints
    blocks: Ints
    periods: Ints
    levels: Floats
    crowd: Floats  # the features of all nodes, summed
    swing: Floats  # a feature over its block's mean, as far as the rhythm explains that


class _Week(NamedTuple):
    """Zeros unless it is several whole blocks."""

    bins: int
    blocks: int


def block_length(decay: float, bin_ns: int | None, span: int) -> int:
    """Longer blocks keep more of an edge's effect, and shorter ones cancel more."""
    unit = max(half_life_for(decay), 1)
    bins = min(max(span / _ENOUGH_BLOCKS, _FEWEST_HALF_LIVES * unit), _MOST_HALF_LIVES * unit)
    if bin_ns and MINUTE <= bins * bin_ns <= DAY:
        fitting = [n * MINUTE // bin_ns for n in _ROUND_MINUTES if n * MINUTE % bin_ns == 0]
        nearest = min(fitting, key=lambda length: abs(math.log(length / bins)), default=0)
        bins = nearest if 0.75 * bins <= nearest <= 1.5 * bins else bins
    return round(bins)


def edge_test(
    history: History, inputs: Inputs, decay: float, block: int, periods: Ints
) -> EdgeTests:
    steps, cycle, cells = history.steps, history.rhythm.cycle, history.by_node
    bins, blocks, swing, own, everyone, crowd = in_blocks(history, decay, block)
    by_term = (np.zeros(len(inputs.sources)) for _ in range(2))
    by_node = (np.zeros((rows, history.node_count)) for rows in (3, len(periods) - 1))
    found = EdgeTests(*by_term, *by_node)

    pooled = _traces(everyone, 0, bins, bins, decay)
    weekly = WEEK % (block * cycle.bin_ns) == 0 and block * cycle.bin_ns <= DAY
    week = _Week(WEEK // cycle.bin_ns * weekly, WEEK // (block * cycle.bin_ns) * weekly)
    period = periods.searchsorted(steps.bin, "right") - 1
    moments = _Moments(bins, blocks, period, steps.level, pooled, swing)
    _edge_test(cells, moments, own, crowd, inputs, decay, week, found)
    return found


@kernel
def _traces(cells: Cells, node: int, bins: Ints, wanted: Ints, decay: float) -> Floats:
    """A node's feature, (1 − decay)·trace, at rising bins."""
    x, rate = np.zeros(len(wanted)), math.log(decay)
    life = 1 - 20 / rate  # in bins; by then a trace has fallen by e²⁰
    cell, stop, trace, now = cells.starts[node], cells.starts[node + 1], 0.0, 0
    for at in range(len(wanted)):
        while cell < stop and bins[cells.steps[cell]] < wanted[at]:
            after = bins[cells.steps[cell]] + 1
            trace *= math.exp(rate * (after - now)) if after - now < life else 0.0
            trace += max(cells.counts[cell], 0)
            cell, now = cell + 1, after
        if trace > 0 and wanted[at] - now < life:
            x[at] = (1 - decay) * trace * math.exp(rate * (wanted[at] - now))
    return x


@kernel
def _edge_test(
    cells: Cells,
    moments: _Moments,
    means: Means,
    crowd_means: Means,
    inputs: Inputs,
    decay: float,
    week: _Week,
    found: EdgeTests,
) -> None:
    """Each block gives U = Σ_events q·(x − (1 + θ)·swing·mean x).

    q is the baseline's share of an event if the edge is left out. Weighting by it takes away what
    other sources explain, and with it the links that pass through a third node. θ is the excess
    that all other nodes show together, which a shock shorter than a block would cause.

    Two nodes that keep the same hours, such as two nightly jobs, look just as linked when one is
    moved by some weeks. Where they clearly do, that z is taken off.
    """
    bins, blocks, periods, levels, crowd, swings = moments
    for target in inputs.targets:
        own = slice(cells.starts[target], cells.starts[target + 1])
        steps, counts = cells.steps[own], cells.counts[own]
        when, block = np.empty(len(steps), np.int64), np.empty(len(steps), np.int64)
        base, swing = np.empty(len(steps)), np.empty(len(steps))
        for e, step in enumerate(steps):
            when[e], block[e] = bins[step], blocks[step]
            base[e], swing[e] = inputs.baselines[target] * levels[step], swings[step]
        terms, expected = range(inputs.starts[target], inputs.starts[target + 1]), base.copy()
        features = [_traces(cells, inputs.sources[term], bins, when, decay) for term in terms]
        for at, term in enumerate(terms):
            for e in range(len(steps)):
                expected[e] += inputs.weights[term] * features[at][e]
        x, mean = _traces(cells, target, bins, when, decay), means_at(means, target, block)
        all_mean = means_at(crowd_means, 0, block)
        seen = due = 0.0
        for e, n in enumerate(counts):
            if n != MISSING:
                seen += n * base[e] / expected[e] * (crowd[steps[e]] - x[e])
                due += n * base[e] / expected[e] * (all_mean[e] - mean[e]) * swing[e]
                # Under Poisson, bins with one event stand in for those with none.
                found.scatter[0, target] += (n - expected[e]) ** 2 + (expected[e] if n == 1 else 0)
                found.scatter[1, target] += n
                found.scatter[2, target] += 1
        usual = min(max(seen / due, 1.0), 2.0) if due > 1e-9 else 1.0
        for e in range(len(steps)):
            swing[e] *= usual
        for at, term in enumerate(terms):
            source = inputs.sources[term]
            weights = np.empty(len(steps))
            for e, n in enumerate(counts):
                own_part = inputs.weights[term] * features[at][e]
                events = max(n, 0) * own_part / expected[e]
                found.credit[term] += events
                found.influence[periods[steps[e]], source] += events * (source != target)
                weights[e] = max(n, 0) * base[e] / max(expected[e] - own_part, base[e])
            if source == target:
                continue
            z = _z(weights, features[at], means_at(means, source, block), swing, block)
            if z > _CLEAR and week.blocks:
                habit = 0.0
                for weeks in (-2, -1, 1, 2):
                    x = _traces(cells, source, bins, _moved(when, weeks * week.bins), decay)
                    mean = means_at(means, source, _moved(block, weeks * week.blocks))
                    habit += _z(weights, x, mean, swing, block) / 4
                z -= habit if habit > _HABIT else 0.0
            found.z[term] = z


@kernel
def _moved(numbers: Ints, by: int) -> Ints:
    moved = numbers.copy()
    for at in range(len(moved)):
        moved[at] += by
    return moved


@kernel
def _z(weights: Floats, x: Floats, mean: Floats, swing: Floats, block: Ints) -> float:
    """ΣU / √ΣU² over the blocks, corrected for the skew of U by Hall's cubic transformation."""
    total = squares = cubes = in_block = 0.0
    for e in range(len(x)):
        in_block += weights[e] * (x[e] - swing[e] * mean[e])
        if e + 1 == len(x) or block[e + 1] != block[e]:
            total, squares = total + in_block, squares + in_block * in_block
            cubes, in_block = cubes + in_block * in_block * in_block, 0.0
    if squares < 1e-100:
        return 0.0
    skew = min(max(total * cubes / (squares * squares), -1.0), 1.0)
    return total / math.sqrt(squares) * (1 + skew / 3 + skew * skew / 27)
