"""The extra events that one event brings in each band around it, pooled over all places.

    count[t, i] = hot spots[t, i] + Σ_band weight[band] · Σ_{j in the band} feature[t, j] / size

The hot spots are unknown and may move. A regression on the past would mistake that for spread,
since the latest events are the best guide to where a hot spot is now. But hot spots tie a count to
an earlier one in a way that changes only slowly with the lag. So the weights are estimated with
instruments: contrasts of recent and older counts, in which such a slow tie cancels. This is the
generalised method of moments (Hansen, 1982), with errors from a jackknife over blocks of time.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from streamnet.model.arrays import Floats
from streamnet.model.geography import Bands, Unit
from streamnet.model.periods import PeriodCounts

# Lengths are in periods, which are days for most feeds.
FEWEST_PERIODS = 56
_LAGS = np.arange(42.0)  # after the period before
_HALF_LIVES = np.geomspace(0.5, 10, 27)  # that a spread may have
# The half-lives at which hot spots may fade: the quickest, a usual one, and as good as never. The
# test assumes the first. The estimate allows for all three, and for every half-life of the spread.
_PACES = 25.0, 50.0, 1000.0
_SHAPES = 7  # functions of the lag, of which every kernel and every instrument is a combination
_INSTRUMENTS = 3  # for each band

_SHORTEST_BLOCK = 8  # the errors of different blocks are taken as independent
_MOST_BLOCKS = 64
_PRIOR_Z = 3.0  # the z-score that a real spread is expected to have, which sets the e-value


class SpreadEstimate(NamedTuple):
    """Arrays are [band]."""

    unit: Unit
    ends: Floats  # [band, from | to]
    weight: Floats  # extra events in the whole band, per event
    low: Floats  # the ends of the weight's 95% interval
    high: Floats
    half_life: float  # bins
    evidence: float  # the log of an e-value, for a spread in any band


class _Fits(NamedTuple):
    """The estimates at each of `_HALF_LIVES`. Weights are per pair of places."""

    weights: Floats  # [half-life, band]
    errors: Floats
    chances: Floats  # [half-life]; how well each suits the moments. They sum to 1


def estimate_spread(
    periods: PeriodCounts, bands: Bands, *, of_events: bool
) -> SpreadEstimate | None:
    """Return the spread, or None if there is too little to estimate it from.

    A weight counts from the next period on. In a feed `of_events` some more may fall in the event's
    own period, and the interval allows for those.
    """
    events = periods.counts.sum(axis=0)
    sizes = np.array([events @ member.sum(axis=0) for member in bands.members])
    used = np.flatnonzero(sizes)
    if (periods.observed > 0).sum() < FEWEST_PERIODS or np.count_nonzero(events) < 2:
        return None
    shapes = _shapes()
    products = _products(periods, [bands.members[band] for band in used], shapes)
    products = products[products.any(axis=(1, 2, 3))]
    if len(products) < FEWEST_PERIODS // _SHORTEST_BLOCK:
        return None
    kernels = _kernels(_HALF_LIVES) @ shapes.T
    contrasts = [_contrasts(shapes, pace, periods) for pace in _PACES]
    by_pace = [
        _fits(np.einsum("ks,bsrc->brkc", _leading(of_pace, _INSTRUMENTS), products), kernels)
        for of_pace in contrasts
    ]
    weights, errors, chances = map(np.concatenate, zip(*by_pace, strict=True))
    half_lives = np.tile(_HALF_LIVES, len(_PACES))
    rates = np.log(2) / half_lives[:, None]
    later = -np.expm1(-rates) / rates if of_events else 1.0  # the share that is in later periods

    def quantile(level: float, share: Floats | float = 1.0) -> Floats:
        per_pair = _quantile(level, weights / share, errors / share, chances, len(products) - 1)
        return per_pair * sizes[used] / events.sum()  # type: ignore[no-any-return]

    half_life = np.exp(np.average(np.log(half_lives), weights=chances))
    return SpreadEstimate(
        unit=bands.unit,
        ends=bands.ends[used],
        weight=quantile(0.5),
        low=quantile(0.025),
        high=quantile(0.975, later),
        half_life=float(half_life * (periods.edges[1] - periods.edges[0])),
        evidence=_evidence(np.einsum("qs,bsr->bqr", contrasts[0], products[..., -1])),
    )


def _quantile(level: float, means: Floats, errors: Floats, chances: Floats, freedom: int) -> Floats:
    """Return a quantile of each band's mixture of t-distributions [part, band], or else 0."""
    low = np.zeros(means.shape[1])
    high = np.maximum(means + 10 * errors, 0).max(axis=0)
    for _ in range(40):
        middle = (low + high) / 2
        below = chances @ special.stdtr(freedom, (middle - means) / errors) < level * chances.sum()
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    return low


def _kernels(half_lives: Floats) -> Floats:
    """Return geometric kernels as [half-life, lag]. Each would sum to 1 over endless lags."""
    decays = 2 ** (-1 / half_lives)[:, None]
    kernels: Floats = (1 - decays) * decays**_LAGS
    return kernels


def _leading(rows: Floats, count: int) -> Floats:
    """Return the orthonormal rows that best span these."""
    directions = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    leading: Floats = np.linalg.svd(directions, full_matrices=False)[2][:count]
    return leading


def _shapes() -> Floats:
    """Return the basis of all kernels and instruments, as [shape, lag]."""
    return _leading(_kernels(np.append(_HALF_LIVES, _PACES)), _SHAPES)


