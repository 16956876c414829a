"""Lags: the distributions of the delay between an event and a reaction, which an edge may mix.

Each scale, with its decay γ per bin, has two lags. On delays of d = 1, 2, ... bins they are

    exponential   (1 − γ) · γ^(d − 1)         strongest at once
    Erlang-2      (1 − γ)² · d · γ^(d − 1)    strongest after a wait

Lag 2·s is scale s's exponential, and lag 2·s + 1 its Erlang-2. Each sums to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats, Ints
from streamnet.model.kernels import inner_kernel, interpreted_as, kernel

# An edge's delay is given by the times within which these shares of its reactions come.
DELAY_LEVELS = (0.1, 0.5, 0.9)
MEDIAN = 1  # its place among them

_RATIO_DOUBLINGS = 2  # neighbouring scales differ fourfold
_QUICKER_SCALES = 3  # the most that are quicker than the half-life's own
_SLOWER_SCALES = 3
_QUICKEST_LIFE = 0.5  # bins; a quicker scale would be like this one, all in the next bin
_OWN_LAG_PRIOR = 0.4  # the chance that an edge follows the half-life's exponential
_NEGLIGIBLE = 1e-12  # what is left of an event counts as zero below this


class Lags(NamedTuple):
    """Scales from the quickest to the slowest, each 2^`doublings` times the one before."""

    decays: Floats  # [scale]
    doublings: int
    means: Floats  # [lag]; the mean delay in bins
    prior: Floats  # [lag]; the chance that an edge has it, which is 0 for a lag that is not used
    own: int  # the lag that the estimators use: the half-life's exponential
    # γ^gap is looked up by the gap's three digits, which is quicker than working it out.
    digit_bits: int
    powers: Floats  # [place, digit, scale]


def lags_around(decay: float, *, several: bool = True) -> Lags:
    """Return the lags of a model with this decay per bin. Without `several`, only its own."""
    life = -1 / math.log(decay)
    ratio = 2**_RATIO_DOUBLINGS
    quicker = sum(life / ratio**step >= _QUICKEST_LIFE for step in range(1, _QUICKER_SCALES + 1))
    steps = np.arange(-quicker, _SLOWER_SCALES + 1) if several else np.zeros(1)
    own = 2 * quicker if several else 0
    prior = np.full(2 * len(steps), (1 - _OWN_LAG_PRIOR) / (2 * len(steps) - 1) if several else 0.0)
    prior[own] = _OWN_LAG_PRIOR if several else 1
    return _lags(life * float(ratio) ** steps, _RATIO_DOUBLINGS, prior, own)


def exponentials_up_to(longest: float) -> Lags:
    """Return equally likely exponentials, with mean lives that double up to `longest` bins."""
    quickest = _QUICKEST_LIFE / 2
    lives = quickest * 2.0 ** np.arange(max(math.ceil(math.log2(longest / quickest)), 4))
    prior = np.tile([1 / len(lives), 0], len(lives))
    return _lags(lives, 1, prior, own=4)


def _lags(lives: Floats, doublings: int, prior: Floats, own: int) -> Lags:
    decays = np.exp(-1 / lives)
    means = np.column_stack((np.ones(len(lives)), 1 + decays)) / -np.expm1(-1 / lives)[:, None]
    # The highest digit leaves nothing even of the slowest scale, so it stands for all longer gaps.
    longest = -math.log(_NEGLIGIBLE) * lives[-1]
    digit_bits = max(math.ceil(math.log2(2 * longest) / 3), 1)
    gaps = np.arange(1 << digit_bits) << digit_bits * np.arange(3)[:, None]
    powers = np.exp(np.maximum(-gaps[..., None] / lives, -100))
    powers[powers < _NEGLIGIBLE] = 0
    return Lags(decays, doublings, means.ravel(), prior, own, digit_bits, powers)


def share_within(decays: Floats, shares: Floats, delays: Floats) -> Floats:
    """Return the share of each edge's reactions that come within its delay, in continuous time.

    `shares` is [edge, lag] with rows that sum to 1, and `delays` is [edge], in bins.
    """
    lives = -np.log(decays) * delays[:, None]
    left = np.exp(-lives)
    within: Floats = 1 - (left * (shares[:, ::2] + shares[:, 1::2] * (1 + lives))).sum(axis=1)
    return within


def delay_quantile(decays: Floats, shares: Floats, level: float) -> Floats:
    """Return the delay in bins within which this share of each edge's reactions come."""
    lives = -1 / np.log(decays)
    low = np.full(len(shares), math.log(lives[0]) - 10)
    high = np.full(len(shares), math.log(lives[-1]) + 4)
    for _ in range(40):
        middle = (low + high) / 2
        reached = share_within(decays, shares, np.exp(middle)) >= level
        high = np.where(reached, middle, high)
        low = np.where(reached, low, middle)
    return np.asarray(np.exp(high))


