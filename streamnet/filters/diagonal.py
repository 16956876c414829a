"""The diagonal ExPKF, whose cost follows the events and not the bins."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamnet.filters import gamma
from streamnet.filters.base import (
    Prior,
    ShardFilter,
    SharedArray,
    TargetArray,
    fraction_seen,
    joint_credit,
)
from streamnet.filters.gamma import BASELINE_SHAPE, CREDIT, OFFSET, SHAPE, GammaState, WeightPrior
from streamnet.model.arrays import Floats, Ints, Nodes, with_room
from streamnet.model.bins import Steps
from streamnet.model.features import (
    BASELINE,
    FIRST_SOURCE,
    SOURCES,
    column_count,
)
from streamnet.model.posterior import EVIDENCE_EVENTS, BatchEstimate, Posterior
from streamnet.model.rhythm import Rhythm
from streamnet.model.slots import Slots

MOST_DOUBLE_NODES = 5000  # beyond, an unrestricted network is stored in single precision
_PRIOR_SHAPE = 0.1
_PRIOR_OFFSPRING = 0.2  # events that one event is first thought to cause in the whole network
# It takes about this many of a source's events to overturn the prior, however large the network.
_MOST_PRIOR_RATE = 30.0


class DiagonalFilter(ShardFilter):
    form = "diagonal"

    def __init__(
        self, decay: float, prior: Prior, slots: Slots, sources: float, single: bool = False
    ) -> None:
        super().__init__(decay, prior, slots, sources)
        self.shape = _PRIOR_SHAPE if prior.variance is None else 1 / prior.variance
        max_rate = _MOST_PRIOR_RATE if prior.variance is None else math.inf
        if prior.weight:
            self._weight_prior = WeightPrior(prior.weight, 1.0, 1.0, self.shape, max_rate)
        else:
            most = self.sources if slots.allowed else math.inf
            self._weight_prior = WeightPrior(
                _PRIOR_OFFSPRING, self.sources, most, self.shape, max_rate
            )
        terms = np.zeros((0, 3, FIRST_SOURCE), np.float32 if single else np.float64)
        self.state = GammaState(
            terms=terms,
            score=np.zeros(0),
            prior_normaliser=np.zeros(0),
            event_score=np.zeros(0),
            exposure=np.zeros(FIRST_SOURCE),
            trace=np.zeros(FIRST_SOURCE),
        )

    @staticmethod
    def bytes_for(rows: int, width: int, restricted: bool) -> int:
        if restricted:
            return rows * width * 28  # three doubles, and the slot's column
        single = width > column_count(MOST_DOUBLE_NODES)
        return rows * width * (12 if single else 24)

    def reserve(self, nodes: int) -> None:
        state = self.state
        rows = self.slots.shard.rows(nodes)
        columns = column_count(nodes)
        width = self.width if self.slots.allowed else columns
        self.state = GammaState(
            terms=with_room(state.terms, rows, 3, width),
            score=with_room(state.score, rows),
            prior_normaliser=with_room(state.prior_normaliser, rows),
            event_score=with_room(state.event_score, rows),
            exposure=with_room(state.exposure, columns),
            trace=with_room(state.trace, columns),
        )

    def _open(self, before: Ints) -> None:
        gamma.open_slots(self.state, self.slots.layout, before, self.baselines, self._weight_prior)

    def learn(self, steps: Steps, known: Nodes, rhythm: Rhythm, baselines: Floats) -> None:
        seen = self.nodes
        self.add_nodes(baselines[: known[-1]])
        gamma.update(self.state, self.slots.layout, steps, known, seen, self.decay)

    def fade(self, keep: float) -> None:
        score, terms = self.log_likelihood(), self.by_target()["terms"]
        shape, rate = gamma.prior_of(self._weight_prior, self.nodes)
        terms[:, OFFSET] += self._exposure()
        self.state.exposure[:] = 0
        terms *= keep
        terms[:, SHAPE, SOURCES] += (1 - keep) * shape
        terms[:, OFFSET, SOURCES] += (1 - keep) * rate
        terms[:, SHAPE, BASELINE] += (1 - keep) * BASELINE_SHAPE
        terms[:, OFFSET, BASELINE] += (1 - keep) * BASELINE_SHAPE / self.baselines[self.targets]
        self._keep_score(score, slice(self.rows))

    def _keep_score(self, score: Floats, rows: slice | Ints) -> None:
        """Make these rows' log-likelihood read as it did before their terms were changed."""
        self.state.score[rows] = (score + gamma.log_normaliser(self.state, self.slots.layout))[rows]
        self.state.prior_normaliser[rows] = 0

    def _exposure(self, rows: slice | Ints = slice(None)) -> Floats:
        exposure = self.state.exposure
        return exposure[self.slots.columns(rows)] if self.slots.allowed else exposure[: self.width]

    def take_over(self, other: ShardFilter) -> None:
        """Carry on from another form's filter for the same shard, keeping means and variances."""
        self.add_nodes(other.baselines)
        belief = other.posterior(slice(None))
        self.by_target()["terms"][:] = np.stack(
            (belief.shape, belief.shape / belief.value, belief.credit), axis=1
        )
        self._keep_score(other.log_likelihood(), slice(self.rows))
        self.by_target()["hits"][:] = other.by_target()["hits"]
        self.shared()["trace"][:] = other.shared()["trace"]

    def adopt(self, estimate: BatchEstimate) -> None:
        """A positive term keeps its mean, and gains half its shape as it would from events."""
        terms = self.by_target()["terms"]
        value, deviation, credit, _ = estimate.of(self.slots)
        terms[:, SHAPE] += (value / deviation) ** 2 / 2
        terms[:, OFFSET] += 1 / deviation
        np.divide(terms[:, SHAPE], value, out=terms[:, OFFSET], where=value > 0)
        terms[:, CREDIT] = credit

    def take(self, challenger: Self, rows: Ints) -> None:
        score, own, other = self.log_likelihood(), self.posterior(rows), challenger.posterior(rows)
        share = fraction_seen(other.credit, own.credit)
        value = share * other.value + (1 - share) * own.value
        shape = other.shape + (1 - share) * np.maximum(own.shape - self.shape, 0)
        offset = shape / value - self._exposure(rows)
        credit = joint_credit(other.credit, own.credit)
        self.by_target()["terms"][rows] = np.stack((shape, offset, credit), axis=1)
        self._keep_score(score, rows)

    def by_target(self) -> dict[TargetArray, NDArray[Any]]:
        state = self.state
        return {
            "terms": state.terms[: self.rows, :, : self.width],
            "score": state.score[: self.rows],
            "opening": state.prior_normaliser[: self.rows],
            "hits": state.event_score[: self.rows],
        }

    def shared(self) -> dict[SharedArray, Floats]:
        columns = slice(column_count(self.nodes))
        return {"exposure": self.state.exposure[columns], "trace": self.state.trace[columns]}

    def posterior(self, rows: slice | Ints) -> Posterior:
        terms, columns = self.by_target()["terms"][rows], self.slots.columns(rows)
        shape, rate = terms[:, SHAPE], terms[:, OFFSET] + self._exposure(rows)
        credit = terms[:, CREDIT]
        if self.slots.allowed:
            unused = np.arange(self.width) >= self.slots.widths[rows, None]
            shape, rate = np.where(unused, 1, shape), np.where(unused, 1, rate)
        evidence = self.shape + EVIDENCE_EVENTS / 2  # a clear event adds a half to the shape
        return Posterior(
            self.targets[rows], columns, shape / rate, shape, credit, "gamma", evidence
        )

    def log_likelihood(self) -> Floats:
        kept = self.by_target()
        return kept["score"] + kept["opening"] - gamma.log_normaliser(self.state, self.slots.layout)  # type: ignore[no-any-return]
