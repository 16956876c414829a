"""What each node's trace is expected to be, given only its mean over each block of time."""

import math
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats, Ints, kernel
from streamnet.model.bins import MISSING
from streamnet.model.features import LIVE_TRACE
from streamnet.model.history import Cells, History

# Gaps leave a block's mean once there is one in so many blocks, as in a table of weekdays.
_OFTEN, _MOST_TABLED_BINS = 50, 1 << 22


class _Rhythm(NamedTuple):
    """Bins count from the start of the first tick."""

    tick: int
    levels: Floats  # [tick]
    before: Floats  # [tick]; the level summed over all earlier bins
    ahead: Floats  # [tick]; from its first bin on, Σ_k level[k]·(1 − decay)·decayᵏ
    echo: Floats  # [tick]; in its first bin, the feature of a node whose counts are the levels


class Means(NamedTuple):
    """Node j has the entries `starts[j]:starts[j + 1]`: its mean feature in each of some blocks."""

    starts: Ints
    blocks: Ints
    means: Floats


class Blocked(NamedTuple):
    bins: Ints  # [step]; since the start of the first tick
    blocks: Ints  # [step]
    swing: Floats  # [step]; a feature over its block's mean, as far as the rhythm explains that
    own: Means
    everyone: Cells  # all nodes as one
    crowd: Means  # of everyone


