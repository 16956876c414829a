"""The Knox table: pairs of incidents by distance and delay, against times shuffled among places.

Knox (1964), with the Monte Carlo test and the bands of Ratcliffe's Near Repeat Calculator.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamnet.checks.close_pairs import SiteIndex, pairs_by_lag
from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.durations import DAY, HOUR, MINUTE, SECOND
from streamnet.model.places import EARTH_RADIUS, points

LEVEL = 0.01  # the chance that any band of a table is marked when times have no tie to places
_SEED = 0
_DISTANCE_BANDS = 5  # after that of the same location
_TIME_BANDS = 4  # after that of the same time
_WIDTHS = [digit * 10.0**power for power in range(7) for digit in (1, 2, 5)]  # metres
_BLOCK = 100.0  # metres; the usual width of a band, about a city block
_STEPS = (7 * DAY, DAY, 6 * HOUR, HOUR, 10 * MINUTE, MINUTE, 10 * SECOND, SECOND)
_SPAN_PER_STEP = 12  # so the bands cover at most a third of the feed
_SITES_SPACED = 20_000  # the most sites from which their spacing is judged
# Work is measured in comparisons of two sites.
_WORK_PER_INCIDENT = 40  # of a count, besides its comparisons
_MOST_COUNT_WORK = 100_000_000  # for the observed counts; narrower bands keep to it
_MOST_MARGIN_WORK = 100_000_000  # for the pairs at each distance; a sample keeps to it
_MOST_TEST_WORK = 500_000_000  # for all shuffles together
_SAMPLE_SHARE = 0.5  # of that work, in a feed so large that counting it has taken the rest
_SHUFFLES = (999, 499, 199)  # the most that fit in that work
_FEWEST_TESTED_CUBES = 20  # so that no one spot fills a sample


@dataclass(frozen=True)
class KnoxTable:
    """Arrays are [distance band, time band]. A band holds its end and not its start.

    The first band of each kind ends at 0: the same location, and the same time.
    """

    metres: Floats  # [distance band]; where each ends
    lags: Ints  # [time band]; the same, in nanoseconds
    observed: Ints
    expected: Floats
    p_values: Floats  # each for its band alone
    significant: Flags  # at `LEVEL` for the table as a whole
    shuffles: int
    incidents: int
    tested: int  # the incidents whose times were shuffled


def knox_table(times: Ints, degrees: Floats) -> KnoxTable:
    """Count and test two or more incidents, given in order of time, at degrees [incident, 2]."""
    rng = np.random.default_rng(_SEED)
    size = len(times)
    lags = _time_step(times) * np.arange(_TIME_BANDS + 1)
    time_shares = pairs_by_lag(times, lags) / math.comb(size, 2)
    close_share = float(time_shares.sum())
    located, sites = _distinct(degrees)
    sites = sites[np.lexsort((sites, times))]  # so the order of ties has no say in the shuffles
    usual = _usual_width(located)
    for width in (width for width in reversed(_WIDTHS) if width <= usual):
        metres = np.linspace(0, width * _DISTANCE_BANDS, _DISTANCE_BANDS + 1)
        index, numbers = SiteIndex.of(located, metres)
        if (work := index.comparisons(numbers[sites], close_share)) <= _MOST_COUNT_WORK:
            break
    sites = numbers[sites]
    observed = index.pairs(times, sites, lags)
    # The mean over all shuffles is the product of the margins, as in a contingency table.
    expected = np.outer(_pairs_by_distance(index, sites, rng), time_shares)

    affordable = _MOST_TEST_WORK / (work + _WORK_PER_INCIDENT * size)
    shuffles = next((count for count in _SHUFFLES if count <= affordable), _SHUFFLES[-1])
    if shuffles > affordable:
        chosen = _neighbourhoods(index, sites, _SAMPLE_SHARE * size * affordable / shuffles, rng)
        times = times[chosen]
        used, sites = np.unique(sites[chosen], return_inverse=True)
        index, numbers = SiteIndex.of(index.points[used], metres)
        sites = numbers[sites]
    counts = [index.pairs(times, sites, lags)]
    counts += [index.pairs(times, rng.permutation(sites), lags) for _ in range(shuffles)]
    p_values, significant = _judged(np.array(counts))
    return KnoxTable(
        metres=metres,
        lags=lags,
        observed=observed,
        expected=expected,
        p_values=p_values,
        significant=significant & (observed > expected),
        shuffles=shuffles,
        incidents=size,
        tested=len(times),
    )


def _time_step(times: Ints) -> int:
    """Return a week, or less in a short feed, but never less than the times can tell apart."""
    span = int(times[-1]) - int(times[0])
    step = next((step for step in _STEPS if step * _SPAN_PER_STEP <= span), _STEPS[-1])
    gaps = np.diff(times)
    finest = int(gaps[gaps > 0].min()) if span else DAY
    if finest <= step:
        return step
    if finest <= _STEPS[0]:
        return min(step for step in _STEPS if step >= finest)
    return 31 * DAY if finest <= 31 * DAY else 366 * DAY  # the longest month, and year


def _distinct(degrees: Floats) -> tuple[Floats, Ints]:
    """Return the distinct locations as [site, 3] in metres, and each incident's site."""
    as_one_number = np.ascontiguousarray(degrees).view(np.complex128)[:, 0]
    distinct, sites = np.unique(as_one_number, return_inverse=True)
    return EARTH_RADIUS * points(np.column_stack((distinct.real, distinct.imag))), sites


