"""Refines a maximum in one dimension, of a score that is costly to evaluate."""

from collections.abc import Callable

_MIN_CURVATURE = 1e-12  # a flatter or convex score sends the vertex a whole stride uphill


def parabola_vertex(score: Callable[[float], float], middle: float, stride: float) -> float:
    """Return the top of the parabola through the scores at `middle` and a stride to each side.

    The answer is never more than a stride from `middle`.
    """
    before, here, after = (score(middle + by) for by in (-stride, 0, stride))
    curvature = max(2 * here - before - after, _MIN_CURVATURE)
    shift = (after - before) / (2 * curvature)
    return float(middle + stride * min(max(shift, -1), 1))
