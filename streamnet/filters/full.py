"""The full ExPKF: each target has a Gaussian over the logs of its terms, with a full covariance."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamnet.filters.base import (
    Prior,
    ShardFilter,
    SharedArray,
    TargetArray,
    fraction_seen,
    joint_credit,
)
from streamnet.model.arrays import Floats, Ints, Nodes, kernel, runs, with_room
from streamnet.model.bins import MISSING, Steps
from streamnet.model.features import (
    BASELINE,
    FIRST_SOURCE,
    LIVE_TRACE,
    SOURCES,
    column_count,
    column_of,
)
from streamnet.model.posterior import EVIDENCE_EVENTS, BatchEstimate, Posterior
from streamnet.model.rhythm import Rhythm
from streamnet.model.slots import Layout, Slots

_PRIOR_VARIANCE = 1.0
_PRIOR_OFFSPRING = 0.5  # events that one event is first thought to cause in the whole network
_SETTLING = 10.0
_FURTHEST = 100.0  # that a log term may stray, so that absurd counts cannot overflow it
_FOR_ZERO = 0.05  # in standard deviations: a log cannot hold the zeros of a batch fit
_BLOCK_CELLS = 1 << 16  # bins × columns of features made at a time, to stay in the cache


class GaussianState(NamedTuple):
    theta: Floats  # [row, slot]
    covariance: Floats  # [row, slot, slot]
    credit: Floats  # [row, slot]
    score: Floats  # [row]
    event_score: Floats  # [row]; the part of the score that is earned at events
    age: Floats  # [row]; bins in which the target had events


@kernel
def expand(trace: Floats, steps: Steps, index: Ints, decay: float) -> tuple[Floats, Ints]:
    """The features (1 − decay)·trace and the counts in each bin of `index`. Moves `trace` on."""
    x = np.zeros((len(index), len(trace)))
    counts = np.zeros((len(index), len(trace) - FIRST_SOURCE), np.int64)
    k = np.searchsorted(steps.bin, index[0])
    for at in range(len(index)):
        listed = steps.bin[k] == index[at]
        left = decay ** float(steps.gap[k] - 1) if listed and not steps.observed[k] else 1.0
        for column in range(FIRST_SOURCE, len(trace)):
            now = trace[column] * left
            if now < LIVE_TRACE:
                now = 0.0
            x[at, column] = (1 - decay) * now
            trace[column] = decay * now
        if listed:
            for cell in range(steps.starts[k], steps.starts[k + 1]):
                counts[at, steps.nodes[cell]] = steps.counts[cell]
                trace[column_of(steps.nodes[cell])] += max(steps.counts[cell], 0)
            k += 1
    return x, counts


@kernel
def update(
    state: GaussianState, layout: Layout, x: Floats, counts: Ints, drift: float, settling: float
) -> None:
    """With g each term's share of λ, u = P·g and v = gᵀu:

        P ← P + Q;   θ ← θ + u·(n − λ) / (1 + max(λ, n)·v);   P ← P − λ·uuᵀ / (1 + λ·v)

    The precision gains the expected information λ·ggᵀ, so P stays positive definite. Dividing by
    max(λ, n) keeps a surprising count from throwing θ past its target.

    Q is `drift`, plus c / (age + c)² in a bin with events, where c is `settling`. Early updates
    are linearised far from the truth, and without that allowance their error would never wash out.
    """
    g, u, table = np.empty(x.shape[1]), np.empty(x.shape[1]), layout.table
    for row in range(len(layout.widths)):
        theta, p, size = state.theta[row], state.covariance[row], layout.widths[row]
        for k in range(len(x)):
            n = counts[k, layout.first + row * layout.stride]
            q = drift
            if n > 0:
                state.age[row] += 1
                q += settling / (state.age[row] + settling) ** 2
            for c in range(size):
                p[c, c] += q
            if n == MISSING:
                continue
            expected = 0.0
            for c in range(size):
                feature = x[k, table[row, c] if len(table) else c]
                g[c] = feature * math.exp(theta[c]) if feature > 0 else 0.0
                expected += g[c]
                u[c] = 0.0
            for c in range(size):
                if g[c] > 0:
                    g[c] /= expected
                    for d in range(size):
                        u[d] += g[c] * p[c, d]
            v = 0.0
            for c in range(size):
                v += g[c] * u[c]
            state.score[row] -= expected
            if n > 0:
                at_event = n * math.log(expected) - math.lgamma(n + 1.0)
                state.event_score[row] += at_event
                state.score[row] += at_event
                for c in range(size):
                    state.credit[row, c] += n * g[c]
            step = (n - expected) / (1 + max(expected, n) * v)
            scale = math.sqrt(expected / (1 + expected * v))
            for c in range(size):
                theta[c] = min(max(theta[c] + step * u[c], -_FURTHEST), _FURTHEST)
                u[c] *= scale  # the same factor on both sides keeps P exactly symmetric
            for c in range(size):
                along = u[c]
                for d in range(size):
                    p[c, d] -= along * u[d]


class FullFilter(ShardFilter):
    form = "full"

    def __init__(self, decay: float, prior: Prior, slots: Slots, sources: float) -> None:
        super().__init__(decay, prior, slots, sources)
        self.variance = prior.variance or _PRIOR_VARIANCE
        self.drift = prior.drift or 0.0
        self.settling = _SETTLING if prior.drift is None else 0.0
        self.state = GaussianState(
            theta=np.zeros((0, FIRST_SOURCE)),
            covariance=np.zeros((0, FIRST_SOURCE, FIRST_SOURCE)),
            credit=np.zeros((0, FIRST_SOURCE)),
            score=np.zeros(0),
            event_score=np.zeros(0),
            age=np.zeros(0),
        )
        self.trace = np.zeros(FIRST_SOURCE)  # [column]

    @staticmethod
    def bytes_for(rows: int, width: int, restricted: bool) -> int:
        return 8 * rows * width * (width + 2)

    def reserve(self, nodes: int) -> None:
        state = self.state
        rows = self.slots.shard.rows(nodes)
        width = self.width if self.slots.allowed else column_count(nodes)
        self.state = GaussianState(
            theta=with_room(state.theta, rows, width),
            covariance=with_room(state.covariance, rows, width, width),
            credit=with_room(state.credit, rows, width),
            score=with_room(state.score, rows),
            event_score=with_room(state.event_score, rows),
            age=with_room(state.age, rows),
        )
        self.trace = with_room(self.trace, column_count(nodes))

    def _prior_theta(self) -> Floats:
        sources = self.sources if self.slots.allowed else max(self.sources, self.nodes)
        theta = np.empty((self.rows, self.width))
        theta[:, BASELINE] = [math.log(baseline) for baseline in self.baselines[self.targets]]
        theta[:, SOURCES] = math.log(self.prior.weight or _PRIOR_OFFSPRING / sources)
        return theta

    def _open(self, before: Ints) -> None:
        every = np.arange(self.width)
        new = (every >= before[:, None]) & (every < self.slots.widths[:, None])
        rows, slots = np.nonzero(new)
        self.state.theta[rows, slots] = self._prior_theta()[new]
        self.state.covariance[rows, slots, slots] = self.variance

    def learn(self, steps: Steps, known: Nodes, rhythm: Rhythm, baselines: Floats) -> None:
        for first, stop in runs(np.diff(known, prepend=0) > 0):
            self.add_nodes(baselines[: known[first]])
            self._update(steps.part(first, stop), rhythm)

    def _update(self, steps: Steps, rhythm: Rhythm) -> None:
        # Number the observed bins from 0; those up to `ends[k]` lead to listed bin k.
        ends = np.cumsum(np.where(steps.observed, steps.gap, 1))
        block = max(64, _BLOCK_CELLS // column_count(self.nodes))
        for first in range(0, int(ends[-1]), block):
            number = np.arange(first, min(first + block, ends[-1]))
            step = np.searchsorted(ends, number, "right")
            index = steps.bin[step] - (ends[step] - 1 - number)
            x, counts = expand(self.trace[: column_count(self.nodes)], steps, index, self.decay)
            x[:, BASELINE] = rhythm.at(index)
            update(self.state, self.slots.layout, x, counts, self.drift, self.settling)

    def fade(self, keep: float) -> None:
        """With K = (keep·I + (1 − keep)·P / P0)⁻¹:  θ ← θ0 + keep·K·(θ − θ0);  P ← K·P."""
        priors = self._prior_theta()
        for row, size in enumerate(self.slots.widths.tolist()):
            theta, p = self.state.theta[row, :size], self.state.covariance[row, :size, :size]
            mix = keep * np.eye(size) + (1 - keep) / self.variance * p
            solved = np.linalg.solve(mix, np.column_stack((theta - priors[row, :size], p)))
            theta[:] = priors[row, :size] + keep * solved[:, 0]
            p[:] = (solved[:, 1:] + solved[:, 1:].T) / 2
        self.state.credit[:] *= keep
        self.state.age[:] *= keep

    def adopt(self, estimate: BatchEstimate) -> None:
        state, fitted = self.by_target(), zip(*estimate.of(self.slots), strict=True)
        for row, (value, deviation, credit, information) in enumerate(fitted):
            positive = np.flatnonzero(value)
            floor = np.minimum(_FOR_ZERO * deviation, np.exp(state["theta"][row]))
            covariance = np.linalg.inv(information + np.eye(len(positive)) / self.variance)
            state["theta"][row] = np.log(np.maximum(value, floor))
            state["covariance"][row][np.ix_(positive, positive)] = (covariance + covariance.T) / 2
            state["credit"][row], state["age"][row] = credit, math.fsum(credit)

    def take(self, challenger: Self, rows: Ints) -> None:
        own, other = self.by_target(), challenger.by_target()
        shares = fraction_seen(other["credit"][rows], own["credit"][rows])
        own["credit"][rows] = joint_credit(other["credit"][rows], own["credit"][rows])
        for row, (share,) in zip(rows, shares, strict=True):
            values = np.exp([own["theta"][row], other["theta"][row]])
            own["theta"][row] = np.log((1 - share) * values[0] + share * values[1])
            own["covariance"][row] *= 1 - share
            own["covariance"][row] += share**2 * other["covariance"][row]

    def by_target(self) -> dict[TargetArray, NDArray[Any]]:
        state = self.state
        rows = slice(self.rows)
        slots = slice(self.width)
        return {
            "theta": state.theta[rows, slots],
            "covariance": state.covariance[rows, slots, slots],
            "credit": state.credit[rows, slots],
            "score": state.score[rows],
            "hits": state.event_score[rows],
            "age": state.age[rows],
        }

    def shared(self) -> dict[SharedArray, Floats]:
        return {"trace": self.trace[: column_count(self.nodes)]}

    def posterior(self, rows: slice | Ints) -> Posterior:
        state = self.by_target()
        variance = np.diagonal(state["covariance"], axis1=1, axis2=2)[rows]
        return Posterior(
            self.targets[rows],
            self.slots.columns(rows),
            np.exp(state["theta"][rows].copy()),
            1 / np.where(variance > 0, variance, 1),  # a slot that is not in use has none
            state["credit"][rows],
            "lognormal",
            1 / self.variance + EVIDENCE_EVENTS,
        )

    def log_likelihood(self) -> Floats:
        return self.state.score[: self.rows].copy()
