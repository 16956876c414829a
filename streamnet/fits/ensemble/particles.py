"""The E-step: a guided particle filter, and backward simulation (the paper's appendix A)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamnet.fits.ensemble.drift import DriftProcess
from streamnet.model.arrays import Floats, Ints
from streamnet.model.kernels import kernel

_UNGUIDED = 0.1  # the share of draws from the bare transition, which bounds the weights
# Metropolis moves that each path tries at each step of backward simulation.
_BACKWARD_MOVES = 2
_DIFFERENCE_STEP = 0.05  # in x, for finite differences


class Observations(NamedTuple):
    """The counts of a group of nodes, and all of their intensity that is not random.

    A node's step owns the rows `starts[node, step]:starts[node, step + 1]`, one per bin. With
    z = exp(x)·rhythm + triggered, the expected count is ceiling / (1 + odds·exp(−z)). Where the
    ceiling is 0 it is z itself, and bins without events need no row: `mass` stands for them.
    """

    starts: Ints
    counts: Floats
    rhythm: Floats
    triggered: Floats
    mass: Floats  # [node, step]; the rhythm summed over the watched bins
    ceiling: Floats  # [node]
    odds: Floats  # [node]
    constant: float  # the part of the log-likelihood that does not depend on x

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        """Join single nodes' observations into a group's."""
        offsets = np.cumsum([0, *(len(part.counts) for part in parts[:-1])])
        starts, *arrays = (np.concatenate([part[at] for part in parts]) for at in range(7))
        constant = sum(part.constant for part in parts)
        return cls._make((starts + offsets[:, None], *arrays, constant))


class ParticleHistory(NamedTuple):
    """The filter's particles at every step."""

    x: Floats  # [step, node, particle]
    cumulative: Floats  # [step, particle]; running sums of the weights, ending at 1
    parent: Ints  # [step, particle]
    log_likelihood: float
    survival: float  # the effective sample size as a share of the particles, averaged over steps


def run_filter(
    observations: Observations, drift: DriftProcess, particles: int, rng: np.random.Generator
) -> ParticleHistory:
    """Filter the group's log backgrounds forward through all the steps."""
    nodes, steps = observations.mass.shape
    x = np.empty((steps, nodes, particles))
    cumulative = np.empty((steps, particles))
    filtered = ParticleHistory(
        x=x,
        cumulative=cumulative,
        parent=np.empty((steps, particles), np.int64),
        log_likelihood=0.0,
        survival=0.0,
    )
    score, survival = _filter(observations, drift, drift.spread, filtered, rng)
    return filtered._replace(log_likelihood=score + observations.constant, survival=survival)


def draw_paths(
    filtered: ParticleHistory, drift: DriftProcess, paths: int, rng: np.random.Generator
) -> Floats:
    """Draw paths of x given all the counts, as [node, step, path]."""
    steps, nodes, _ = filtered.x.shape
    drawn = np.empty((nodes, steps, paths))
    _sample_backward(filtered, drift, drawn, rng)
    return drawn


@kernel
def log_likelihoods(
    observations: Observations, node: int, step: int, x: Floats, out: Floats
) -> None:
    """Write Σ n·log λ − λ over one step's bins for each x into `out`, less a constant."""
    ceiling = observations.ceiling[node]
    odds = observations.odds[node]
    mass = observations.mass[node, step]
    counts = observations.counts
    rhythm = observations.rhythm
    triggered = observations.triggered
    first = observations.starts[node, step]
    stop = observations.starts[node, step + 1]
    for p in range(len(x)):
        background = math.exp(x[p])
        total = 0.0 if ceiling else -background * mass
        for r in range(first, stop):
            expected = background * rhythm[r] + triggered[r]
            if ceiling:
                expected = ceiling / (1 + odds * math.exp(-expected))
                total -= expected
            if counts[r]:
                total += counts[r] * math.log(expected)
        out[p] = total


@kernel
def resample(cumulative: Floats, offset: float, chosen: Ints) -> None:
    """Write the particles that systematic resampling draws into `chosen`.

    Systematic resampling: the particles under the evenly spaced points (offset + p) / size.
    """
    size = len(chosen)
    at = 0
    for p in range(size):
        while at < size - 1 and cumulative[at] <= (offset + p) / size:
            at += 1
        chosen[p] = at


@kernel
def _predict(drift: DriftProcess, x: Floats, out: Floats) -> None:
    """Write the mean of the next step into `out`. Both it and `x` are [node, particle]."""
    nodes, size = x.shape
    level = drift.level
    own = drift.own
    shared = drift.shared
    for p in range(size):
        total = 0.0
        for i in range(nodes):
            total += x[i, p] - level[i]
        for i in range(nodes):
            away = x[i, p] - level[i]
            out[i, p] = level[i] + own[i] * away + shared[i] * (total - away) / max(nodes - 1, 1)


