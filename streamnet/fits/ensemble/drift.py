"""How the log backgrounds of a group of nodes move from step to step, and its M-step."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats

# The least standard deviation of a log background. At 0, EM could never move it again.
_MIN_SPREAD = 0.01
# The greatest, at which one standard deviation is already a factor of 55.
_MAX_SPREAD = 4.0
# The most by which one M-step may stretch or shrink the paths.
_MAX_STRETCH = 1.5
_STRETCH_DAMPING = 4.0  # in events; without it a quiet node's spread follows the sampling noise


class DriftProcess(NamedTuple):
    """The autoregression that the log backgrounds x follow, from block to block.

    With d = x − level:  d[k+1, i] = own·d[k, i] + shared·mean_{j≠i} d[k, j] + noise·N(0, 1).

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
        """Make the process from its persistence, diffusion and spread, each as [node]."""
        own = persistence * (1 - diffusion)
        return cls(level, own, persistence - own, spread * np.sqrt(1 - own**2))

    @property
    def persistence(self) -> Floats:
        """The share of a deviation common to all nodes that is left after one step."""
        return self.own + self.shared

    @property
    def diffusion(self) -> Floats:
        """The share of the persistence that follows the other nodes."""
        return self.shared / np.maximum(self.persistence, np.finfo(float).tiny)

    @property
    def spread(self) -> Floats:
        """The standard deviation of d in the long run, apart from what diffuses in."""
        spread: Floats = self.noise / np.sqrt(1 - self.own**2)
        return spread

    def slowed(self, factor: float, steps: int) -> "DriftProcess":
        """Return the process with the same spread, reached `factor` times more slowly."""
        persistence = np.minimum(self.persistence ** (1 / factor), _max_persistence(steps))
        return DriftProcess.of(self.level, persistence, self.diffusion, self.spread)


class PathGradient(NamedTuple):
    """The derivatives of one node's log-likelihood along its paths. Arrays are [step, path]."""

    shift: float  # to add to every x
    slope: Floats  # of the log-likelihood in x
    information: Floats


def refit(drift: DriftProcess, paths: Floats, gradients: list[PathGradient]) -> DriftProcess:
    """Return the process that best explains `paths` [node, step, path]: the M-step.

    Regressing each step on the one before is the paper's. It crawls when counts are few, because
    the paths then mostly echo the old parameters. So the paths are also shifted and stretched to
    suit the counts, which is parameter-expanded EM.
    """
    nodes, steps, _ = paths.shape
    means = paths.mean(axis=2)
    inner = 1 - drift.persistence
    ends = means[:, 0] + means[:, -1]
    level = (inner * (means.sum(axis=1) - ends) + ends) / (inner * (steps - 2) + 2)
    deviations = paths - level[:, None, None]
    total = deviations[:, :-1].sum(axis=0)
    persistence, diffusion, spread = np.zeros((3, nodes))
    for node, gradient in enumerate(gradients):
        before = deviations[node, :-1]
        after = deviations[node, 1:]
        others = (total - before) / max(nodes - 1, 1)
        own, shared = _regress(before, others, after) if steps > 1 else (0.0, 0.0)
        kept = min(own + shared, _max_persistence(steps))
        persistence[node] = kept
        diffusion[node] = shared / (own + shared) if shared else 0.0
        own = kept * (1 - diffusion[node])
        residual = after - own * before - (kept - own) * others
        squares = (residual**2).sum() / (1 - own**2) + (deviations[node, 0] ** 2).sum()
        stretch, pivot = _stretch(deviations[node], gradient)
        spread[node] = stretch * np.sqrt(squares / deviations[node].size)
        level[node] += gradient.shift - (stretch - 1) * pivot
    return DriftProcess.of(level, persistence, diffusion, np.clip(spread, _MIN_SPREAD, _MAX_SPREAD))


def _max_persistence(steps: int) -> float:
    """Return the bound on persistence: a drift that outlasts the data looks like the level."""
    return 1 - 1 / (steps + 1)


def _regress(first: Floats, second: Floats, outcome: Floats) -> tuple[float, float]:
    """Return the least-squares coefficients of two features, with neither below zero."""
    aa = (first**2).sum()
    ab = (first * second).sum()
    bb = (second**2).sum()
    ay = (first * outcome).sum()
    by = (second * outcome).sum()
    determinant = aa * bb - ab**2
    if determinant > 0 and min(ay * bb - by * ab, by * aa - ay * ab) > 0:
        return (ay * bb - by * ab) / determinant, (by * aa - ay * ab) / determinant
    a, b = (max(dot, 0) / norm if norm else 0.0 for dot, norm in ((ay, aa), (by, bb)))
    return (a, 0.0) if a * ay >= b * by else (0.0, b)


def _stretch(deviations: Floats, gradient: PathGradient) -> tuple[float, float]:
    """Return the factor on the paths after a step of Fisher scoring, and the pivot for it.

    The pivot is the information-weighted mean, about which a stretch leaves the shift right.
    """
    pivot = (gradient.information * deviations).sum() / max(
        gradient.information.sum(), np.finfo(float).tiny
    )
    arm = deviations - pivot
    information = (gradient.information * arm**2).sum() + _STRETCH_DAMPING * deviations.shape[1]
    stretch = 1 + (gradient.slope * arm).sum() / information
    return min(max(stretch, 1 / _MAX_STRETCH), _MAX_STRETCH), pivot
