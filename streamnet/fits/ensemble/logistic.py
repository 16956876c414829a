"""The link λ = ceiling / (1 + odds·exp(−z)), of the paper's section 2.2.

z is the background plus the weighted features. It visits every bin, empty or not.
"""

from typing import NamedTuple

import numpy as np
import scipy  # it loads `linalg` and `optimize`, which are slow to import, on first use
from scipy import special

from streamnet.fits.ensemble.blocks import Blocks
from streamnet.fits.ensemble.drift import PathGradient
from streamnet.fits.ensemble.observation_model import (
    NodeFit,
    ObservationModel,
    covariance_root,
    lost_to_drift,
)
from streamnet.fits.ensemble.particles import Observations
from streamnet.model.arrays import Floats
from streamnet.model.features import (
    feature_table,
)
from streamnet.model.history import History

# A step has these entries, in logs or logits, and then one per source, in units of z.
_SHIFT, _CEILING, _ODDS, _DECAY, _WEIGHTS = range(5)
_LEAST_INFORMATION = 4.0  # a parameter keeps its value unless its standard error is below a half
# The step of the finite difference in the decay's logit.
_DECAY_STRIDE = 1e-4


class _Scoring(NamedTuple):
    """What a step of Fisher scoring needs. The information is jacobianᵀ·jacobian."""

    gradient: Floats
    jacobian: Floats  # [bin, entry]; of the mean λ, over its square root
    expected: Floats  # [bin, path]
    steepness: Floats  # [bin, path]; dλ/dz


