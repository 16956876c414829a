"""The evidence that one source adds to a null model of one target, as logs of e-values.

An e-value has a mean of at most 1 without an edge. Evidence multiplies as bins arrive, so it is
unlikely ever to grow large, however often it is looked at.
"""

import math
from typing import NamedTuple

import numpy as np

from streamnet.checks.edges.regression import divided, dot, log_sum, rates_of
from streamnet.checks.edges.target import BACKGROUND_TERMS, Target
from streamnet.model.arrays import Floats, Ints
from streamnet.model.delays import Lags, Queries, lag_features
from streamnet.model.kernels import interpreted_as, kernel, step_kernel, vector_kernel

NO_EVIDENCE = -30.0  # stands for an e-value of zero
PROMISING = 1.0  # evidence from which a source is worth a closer look
# A weight's prior is flat in its log, over three factors of ten up to this.
_MOST_WEIGHT = 2.0
_LOG_WEIGHT_RANGE = math.log(1000)
_MIRROR_PRICE = math.log(10)  # for not knowing how large an asymmetry to expect
_APART = 4  # mean delays between two of the target's events, from which they count as independent


class Null(NamedTuple):
    """What the target's events are expected to be without the source."""

    rates: Floats  # [event]; λ
    clumps: Floats  # [event]; how many independent events each count is worth
    events: float  # the target's events in all
    weights: Floats  # [as watched | as its level was in the block, interval]


class SourceEvidence(NamedTuple):
    features: Floats  # [lag, event]
    exposures: Floats  # [lag]
    gains: Floats  # [lag]; the log Bayes factor
    by_lag: Floats  # [lag]; the evidence, which for a slow lag may be less than that
    weights: Floats  # [lag]; the likeliest weight, were that the edge's only lag


@step_kernel
def clumps_of(counts: Floats, rates: Floats) -> Floats:
    """Return how many independent clumps each count is expected to hold.

    Counts whose variance is φ·λ are taken as negative binomial: a Poisson number of clumps.
    With s = λ / (φ − 1), a count of n then holds Σ_{k < n} s / (s + k).
    """
    excess = events = 0.0
    for event, count in enumerate(counts):
        excess += count * (count - 1 - rates[event])
        events += count
    clumps = counts.copy()
    if excess > 0:
        for event, count in enumerate(counts):
            shape = rates[event] * events / excess
            clumps[event] = 1 + shape * math.log1p((count - 1) / (shape + 0.5))
    return clumps


@step_kernel
def null_of(
    target: Target, features: Floats, weights: Floats, background: Floats, clumps: Floats
) -> Null:
    """Return the null with these terms, whose first are the background's.

    `background` is their exposure [term, interval]. A block's level is the events that it puts down
    to the background, over those that it was expected to.
    """
    rates = rates_of(features, weights)
    spontaneous = rates_of(features[:BACKGROUND_TERMS], weights[:BACKGROUND_TERMS])
    due = rates_of(background, weights[:BACKGROUND_TERMS])
    events = target.counts.sum()
    events_a_clump = events / clumps.sum()
    found_in_block = np.zeros(len(due) + 1)  # the last is for the blocks without events
    due_in_block = np.zeros(len(due) + 1)
    for event, block in enumerate(target.blocks):
        found_in_block[block] += events_a_clump * clumps[event] * spontaneous[event] / rates[event]
    for interval, block in enumerate(target.interval_blocks):
        due_in_block[block] += due[interval]
    by_interval = np.zeros((2, len(due)))
    for interval, block in enumerate(target.interval_blocks):
        if target.watched[interval]:
            by_interval[0, interval] = 1
            by_interval[1, interval] = found_in_block[block] / due_in_block[block]
    return Null(rates, clumps, events, by_interval)


def _slope_in_numpy(excess: Floats, clumps: Floats, weight: float) -> tuple[float, float]:
    ratios = excess / (1 + weight * excess)
    return float(clumps @ ratios), float(clumps @ ratios**2)


@interpreted_as(lambda values, factor, term: np.add(factor * values, term, out=values))
@step_kernel
def _scale_and_shift(values: Floats, factor: float, term: float) -> None:
    for at in range(len(values)):
        values[at] = factor * values[at] + term


@interpreted_as(_slope_in_numpy)
@vector_kernel
def _slope_and_curvature(excess: Floats, clumps: Floats, weight: float) -> tuple[float, float]:
    slope = curvature = 0.0
    for event in range(len(excess)):
        ratio = excess[event] / (1 + weight * excess[event])
        slope += clumps[event] * ratio
        curvature += clumps[event] * ratio * ratio
    return slope, curvature


@kernel
def bayes_factor(feature: Floats, exposure: float, null: Null) -> tuple[float, float]:
    """Return the log Bayes factor for one more term, and its likeliest weight.

    Given the target's number of events N, the likelihood ratio of a weight w is
    Π (1 + w·u)^n, with u = feature/λ − exposure/N. It is averaged over w by Laplace's method.
    """
    centre = max(exposure, 1e-3) / null.events
    excess = divided(feature, null.rates)
    _scale_and_shift(excess, 1.0, -centre)
    if dot(excess, null.clumps) <= 0:
        return NO_EVIDENCE, 0.0
    # Newton's method on w·slope, which is nearly linear both for rare coincidences and for many.
    low = 0.0
    high = min(_MOST_WEIGHT, 0.99 / centre)
    weight = high / 20
    curvature = 0.0
    for _ in range(30):
        slope, curvature = _slope_and_curvature(excess, null.clumps, weight)
        if slope * slope < 0.02 * curvature or high - low < 0.01 * weight:
            break
        if slope > 0:
            low = weight
        else:
            high = weight
        weight += weight * slope / (weight * curvature - slope)
        if not low < weight < high:
            weight = math.sqrt(max(low, high / 100) * high)
    _scale_and_shift(excess, weight, 1.0)
    width = math.sqrt(2 * math.pi / max(weight * weight * curvature, 1.0))
    return log_sum(null.clumps, excess) + math.log(width / _LOG_WEIGHT_RANGE), weight


