"""One target as the tests see it: its events, its blocks of time, and its background's terms."""

import math
from typing import NamedTuple

import numpy as np

from streamnet.checks.edges.window import RecentBins, hours_at, hours_until
from streamnet.model.arrays import Floats, Ints
from streamnet.model.bins import MISSING
from streamnet.model.delays import Lags, Queries
from streamnet.model.kernels import kernel, step_kernel

# Time is cut into blocks, and whatever is constant over one cancels. A block holds this many of the
# target's events on average, but is at least this many of the half-life's mean delays long.
_BLOCK_EVENTS = 10
_BLOCK_DELAYS = 48
# A lag is quick if it fits into a block so many times. Only then do the blocks tell a reaction from
# a busy stretch. A lag that is longer than a whole block is not tried.
_QUICK_LAGS_IN_A_BLOCK = 24
# The level follows the target's own events at these paces, in blocks.
_LEVEL_PACES = (1 / 8, 1 / 2, 2.0, 8.0)
BACKGROUND_TERMS = 1 + len(_LEVEL_PACES)


class Target(NamedTuple):
    """An event here is a bin in which the target had one or more."""

    node: int
    steps: Ints  # [event]
    bins: Ints  # [event]
    counts: Floats  # [event]
    blocks: Ints  # [event]; numbered from 0 among the blocks that have events
    queries: Queries
    watched: Floats  # [interval]; 1 where the target was observed, and else 0
    interval_blocks: Ints  # [interval]; −1 in a block without events
    block_bins: int
    quick_lags: int  # the lags before this are quick
    lag_count: int  # the lags before this are tried; it is even


@kernel
def target_of(window: RecentBins, node: int, lags: Lags) -> Target:
    """Gather a node's events, and cut the time in which it was watched into intervals."""
    by_node = window.by_node
    cells = slice(by_node.starts[node], by_node.starts[node + 1])
    cell_steps = by_node.steps[cells]
    cell_counts = by_node.counts[cells]
    observed = window.observed
    start = max(window.first_bins[node], observed[0])

    watched_bins = 0
    for at in range(0, len(observed), 2):
        watched_bins += max(observed[at + 1] - max(observed[at], start), 0)
    usual_gap = watched_bins / max(window.node_events[node], 1.0)
    block = math.ceil(max(_BLOCK_EVENTS * usual_gap, _BLOCK_DELAYS * lags.means[lags.own]))
    quick_lags = lag_count = 0
    for lag in range(len(lags.means)):
        if _QUICK_LAGS_IN_A_BLOCK * lags.means[lag] <= block:
            quick_lags = lag + 1
        if lag % 2 == 0 and lags.means[lag] <= block:
            lag_count = lag + 2

    size = len(cell_steps)
    steps = np.empty(size, np.int64)
    bins = np.empty(size, np.int64)
    blocks = np.empty(size, np.int64)
    counts = np.empty(size)
    room = 4 * size + len(observed) + 2
    query_bins = np.empty(room, np.int64)
    query_events = np.empty(room, np.int64)
    interval_blocks = np.empty(room, np.int64)
    watched = np.empty(room)

    # Walk from one place where something changes to the next: a cell, an outage or a block's end.
    now = start
    cell = end = events = queries = 0
    block_number = -1
    block_stop = start  # of the latest block with a cell
    while True:
        while end < len(observed) and observed[end] <= now:
            end += 1
        next_cell = by_node.step_bins[cell_steps[cell]] if cell < size else observed[-1] + 2 * block
        next_block = start + (next_cell - start) // block * block
        if now >= block_stop and now >= next_block:
            block_number += 1
            block_stop = next_block + block
        query_bins[queries] = now
        query_events[queries] = -1
        watched[queries] = end % 2
        interval_blocks[queries] = block_number if now < block_stop else -1
        queries += 1
        if end == len(observed):
            break
        following = min(observed[end], block_stop if now < block_stop else next_block)
        if next_cell == now:
            if cell_counts[cell] == MISSING:
                watched[queries - 1] = 0
                following = now + 1
            else:
                query_events[queries - 1] = events
                steps[events] = cell_steps[cell]
                bins[events] = now
                counts[events] = cell_counts[cell]
                blocks[events] = block_number
                events += 1
            cell += 1
            next_cell = by_node.step_bins[cell_steps[cell]] if cell < size else following
        now = min(following, next_cell)

    return Target(
        node,
        steps[:events],
        bins[:events],
        counts[:events],
        blocks[:events],
        Queries(query_bins[:queries], query_events[:queries]),
        watched[:queries],
        interval_blocks[:queries],
        block,
        quick_lags,
        lag_count,
    )


@step_kernel
def background_terms(window: RecentBins, target: Target, features: Floats) -> Floats:
    """Fill in the background's `features` [term, event], and return its exposure [term, interval].

    Term 0 is the target's hours. Each other term is a level: the hours times the target's recent
    rate, which is a trace of its events that fades in its own time, the running sum of its hours.
    """
    bins = target.queries.bins
    exposures = np.zeros((BACKGROUND_TERMS, len(bins)))
    own_time = 0.0
    before = hours_until(window.hours, target.node, bins[0])
    for q in range(len(bins) - 1):
        after = hours_until(window.hours, target.node, bins[q + 1])
        exposures[0, q] = target.watched[q] * (after - before)
        own_time += exposures[0, q]
        before = after
    for event, bin in enumerate(target.bins):
        features[0, event] = hours_at(window.hours, target.node, bin)

    for term in range(1, BACKGROUND_TERMS):
        life = _LEVEL_PACES[term - 1] * target.block_bins
        trace = life * window.node_events[target.node] / own_time
        for q in range(len(bins) - 1):
            event = target.queries.events[q]
            rest = exposures[0, q]
            if event >= 0:
                features[term, event] = -trace * math.expm1(-features[0, event] / life)
                exposures[term, q] = features[term, event]
                trace += target.counts[event] - features[term, event]
                rest = max(rest - features[0, event], 0.0)
            released = trace * (1 - math.exp(max(-rest / life, -30.0)))
            exposures[term, q] += released
            trace -= released
    return exposures
