"""Sums each node's events and hours over spans, the stretches in which its level stands still.

A span ends with the first listed bin of an epoch.
"""

import math
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes
from streamnet.model.background import Background
from streamnet.model.bins import MISSING, Steps
from streamnet.model.kernels import kernel
from streamnet.model.rhythm import Cycle, level_sum

# A table of spans × nodes holds at most this many numbers for each cell, so its cost follows the
# events, and at most the next many in all.
_LEVELS_PER_CELL = 4
MOST_LEVELS = 1 << 20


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


def empty_tallies(spans: int, shapes: int, nodes: int) -> Tallies:
    """Return the tallies of spans that hold nothing yet."""
    return Tallies(
        bins=np.zeros(spans),
        clocks=np.zeros((spans, shapes)),
        events=np.zeros((spans, nodes)),
        missed=np.zeros((spans, nodes)),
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
    tallies = empty_tallies(int(ends.sum()) + 1, len(background.shapes), int(known[-1]))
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
