"""How the log backgrounds of a group of nodes move from step to step, and its M-step."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats

_LEAST_SPREAD, _MOST_SPREAD = 0.01, 4.0
_MOST_STRETCH = 1.5
_STRETCH_DAMPING = 4.0  # in events; without it a quiet node's spread follows the sampling noise


class DriftProcess(NamedTuple):
    """With d = x − level:  d[k+1, i] = own·d[k, i] + shared·mean_{j≠i} d[k, j] + noise·N(0, 1).

    Arrays are by node. d starts as N(0, spread²).
    """

    level: Floats
    own: Floats
    shared: Floats
    noise: Floats

    @classmethod
    def of(
        cls, level: Floats, persistence: Floats, diffusion: Floats, spread: Floats
    ) -> "DriftProcess":
        own = persistence * (1 - diffusion)
        return cls(level, own, persistence - own, spread * np.sqrt(1 - own**2))

    @property
    def persistence(self) -> Floats:
        return self.own + self.shared

    @property
    def diffusion(self) -> Floats:
        return self.shared / np.maximum(self.persistence, np.finfo(float).tiny)

    @property
    def spread(self) -> Floats:
        """The standard deviation of d in the long run, apart from what diffuses in."""
        spread: Floats = self.noise / np.sqrt(1 - self.own**2)
        return spread

    def slowed(self, factor: float, steps: int) -> "DriftProcess":
        """The same spread, reached `factor` times more slowly."""
        persistence = np.minimum(self.persistence ** (1 / factor), _most_persistence(steps))
        return DriftProcess.of(self.level, persistence, self.diffusion, self.spread)


class PathGradient(NamedTuple):
    """What one node's counts ask of its paths. Arrays are [step, path]."""

    shift: float  # to add to every x
    slope: Floats  # of the log-likelihood in x
    information: Floats


def refit(drift: DriftProcess, paths: Floats, gradients: list[PathGradient]) -> DriftProcess:
    """The M-step, from paths [node, step, path].

    Regressing each step on the one before is the paper's. It crawls when counts are few, because
    the paths then mostly echo the old parameters. So the paths are also shifted and stretched to
    suit the counts, which is parameter-expanded EM.
    """
    nodes, steps, _ = paths.shape
    means, inner = paths.mean(axis=2), 1 - drift.persistence
    ends = means[:, 0] + means[:, -1]
    level = (inner * (means.sum(axis=1) - ends) + ends) / (inner * (steps - 2) + 2)
    away = paths - level[:, None, None]
    total = away[:, :-1].sum(axis=0)
    persistence, diffusion, spread = np.zeros((3, nodes))
    for node, gradient in enumerate(gradients):
        before, after = away[node, :-1], away[node, 1:]
        others = (total - before) / max(nodes - 1, 1)
        own, shared = _regress(before, others, after) if steps > 1 else (0.0, 0.0)
        kept = min(own + shared, _most_persistence(steps))
        persistence[node], diffusion[node] = kept, shared and shared / (own + shared)
        own = kept * (1 - diffusion[node])
        residual = after - own * before - (kept - own) * others
        squares = (residual**2).sum() / (1 - own**2) + (away[node, 0] ** 2).sum()
        stretch, pivot = _stretch(away[node], gradient)
        spread[node] = stretch * np.sqrt(squares / away[node].size)
        level[node] += gradient.shift - (stretch - 1) * pivot
    return DriftProcess.of(
        level, persistence, diffusion, np.clip(spread, _LEAST_SPREAD, _MOST_SPREAD)
    )


def _most_persistence(steps: int) -> float:
    """A drift that outlasts the data cannot be told from the level."""
    return 1 - 1 / (steps + 1)


def _regress(first: Floats, second: Floats, outcome: Floats) -> tuple[float, float]:
    """Least squares on two features, with neither coefficient below zero."""
    aa, ab, bb = (first**2).sum(), (first * second).sum(), (second**2).sum()
    ay, by = (first * outcome).sum(), (second * outcome).sum()
    determinant = aa * bb - ab**2
    if determinant > 0 and min(ay * bb - by * ab, by * aa - ay * ab) > 0:
        return (ay * bb - by * ab) / determinant, (by * aa - ay * ab) / determinant
    a, b = (max(dot, 0) / norm if norm else 0.0 for dot, norm in ((ay, aa), (by, bb)))
    return (a, 0.0) if a * ay >= b * by else (0.0, b)


def _stretch(away: Floats, gradient: PathGradient) -> tuple[float, float]:
    """A scoring step for the factor on the paths, about the pivot that leaves the shift right."""
    pivot = (gradient.information * away).sum() / max(
        gradient.information.sum(), np.finfo(float).tiny
    )
    arm = away - pivot
    information = (gradient.information * arm**2).sum() + _STRETCH_DAMPING * away.shape[1]
    stretch = 1 + (gradient.slope * arm).sum() / information
    return min(max(stretch, 1 / _MOST_STRETCH), _MOST_STRETCH), pivot
