"""The kernels of the diagonal filter for events that have recipients.

A pair gets its Gamma with its first message, and is found through a hash table. Its trace is
brought up to date only when it is needed. Each target keeps a linked list of the pairs whose traces
may be live. So the work follows the deliveries, and the memory the pairs that are in use.

A message adds 1 to its pair's offset at once. What is left of the trace has not been spent yet, so

    rate = offset − trace
"""

import math
from typing import NamedTuple

import numpy as np

from streamnet.filters.gamma import BASELINE_SHAPE, CREDIT, EXPOSURE, FEATURE, OFFSET, SHAPE, match
from streamnet.model.arrays import VECTOR_GAP, Floats, Ints, Nodes
from streamnet.model.bins import Steps
from streamnet.model.deliveries import Deliveries
from streamnet.model.features import LIVE_TRACE
from streamnet.model.kernels import kernel, step_kernel
from streamnet.model.slots import Shard

TRACE = 3  # a pair has this after its shape, offset and credit
END = -1  # of a list of live pairs, and an empty place in the hash table
_IDLE = -2  # a pair that is in no list
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for Fibonacci hashing


class PairState(NamedTuple):
    """Arrays have room to grow. A list names each pair by its source, so that pairs can move."""

    baselines: Floats  # [row, SHAPE | OFFSET | CREDIT]
    score: Floats  # [row]; the log-likelihood, but for the present normalisers
    first_live: Nodes  # [row]
    exposure: Floats  # [1]; the rhythm, summed over the observed bins
    keys: Ints  # [pair]; target · 2^32 + source, in order of first appearance
    terms: Floats  # [pair, SHAPE | OFFSET | CREDIT | TRACE]
    trace_bins: Ints  # [pair]; the bin in which the trace has its stored value
    next_live: Nodes  # [pair]
    table: Nodes  # places in `keys`; its length is a power of two
    size: Ints  # [1]; the pairs in use


class PairRules(NamedTuple):
    shard: Shard
    decay: float
    prior_shape: float  # of a weight
    prior_rate: float


@step_kernel
def _key_of(source: int, target: int) -> int:
    return int(np.int64(target) << 32 | source)


@step_kernel
def _place_of(table: Nodes, keys: Ints, key: int) -> int:
    """Return where the hash table holds a key, or else the empty place at which it belongs."""
    last = len(table) - 1
    place = np.int64((np.uint64(key) * _SCRAMBLE) >> np.uint64(32)) & last
    while table[place] != END and keys[table[place]] != key:
        place = (place + 1) & last
    return int(place)


@kernel
def fill_table(table: Nodes, keys: Ints) -> None:
    """Enter all the keys into an empty hash table."""
    for pair, key in enumerate(keys):
        table[_place_of(table, keys, key)] = pair


@step_kernel
def _deliver(
    state: PairState, rules: PairRules, source: int, target: int, bin: int, count: int
) -> None:
    """Add messages to their pair, which starts at the prior if they are its first."""
    key = _key_of(source, target)
    row = target // rules.shard.stride
    place = _place_of(state.table, state.keys, key)
    pair = state.table[place]
    if pair == END:
        pair = state.table[place] = state.size[0]
        state.size[0] += 1
        state.keys[pair] = key
        state.terms[pair, SHAPE] = rules.prior_shape
        state.terms[pair, OFFSET] = rules.prior_rate
        state.next_live[pair] = _IDLE
        state.score[row] += rules.prior_shape * math.log(rules.prior_rate)
    else:
        state.terms[pair, TRACE] *= rules.decay ** float(bin + 1 - state.trace_bins[pair])
    state.terms[pair, TRACE] += count
    state.terms[pair, OFFSET] += count
    state.trace_bins[pair] = bin + 1
    if state.next_live[pair] == _IDLE:
        state.next_live[pair] = state.first_live[row]
        state.first_live[row] = source


@step_kernel
def _gather_live(
    state: PairState, rules: PairRules, target: int, bin: int, pairs: Ints, work: Floats
) -> int:
    """Put a target's live pairs in `pairs` and `work` from place 1 on, and return where they end.

    Pairs whose traces have died leave the list.
    """
    row = target // rules.shard.stride
    size = 1
    source = state.first_live[row]
    while source != END:
        pair = state.table[_place_of(state.table, state.keys, _key_of(source, target))]
        source = state.next_live[pair]
        trace = state.terms[pair, TRACE] * rules.decay ** float(bin - state.trace_bins[pair])
        if trace >= LIVE_TRACE:
            pairs[size] = pair
            work[FEATURE, size] = (1 - rules.decay) * trace
            work[EXPOSURE, size] = -rules.decay * trace
            size += 1
            continue
        state.next_live[pair] = _IDLE
        if size == 1:
            state.first_live[row] = source
        else:
            state.next_live[pairs[size - 1]] = source
    return size


@kernel
def update(
    state: PairState,
    rules: PairRules,
    steps: Steps,
    deliveries: Deliveries,
    known: Nodes,
    seen: int,
    baselines: Floats,
    own: tuple[Floats, Floats],
) -> None:
    """Predict, score and learn from each step's counts, and then deliver its messages.

    `known` is how many nodes have appeared by each step, `seen` how many had before them, and
    `baselines` [node] their prior means. Unless they are empty, `own` give the baseline's feature
    and exposure in each cell. The state must have room for a new pair for each cell and delivery.
    """
    first, stride = rules.shard
    own_features, own_exposures = own
    room = known[-1] + 1 + VECTOR_GAP
    work = np.empty((3, room))
    copy = np.empty((1, 3, room))
    pairs = np.empty(room, np.int64)
    delivery = 0
    for k, bin in enumerate(steps.bin):
        # 1. Take on the newcomers, who have sat through no exposure.
        for node in range(seen, known[k]):
            if node % stride == first:
                row = node // stride
                rate = BASELINE_SHAPE / baselines[node]
                state.baselines[row, SHAPE] = BASELINE_SHAPE
                state.baselines[row, OFFSET] = rate - state.exposure[0]
                state.score[row] = BASELINE_SHAPE * math.log(rate)
                state.first_live[row] = END
        seen = known[k]
        state.exposure[0] += 0.0 if len(own_features) else steps.elapsed[k]
        # 2. Match the moments of each target that has events. They then act on itself.
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            target = steps.nodes[cell]
            if target % stride != first:
                continue
            row = target // stride
            size = _gather_live(state, rules, target, bin, pairs, work)
            work[FEATURE, 0] = steps.level[k]
            work[EXPOSURE, 0] = state.exposure[0]
            if len(own_features):
                work[FEATURE, 0] = own_features[cell - steps.starts[0]]
                work[EXPOSURE, 0] += own_exposures[cell - steps.starts[0]]
            for part in range(3):
                copy[0, part, 0] = state.baselines[row, part]
                for at in range(1, size):
                    copy[0, part, at] = state.terms[pairs[at], part]
            at_event, jump = match(copy, 0, work, size, steps.counts[cell], -1)
            state.score[row] += at_event + jump
            for part in (SHAPE, OFFSET, CREDIT):
                state.baselines[row, part] = copy[0, part, 0]
                for at in range(1, size):
                    state.terms[pairs[at], part] = copy[0, part, at]
            _deliver(state, rules, target, target, bin, steps.counts[cell])
        # 3. Deliver the messages, which act from the next bin on.
        while delivery < len(deliveries.bins) and deliveries.bins[delivery] == bin:
            source = deliveries.sources[delivery]
            _deliver(state, rules, source, deliveries.targets[delivery], bin, 1)
            delivery += 1