def _usual_width(located: Floats) -> float:
    """Return a block, or more if most sites have no other so near."""
    from scipy.spatial import KDTree

    if len(located) < 2:
        return _BLOCK
    some = located[:: math.ceil(len(located) / _SITES_SPACED)]
    spacing = max(float(np.median(KDTree(some).query(some, [2])[0])), _BLOCK)
    return next((width for width in _WIDTHS if width >= spacing), _WIDTHS[-1])


def _pairs_by_distance(index: SiteIndex, sites: Ints, rng: np.random.Generator) -> Floats:
    """Return the pairs in each distance band at any delay, from a random sample if need be."""
    work = index.comparisons(sites, 1.0)
    sample = sites
    while work > _MOST_MARGIN_WORK:
        sample = sample[rng.random(len(sample)) < 0.7]
        work = index.comparisons(sample, 1.0)
    at_once = np.zeros(len(sample), np.int64)
    pairs = index.pairs(at_once, np.sort(sample), np.zeros(1, np.int64))[:, 0].astype(float)
    if len(sample) < len(sites):
        pairs *= math.comb(len(sites), 2) / math.comb(len(sample), 2)
        repeats = np.bincount(sites)
        pairs[0] = repeats @ (repeats - 1) / 2
    return pairs


def _neighbourhoods(
    index: SiteIndex, sites: Ints, wanted: float, rng: np.random.Generator
) -> Flags:
    """Choose about `wanted` incidents, by drawing whole cubes and thinning the fullest.

    The choice is blind to which incident has which time, so a test of those chosen is exact.
    """
    cubes = index.cubes[sites]
    sizes = np.bincount(cubes)
    taken = np.minimum(sizes, wanted / min(_FEWEST_TESTED_CUBES, len(sizes)))
    order = rng.permutation(len(sizes))
    taken[order[np.cumsum(taken[order]) - taken[order] >= wanted]] = 0
    return np.less(rng.random(len(sites)), (taken / sizes)[cubes])


def _judged(counts: Ints) -> tuple[Floats, Flags]:
    """Return each band's p-value, and whether it is significant among all the bands.

    `counts` are [the real times and then each shuffle, distance band, time band]. A band is
    significant if it stands out more than the most extreme band of nearly every shuffle
    (Westfall and Young, 1993).
    """
    p_values = (counts >= counts[0]).mean(axis=0)
    roots = np.sqrt(counts)  # a Poisson count's root has a deviation of 1/2, whatever its mean
    scores = (roots - roots.mean(axis=0)) / np.maximum(roots.std(axis=0), 0.5)
    extremes = scores.max(axis=(1, 2))
    return p_values, (extremes[:, None, None] >= scores[0]).mean(axis=0) <= LEVEL
