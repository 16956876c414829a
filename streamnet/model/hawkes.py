"""The discrete-time Hawkes model.

    λ[k, i] = baseline[i] · rhythm[k] + Σ_j weight[j → i] · feature[k, j]

and n[k, i] is Poisson with mean λ[k, i]. `model.features` defines the features.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from streamnet.model.arrays import Floats, Ints
from streamnet.model.errors import SettingsError
from streamnet.model.features import (
    checked_decay,
    draw_delays,
    feature_of,
    next_trace,
)
from streamnet.model.rhythm import Rhythm

# A simulation that would draw more events is refused, before it can exhaust the memory.
MAX_SIMULATED_EVENTS = 100_000_000
_FEW_NODES = 32  # for so few, all the eigenvalues take less time than importing a graph library


def spectral_radius(weights: sparse.csr_array) -> float:
    """Return the largest eigenvalue of non-negative weights. Below 1, every burst dies out."""
    if not weights.nnz:
        return 0.0
    if weights.shape[0] <= _FEW_NODES:
        return float(np.abs(np.linalg.eigvals(weights.toarray())).max())
    from scipy.sparse.csgraph import connected_components

    radius = float(weights.diagonal().max())
    _, part_of = connected_components(weights > 0, connection="strong")
    for part in np.flatnonzero(np.bincount(part_of) > 1):
        members = np.flatnonzero(part_of == part)
        radius = max(radius, _perron_root(weights[members][:, members]))
    return radius


def _perron_root(weights: sparse.csr_array) -> float:
    """Return the largest eigenvalue of a strongly connected part, by power iteration.

    The matrix is shifted so that a pure cycle converges too.
    """
    vector = np.ones(weights.shape[0])
    estimate = math.inf
    for _ in range(20_000):
        image = weights @ vector
        before = estimate
        estimate = float(image.sum() / vector.sum())
        settled = abs(estimate - before) <= 1e-13 * estimate
        if settled and np.abs(image - estimate * vector).sum() <= 1e-8 * image.sum():
            break
        vector = image + 0.5 * estimate * vector
        vector /= vector.sum()
    return estimate


@dataclass(frozen=True)
class Hawkes:
    """A Hawkes model with known parameters, which can simulate and forecast."""

    baseline: Floats  # events per bin
    weights: sparse.csr_array  # [source, target]
    decay: float
    rhythm: Rhythm

    def __post_init__(self) -> None:
        checked_decay(self.decay)
        nodes = len(self.baseline)
        if self.weights.shape != (nodes, nodes):
            raise SettingsError(
                f"weights has shape {self.weights.shape}, but {nodes} baselines need "
                f"({nodes}, {nodes})."
            )
        for name, values in (("baseline", self.baseline), ("weights", self.weights.data)):
            if not (np.isfinite(values) & (values >= 0)).all():
                raise SettingsError(f"Every value in {name} must be finite and at least 0.")

    def simulate(self, first: int, stop: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Draw the events in bins `first:stop`. Return their bins and nodes, oldest first.

        It draws the background and then each generation of offspring, so the cost follows the
        events and not the bins.
        """
        radius = spectral_radius(self.weights)
        if radius >= 1:
            raise SettingsError(
                f"The weights' spectral radius is {radius:.3g}, so the counts would grow without "
                "bound. Scale the weights until it is below 1."
            )
        bins, nodes = self._background(first, stop, rng)
        all_bins = [bins]
        all_nodes = [nodes]
        weights = self.weights
        edge_ends = np.cumsum(weights.data)
        row_starts = np.concatenate(([0.0], edge_ends))[weights.indptr]
        offspring = np.diff(row_starts)
        drawn = len(bins)
        while len(bins):
            children = rng.poisson(offspring[nodes])
            drawn += int(children.sum())
            _check_size(drawn)
            sources = np.repeat(nodes, children)
            bins = np.repeat(bins, children) + draw_delays(self.decay, len(sources), rng)
            position = row_starts[sources] + rng.random(len(sources)) * offspring[sources]
            edges = np.searchsorted(edge_ends, position, "right")
            nodes = weights.indices[np.minimum(edges, weights.indptr[sources + 1] - 1)]
            in_time = bins < stop
            bins = bins[in_time]
            nodes = nodes[in_time].astype(np.int64)
            all_bins.append(bins)
            all_nodes.append(nodes)
        bins = np.concatenate(all_bins)
        nodes = np.concatenate(all_nodes)
        order = np.argsort(bins, kind="stable")
        return bins[order], nodes[order]

    def _background(self, first: int, stop: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Draw the bins and nodes of the events that no earlier event caused."""
        tick = self.rhythm.cycle.tick
        origin, slots = self.rhythm.cycle.slots_between(first, stop)
        edges = np.clip(origin + tick * np.arange(len(slots) + 1), first, stop)
        mass = self.rhythm.levels[slots] * np.diff(edges)
        _check_size(self.baseline.sum() * mass.sum())
        per_tick = rng.poisson(self.baseline.sum() * mass)
        ticks = np.repeat(np.arange(len(slots)), per_tick)
        if not len(ticks):
            return ticks, ticks
        nodes = rng.choice(len(self.baseline), len(ticks), p=self.baseline / self.baseline.sum())
        return rng.integers(edges[ticks], edges[ticks + 1]), nodes

    def forecast(
        self, trace: Floats, first: int, bins: int, features: Floats | None = None
    ) -> Floats:
        """Return expected counts [bin, node] from bin `first` on, given its `trace` [node].

        The baselines' `features` [bin, node] take the place of the rhythm.
        """
        feedback = 1.0
        if bins > 1 and (radius := spectral_radius(self.weights)) >= 1:
            feedback = 0.99 / radius
            warnings.warn(
                f"The network's spectral radius is {radius:.3g}, so it is unstable. The forecast "
                "damps the effect of future events to stay bounded.",
                stacklevel=3,
            )
        if features is None:
            features = self.rhythm.at(first + np.arange(bins))[:, None]
        expected = features * self.baseline
        for row in expected:
            row += feature_of(trace @ self.weights, self.decay)
            trace = next_trace(trace, feedback * row, self.decay)
        return expected


def _check_size(events: float) -> None:
    """Raise `SettingsError` if a simulation would have too many events."""
    if events > MAX_SIMULATED_EVENTS:
        raise SettingsError(
            f"The simulation would pass the limit of {MAX_SIMULATED_EVENTS:,} events. "
            "Ask for less time, fewer nodes or lower rates."
        )
