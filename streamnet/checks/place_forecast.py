"""Forecasts for nodes that have places, from weights that all of them share."""

from typing import NamedTuple

import numpy as np

from streamnet.checks.forecast import NodeForecasts, interval_coverage, upper_tail
from streamnet.fits.pooled import PooledFit, Rows, fit_pooled
from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.durations import YEAR
from streamnet.model.geography import Bands
from streamnet.model.history import History
from streamnet.model.periods import PeriodCounts
from streamnet.model.place_terms import Horizon, PlaceTerms

_FEWEST_HORIZONS = 3  # with fewer, there is nothing to learn the weights from
_LEARNT_SHARE = 0.75  # of the horizons, the latest; the others have too little before them
_MOST_DRAWN_FROM = 2_000_000  # horizons × places
_MOST_ROWS = 15_000  # with events, and as many without

_HARMONICS = 3  # of the yearly wave
_FEWEST_YEARS = 1.5  # from which a wave is learnt
_PRIOR_PRECISION = 4.0  # of each weight and each coefficient of a wave


class _Calendar(NamedTuple):
    """Arrays are [period + 1]: each past horizon, and then the next."""

    rhythm: Floats  # its mean level within the day or week
    waves: Floats  # [period + 1, basis]

    @classmethod
    def of(cls, history: History, edges: Ints) -> "_Calendar":
        horizon = edges[1] - edges[0]
        cycle = history.rhythm.cycle
        rhythm = np.ones(len(edges))
        if cycle.season != "year":
            rhythm = history.rhythm.total(edges, edges + horizon) / horizon
        years = (edges + horizon / 2) * (cycle.bin_ns / YEAR)
        harmonics = np.arange(1, _HARMONICS + 1)
        shows = (years[-1] - years[0] >= _FEWEST_YEARS) & (4 * harmonics * np.diff(years)[0] < 1)
        angles = 2 * np.pi * np.outer(years, harmonics[shows])
        return cls(rhythm, np.hstack((np.sin(angles), np.cos(angles))))


def place_forecasts(
    history: History, bands: Bands, horizon: int, *, is_table: bool
) -> NodeForecasts | None:
    """Forecast each node's count in the next `horizon` bins, and score the last horizon.

    Returns None if the history is too short. A table names its places from the start, and a feed of
    events only once they have had one.
    """
    periods = PeriodCounts.of(history, horizon)
    count = len(periods.observed)
    if (periods.observed > 0).sum() < _FEWEST_HORIZONS:
        return None
    calendar = _Calendar.of(history, periods.edges)
    terms = PlaceTerms(periods, bands, calendar.rhythm)
    drawn = _Draw(periods, calendar, is_table)
    latest: list[Horizon] = []
    for one in terms.at(np.append(drawn.wanted, True)):
        latest = [*latest[-1:], one]
        if one.period < count:
            drawn.add(one)
    if len(latest) < 2 or not (rows := drawn.rows()).counts.any():
        return None

    weights = np.full(len(terms.groups), 1 / len(terms.groups))
    start = PooledFit(terms.groups, weights, np.zeros((2, rows.waves.shape[1])), dispersion=1.0)
    fit = fit_pooled(rows, start, _PRIOR_PRECISION)

    def moments(x: Floats, waves: Floats) -> tuple[Floats, Floats]:
        means = fit.means(x, waves)
        return means, means + fit.dispersion * means**2

    last, coming = (moments(one.x, calendar.waves[one.period, None]) for one in latest)
    counts, watched = periods.row(count - 1)
    blank = np.where(watched > 0.999, 0, np.nan)
    chance = upper_tail(counts, *last)
    if not is_table:
        # A new place is listed only because it had an event, so its first one is no surprise.
        is_new = ~latest[0].seen & (counts > 0)
        chance[is_new] /= np.maximum(upper_tail(np.minimum(counts, 1), *last)[is_new], 1e-300)
    fitted = moments(rows.x, rows.waves)
    return NodeForecasts(
        expected=coming[0],
        variance=coming[1],
        last_observed=counts + blank,
        last_expected=last[0] + blank,
        surprise=np.log10(1 / np.maximum(chance, 1e-300)) + blank,
        coverage=float(
            np.average(interval_coverage(rows.counts, *fitted), weights=rows.stands_for)
        ),
        dispersion=float(rows.stands_for @ fitted[1] / (rows.stands_for @ fitted[0])),
    )


class _Draw:
    """Collects a bounded sample of past (horizon, place) pairs to learn the weights from."""

    def __init__(self, periods: PeriodCounts, calendar: _Calendar, is_table: bool) -> None:
        self._periods = periods
        self._calendar = calendar
        self._is_table = is_table
        self._random = np.random.default_rng(0)
        self._parts: list[Rows] = []
        count = len(periods.observed)
        learnt = np.arange(int(count * (1 - _LEARNT_SHARE)), count)
        affordable = max(_MOST_DRAWN_FROM // periods.node_count, _FEWEST_HORIZONS)
        self.wanted: Flags = np.zeros(count, bool)
        self.wanted[self._random.permutation(learnt)[:affordable]] = True
        self.wanted[-1] = True
        with_events = np.diff(periods.counts.indptr)[self.wanted].sum()
        without = self.wanted.sum() * periods.node_count - with_events
        self._shares = np.minimum(_MOST_ROWS / np.maximum([without, with_events], 1), 1)

    def add(self, horizon: Horizon) -> None:
        counts, watched = self._periods.row(horizon.period)
        # Of the places that stayed quiet, those that were expected to be busy tell the most.
        sizes = np.sqrt(horizon.x.sum(axis=1))
        quiet = np.minimum(self._shares[0] * sizes / max(sizes.mean(), 1e-300), 1)
        chances = np.where(counts > 0, self._shares[1], quiet if self._shares[0] < 1 else 1)
        chosen = self._random.random(len(counts)) < chances
        chosen &= (watched > 0) & (horizon.seen | self._is_table)
        waves = np.tile(self._calendar.waves[horizon.period], (chosen.sum(), 1))
        x = horizon.x[chosen] * watched[chosen, None]
        self._parts.append(Rows(x, waves, counts[chosen], 1 / chances[chosen]))

    def rows(self) -> Rows:
        return Rows._make(map(np.concatenate, zip(*self._parts, strict=True)))
