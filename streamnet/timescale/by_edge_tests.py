"""The half-life at which the edge tests speak most clearly.

A background that drifts predicts well at a long half-life, and so can win the likelihood from real
reactions that are far quicker. It cancels in the tests, which makes them the better judge there.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from streamnet.fits.search import coarse_grid, maximise_log2
from streamnet.ingest.recording import Recording
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator

_FEWEST_OCTAVES, _MOST_OCTAVES = 2, 14  # by which a rival is quicker
# A quarter of the true half-life can be about as clear as the whole, so a rival must do far better.
_TIMES_CLEARER, _CLEARER_BY = 2.0, 20.0
_CLEAREST_AT = 0.8  # of the true half-life, give or take a third, on simulated feeds

# From a half-life to the feed in bins that suit it, and their configuration.
Trial = Callable[[float], tuple[Recording, Config]]


def half_life_by_edge_tests(trial: Trial, half_life: float, shortest: float) -> float | None:
    """A much shorter half-life, if the tests speak far more clearly there."""

    @cache
    def clarity(octave: float) -> float:
        """Σ z²/2 over the significant edges, which is on the scale of a log-likelihood."""
        recording, config = trial(2**octave)
        estimator = OnlineEstimator(replace(config, form="diagonal"))
        estimator.feed(recording.bins)
        edges = estimator.result(recording.input_summary).network.to_frame().filter("significant")
        return float((ndtri(np.maximum(edges["p_value"].to_numpy(), 1e-300)) ** 2).sum() / 2)

    own = math.log2(half_life)
    low, high = max(own - _MOST_OCTAVES, math.log2(shortest)), own - _FEWEST_OCTAVES
    best = max(map(clarity, coarse_grid(low, high))) if low <= high else 0
    if best <= _CLEARER_BY or best <= _TIMES_CLEARER * clarity(own) + _CLEARER_BY:
        return None
    return float(2 ** maximise_log2(clarity, low, high) / _CLEAREST_AT)
