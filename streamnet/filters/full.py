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
from streamnet.model.arrays import Floats, Ints, Nodes, runs, with_room
from streamnet.model.bins import MISSING, Steps
from streamnet.model.features import (
    BASELINE,
    FIRST_SOURCE,
    LIVE_TRACE,
    SOURCES,
    column_count,
    column_of,
)
from streamnet.model.kernels import interpreting, kernel
from streamnet.model.levels import Course
from streamnet.model.posterior import EVIDENCE_EVENTS, BatchEstimate, Posterior
from streamnet.model.rhythm import Rhythm
from streamnet.model.slots import Layout, Slots

# P0, the prior variance of each log term, unless the user gives one.
_PRIOR_VARIANCE = 1.0
_PRIOR_OFFSPRING = 0.5  # events that one event is first thought to cause in the whole network
# Bins with events over which the extra process noise of `update` fades.
_SETTLING = 10.0
# How far a log term may stray from 0, so that absurd counts cannot overflow it.
_MAX_LOG_TERM = 100.0
# A log cannot hold a batch fit's zeros, so they start at this many standard deviations.
_ZERO_DEVIATIONS = 0.05
_BLOCK_CELLS = 1 << 16  # bins × columns of features made at a time, to stay in the cache


class GaussianState(NamedTuple):
    """Each target's mean and covariance of its log terms, and its running sums."""

    theta: Floats  # [row, slot]
    covariance: Floats  # [row, slot, slot]
    credit: Floats  # [row, slot]
    score: Floats  # [row]
    event_score: Floats  # [row]; the part of the score that is earned at events
    age: Floats  # [row]; bins in which the target had events


@kernel
def expand(trace: Floats, steps: Steps, index: Ints, decay: float) -> tuple[Floats, Ints]:
    """Return the features [bin, column] and counts [bin, node] in the rising bins `index`.

    The features are those of `model.features`, cut off at `LIVE_TRACE`. The baseline's is left for
    the caller. `trace` [column] is moved on past the last bin.
    """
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
    state: GaussianState,
    layout: Layout,
    x: Floats,
    own: Floats,
    counts: Ints,
    drift: float,
    settling: float,
) -> None:
    """Predict, score and learn from features `x` [bin, column] and `counts` [bin, node].

    Unless `own` [bin, row] is empty, it holds the baseline's feature.
    With g each term's share of λ, u = P·g and v = gᵀu:

        P ← P + Q;   θ ← θ + u·(n − λ) / (1 + max(λ, n)·v);   P ← P − λ·uuᵀ / (1 + λ·v)

    The precision gains the expected information λ·ggᵀ, so P stays positive definite. Dividing by
    max(λ, n) keeps a surprising count from throwing θ past its target.

    Q is `drift`, plus c / (age + c)² in a bin with events, where c is `settling`. Early updates
    are linearised far from the truth, and without that allowance their error would never wash out.
    """
    g = np.empty(x.shape[1])
    u = np.empty(x.shape[1])
    table = layout.table
    for row in range(len(layout.widths)):
        theta = state.theta[row]
        p = state.covariance[row]
        size = layout.widths[row]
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
                if c == BASELINE and len(own):
                    feature = own[k, row]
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
                theta[c] = min(max(theta[c] + step * u[c], -_MAX_LOG_TERM), _MAX_LOG_TERM)
                u[c] *= scale  # the same factor on both sides keeps P exactly symmetric
            for c in range(size):
                along = u[c]
                for d in range(size):
                    p[c, d] -= along * u[d]


