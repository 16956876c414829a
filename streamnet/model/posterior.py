"""What an estimator believes about the terms of some targets."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.slots import WHOLE, Shard, Slots

EVIDENCE_EVENTS = 2.0  # an edge has evidence once the data is worth this many clear events
# The standard normal's 97.5% quantile, which bounds a 95% interval.
_Z_95 = 1.959963984540054


class BatchEstimate(NamedTuple):
    """A batch fit that a filter can carry on from. Arrays are [row, slot]."""

    value: Floats
    deviation: Floats
    credit: Floats
    information: list[Floats]  # for the full form: about the logs of each target's positive terms
    shard: Shard = WHOLE

    def of(self, slots: Slots) -> tuple[Floats, Floats, Floats, list[Floats]]:
        """Return the value, deviation, credit and information of the rows that `slots` holds."""
        step = slots.shard.stride // self.shard.stride
        rows = slice(slots.shard.first // self.shard.stride, None, step)
        part = rows, slice(slots.width)
        return self.value[part], self.deviation[part], self.credit[part], self.information[rows]


@dataclass(frozen=True)
class Posterior:
    """The marginal distribution of each term. Arrays are [row, slot], with a row per target.

    A baseline's value is in events per bin, and a weight's in target events per source event.
    """

    targets: Ints
    columns: Nodes  # of each slot
    value: Floats
    shape: Floats  # (value / standard deviation)²: about how many clear events back the value
    credit: Floats  # the target's events put down to the term
    family: Literal["gamma", "lognormal"]
    evidence_shape: float  # the shape from which a weight counts as having evidence
    deviation: Floats | None = None  # from a batch fit, whose values can be exactly zero
    decay: Floats | None = None  # where each term has its own

    @classmethod
    def fitted(
        cls,
        slots: Slots,
        value: Floats,
        deviation: Floats,
        credit: Floats,
        decay: Floats | None = None,
    ) -> "Posterior":
        """Make Gammas with a batch fit's estimates as means, and its standard deviations."""
        shape = (value / deviation) ** 2
        return cls(
            targets=slots.targets,
            columns=slots.columns(),
            value=value,
            shape=shape,
            credit=credit,
            family="gamma",
            evidence_shape=EVIDENCE_EVENTS,
            deviation=deviation,
            decay=decay,
        )

    def interval(self, rows: Ints, slots: Ints) -> tuple[Floats, Floats]:
        """Return the ends of the 95% interval of each term (`rows[n]`, `slots[n]`)."""
        value = self.value[rows, slots]
        shape = self.shape[rows, slots].astype(np.float64)
        if self.family == "lognormal":
            factor = np.exp(np.minimum(_Z_95 / np.sqrt(shape), 50))
            return value / factor, value * factor
        low, high = gamma_interval(value, shape)
        if self.deviation is not None:  # near zero, a Gamma's upper bound collapses
            high = np.maximum(high, value + _Z_95 * self.deviation[rows, slots])
        return low, high


def gamma_interval(mean: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Return the ends of the central 95% of Gamma distributions."""
    shape = np.maximum(shape, 1e-6)
    low, high = (mean / shape * gammaincinv(shape, tail) for tail in (0.025, 0.975))
    return low, high
