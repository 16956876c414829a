"""What the tests find, as tables of columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints


class PairTests(NamedTuple):
    """Each array is [pair], or [pair, lag]. Evidence is the log of an e-value."""

    sources: Ints
    targets: Ints
    evidence: Floats  # given the target's other sources
    alone: Floats  # the evidence against the target's background and own past only
    # The rest are set only for the pairs that were promising alone.
    weights: Floats  # over all lags
    errors: Floats  # the weight's standard error
    events: Floats  # the target's events put down to it
    asymmetry: Floats  # the z-score of the target's coming after the source rather than before
    shares: Floats  # [pair, lag]; of the weight
    gains: Floats  # [pair, lag]; the evidence for that lag by itself, or 0 if it is not promising

    def take(self, chosen: Flags | Ints) -> "PairTests":
        return PairTests._make(column[chosen] for column in self)

    @classmethod
    def join(cls, parts: Sequence["PairTests"]) -> "PairTests":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def zeros(cls, pairs: int, lags: int) -> "PairTests":
        ends = (np.zeros(pairs, np.int64) for _ in range(2))
        figures = (np.zeros(pairs) for _ in range(6))
        by_lag = (np.zeros((pairs, lags)) for _ in range(2))
        return cls._make((*ends, *figures, *by_lag))


class SelfTests(NamedTuple):
    """Whether each target sets itself off, beyond its own slowly moving level."""

    evidence: Floats  # [target]
    events: Floats  # [target]; those put down to its own earlier ones
    gains: Floats  # [target, lag]