class FullFilter(ShardFilter):
    """A filter that tracks how a target's terms covary. It visits every bin, empty or not."""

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
        """Return the prior mean of each log term, as [row, slot]."""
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

    def learn(
        self,
        steps: Steps,
        known: Nodes,
        rhythm: Rhythm,
        baselines: Floats,
        course: Course | None = None,
    ) -> None:
        for first, stop in runs(np.diff(known, prepend=0) > 0):
            self.add_nodes(baselines[: known[first]])
            part = course and course._replace(spans=course.spans[first:stop])
            with interpreting(False):  # even a small feed can have many bins
                self._update(steps.part(first, stop), rhythm, part)

    def absorb_exposure(self) -> None:
        """Do nothing: this form learns from every bin as it passes, and keeps no exposure."""

    def _update(self, steps: Steps, rhythm: Rhythm, course: Course | None) -> None:
        """Learn from steps in which no new node appears, a block of bins at a time."""
        # Number the observed bins from 0; those up to `ends[k]` lead to listed bin k.
        ends = np.cumsum(np.where(steps.observed, steps.gap, 1))
        block = max(64, _BLOCK_CELLS // column_count(self.nodes))
        for first in range(0, int(ends[-1]), block):
            number = np.arange(first, min(first + block, ends[-1]))
            step = np.searchsorted(ends, number, "right")
            index = steps.bin[step] - (ends[step] - 1 - number)
            x, counts = expand(self.trace[: column_count(self.nodes)], steps, index, self.decay)
            x[:, BASELINE] = rhythm.at(index)
            own = course.table(rhythm, index, step, self.targets) if course else np.zeros((0, 0))
            update(self.state, self.slots.layout, x, own, counts, self.drift, self.settling)

    def fade(self, keep: float) -> None:
        """Forget, by mixing each row's precision with the prior's.

        With K = (keep·I + (1 − keep)·P / P0)⁻¹:  θ ← θ0 + keep·K·(θ − θ0);  P ← K·P.
        """
        priors = self._prior_theta()
        for row, size in enumerate(self.slots.widths.tolist()):
            theta = self.state.theta[row, :size]
            p = self.state.covariance[row, :size, :size]
            mix = keep * np.eye(size) + (1 - keep) / self.variance * p
            solved = np.linalg.solve(mix, np.column_stack((theta - priors[row, :size], p)))
            theta[:] = priors[row, :size] + keep * solved[:, 0]
            p[:] = (solved[:, 1:] + solved[:, 1:].T) / 2
        self.state.credit[:] *= keep
        self.state.age[:] *= keep

    def adopt(self, estimate: BatchEstimate) -> None:
        state = self.by_target()
        fitted = zip(*estimate.of(self.slots), strict=True)
        for row, (value, deviation, credit, information) in enumerate(fitted):
            positive = np.flatnonzero(value)
            floor = np.minimum(_ZERO_DEVIATIONS * deviation, np.exp(state["theta"][row]))
            covariance = np.linalg.inv(information + np.eye(len(positive)) / self.variance)
            state["theta"][row] = np.log(np.maximum(value, floor))
            state["covariance"][row][np.ix_(positive, positive)] = (covariance + covariance.T) / 2
            state["credit"][row] = credit
            state["age"][row] = math.fsum(credit)

    def take(self, challenger: Self, rows: Ints) -> None:
        own = self.by_target()
        other = challenger.by_target()
        fractions = fraction_seen(other["credit"][rows], own["credit"][rows])
        own["credit"][rows] = joint_credit(other["credit"][rows], own["credit"][rows])
        for row, (fraction,) in zip(rows, fractions, strict=True):
            values = np.exp([own["theta"][row], other["theta"][row]])
            own["theta"][row] = np.log((1 - fraction) * values[0] + fraction * values[1])
            own["covariance"][row] *= 1 - fraction
            own["covariance"][row] += fraction**2 * other["covariance"][row]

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
            targets=self.targets[rows],
            columns=self.slots.columns(rows),
            value=np.exp(state["theta"][rows].copy()),
            shape=1 / np.where(variance > 0, variance, 1),  # a slot that is not in use has none
            credit=state["credit"][rows],
            family="lognormal",
            evidence_shape=1 / self.variance + EVIDENCE_EVENTS,
        )

    def log_likelihood(self) -> Floats:
        return self.state.score[: self.rows].copy()
