"""A cheap search for the sources that a target's events often follow, at any delay."""

import math

import numpy as np

from streamnet.checks.edges.target import Target
from streamnet.checks.edges.window import RecentBins
from streamnet.model.arrays import Flags, Floats, Ints, step_kernel
from streamnet.model.delays import Lags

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
    step_bins = window.by_node.step_bins
    totals = np.zeros(scales + 1)
    seen = np.empty(min(len(eligible), _CELLS_BEFORE * len(target.steps)), np.int64)
    seen_count = 0
    for event, own_step in enumerate(target.steps):
        step = own_step
        scale = 0
        stop = window.step_starts[own_step]
        for cell in range(stop - 1, max(stop - _CELLS_BEFORE, 0) - 1, -1):
            if cell < window.step_starts[step]:  # it is the last of an earlier step
                while cell < window.step_starts[step]:
                    step -= 1
                delay = target.bins[event] - step_bins[step]
                while scale < scales and delay > lags.means[2 * scale + 1]:
                    scale += 1
            source = window.cell_nodes[cell]
            mark = 1 + event * (scales + 1) + scale
            if tallies[source, -1] != mark:
                if not tallies[source, -1]:
                    seen[seen_count] = source
                    seen_count += 1
                tallies[source, -1] = mark
                pairs = spontaneous[event] * max(window.cell_counts[cell], 0)
                tallies[source, scale] += pairs
                totals[scale] += pairs

    best = np.full(MOST_SCREENED, -1, np.int64)
    gains = np.full(MOST_SCREENED, _LEAST_GAIN)
    everyone = totals.sum()
    for source in seen[:seen_count]:
        # Its usual share is halfway between that of the whole feed and that of the cells looked at.
        share = window.node_events[source] / window.crowd_events[-1] / 2
        for scale in range(scales + 1):
            share += tallies[source, scale] / everyone / 2
        found = due = gain = 0.0
        for scale in range(scales):
            found += tallies[source, scale]
            due += share * totals[scale]
            if found > due and (found - due) ** 2 > 2 * due * _LEAST_GAIN:
                gain = max(gain, found * math.log(found / due) - found + due)
        tallies[source] = 0
        weakest = gains.argmin()
        if eligible[source] and gain > gains[weakest]:
            best[weakest] = source
            gains[weakest] = gain
    return best
