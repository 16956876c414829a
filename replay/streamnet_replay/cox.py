"""The paper's Cox models, in which a node's background drifts, in the paper's own symbols.

    x[k+1, i] = ((1 − η)·x[k, i] + η·Σ_{j≠i} x[k, j])·(1 − ω1·δt) + ω1·μ·δt + ε·√δt·N(0, 1)
    g[k+1, i] = (1 − ω2·δt)·g[k, i] + Σ_j α[i, j]·n[k, j]
    λ[k, i]   = h(exp(x[k, i]) + g[k, i]);   n[k, i] ~ Poisson(λ[k, i]·δt)

h(z) is z in the log-Gaussian Cox process (LGCP), and A / (1 + B·exp(−z)) in the logistic one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamnet.model.arrays import Floats, Ints
from streamnet.model.bins import MAX_COUNT
from streamnet.model.errors import SettingsError


class Sample(NamedTuple):
    """A simulated feed with its hidden truth. Arrays are [bin, node]."""

    counts: Ints
    expected: Floats  # λ·δt
    state: Floats  # x


@dataclass(frozen=True)
class Cox:
    """A model of the paper's section 2. Arrays are by node, and rates are per unit of time."""

    mu: Floats
    omega1: Floats
    epsilon: Floats
    alpha: Floats  # [target, source]
    omega2: Floats
    eta: Floats | None = None  # None where nothing diffuses
    logistic: Floats | None = None  # [A | B, node]
    dt: float = 0.1

    def __post_init__(self) -> None:
        nodes = len(self.mu)
        if self.alpha.shape != (nodes, nodes) or not (self.alpha >= 0).all():
            raise SettingsError(f"alpha must be {nodes} by {nodes}, with no value below 0.")
        for name, rate in (("omega1", self.omega1), ("omega2", self.omega2)):
            if not ((rate > 0) & (rate * self.dt <= 1)).all():
                raise SettingsError(f"{name}·dt is the share lost in a bin: keep it in (0, 1].")

    @classmethod
    def lgcp(cls, mu: float, omega1: float, epsilon: float, alpha: float, omega2: float) -> "Cox":
        """Make the one-node LGCP of section 2.1."""
        return cls.network(mu, omega1, epsilon, [[alpha]], omega2)

    @classmethod
    def logistic_lgcp(
        cls,
        mu: float,
        omega1: float,
        epsilon: float,
        alpha: float,
        omega2: float,
        a: float,
        b: float,
    ) -> "Cox":
        """Make the one-node logistic LGCP of section 2.2."""
        return cls.network(mu, omega1, epsilon, [[alpha]], omega2, logistic=(a, b))

    @classmethod
    def network(
        cls,
        mu: float,
        omega1: float,
        epsilon: float,
        alpha: ArrayLike,
        omega2: float,
        eta: float | None = None,
        logistic: tuple[float, float] | None = None,
    ) -> "Cox":
        """Make the network of section 2.3, whose nodes differ only in their rows of `alpha`."""
        matrix = np.asarray(alpha, np.float64)
        each = np.ones(len(matrix))
        return cls(
            mu=mu * each,
            omega1=omega1 * each,
            epsilon=epsilon * each,
            alpha=matrix,
            omega2=omega2 * each,
            eta=None if eta is None else eta * each,
            logistic=None if logistic is None else np.outer(logistic, each),
        )

    def vector(self) -> Floats:
        """Return the paper's θ: μ, ω1, ε, α, ω2, and then η, A and B where the model has them."""
        parts = self.mu, self.omega1, self.epsilon, self.alpha, self.omega2, self.eta, self.logistic
        return np.concatenate([part.ravel() for part in parts if part is not None])

    def transition(self) -> Floats:
        """Return the matrix that takes x to the next bin, before the pull to μ and the noise."""
        eta = np.zeros_like(self.mu) if self.eta is None else self.eta
        mixing = np.where(np.eye(len(eta), dtype=bool), 1 - eta[:, None], eta[:, None])
        return mixing * (1 - self.omega1 * self.dt)[:, None]

    def simulate(self, bins: int, rng: np.random.Generator, start: float | None = None) -> Sample:
        """Draw `bins` bins. x begins at `start`, or else at μ, and g at zero."""
        shape = (bins, len(self.mu))
        dt = self.dt
        sample = Sample(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape))
        pushes = self.omega1 * self.mu * dt + self.epsilon * dt**0.5 * rng.standard_normal(shape)
        transition = self.transition()
        decay = 1 - self.omega2 * dt
        x = self.mu if start is None else np.full(shape[1], start)
        g = np.zeros(shape[1])
        for k in range(bins):
            rate = np.exp(np.minimum(x, 100)) + g
            if self.logistic is not None:
                rate = self.logistic[0] / (1 + self.logistic[1] * np.exp(-rate))
            if rate.max() * dt > MAX_COUNT:
                raise SettingsError(
                    f"The counts pass {MAX_COUNT:.0e} in bin {k}. Lower alpha, eta or epsilon."
                )
            sample.counts[k] = rng.poisson(rate * dt)
            sample.expected[k] = rate * dt
            sample.state[k] = x
            x = transition @ x + pushes[k]
            g = decay * g + self.alpha @ sample.counts[k]
        return sample
