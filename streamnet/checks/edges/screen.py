"""A cheap search for the sources that a target's events often follow, at any delay."""

import math

import numpy as np

from streamnet.checks.edges.target import Target
from streamnet.checks.edges.window import RecentBins
from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.delays import Lags
from streamnet.model.kernels import interpreted_as, step_kernel

MOST_SCREENED = 16  # sources that the screen adds for one target
_CELLS_BEFORE = 256  # of the whole feed, that are looked at before each of the target's events
_LEAST_GAIN = 3.0  # in log-likelihood, for a source to be worth its test


@step_kernel
def screen(
    window: RecentBins,
    target: Target,
    spontaneous: Floats,
    lags: Lags,
    eligible: Flags,
    tallies: Floats,
) -> Ints:
    """Return the `eligible` sources that come before the target's events most beyond their share.

    `spontaneous` [event] is how many of each count the target's own past leaves unexplained.
    `tallies` [node, scale + 2] is working space, which is all zeros before and after. It has a
    column for each scale, one for longer delays, and one that marks where a source was last
    counted, so that a burst counts once at each scale.
    """
    scales = target.lag_count // 2
    seen, totals = _tally(window, target, spontaneous, lags, tallies)
    best = np.full(MOST_SCREENED, -1, np.int64)
    gains = np.full(MOST_SCREENED, _LEAST_GAIN)
    everyone = totals.sum()
    weakest = 0
    for source in seen:
        if eligible[source]:
            # Its usual share is halfway between that of the feed and that of the cells looked at.
            share = window.node_events[source] / window.crowd_events[-1] / 2
            for scale in range(scales + 1):
                share += tallies[source, scale] / everyone / 2
            found = due = gain = 0.0
            for scale in range(scales):
                found += tallies[source, scale]
                due += share * totals[scale]
                if found > due and (found - due) ** 2 > 2 * due * _LEAST_GAIN:
                    gain = max(gain, found * math.log(found / due) - found + due)
            if gain > gains[weakest]:
                best[weakest] = source
                gains[weakest] = gain
                weakest = int(gains.argmin())
        for column in range(tallies.shape[1]):
            tallies[source, column] = 0
    return best


def _tally_in_numpy(
    window: RecentBins, target: Target, spontaneous: Floats, lags: Lags, tallies: Floats
) -> tuple[Ints, Floats]:
    scales = target.lag_count // 2
    cells = window.step_starts[target.steps, None] - 1 - np.arange(_CELLS_BEFORE)
    events = np.nonzero(cells >= 0)[0]
    cells = cells[cells >= 0]
    bins = window.by_node.step_bins[window.step_starts.searchsorted(cells, "right") - 1]
    scale = lags.means[1 : 2 * scales : 2].searchsorted(target.bins[events] - bins)
    sources = window.cell_nodes[cells]
    _, firsts = np.unique((events * (scales + 1) + scale) << 32 | sources, return_index=True)
    pairs = spontaneous[events[firsts]] * np.maximum(window.cell_counts[cells[firsts]], 0)
    np.add.at(tallies, (sources[firsts], scale[firsts]), pairs)
    seen = sources[np.sort(np.unique(sources, return_index=True)[1])]
    return seen.astype(np.int64), np.bincount(scale[firsts], pairs, scales + 1).astype(float)


@interpreted_as(_tally_in_numpy)
@step_kernel
def _tally(
    window: RecentBins, target: Target, spontaneous: Floats, lags: Lags, tallies: Floats
) -> tuple[Ints, Floats]:
    """Count the cells before the target's events. Return their sources, and the sums by scale."""
    scales = target.lag_count // 2
    step_bins = window.by_node.step_bins
    step_starts = window.step_starts
    cell_nodes = window.cell_nodes
    cell_counts = window.cell_counts
    marks = np.uint64(tallies.shape[1] - 1)  # their column
    totals = np.zeros(scales + 1)
    seen = np.empty(min(len(tallies), _CELLS_BEFORE * len(target.steps)) + 1, np.int64)
    seen_count = 0
    for event, own_step in enumerate(target.steps):
        stop = step_starts[own_step]
        earliest = max(stop - _CELLS_BEFORE, 0)
        step = own_step
        for scale in range(scales + 1):
            first = earliest
            if scale < scales:
                reach = target.bins[event] - int(lags.means[2 * scale + 1])
                lowest = max(own_step - _CELLS_BEFORE, 0)
                while step - 16 >= lowest and step_bins[step - 16] >= reach:
                    step -= 16
                while step > lowest and step_bins[step - 1] >= reach:
                    step -= 1
                first = max(step_starts[step], earliest)
            mark = 1.0 + event * (scales + 1) + scale
            share = spontaneous[event]
            total = 0.0
            # Unsigned places are not tested for being negative, and nothing here branches.
            for back in range(1, stop - first + 1):
                cell = np.uint64(stop - back)
                source = np.uint64(cell_nodes[cell])
                seen[np.uint64(seen_count)] = source
                seen_count += tallies[source, marks] == 0
                pairs = share * (max(cell_counts[cell], 0) * (tallies[source, marks] != mark))
                tallies[source, marks] = mark
                tallies[source, scale] += pairs
                total += pairs
            totals[scale] += total
            stop = first
            if stop == earliest:
                break
    return seen[:seen_count], totals
