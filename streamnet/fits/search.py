"""Finds the best octave of a score that is costly to ask for."""

from collections.abc import Callable

import numpy as np


def coarse_grid(low: float, high: float) -> list[float]:
    return list(np.arange(low, high + 1, 3.0).clip(low, high).tolist())


def maximise_log2(score: Callable[[float], float], low: float, high: float) -> float:
    """Scan in strides, since there may be several peaks, and then close in on the highest."""
    best = max(coarse_grid(low, high), key=score)
    for stride in (1.5, 0.75):
        best = max((min(max(best + by, low), high) for by in (0, -stride, stride)), key=score)
    if not low + stride <= best <= high - stride:
        return float(best)
    before, here, after = (score(best + by) for by in (-stride, 0, stride))
    shift = (after - before) / (2 * (2 * here - before - after) + 1e-12)
    return float(best + stride * min(max(shift, -1), 1))