class LogisticLink(ObservationModel):
    """A node whose rate saturates at `ceiling`, in events per bin."""

    def __init__(
        self, history: History, blocks: Blocks, target: int, decay: float, fit_decay: bool = False
    ) -> None:
        super().__init__(history, blocks, target, decay)
        self.ceiling = self.odds = 1.0
        sizes = self.stop - self.first
        self._bins = np.repeat(self.stop - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        self._counts = np.zeros(len(self._bins))
        self._counts[np.searchsorted(self._bins, self.event_bins)] = self.event_counts
        self._rhythm = self.hours.at(self._bins)
        self._fit_decay = fit_decay
        self._features = self._features_at(decay)
        self._unit = 1 / np.maximum(np.sqrt((self._features**2).mean(axis=0)), 1e-6)

    def imitate(self, baseline: float, weights: Floats) -> float:
        """Start close to a linear fit. Returns the level of x that matches its baseline."""
        linear = baseline * self._rhythm + self._features @ weights
        usual = float(linear.mean())
        self.ceiling = 1.5 * max(float(np.quantile(linear, 0.99)), usual)
        self.odds = 4 * self.ceiling / baseline - 1
        quiet, busy = np.log(self.odds) + special.logit(np.array([baseline, usual]) / self.ceiling)
        self.weights = weights * (busy - quiet) / max(usual - baseline, 1e-9 * usual)
        self.weights = np.maximum(self.weights, 0)
        return float(np.log(quiet))

    def observations(self) -> Observations:
        return Observations(
            starts=self.blocks.starts(self._bins)[None],
            counts=self._counts,
            rhythm=self._rhythm,
            triggered=self._features @ self.weights,
            mass=self.mass[None],
            ceiling=np.array([self.ceiling]),
            odds=np.array([self.odds]),
            constant=-float(special.gammaln(self.event_counts + 1).sum()),
        )

    def m_step(self, paths: Floats) -> PathGradient:
        """Take one step of Fisher scoring, halved until it gains."""
        background = self._background(paths)
        gradient, jacobian, expected, steepness = self._score(background)
        information = jacobian.T @ jacobian
        free = information.diagonal() >= _LEAST_INFORMATION
        step = np.zeros(len(free))
        if free.any():
            root = scipy.linalg.cholesky(information[free][:, free] + np.eye(free.sum()))
            least = np.append(np.ones(_WEIGHTS), np.minimum(self.weights / self._unit, 1))
            goal = scipy.linalg.solve_triangular(root, gradient[free], trans="T")
            step[free] = scipy.optimize.lsq_linear(root, goal, (-least[free], 1), "bvls").x
        score = self._objective(expected)
        for _ in range(10):
            ceiling, odds, decay, weights = self._after(step)
            features = self._features_at(decay) if step[_DECAY] else self._features
            z = background * np.exp(step[_SHIFT]) + (features @ weights)[:, None]
            if self._objective(_link(z, ceiling, odds)) >= score:
                self.ceiling = ceiling
                self.odds = odds
                self.decay = decay
                self.weights = weights
                self._features = features
                break
            step /= 2
        quiet = _link(background, self.ceiling, self.odds)
        self.triggered_events = float(self._counts.sum() - quiet.mean(axis=1).sum())
        rise = steepness * background
        slope = self.blocks.total(self._bins, (self._counts[:, None] / expected - 1) * rise)
        return PathGradient(step[_SHIFT], slope, self.blocks.total(self._bins, rise**2 / expected))

    def summarise(
        self, paths: Floats, own: float, noise: float, rng: np.random.Generator
    ) -> NodeFit:
        """Sum up the fit. A weight is the extra events that one more source event brings."""
        background = self._background(paths)
        _, jacobian, expected, steepness = self._score(background)
        by_block = self.blocks.total(self._bins, jacobian * jacobian[:, :1])
        known = jacobian.T @ jacobian - lost_to_drift(by_block, own, noise)
        root = covariance_root(known, np.ones(len(known)))
        errors = np.sqrt((root**2).sum(axis=1))

        features = self._features
        mean = expected.mean(axis=1)
        quiet = _link(background, self.ceiling, self.odds)
        gain = steepness.mean(axis=1) @ features / np.maximum(features.sum(axis=0), 1e-300)
        baseline = quiet.mean()
        value = np.append(baseline, self.weights * gain)
        rise = quiet * (1 - quiet / self.ceiling)
        of_baseline = np.array([(rise * background).mean(), baseline, -rise.mean()]) @ root[:_DECAY]
        deviation = np.append(np.linalg.norm(of_baseline), errors[_WEIGHTS:] * self._unit * gain)
        caused = self._counts * (1 - quiet / expected).mean(axis=1)
        shares = caused / np.maximum(features @ self.weights, 1e-300) @ features * self.weights
        credit = np.append(self._counts.sum() - shares.sum(), shares)

        # The paths already carry the doubt about x, so draw the rest as if x were known.
        rest = jacobian[:, _CEILING:]
        root = covariance_root(rest.T @ rest, np.ones(rest.shape[1]))
        draws = root @ rng.standard_normal((len(root), paths.shape[1]))
        factor = np.exp((rest / np.sqrt(mean)[:, None]) @ draws)
        parts = (self.blocks.total(self._bins, part * factor) for part in (quiet, expected - quiet))
        return NodeFit(value, np.maximum(deviation, 1e-12), credit, *parts)

    def _features_at(self, decay: float) -> Floats:
        """Return every source's feature in the watched bins, as [bin, source]."""
        return feature_table(self.history.source_events, self._bins, decay)

    def _background(self, paths: Floats) -> Floats:
        """Return exp(x)·rhythm, as [bin, path], for paths of x as [block, path]."""
        background: Floats = np.exp(paths)[self.blocks.of(self._bins)] * self._rhythm[:, None]
        return background

    def _objective(self, expected: Floats) -> float:
        """Return Σ n·log λ − λ over bins and paths, for λ as [bin, path]."""
        return float((self._counts[:, None] * np.log(expected) - expected).sum())

    def _after(self, step: Floats) -> tuple[float, float, float, Floats]:
        """Return the ceiling, odds, decay and weights to which a step would lead."""
        decay = special.expit(special.logit(self.decay) + step[_DECAY])
        return (
            float(self.ceiling * np.exp(step[_CEILING])),
            float(self.odds * np.exp(step[_ODDS])),
            float(decay) if step[_DECAY] else self.decay,
            np.maximum(self.weights + step[_WEIGHTS:] * self._unit, 0),
        )

    def _score(self, background: Floats) -> _Scoring:
        """Return the derivatives of the log-likelihood, averaged over `background` [bin, path]."""
        triggered = self._features @ self.weights
        expected = _link(background + triggered[:, None], self.ceiling, self.odds)
        steepness = expected * (1 - expected / self.ceiling)
        by_decay = np.zeros(len(triggered))
        if self._fit_decay:
            nudged = self._features_at(
                float(special.expit(special.logit(self.decay) + _DECAY_STRIDE))
            )
            by_decay = (nudged @ self.weights - triggered) / _DECAY_STRIDE
        in_z = np.column_stack((-np.ones(len(triggered)), by_decay, self._features * self._unit))

        def derivatives(factor: Floats | float) -> Floats:
            """The mean over paths of factor·dλ/d(entry), as [bin, entry]."""
            steep = factor * steepness
            first = (steep * background).mean(axis=1), (factor * expected).mean(axis=1)
            return np.column_stack((*first, steep.mean(axis=1)[:, None] * in_z))

        gradient = derivatives(self._counts[:, None] / expected - 1).sum(axis=0)
        jacobian = derivatives(1.0) / np.sqrt(expected.mean(axis=1))[:, None]
        return _Scoring(gradient, jacobian, expected, steepness)


def _link(z: Floats, ceiling: float, odds: float) -> Floats:
    """Return the expected events per bin: ceiling / (1 + odds·exp(−z))."""
    expected: Floats = ceiling / (1 + odds * np.exp(-z))
    return expected
