"""The E-step: a guided particle filter, and backward simulation of whole paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamnet.fits.ensemble.drift import DriftProcess
from streamnet.model.arrays import Floats, Ints, kernel

_UNGUIDED = 0.1  # the share of draws from the bare transition, which bounds the weights
_BACKWARD_MOVES = 2
_NUDGE = 0.05  # in x, for finite differences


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
    nodes, steps = observations.mass.shape
    x, cumulative = np.empty((steps, nodes, particles)), np.empty((steps, particles))
    filtered = ParticleHistory(x, cumulative, np.empty((steps, particles), np.int64), 0.0, 0.0)
    score, survival = _filter(observations, drift, drift.spread, filtered, rng)
    return filtered._replace(log_likelihood=score + observations.constant, survival=survival)


def draw_paths(
    filtered: ParticleHistory, drift: DriftProcess, paths: int, rng: np.random.Generator
) -> Floats:
    """Draws of x given all the counts, as [node, step, path]."""
    steps, nodes, _ = filtered.x.shape
    drawn = np.empty((nodes, steps, paths))
    _backward(filtered, drift, drawn, rng)
    return drawn


@kernel
def log_likelihoods(
    observations: Observations, node: int, step: int, x: Floats, out: Floats
) -> None:
    """Σ n·log λ − λ over one step's bins at each x, less what does not depend on x."""
    ceiling, odds, mass = (
        observations.ceiling[node],
        observations.odds[node],
        observations.mass[node, step],
    )
    counts, rhythm, triggered = observations.counts, observations.rhythm, observations.triggered
    first, stop = observations.starts[node, step], observations.starts[node, step + 1]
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
    """Systematic resampling: the particles under the evenly spaced points (offset + p) / size."""
    size, at = len(chosen), 0
    for p in range(size):
        while at < size - 1 and cumulative[at] <= (offset + p) / size:
            at += 1
        chosen[p] = at


@kernel
def _predict(drift: DriftProcess, x: Floats, out: Floats) -> None:
    """The mean of the next step, for x [node, particle]."""
    nodes, size = x.shape
    level, own, shared = drift.level, drift.own, drift.shared
    for p in range(size):
        total = 0.0
        for i in range(nodes):
            total += x[i, p] - level[i]
        for i in range(nodes):
            away = x[i, p] - level[i]
            out[i, p] = level[i] + own[i] * away + shared[i] * (total - away) / max(nodes - 1, 1)


@kernel
def _guide(
    observations: Observations, node: int, step: int, mean: float, variance: float, work: Floats
) -> tuple[float, float]:
    """(a, b) such that the step's log-likelihood is near a·x − b·x²/2 where the posterior peaks.

    One Newton search serves the whole filtered, whose forecast is N(mean, variance).
    """
    points, values = work[0], work[1]
    peak, curvature, reach, last = mean, 0.0, 1.0, 0.0
    for _ in range(30):
        points[0], points[1], points[2] = peak - _NUDGE, peak, peak + _NUDGE
        log_likelihoods(observations, node, step, points, values)
        slope = (values[2] - values[0]) / (2 * _NUDGE) - (peak - mean) / variance
        curvature = max(2 * values[1] - values[0] - values[2], 0.0) / _NUDGE**2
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
    """Fill the filtered, and return its log-likelihood and survival.

    A particle is drawn from q, its transition p tilted by the guide, and its weight gains
    likelihood·p/q. The filtered is resampled when its effective size is below half.
    """
    steps, nodes, size = filtered.x.shape
    forecast, work = np.empty((nodes, size)), np.empty((2, 3))
    log_weight, gained = np.zeros(size), np.empty(size)
    score, survived, effective, log_total = 0.0, 0.0, float(size), math.log(size)
    for k in range(steps):
        parent, cumulative = filtered.parent[k], filtered.cumulative[k]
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
            a, b = _guide(observations, i, k, mean, max(square - mean**2, 0.0) + noise**2, work)
            x, narrow = filtered.x[k, i], 1 / math.sqrt(b + 1 / noise**2)
            for p in range(size):
                prior = forecast[i, parent[p]]
                tilted = (a + prior / noise**2) * narrow**2
                dice = rng.standard_normal()
                x[p] = prior + noise * dice if rng.random() < _UNGUIDED else tilted + narrow * dice
                tilt = (((x[p] - prior) / noise) ** 2 - ((x[p] - tilted) / narrow) ** 2) / 2
                excess = max(tilt - 50, 0.0)  # taken out of the exponential, which could overflow
                ratio = math.exp(tilt - excess) * noise / narrow
                log_weight[p] -= math.log(_UNGUIDED + (1 - _UNGUIDED) * ratio) + excess
            log_likelihoods(observations, i, k, x, gained)
            for p in range(size):
                log_weight[p] += gained[p]
        top, total, squares = -math.inf, 0.0, 0.0
        for p in range(size):
            top = max(top, log_weight[p])
        for p in range(size):
            log_weight[p] -= top
            weight = math.exp(log_weight[p])
            total, squares = total + weight, squares + weight**2
            cumulative[p] = total
        for p in range(size):
            cumulative[p] /= total
        score += top + math.log(total) - log_total
        effective, log_total = total**2 / squares, math.log(total)
        survived += effective / size
    return score, survived / steps


@kernel
def _pick(cumulative: Floats, point: float) -> int:
    low, high = 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cumulative[middle] <= point else (low, middle)
    return low


@kernel
def _backward(
    filtered: ParticleHistory, drift: DriftProcess, paths: Floats, rng: np.random.Generator
) -> None:
    """Walk each path back, choosing particle p with odds weight[p]·N(x[k+1]; Ψ(x[k, p]), noise²).

    A path's own ancestor is already such a draw. Metropolis moves from it, proposed by weight,
    part the paths without a sum over all particles.
    """
    steps, nodes, size = filtered.x.shape
    forecast, held = np.empty((nodes, size)), np.empty(paths.shape[2], np.int64)
    for k in range(steps - 1, -1, -1):
        cumulative = filtered.cumulative[k]
        _predict(drift, filtered.x[k], forecast)
        for path in range(len(held)):
            if k == steps - 1:
                now = _pick(cumulative, rng.random())
            else:
                now = filtered.parent[k + 1, held[path]]
                for _ in range(_BACKWARD_MOVES):
                    other, loss = _pick(cumulative, rng.random()), 0.0
                    for i in range(nodes):
                        after = paths[i, k + 1, path]
                        worse = (after - forecast[i, other]) ** 2 - (after - forecast[i, now]) ** 2
                        loss += worse / (2 * drift.noise[i] ** 2)
                    if loss <= 0 or rng.random() < math.exp(-loss):
                        now = other
            held[path] = now
            for i in range(nodes):
                paths[i, k, path] = filtered.x[k, i, now]
