"""What an estimator believes about the terms of some targets."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.slots import WHOLE, Shard, Slots

EVIDENCE_EVENTS = 2.0  # an edge has evidence once the data is worth this many clear events
_Z_95 = 1.959963984540054


class BatchEstimate(NamedTuple):
    """A batch fit that a filter can carry on from. Arrays are [row, slot]."""

    value: Floats
    deviation: Floats
    credit: Floats
    information: list[Floats]  # for the full form: about the logs of each target's positive terms
    shard: Shard = WHOLE

    def of(self, slots: Slots) -> tuple[Floats, Floats, Floats, list[Floats]]:
        """The part that a shard holds."""
        step = slots.shard.stride // self.shard.stride
        rows = slice(slots.shard.first // self.shard.stride, None, step)
        part = rows, slice(slots.width)
        return self.value[part], self.deviation[part], self.credit[part], self.information[rows]


@dataclass(frozen=True)
class Posterior:
    """A row of slots per target."""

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
        """From a batch fit's estimates and standard deviations."""
        shape = (value / deviation) ** 2
        where = slots.targets, slots.columns()
        return cls(*where, value, shape, credit, "gamma", EVIDENCE_EVENTS, deviation, decay)

    def interval(self, rows: Ints, slots: Ints) -> tuple[Floats, Floats]:
        """The 95% intervals of these terms."""
        value, shape = self.value[rows, slots], self.shape[rows, slots].astype(np.float64)
        if self.family == "lognormal":
            factor = np.exp(np.minimum(_Z_95 / np.sqrt(shape), 50))
            return value / factor, value * factor
        shape = np.maximum(shape, 1e-6)
        low, high = (value / shape * gammaincinv(shape, tail) for tail in (0.025, 0.975))
        if self.deviation is not None:  # near zero, a Gamma's upper bound collapses
            high = np.maximum(high, value + _Z_95 * self.deviation[rows, slots])
        return low, high
