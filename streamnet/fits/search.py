"""Searches in one dimension for the maximum of a score that is costly to evaluate."""

from collections.abc import Callable

import numpy as np

_GRID_STRIDE = 3.0  # octaves between the points of the first scan
_REFINING_STRIDES = (1.5, 0.75)  # octaves to each side of the best point so far, in turn
_MIN_CURVATURE = 1e-12  # a flatter or convex score sends the vertex a whole stride uphill


def coarse_grid(low: float, high: float) -> list[float]:
    """Return the points from `low` to `high` that `maximise_log2` scans first, in octaves."""
    return list(np.arange(low, high + 1, _GRID_STRIDE).clip(low, high).tolist())


def maximise_log2(score: Callable[[float], float], low: float, high: float) -> float:
    """Return the point from `low` to `high` with the highest score. Points are base-2 logarithms.

    It scans a coarse grid, since there may be several maxima, and then closes in on the highest.
    Some points are asked for twice, so `score` should remember its answers.
    """
    best = max(coarse_grid(low, high), key=score)
    for stride in _REFINING_STRIDES:
        best = max((min(max(best + by, low), high) for by in (0, -stride, stride)), key=score)
    if not low + stride <= best <= high - stride:
        return float(best)
    return parabola_vertex(score, best, stride)


def parabola_vertex(score: Callable[[float], float], middle: float, stride: float) -> float:
    """Return the top of the parabola through the scores at `middle` and a stride to each side.

    The answer is never more than a stride from `middle`.
    """
    before, here, after = (score(middle + by) for by in (-stride, 0, stride))
    curvature = max(2 * here - before - after, _MIN_CURVATURE)
    shift = (after - before) / (2 * curvature)
    return float(middle + stride * min(max(shift, -1), 1))