def _contrasts(shapes: Floats, pace: float, periods: PeriodCounts) -> Floats:
    """Return the contrast that best shows a spread of each half-life, as [half-life, shape].

    In each, a constant cancels, and so does whatever fades with the half-life `pace`.
    """
    pairs = 1 - _LAGS / len(periods.observed)  # a feed has fewer pairs of periods at a long lag
    slow = np.array([pairs, pairs * 2 ** (-_LAGS / pace)])
    free = np.linalg.svd(slow @ shapes.T)[2][len(slow) :]  # its null space
    contrasts: Floats = _kernels(_HALF_LIVES) @ shapes.T @ free.T @ free
    return contrasts


def _products(periods: PeriodCounts, members: list[sparse.csr_array], shapes: Floats) -> Floats:
    """Return the weighted sum of feature · column over each block's periods and all places.

    Shape: [block, shape, band, column]. The columns are the features, and then the count itself.
    Counts are net of their place's share of the period's total. That takes out the lasting map, and
    whatever the whole feed does together, such as weekdays, seasons and holidays.
    """
    nodes = periods.node_count
    count = len(periods.observed)
    shares = periods.counts.sum(axis=0) / periods.counts.sum()
    around = sparse.vstack(members, format="csr", dtype=np.float32)
    # Busy parts of the map and busy times are noisy, and would otherwise drown out the rest.
    near = sum(members[1:2], members[0])
    nearby = near @ shares / np.diff(near.indptr).max()
    roots = ((nearby + 0.3 * nearby.mean()) ** -0.5).astype(np.float32)
    usual = level = periods.counts.sum() / count
    by_place = np.column_stack((shares * roots, 1 / roots)).astype(np.float32)

    length = max(_SHORTEST_BLOCK, -(-count // _MOST_BLOCKS))
    columns = np.zeros((len(shapes) * len(members) + 1, nodes), np.float32)
    products = np.zeros((-(-count // length), len(columns), len(columns)))
    recent = np.zeros((len(_LAGS), len(members) * nodes), np.float32)  # a ring, by period
    for period in range(count):
        counts, watched = periods.row(period)
        expected = shares * watched
        net = (counts - expected * counts.sum() / max(expected.sum(), 1e-300)).astype(np.float32)
        if watched.any():
            lags = (period - 1 - np.arange(len(_LAGS))) % len(_LAGS)
            features = columns[:-1].reshape(len(shapes), -1)
            np.matmul(shapes[:, lags].astype(np.float32), recent, out=features)
            columns[-1] = net
            columns *= roots * (watched > 0)
            averages, totals = (columns @ by_place).T
            sums = columns @ columns.T - np.outer(averages, totals)
            products[period // length] += sums / (level + usual)
            level = (level + counts.sum()) / 2
        recent[period % len(_LAGS)] = around @ net
    return products[:, :-1].reshape(len(products), len(shapes), len(members), -1)


def _fits(moments: Floats, kernels: Floats) -> _Fits:
    """Solve the moments [block, band, instrument, column] for each of `kernels` [kernel, shape]."""
    blocks, bands = moments.shape[:2]
    counts = moments[..., -1].reshape(blocks, -1)
    by_shape = moments[..., :-1].reshape(blocks, counts.shape[1], -1, bands)
    designs = np.einsum("bmsr,qs->qbmr", by_shape, kernels)
    totals = designs.sum(axis=1)

    residuals = counts
    for _ in range(2):  # the second step weighs the moments by the residuals of the first
        variances = blocks * residuals.var(axis=0) + 1e-150
        weighed = totals.transpose(0, 2, 1) / variances
        weights = np.einsum("qrm,m->qr", np.linalg.pinv(weighed @ totals) @ weighed, counts.sum(0))
        left = counts - np.einsum("qbmr,qr->qbm", designs, weights)
        misfits = (left.sum(axis=1) ** 2 / variances).sum(axis=1)
        residuals = left[misfits.argmin()]

    without = np.linalg.pinv(weighed[:, None] @ (totals[:, None] - designs)) @ weighed[:, None]
    others = np.einsum("qbrm,bm->qbr", without, counts.sum(axis=0) - counts)
    errors = np.sqrt((blocks - 1) * others.var(axis=1)) + 1e-150
    return _Fits(weights, errors, special.softmax(-misfits / 2))


def _evidence(moments: Floats) -> float:
    """Return the log of an e-value for a spread, from the moments [block, half-life, band] at none.

    It is the likelihood ratio of a half-normal prior on a z-score, averaged over the half-lives.
    Half of its weight is on a spread that falls off with distance, and half on the single bands.
    """
    blocks, half_lives, bands = moments.shape
    scaled = moments / (moments.std(axis=0) + 1e-150)
    scaled = np.dstack((scaled @ (1 / np.arange(1, bands + 1)), scaled))
    scores = np.sqrt(blocks - 1) * scaled.mean(axis=0) / (scaled.std(axis=0) + 1e-150)
    priors = np.append(bands, np.ones(bands)) / (2 * bands * half_lives)

    z = -special.ndtri(special.stdtr(blocks - 1, -scores).clip(1e-300, 1 - 1e-16))
    shrunk = z * _PRIOR_Z / np.hypot(1, _PRIOR_Z)
    ratios = shrunk**2 / 2 + special.log_ndtr(shrunk) + np.log(2 / np.hypot(1, _PRIOR_Z))
    return float(special.logsumexp(ratios + np.log(priors)))