@step_kernel
def source_features(
    bins: Ints, counts: Ints, target: Target, weights: Floats, lags: Lags
) -> tuple[Floats, Floats]:
    """Return a source's features [lag, event], and its exposures [weighting, lag]."""
    features = np.empty((target.lag_count, len(target.bins)))
    exposures = np.empty((len(weights), target.lag_count))
    lag_features(bins, counts, target.queries, weights, lags, features, exposures)
    return features, exposures


@step_kernel
def mirrored_features(bins: Ints, counts: Ints, target: Target, lags: Lags) -> Floats:
    """Return the features [lag, event] of the source's later events, as if time ran backwards."""
    events = len(target.bins)
    queries = Queries(np.empty(events, np.int64), np.empty(events, np.int64))
    for at in range(events):
        queries.events[at] = events - 1 - at
        queries.bins[at] = -target.bins[events - 1 - at]
    backwards = np.empty((2, len(bins)), np.int64)
    for at in range(len(bins)):
        backwards[0, at] = -bins[len(bins) - 1 - at]
        backwards[1, at] = counts[len(bins) - 1 - at]
    features = np.empty((target.lag_count, events))
    unused = np.empty((0, 0))
    lag_features(backwards[0], backwards[1], queries, unused, lags, features, unused)
    return features


@step_kernel
def asymmetry(after: Floats, before: Floats, target: Target, delay: float) -> float:
    """Return the z-score by which the target's events come more after the source's than before.

    `after` and `before` are a feature and its mirror image, with a mean `delay` in bins. A cause
    that both nodes share raises both alike. z = ΣU / √ΣU² over runs of events that lie close.
    """
    total = squares = run = 0.0
    last = len(after) - 1
    for event in range(last + 1):
        run += target.counts[event] * (after[event] - before[event])
        if (
            event == last
            or target.blocks[event + 1] != target.blocks[event]
            or target.bins[event + 1] - target.bins[event] > _APART * delay
        ):
            total += run
            squares += run * run
            run = 0.0
    return total / math.sqrt(squares) if squares > 0 else 0.0


@step_kernel
def weigh_source(
    bins: Ints, counts: Ints, target: Target, null: Null, lags: Lags
) -> SourceEvidence:
    """Return the evidence for each lag of a source that has `counts` in rising `bins`.

    A quick lag must stand out both from the null and from the null at each block's own level. A
    slow one cannot be told from a shared busy stretch in that way, and must beat its mirror image.
    """
    features, exposures = source_features(bins, counts, target, null.weights, lags)
    gains = np.zeros(target.lag_count)
    by_lag = np.full(target.lag_count, NO_EVIDENCE)
    weights = np.zeros(target.lag_count)
    mirrored = np.empty((0, 0))
    for lag in range(target.lag_count):
        if not lags.prior[lag]:
            continue
        is_quick = lag < target.quick_lags
        exposure = max(exposures[0, lag], exposures[1, lag] if is_quick else 0.0)
        gains[lag], weights[lag] = bayes_factor(features[lag], exposure, null)
        by_lag[lag] = gains[lag]
        if not is_quick and by_lag[lag] > PROMISING:
            if not len(mirrored):
                mirrored = mirrored_features(bins, counts, target, lags)
            z = max(asymmetry(features[lag], mirrored[lag], target, lags.means[lag]), 0.0)
            by_lag[lag] = min(by_lag[lag], z * z / 2 - _MIRROR_PRICE)
    return SourceEvidence(features, exposures[0], gains, by_lag, weights)


@step_kernel
def averaged(by_lag: Floats, lags: Lags) -> tuple[float, int]:
    """Return the log of the e-values' mean under the lags' prior, and the likeliest lag."""
    best = lags.own
    for lag in range(len(by_lag)):
        if lags.prior[lag] * math.exp(min(by_lag[lag] - by_lag[best], 100.0)) > lags.prior[best]:
            best = lag
    total = 0.0
    for lag in range(len(by_lag)):
        if lags.prior[lag]:
            total += lags.prior[lag] * math.exp(by_lag[lag] - by_lag[best])
    return by_lag[best] + math.log(total), best


@step_kernel
def without_habit(
    evidence: float, bins: Ints, counts: Ints, target: Target, null: Null, lags: Lags, week: int
) -> float:
    """Take off the evidence that remains when the source is moved by a week either way.

    Two nodes with habits finer than the hours, such as nightly jobs, look just as linked then. The
    subtraction is on the scale of z = √(2·evidence), whose noise does not grow with the evidence.
    """
    span = target.queries.bins[-1] - target.queries.bins[0]
    if span < 2 * week:
        return evidence
    habit = 0.0
    for shift in (-week, week):
        moved = bins.copy()
        for at in range(len(moved)):
            moved[at] += shift
        found, lag = averaged(weigh_source(moved, counts, target, null, lags).by_lag, lags)
        if found > 0 and lags.means[lag] < week / 7:  # a slower lag would still meet its reactions
            habit += math.sqrt(2 * found * span / (span - week)) / 2
    return max(math.sqrt(2 * evidence) - habit, 0.0) ** 2 / 2
