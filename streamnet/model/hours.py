"""Each node's own hours, as its mix of a few shapes that all nodes share.

    hours[i, slot] = Σ_shape mixes[i, shape] · shapes[shape, slot]

This is probabilistic latent semantic analysis (Hofmann, 1999) of the counts by node and slot.
Shapes are fitted to the even cycles, and added while they predict the odd ones better. Nothing
here is random or goes through BLAS, so the same counts give the same bits in every process.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from streamnet.model.arrays import VECTOR_GAP, Floats, Ints
from streamnet.model.bins import Bins
from streamnet.model.history import History
from streamnet.model.kernels import interpreted_as, vector_kernel
from streamnet.model.rhythm import CLEAR_GAIN, Cycle, Rhythm

MOST_SHAPES = 12
_MOST_SAMPLED = 400  # nodes that the shapes are fitted on
_ITERATIONS = 8  # of each loop below; EM needs few, since it starts from its last answer
# What the feed's mix may be worth beside a node's own events. Held-out cycles choose among these.
_SHRINKAGES = (2.0, 0.5, 8.0, 32.0)


class Hours(NamedTuple):
    """The shapes, and each node's mix of them."""

    cycle: Cycle
    shapes: Floats  # [shape, slot]; each is positive, with mean 1 over the observed bins
    mixes: Floats  # [node, shape]; rows sum to 1

    @classmethod
    def shared(cls, rhythm: Rhythm, nodes: int) -> "Hours":
        """Return the hours in which every node keeps the one rhythm."""
        return cls(rhythm.cycle, rhythm.levels[None], np.ones((nodes, 1)))

    @classmethod
    def of(cls, history: History) -> "Hours":
        """Return the hours in a history's backgrounds."""
        if not history.background or len(history.background.shapes) == 1:
            return cls.shared(history.rhythm, history.node_count)
        own = history.background.for_nodes(history.node_count)
        return cls(own.cycle, own.shapes, own.mixes)

    def at(self, index: Ints, nodes: Ints) -> Floats:
        """Return the level of each of these nodes in its bin."""
        slots = self.cycle.slots(index // self.cycle.tick)
        return np.asarray((self.mixes[nodes] * self.shapes.T[slots]).sum(axis=1))

    def total(self, first: Ints, stop: Ints) -> Floats:
        """Return each node's hours summed over all these rising ranges of bins, as [node]."""
        totals = self.cycle.totals(self.shapes, first, stop).sum(axis=1)
        return np.asarray((self.mixes * totals).sum(axis=1))


class _Counts(NamedTuple):
    """Events as [node, slot] and observed bins as [slot], over some of the cycles."""

    events: sparse.csr_array
    bins: Floats
    node_events: Floats


class _Halves(NamedTuple):
    """The counts of the even cycles, of the odd ones, and of both."""

    even: _Counts
    odd: _Counts
    both: _Counts


class _Fit(NamedTuple):
    """Shapes and mixes, with what they gain over one shape in held-out log-likelihood."""

    shapes: Floats
    mixes: Floats
    gain: float = 0.0


def fit_hours(history: History) -> Hours:
    """Return each node's hours: the history's own rhythm, unless more shapes clearly help."""
    steps = history.steps
    cycle = history.rhythm.cycle
    bins = history.bins
    watched = np.where(steps.observed, steps.gap, 1)
    sample = _halves(bins, watched, cycle, _sample(bins))
    fit = _grow(sample, cycle) if sample else None
    if not sample or not fit or len(fit.shapes) == 1:
        return Hours.shared(history.rhythm, history.node_count)

    def score(shrinkage: float) -> float:
        return _score(sample.odd, _improve(sample.even, fit, shrinkage))

    shrinkage = max(_SHRINKAGES, key=score)
    final = fit
    for _ in range(3):
        final = _improve(sample.both, final, shrinkage, cycle)
    everyone = _halves(bins, watched, cycle, np.arange(bins.node_count))
    assert everyone
    usual = _usual_mix(sample.both, final.mixes)
    mixes = np.tile(usual, (bins.node_count, 1))
    _update_mixes(everyone.both, final.shapes, mixes, shrinkage * usual, 4 * _ITERATIONS)
    return Hours(cycle, final.shapes, mixes)


def gain_from_own_hours(bins: Bins, watched: Ints, cycle: Cycle) -> float:
    """Return the held-out log-likelihood by which own hours beat one rhythm, or else 0.

    `watched` [bin] is how many observed bins each listed bin ends.
    """
    sample = _halves(bins, watched, cycle, _sample(bins))
    return _grow(sample, cycle).gain if sample else 0.0


def _sample(bins: Bins) -> Ints:
    """Return rising nodes, spread evenly over the cells: the busiest, and some of all the rest."""
    cells = np.bincount(bins.nodes, minlength=bins.node_count)
    if len(cells) <= _MOST_SAMPLED:
        return np.arange(len(cells))
    marks = (np.arange(_MOST_SAMPLED) + 0.5) * cells.sum() / _MOST_SAMPLED
    return np.unique(np.cumsum(cells).searchsorted(marks))


def _halves(bins: Bins, watched: Ints, cycle: Cycle, nodes: Ints) -> _Halves | None:
    """Count these nodes' events by slot. Return None if there are no two halves to compare.

    A burst tells little more about a node's hours than one event does. So its counts are divided
    by their dispersion, which is Pearson's statistic between the halves.
    """
    if cycle.size == 1 or len(nodes) < 2:
        return None
    origin, slots = cycle.slots_between(int(bins.index[0]), int(bins.index[-1]) + 1)
    is_odd = np.arange(len(slots)) * cycle.tick // cycle.period % 2 == 1
    edges = origin + cycle.tick * np.arange(len(slots) + 1)
    following = np.minimum(bins.index.searchsorted(edges), len(bins) - 1)
    ahead = np.clip(bins.index[following] + 1 - edges, 0, watched[following])
    observed = np.diff(np.cumsum(watched)[following] - ahead).astype(np.float64)
    all_bins = np.bincount(slots, observed, cycle.size).astype(np.float64)
    odd_bins = np.bincount(slots, observed * is_odd, cycle.size).astype(np.float64)

    row_of = np.full(bins.node_count, -1, np.int32)
    row_of[nodes] = np.arange(len(nodes))
    cells = np.flatnonzero((row_of[bins.nodes] >= 0) & (bins.counts > 0))
    ticks = (bins.index[bins.starts.searchsorted(cells, "right") - 1] - origin) // cycle.tick
    if is_odd[ticks].all() or not is_odd[ticks].any():
        return None
    keys = row_of[bins.nodes[cells]].astype(np.int64) * cycle.size + slots[ticks]
    keys, entry = np.unique(keys, return_inverse=True)
    rows, columns = np.divmod(keys, cycle.size)
    both = np.bincount(entry, bins.counts[cells]).astype(np.float64)
    odd = np.bincount(entry, bins.counts[cells] * is_odd[ticks]).astype(np.float64)

    share = odd_bins[columns] / all_bins[columns]
    squares = np.bincount(rows, (odd - share * both) ** 2 / both, len(nodes))
    allowed = np.bincount(rows, share * (1 - share), len(nodes))
    dispersion = np.maximum(squares / np.maximum(allowed, 1e-9), 1)[rows]
    starts = rows.searchsorted(np.arange(len(nodes) + 1))

    def counts(events: Floats, bins: Floats) -> _Counts:
        table = sparse.csr_array((events / dispersion, columns, starts), (len(nodes), cycle.size))
        return _Counts(table, bins, table.sum(axis=1))

    return _Halves(
        even=counts(both - odd, all_bins - odd_bins),
        odd=counts(odd, odd_bins),
        both=counts(both, all_bins),
    )


def _grow(halves: _Halves, cycle: Cycle) -> _Fit:
    """Add shapes until two in a row fail to help clearly, and return the last fit that did."""
    train = halves.even
    one = Rhythm.estimate(cycle, train.events.sum(axis=0), train.bins).levels
    best = fit = _Fit(one[None], np.ones((train.events.shape[0], 1)))
    start = _score(halves.odd, fit)
    while len(fit.shapes) < min(len(best.shapes) + 2, MOST_SHAPES, len(fit.mixes)):
        fit = _improve(train, _with_new_shape(train, fit, cycle), _SHRINKAGES[0], cycle)
        gain = _score(halves.odd, fit) - start
        if gain > best.gain + CLEAR_GAIN:
            best = fit._replace(gain=gain)
    return best


def _with_new_shape(counts: _Counts, fit: _Fit, cycle: Cycle) -> _Fit:
    """Add the shape of the nodes that lead the first principal component of the residuals."""
    events = counts.events.toarray()
    expected = np.einsum("ns,st->nt", fit.mixes, fit.shapes * counts.bins / counts.bins.sum())
    expected *= events.sum(axis=1, keepdims=True)
    residuals = (events - expected) / np.sqrt(expected + 1)
    by_slot = residuals[np.argmax((residuals**2).sum(axis=1))]
    for _ in range(_ITERATIONS):
        by_node = np.einsum("nt,t->n", residuals, by_slot)
        by_node /= by_node[np.argmax(np.abs(by_node))] or 1.0
        by_slot = np.einsum("nt,n->t", residuals, by_node)
    lead = np.maximum(by_node, 0)[:, None] ** 2
    shape = Rhythm.estimate(cycle, (lead * events).sum(axis=0), counts.bins).levels
    # EM cannot leave a share of 0, so every node starts with some of the old and of the new.
    share = np.clip(lead, 0.05, 0.95)
    return _Fit(np.vstack((fit.shapes, shape)), np.hstack(((1 - share) * fit.mixes, share)))


def _improve(counts: _Counts, fit: _Fit, shrinkage: float, cycle: Cycle | None = None) -> _Fit:
    """Return the fit after some steps of EM. The shapes move only if their `cycle` is given."""
    shapes = fit.shapes
    mixes = fit.mixes.copy()
    for _ in range(_ITERATIONS):
        events = _update_mixes(counts, shapes, mixes, shrinkage * _usual_mix(counts, mixes), 2)
        if cycle:
            shapes = np.array([Rhythm.estimate(cycle, row, counts.bins).levels for row in events])
    return _Fit(shapes, mixes)


def _usual_mix(counts: _Counts, mixes: Floats) -> Floats:
    """Return the share of the feed's events that each shape has, as [shape]."""
    events: Floats = (counts.node_events[:, None] * mixes).sum(axis=0)
    return events / float(events.sum())


def _score(counts: _Counts, fit: _Fit) -> float:
    """Return the log-likelihood of the slots of these events, given each node's number of them."""
    events = counts.events.tocoo()
    means = (fit.mixes * np.average(fit.shapes, axis=1, weights=counts.bins)).sum(axis=1)
    levels = np.einsum("ns,st->nt", fit.mixes / means[:, None], fit.shapes)
    return float((events.data * np.log(levels[events.row, events.col])).sum())


def _update_mixes(
    counts: _Counts, shapes: Floats, mixes: Floats, prior: Floats, iterations: int
) -> Floats:
    """Improve `mixes` in place, and return the events put down to each [shape, slot]."""
    table = counts.events
    credit = np.zeros(shapes.T.shape)
    _mix_steps(
        starts=table.indptr.astype(np.int64, copy=False),
        slots=table.indices.astype(np.int64, copy=False),
        events=table.data,
        shapes=shapes.T.copy(),
        prior=prior,
        iterations=iterations,
        mixes=mixes,
        credit=credit,
    )
    return credit.T.copy()


def _mix_steps_in_numpy(
    starts: Ints,
    slots: Ints,
    events: Floats,
    shapes: Floats,
    prior: Floats,
    iterations: int,
    mixes: Floats,
    credit: Floats,
) -> None:
    nodes = np.repeat(np.arange(len(mixes)), np.diff(starts))
    for _ in range(iterations):
        parts = mixes[nodes] * shapes[slots]
        parts *= (events / parts.sum(axis=1))[:, None]
        mixes[:] = prior
        np.add.at(mixes, nodes, parts)
        mixes /= mixes.sum(axis=1, keepdims=True)
    np.add.at(credit, slots, parts)


@interpreted_as(_mix_steps_in_numpy)
@vector_kernel
def _mix_steps(
    starts: Ints,
    slots: Ints,
    events: Floats,
    shapes: Floats,
    prior: Floats,
    iterations: int,
    mixes: Floats,
    credit: Floats,
) -> None:
    """Repeat mix[s] ∝ prior[s] + Σ_slot events · mix[s] · shape[s] / Σ mix · shape, for each node.

    `shapes` and `credit` are [slot, shape]. The last step's shares of events are added to `credit`.
    """
    room = len(shapes) + VECTOR_GAP
    own = np.empty((len(prior), room))  # the shapes in one node's slots
    scales = np.empty(room)
    for node in range(len(mixes)):
        first = starts[node]
        size = starts[node + 1] - first
        for entry in range(size):
            for s in range(len(prior)):
                own[s, entry] = shapes[slots[first + entry], s]
        for iteration in range(iterations):
            scales[:size] = 0
            for s in range(len(prior)):
                mix = mixes[node, s]
                for entry in range(size):
                    scales[entry] += mix * own[s, entry]
            for entry in range(size):
                scales[entry] = events[first + entry] / scales[entry]
            if iteration == iterations - 1:
                for entry in range(size):
                    slot = slots[first + entry]
                    for s in range(len(prior)):
                        credit[slot, s] += scales[entry] * mixes[node, s] * shapes[slot, s]
            total = 0.0
            for s in range(len(prior)):
                found = 0.0
                for entry in range(size):
                    found += scales[entry] * own[s, entry]
                mixes[node, s] = prior[s] + mixes[node, s] * found
                total += mixes[node, s]
            for s in range(len(prior)):
                mixes[node, s] /= total