class Queries(NamedTuple):
    """The rising bins at which a source is looked at. Interval q is `bins[q]:bins[q + 1]`."""

    bins: Ints
    events: Ints  # [query]; the place of the target's event in that bin, or −1


def _lag_features_in_numpy(
    bins: Ints,
    counts: Ints,
    queries: Queries,
    weights: Floats,
    lags: Lags,
    features: Floats,
    exposures: Floats,
) -> None:
    decays = lags.decays[: len(features) // 2, None]
    delays = queries.bins[:, None] - bins
    earlier = (delays > 0) * np.maximum(counts, 0.0)  # [query, cell]
    logs = np.log(decays)[..., None] * np.maximum(delays - 1, 0)
    traces = earlier * np.exp(logs, np.zeros(logs.shape), where=logs > math.log(_NEGLIGIBLE))
    a = traces.sum(axis=2)  # [scale, query]
    c = (traces * delays).sum(axis=2)
    at_events = queries.events >= 0
    features[::2, queries.events[at_events]] = ((1 - decays) * a)[:, at_events]
    features[1::2, queries.events[at_events]] = ((1 - decays) ** 2 * c)[:, at_events]
    if len(weights):
        changes = -np.diff(weights, prepend=0)
        total = earlier.sum(axis=1)
        exposures[:, ::2] = changes @ (total - a).T
        exposures[:, 1::2] = changes @ (total - decays * a - (1 - decays) * c).T


@interpreted_as(_lag_features_in_numpy)
@kernel
def lag_features(
    bins: Ints,
    counts: Ints,
    queries: Queries,
    weights: Floats,
    lags: Lags,
    features: Floats,
    exposures: Floats,
) -> None:
    """Fill in one source's `features` [lag, event] and `exposures` [weighting, lag].

    The source has `counts` in rising `bins`. Only the first `len(features)` lags are made. Each row
    of `weights` [2, interval] gives one weighted sum of the feature over all bins. With

        a(t) = Σ n·γ^(t − 1 − bin)   and   c(t) = Σ n·(t − bin)·γ^(t − 1 − bin)

    over the bins before t, the features are (1 − γ)·a and (1 − γ)²·c, and what is still to come
    from t on is a and γ·a + (1 − γ)·c.
    """
    scales = len(features) // 2
    decays = lags.decays
    powers = lags.powers
    a = np.zeros(scales)  # at bin `now`, which follows the latest cell
    c = np.zeros(scales)
    left = np.empty(scales)  # the share of those that reaches the query
    a_sums = np.zeros((len(weights), scales))  # summed by parts, since a weight seldom changes
    c_sums = np.zeros((len(weights), scales))
    spent = np.zeros(len(weights))  # the part of the exposures that all lags share
    cell = 0
    now = min(bins[0], queries.bins[0]) if len(bins) else queries.bins[0]
    total = 0.0
    for q, bin in enumerate(queries.bins):
        while cell < len(bins) and bins[cell] < bin:
            gap = bins[cell] + 1 - now
            count = float(max(counts[cell], 0))
            low, middle, high = _digits(gap, lags.digit_bits)
            for s in range(scales):
                kept = powers[0, low, s] * powers[1, middle, s] * powers[2, high, s]
                c[s] = count + (c[s] + gap * a[s]) * kept
                a[s] = count + a[s] * kept
            total += count
            now += gap
            cell += 1
        gap = bin - now
        low, middle, high = _digits(gap, lags.digit_bits)
        for s in range(scales):
            left[s] = powers[0, low, s] * powers[1, middle, s] * powers[2, high, s]
        event = queries.events[q]
        if event >= 0:
            for s in range(scales):
                features[2 * s, event] = (1 - decays[s]) * a[s] * left[s]
                features[2 * s + 1, event] = (1 - decays[s]) ** 2 * (c[s] + gap * a[s]) * left[s]
        for row in range(len(weights)):
            change = (weights[row, q - 1] if q else 0.0) - weights[row, q]
            if change != 0:
                spent[row] += change * total
                for s in range(scales):
                    a_sums[row, s] += change * a[s] * left[s]
                    c_sums[row, s] += change * (c[s] + gap * a[s]) * left[s]
    for row in range(len(weights)):
        for s in range(scales):
            to_come = decays[s] * a_sums[row, s] + (1 - decays[s]) * c_sums[row, s]
            exposures[row, 2 * s] = spent[row] - a_sums[row, s]
            exposures[row, 2 * s + 1] = spent[row] - to_come


@inner_kernel
def _digits(gap: int, bits: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Return a gap's digits from the lowest. They are unsigned, so indexing tests no sign."""
    most = (1 << bits) - 1
    return (
        np.uint64(gap & most),
        np.uint64(gap >> bits & most),
        np.uint64(min(gap >> 2 * bits, most)),
    )