def in_blocks(history: History, decay: float, block: int) -> Blocked:
    steps, cycle, cells = history.steps, history.rhythm.cycle, history.by_node
    first, stop = int(steps.bin[0]) // block * block, (int(steps.bin[-1]) // block + 1) * block
    origin, slots = cycle.slots_between(first, stop + 1)
    levels = history.rhythm.levels[slots]
    if cycle.season == "none":  # its one tick is too long to count in
        origin = first
    tick = min(cycle.tick, stop + 1 - origin)
    unseen = _unseen(history)
    if stop - origin <= min(_OFTEN * block * len(unseen[0]), _MOST_TABLED_BINS):
        marks = np.zeros(stop + 2 - origin, np.int64)
        np.add.at(marks, unseen - origin, [[1], [-1]])
        levels = np.repeat(levels, tick)[: len(marks) - 1] * (marks.cumsum()[:-1] == 0)
        tick = 1
    rhythm = _tables(tick, levels, decay)
    bins, shift = steps.bin - origin, first - origin
    totals = np.bincount(cells.steps, np.maximum(cells.counts, 0), len(bins)).astype(np.int64)
    everyone = Cells(np.array([0, len(bins)]), np.arange(len(bins)), totals)
    own, crowd = (_block_means(who, bins, rhythm, decay, block, shift) for who in (cells, everyone))
    swing = _swing(rhythm, bins, decay, block, shift)
    return Blocked(bins, (bins - shift) // block, swing, own, everyone, crowd)


def _unseen(history: History) -> Ints:
    """[first | stop, stretch] of the bins in which no node was watched."""
    steps = history.steps
    missing = np.flatnonzero(steps.counts == MISSING)
    holes = np.bincount(steps.starts.searchsorted(missing, "right") - 1, minlength=len(steps.bin))
    blank, after = steps.bin[holes == history.known], np.flatnonzero(~steps.observed[1:]) + 1
    return np.hstack(([blank, blank + 1], [steps.bin[after - 1] + 1, steps.bin[after]]))


@kernel
def _tables(tick: int, levels: Floats, decay: float) -> _Rhythm:
    before, ahead = np.zeros(len(levels) + 1), np.ones(len(levels) + 1)
    left, echo = decay ** float(tick), np.empty(len(levels) + 1)
    echo[0] = levels[0]
    for at in range(len(levels)):
        echo[at + 1] = (1 - left) * levels[at] + left * echo[at]
        before[at + 1] = before[at] + tick * levels[at]
        back = len(levels) - 1 - at
        ahead[back] = (1 - left) * levels[back] + left * ahead[back + 1]
    return _Rhythm(tick, levels, before, ahead, echo)


def _swing(rhythm: _Rhythm, bins: Ints, decay: float, block: int, shift: int) -> Floats:
    """The rhythm's own echo in these bins, over its mean in their blocks."""
    tick, levels, before, _, echo = rhythm

    def into(number: Ints, length: Ints | int) -> tuple[Floats, Floats]:
        """The echo so many bins into a tick, and Σ level·echo over those bins."""
        level, left = levels[number], np.exp(np.maximum(length * math.log(decay), -700))
        excess = echo[number] - level
        return level + excess * left, level * (length * level + excess * (1 - left) / (1 - decay))

    blocks = (bins - shift) // block
    starts = np.append(True, np.diff(blocks) > 0)
    number, length = np.divmod(shift + block * (blocks[starts] + [[0], [1]]), tick)
    whole_ticks = np.append(0, np.cumsum(into(np.arange(len(levels)), tick)[1]))
    total = np.diff(whole_ticks[number] + into(number, length)[1], axis=0)[0]
    weight = np.diff(before[number] + length * levels[number], axis=0)[0]
    scale: Floats = (weight / np.maximum(total, 1e-9))[np.cumsum(starts) - 1]
    return into(*np.divmod(bins, tick))[0] * scale


@kernel
def _at(rhythm: _Rhythm, bin: int, decay: float) -> tuple[float, float]:
    """`before` and `ahead` at any bin."""
    number = bin // rhythm.tick
    level, into = rhythm.levels[number], bin - number * rhythm.tick
    left = decay ** float(rhythm.tick - into) if into else 0.0
    ahead = (1 - left) * level + left * rhythm.ahead[number + 1] if into else rhythm.ahead[number]
    return rhythm.before[number] + into * level, ahead


@kernel
def _block_means(
    cells: Cells, bins: Ints, rhythm: _Rhythm, decay: float, block: int, shift: int
) -> Means:
    """Weighted by the rhythm. A block's sum is all that traces have ahead of them as they enter
    it, less what they have ahead of them as they leave."""
    starts = np.zeros(len(cells.starts), np.int64)
    blocks, means = np.zeros(3 * len(cells.steps), np.int64), np.zeros(3 * len(cells.steps))
    size, last, left = 0, (bins[-1] - shift) // block, decay ** float(block)
    for node in range(len(starts) - 1):
        cell, stop = cells.starts[node], cells.starts[node + 1]
        trace, number, quiet = 0.0, 0, 2
        while cell < stop or (quiet < 2 and number <= last):
            if quiet == 2 or trace < LIVE_TRACE:  # two blocks outlast any trace worth counting
                if cell == stop:
                    break
                trace, number = 0.0, (bins[cells.steps[cell]] - shift) // block
            end = shift + (number + 1) * block
            before, ahead = _at(rhythm, end - block, decay)
            total, trace, quiet = trace * ahead, trace * left, quiet + 1
            while cell < stop and bins[cells.steps[cell]] < end:
                count, after = max(cells.counts[cell], 0), bins[cells.steps[cell]] + 1
                total += count * _at(rhythm, after, decay)[1]
                trace += count * decay ** float(end - after)
                cell, quiet = cell + 1, 0
            until, ahead = _at(rhythm, end, decay)
            blocks[size], means[size] = number, (total - trace * ahead) / max(until - before, 1e-9)
            size, number = size + 1, number + 1
        starts[node + 1] = size
    return Means(starts, blocks[:size].copy(), means[:size].copy())


@kernel
def means_at(means: Means, node: int, wanted: Ints) -> Floats:
    found, at, stop = np.zeros(len(wanted)), means.starts[node], means.starts[node + 1]
    for e in range(len(wanted)):
        step = 1
        while (
            at < stop and means.blocks[at] < wanted[e]
        ):  # in growing strides, for the crowd's sake
            step = 2 * step if at + step < stop and means.blocks[at + step] < wanted[e] else 1
            at += max(step // 2, 1)
        if at < stop and means.blocks[at] == wanted[e]:
            found[e] = means.means[at]
    return found
