"""Counts drawn from a known network."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from streamnet.api.arguments import (
    is_duration,
    length_in_rows,
    mistake,
    required_decay,
    settings_of,
    whole,
)
from streamnet.api.messages import naming_arguments
from streamnet.api.tables import numbers_of
from streamnet.model.arrays import Ints
from streamnet.model.errors import SettingsError
from streamnet.model.hawkes import Hawkes
from streamnet.model.rhythm import Rhythm


def simulate(
    baseline: ArrayLike,
    weights: ArrayLike,
    bins: int,
    *,
    half_life: float | None = None,
    decay: float | None = None,
    seed: int | np.random.Generator | None = None,
) -> Ints:
    """Draw counts from the model: a row per bin, a column per node.

    `baseline` is each node's background events per bin, `weights[source, target]` the extra target
    events that one source event leads to, and `half_life` a number of bins.
    """
    if (rates := numbers_of(baseline)) is None:
        raise mistake("baseline", baseline, "a number for each node")
    matrix: Any = weights if sparse.issparse(weights) else numbers_of(weights)
    if matrix is None or matrix.ndim > 2:
        raise mistake("weights", weights, "a square table of numbers")
    if is_duration(half_life):
        raise mistake("half_life", half_life, "a number of bins")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise mistake("seed", seed, "a whole number from 0 up, or a Generator") from None
    rates, bins = rates.reshape(-1), whole("bins", bins)
    if bins < 1:
        raise SettingsError(f"bins is {bins}, but a simulation covers at least one.")
    with naming_arguments():
        scale = {"half_life": length_in_rows("half_life", half_life), "decay": decay}
        decay = required_decay(settings_of("run", scale), None)
    model = Hawkes(
        rates,
        sparse.csr_array(
            matrix if sparse.issparse(matrix) else np.atleast_2d(matrix), dtype=np.float64
        ),
        decay,
        Rhythm.flat(),
    )
    index, nodes = model.simulate(0, bins, rng)
    cells = np.bincount(index * len(rates) + nodes, minlength=bins * len(rates))
    return cells.reshape(bins, len(rates))
