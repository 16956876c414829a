"""The link λ = background + triggered, of the log-Gaussian Cox process (paper, section 2.1).

Its cost follows the events, and not the bins.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse, special

from streamnet.fits.design import Design, Problem, own_copy
from streamnet.fits.ensemble.blocks import Blocks
from streamnet.fits.ensemble.drift import PathGradient
from streamnet.fits.ensemble.observation_model import (
    NodeFit,
    ObservationModel,
    covariance_root,
    lost_to_drift,
)
from streamnet.fits.ensemble.particles import Observations
from streamnet.fits.solver import Penalty, information, intensities, objective, solve
from streamnet.fits.terms import describe
from streamnet.model.arrays import Floats, Ints
from streamnet.model.features import (
    BASELINE,
    SOURCES,
    exposure_table,
    source_of,
)
from streamnet.model.kernels import kernel

_BACKGROUND_EVENTS = 0.5  # a prior that keeps the log background finite
# The step of the finite differences in the decay's logit.
_DECAY_STRIDE = 0.1
# The solver's iterations at each trial decay.
_PROFILE_ITERATIONS = 4


class LinearLink(ObservationModel):
    """A node whose M-step is the regression of an MM fit, with the paths as its baseline."""

    def __init__(
        self,
        design: Design,
        blocks: Blocks,
        target: int,
        decay: float,
        weights: Floats,
        sparsity: float = 0.0,
        redesign: Callable[[float], Design] | None = None,
    ) -> None:
        """Start from `weights` [source].

        With `redesign`, which gives the design at another decay, the decay is fitted too.
        """
        super().__init__(design.history, blocks, target, decay)
        self.weights = weights.copy()
        self._problem = own_copy(design.problem(target))
        self._rhythm = self._problem.x[self._problem.first]
        self._starts = blocks.starts(self.event_bins)
        self._penalty = Penalty(_BACKGROUND_EVENTS, 0.0, sparsity)
        self._redesign = redesign
        self._factorials = float(special.gammaln(self.event_counts + 1).sum())

    def observations(self) -> Observations:
        self.triggered_events = math.fsum(self._problem.exposure[SOURCES] * self.weights)
        return Observations(
            starts=self._starts[None],
            counts=self.event_counts,
            rhythm=self._rhythm,
            triggered=self._triggered(),
            mass=self.mass[None],
            ceiling=np.zeros(1),
            odds=np.zeros(1),
            constant=-self.triggered_events - self._factorials,
        )

    def m_step(self, paths: Floats) -> PathGradient:
        background = np.exp(paths)
        credit = self._pool_background(background)
        w = np.append(1.0, self.weights)
        if self._redesign:
            self._move_decay(self._redesign, w)
        solve(self._problem, self._penalty, w, 1)
        self.weights = w[SOURCES]
        expected = background * self.mass[:, None]
        return PathGradient(math.log(w[BASELINE]), credit - expected, expected)

    def summarise(
        self, paths: Floats, own: float, noise: float, rng: np.random.Generator
    ) -> NodeFit:
        background = np.exp(paths)
        self._pool_background(background)
        problem = self._problem
        w = np.append(1.0, self.weights)
        _, deviation, credit, _ = describe(problem, self._penalty, w)
        chosen = np.flatnonzero(w)
        factors = problem.counts / intensities(problem, w) ** 2
        rows = problem.x, problem.columns, np.append(problem.first, len(problem.x))
        features = sparse.csr_array(rows, shape=(len(factors), len(w)))[:, chosen]
        by_row = factors * problem.x[problem.first], np.arange(len(factors)), self._starts
        by_block = sparse.csr_array(by_row, shape=(self.blocks.count, len(factors))) @ features
        known = information(problem, factors, chosen)
        known -= lost_to_drift(by_block.toarray(), own, noise)
        # No term can explain many more events than there are, however singular the information.
        ridge = (problem.exposure[chosen] / (problem.counts.sum() + 1)) ** 2
        root = covariance_root(known, ridge + 1e-12)
        deviation[chosen] = np.sqrt((root**2).sum(axis=1))
        errors = root[SOURCES] @ rng.standard_normal((len(chosen), paths.shape[1]))
        sources = self.history.slots.sources(self.target)[source_of(chosen[SOURCES])]
        by_range = exposure_table(
            self.history.source_events, sources, self.first, self.stop, self.decay
        )
        exposure = self.blocks.total(self.first, by_range)
        weights = w[chosen[SOURCES], None] + errors - errors.mean(axis=1, keepdims=True)
        triggered = exposure @ weights
        w[BASELINE] = problem.exposure[BASELINE] / self.mass.sum()
        deviation[BASELINE] *= w[BASELINE]
        expected = background * self.mass[:, None]
        return NodeFit(
            value=w,
            deviation=deviation,
            credit=credit,
            background=expected,
            triggered=np.maximum(triggered, 0),
        )

    def _triggered(self) -> Floats:
        """Return the part of λ that earlier events cause, in each bin with events."""
        return intensities(self._problem, np.append(0.0, self.weights))

    def _pool_background(self, background: Floats) -> Floats:
        """Make the baseline's feature stand for all paths. Return each path's credit.

        It gives each row the paths' mean of 1/λ, so the regression has the gradient of the EM
        objective, and so its fixed points, at the cost of a single path.
        """
        problem = self._problem
        credit = np.zeros_like(background)
        rows = problem.counts, self._rhythm, self._triggered()
        problem.x[problem.first] = _pool_paths(self._starts, *rows, background, credit)
        problem.exposure[BASELINE] = (self.mass * background.mean(axis=1)).sum()
        return credit

    def _move_decay(self, redesign: Callable[[float], Design], w: Floats) -> None:
        """Take a Newton step on the profile of the objective over the decay's logit."""
        before = self._problem
        here = float(special.logit(self.decay))

        def refitted(logit: float, terms: Floats) -> tuple[float, Problem]:
            problem = own_copy(redesign(float(special.expit(logit))).problem(self.target))
            problem.x[problem.first] = before.x[before.first]
            problem.exposure[BASELINE] = before.exposure[BASELINE]
            solve(problem, self._penalty, terms, _PROFILE_ITERATIONS)
            return objective(problem, self._penalty, terms), problem

        low, middle, high = (refitted(here + _DECAY_STRIDE * by, w.copy())[0] for by in (-1, 0, 1))
        curvature = max(2 * middle - low - high, 0) / _DECAY_STRIDE**2 + 1
        here += min(max((high - low) / (2 * _DECAY_STRIDE) / curvature, -0.5), 0.5)
        self.decay = float(special.expit(here))
        self._problem = refitted(here, w)[1]


@kernel
def _pool_paths(
    starts: Ints,
    counts: Floats,
    rhythm: Floats,
    triggered: Floats,
    background: Floats,
    credit: Floats,
) -> Floats:
    """Add n·b/λ to `credit` [block, path], and return each row's mean(b/λ) / mean(1/λ)."""
    pooled = np.empty(len(counts))
    for block in range(len(starts) - 1):
        for r in range(starts[block], starts[block + 1]):
            shares = inverses = 0.0
            for path in range(background.shape[1]):
                own = background[block, path] * rhythm[r]
                inverse = 1 / (own + triggered[r])
                credit[block, path] += counts[r] * own * inverse
                shares += own * inverse
                inverses += inverse
            pooled[r] = shares / inverses
    return pooled