@kernel
def _laplace_guide(
    observations: Observations, node: int, step: int, mean: float, variance: float, work: Floats
) -> tuple[float, float]:
    """Return (a, b) such that the step's log-likelihood is near a·x − b·x²/2 at the mode.

    One Newton search serves all the particles, whose forecast is N(mean, variance).
    """
    points = work[0]
    values = work[1]
    peak = mean
    curvature = 0.0
    reach = 1.0
    last = 0.0
    for _ in range(30):
        points[0] = peak - _DIFFERENCE_STEP
        points[1] = peak
        points[2] = peak + _DIFFERENCE_STEP
        log_likelihoods(observations, node, step, points, values)
        slope = (values[2] - values[0]) / (2 * _DIFFERENCE_STEP) - (peak - mean) / variance
        curvature = max(2 * values[1] - values[0] - values[2], 0.0) / _DIFFERENCE_STEP**2
        if slope * last < 0:
            reach /= 2
        last = min(max(slope / (curvature + 1 / variance), -reach), reach)
        peak += last
        if last**2 * (curvature + 1 / variance) < 0.05:
            break
    return (peak - mean) / variance + curvature * peak, curvature


@kernel
def _filter(
    observations: Observations,
    drift: DriftProcess,
    spread: Floats,
    filtered: ParticleHistory,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Fill in the particles, and return their log-likelihood and survival.

    A particle is drawn from q, its transition p tilted by the guide, and its weight gains
    likelihood·p/q. The particles are resampled when their effective size is below half.
    """
    steps, nodes, size = filtered.x.shape
    forecast = np.empty((nodes, size))
    work = np.empty((2, 3))
    log_weight = np.zeros(size)
    gained = np.empty(size)
    score = 0.0
    survived = 0.0
    effective = float(size)
    log_total = math.log(size)
    for k in range(steps):
        parent = filtered.parent[k]
        cumulative = filtered.cumulative[k]
        if effective < size / 2:
            resample(filtered.cumulative[k - 1], rng.random(), parent)
            log_weight[:] = 0.0
            log_total = math.log(size)
        else:
            for p in range(size):
                parent[p] = p
        if k:
            _predict(drift, filtered.x[k - 1], forecast)
        for i in range(nodes):
            if not k:
                forecast[i, :] = drift.level[i]
            noise = drift.noise[i] if k else spread[i]
            mean = square = 0.0
            for p in range(size):
                mean += forecast[i, parent[p]] / size
                square += forecast[i, parent[p]] ** 2 / size
            a, b = _laplace_guide(
                observations, i, k, mean, max(square - mean**2, 0.0) + noise**2, work
            )
            x = filtered.x[k, i]
            narrow = 1 / math.sqrt(b + 1 / noise**2)
            for p in range(size):
                prior = forecast[i, parent[p]]
                tilted = (a + prior / noise**2) * narrow**2
                normal = rng.standard_normal()
                x[p] = (
                    prior + noise * normal if rng.random() < _UNGUIDED else tilted + narrow * normal
                )
                tilt = (((x[p] - prior) / noise) ** 2 - ((x[p] - tilted) / narrow) ** 2) / 2
                excess = max(tilt - 50, 0.0)  # taken out of the exponential, which could overflow
                ratio = math.exp(tilt - excess) * noise / narrow
                log_weight[p] -= math.log(_UNGUIDED + (1 - _UNGUIDED) * ratio) + excess
            log_likelihoods(observations, i, k, x, gained)
            for p in range(size):
                log_weight[p] += gained[p]
        top = -math.inf
        total = 0.0
        squares = 0.0
        for p in range(size):
            top = max(top, log_weight[p])
        for p in range(size):
            log_weight[p] -= top
            weight = math.exp(log_weight[p])
            total += weight
            squares += weight**2
            cumulative[p] = total
        for p in range(size):
            cumulative[p] /= total
        score += top + math.log(total) - log_total
        effective = total**2 / squares
        log_total = math.log(total)
        survived += effective / size
    return score, survived / steps


@kernel
def _inverse_cdf(cumulative: Floats, point: float) -> int:
    """Return the first particle whose cumulative weight is above `point`, or the last."""
    low = 0
    high = len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] <= point:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _sample_backward(
    filtered: ParticleHistory, drift: DriftProcess, paths: Floats, rng: np.random.Generator
) -> None:
    """Walk each path back, choosing particle p with odds weight[p]·N(x[k+1]; Ψ(x[k, p]), noise²).

    A path's own ancestor is already such a draw. Metropolis moves from it, proposed by weight,
    part the paths without a sum over all particles.
    """
    steps, nodes, size = filtered.x.shape
    forecast = np.empty((nodes, size))
    held = np.empty(paths.shape[2], np.int64)
    for k in range(steps - 1, -1, -1):
        cumulative = filtered.cumulative[k]
        _predict(drift, filtered.x[k], forecast)
        for path in range(len(held)):
            if k == steps - 1:
                now = _inverse_cdf(cumulative, rng.random())
            else:
                now = filtered.parent[k + 1, held[path]]
                for _ in range(_BACKWARD_MOVES):
                    other = _inverse_cdf(cumulative, rng.random())
                    loss = 0.0
                    for i in range(nodes):
                        after = paths[i, k + 1, path]
                        worse = (after - forecast[i, other]) ** 2 - (after - forecast[i, now]) ** 2
                        loss += worse / (2 * drift.noise[i] ** 2)
                    if loss <= 0 or rng.random() < math.exp(-loss):
                        now = other
            held[path] = now
            for i in range(nodes):
                paths[i, k, path] = filtered.x[k, i, now]
