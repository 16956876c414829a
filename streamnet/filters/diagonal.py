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
from streamnet.model.levels import Course
from streamnet.model.posterior import EVIDENCE_EVENTS, BatchEstimate, Posterior
from streamnet.model.rhythm import Rhythm
from streamnet.model.slots import Slots

MOST_DOUBLE_NODES = 5000  # beyond, an unrestricted network is stored in single precision
# A weight's prior shape. Well below 1, it puts most weights near zero and lets a few be large.
_PRIOR_SHAPE = 0.1
_PRIOR_OFFSPRING = 0.2  # events that one event is first thought to cause in the whole network
# It takes about this many of a source's events to overturn the prior, however large the network.
_MAX_PRIOR_RATE = 30.0


class DiagonalFilter(ShardFilter):
    """A filter with an independent Gamma for each term. `filters.gamma` has its kernels."""

    form = "diagonal"

    def __init__(
        self, decay: float, prior: Prior, slots: Slots, sources: float, single: bool = False
    ) -> None:
        """Start with no nodes. With `single`, the terms are stored in single precision."""
        super().__init__(decay, prior, slots, sources)
        self.shape = _PRIOR_SHAPE if prior.variance is None else 1 / prior.variance
        max_rate = _MAX_PRIOR_RATE if prior.variance is None else math.inf
        if prior.weight:
            self._weight_prior = WeightPrior(
                offspring=prior.weight,
                min_nodes=1.0,
                max_nodes=1.0,
                shape=self.shape,
                max_rate=max_rate,
            )
        else:
            max_nodes = self.sources if slots.allowed else math.inf
            self._weight_prior = WeightPrior(
                offspring=_PRIOR_OFFSPRING,
                min_nodes=self.sources,
                max_nodes=max_nodes,
                shape=self.shape,
                max_rate=max_rate,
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

    def learn(
        self,
        steps: Steps,
        known: Nodes,
        rhythm: Rhythm,
        baselines: Floats,
        course: Course | None = None,
    ) -> None:
        seen = self.nodes
        self.add_nodes(baselines[: known[-1]])
        own = (course.features, course.exposures) if course else (np.zeros(0), np.zeros(0))
        gamma.update(self.state, self.slots.layout, steps, known, seen, self.decay, *own)

    def absorb_exposure(self) -> None:
        self.by_target()["terms"][:, OFFSET, BASELINE] += self._own_exposure()
        self.own_exposure = None

    def _own_exposure(self) -> Floats:
        """Return what each row's baseline has been exposed to beyond the shared, as [row]."""
        if self.own_exposure is None:
            return np.zeros(self.rows)
        return self.own_exposure[self.targets]

    def _log_normaliser(self) -> Floats:
        return gamma.log_normaliser(self.state, self.slots.layout, self._own_exposure())

    def fade(self, keep: float) -> None:
        score = self.log_likelihood()
        terms = self.by_target()["terms"]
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
        self.state.score[rows] = (score + self._log_normaliser())[rows]
        self.state.prior_normaliser[rows] = 0

    def _exposure(self, rows: slice | Ints = slice(None)) -> Floats:
        """Return the running exposure of each slot, in a shape that broadcasts to [row, slot]."""
        exposure = self.state.exposure
        return exposure[self.slots.columns(rows)] if self.slots.allowed else exposure[: self.width]

    def take_over(self, other: ShardFilter) -> None:
        """Carry on from another form's filter for the same shard, keeping means and variances."""
        self.add_nodes(other.baselines)
        posterior = other.posterior(slice(None))
        self.by_target()["terms"][:] = np.stack(
            (posterior.shape, posterior.shape / posterior.value, posterior.credit), axis=1
        )
        self._keep_score(other.log_likelihood(), slice(self.rows))
        self.by_target()["hits"][:] = other.by_target()["hits"]
        self.shared()["trace"][:] = other.shared()["trace"]

    def adopt(self, estimate: BatchEstimate) -> None:
        """Move a filter that is still at its prior to a batch fit.

        A positive term keeps its mean, and gains half its shape as it would from events.
        """
        terms = self.by_target()["terms"]
        value, deviation, credit, _ = estimate.of(self.slots)
        terms[:, SHAPE] += (value / deviation) ** 2 / 2
        terms[:, OFFSET] += 1 / deviation
        np.divide(terms[:, SHAPE], value, out=terms[:, OFFSET], where=value > 0)
        terms[:, CREDIT] = credit

    def take(self, challenger: Self, rows: Ints) -> None:
        score = self.log_likelihood()
        own = self.posterior(rows)
        other = challenger.posterior(rows)
        fraction = fraction_seen(other.credit, own.credit)
        value = fraction * other.value + (1 - fraction) * own.value
        shape = other.shape + (1 - fraction) * np.maximum(own.shape - self.shape, 0)
        offset = shape / value - self._exposure(rows)
        offset[:, BASELINE] -= self._own_exposure()[rows]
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
        terms = self.by_target()["terms"][rows]
        columns = self.slots.columns(rows)
        shape = terms[:, SHAPE]
        rate = terms[:, OFFSET] + self._exposure(rows)
        rate[:, BASELINE] += self._own_exposure()[rows]
        credit = terms[:, CREDIT]
        if self.slots.allowed:
            unused = np.arange(self.width) >= self.slots.widths[rows, None]
            shape = np.where(unused, 1, shape)
            rate = np.where(unused, 1, rate)
        evidence = self.shape + EVIDENCE_EVENTS / 2  # a clear event adds a half to the shape
        return Posterior(
            targets=self.targets[rows],
            columns=columns,
            value=shape / rate,
            shape=shape,
            credit=credit,
            family="gamma",
            evidence_shape=evidence,
        )

    def log_likelihood(self) -> Floats:
        kept = self.by_target()
        return kept["score"] + kept["opening"] - self._log_normaliser()  # type: ignore[no-any-return]
