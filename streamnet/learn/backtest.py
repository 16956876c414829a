"""Forecasts past horizons again, each from the bins before it alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from streamnet.checks.forecast import NodeForecasts
from streamnet.checks.place_forecast import place_forecasts
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.learn.history import fit_calendar
from streamnet.learn.loop_summary import loop_forecasts
from streamnet.model.arrays import Floats
from streamnet.model.bins import MISSING, Bins
from streamnet.model.history import History
from streamnet.model.periods import PeriodCounts
from streamnet.results.backtest import PastForecast


def past_forecasts(
    bins: Bins, config: Config, edges: Sequence[int], label: Callable[[int], str]
) -> Iterator[PastForecast]:
    """Yield the forecast of each horizon between rising `edges`, which are bins.

    They are made as those of a run that ends there. `label` names a horizon by its first bin.
    """
    stops = bins.index.searchsorted(edges)
    parts = [
        _ending_at(bins[first:stop], edge - 1, bins[:stop], config.tabular)
        for (first, stop), edge in zip(pairwise([0, *stops]), edges, strict=True)
    ]
    estimator = OnlineEstimator(replace(config, refits=None))
    unfed = 0
    history = fit_calendar(parts[0], config).history
    for count, start in enumerate(edges[:-1], 1):
        forecasts = _pooled(history, config)
        if not forecasts:
            estimator.feed(Bins.join(parts[unfed:count]))
            unfed = count
            forecasts = loop_forecasts(estimator.filter_loop)
        watched_bins = np.subtract(*history.observed[::-1]).sum()
        by_counting = np.maximum(history.node_events, 0.5) * config.horizon / watched_bins
        history = fit_calendar(Bins.join(parts[: count + 1]), config).history
        low, high = forecasts.bounds()
        yield PastForecast(
            start=label(start),
            expected=forecasts.expected,
            low=low,
            high=high,
            by_counting=by_counting,
            observed=_last_counts(history, config.horizon),
        )


def _pooled(history: History, config: Config) -> NodeForecasts | None:
    if not config.bands:
        return None
    with threadpool_limits(1, "blas"):
        bands = config.bands(history.node_count)
        return place_forecasts(history, bands, config.horizon, is_table=config.tabular)


def _ending_at(part: Bins, last: int, so_far: Bins, is_table: bool) -> Bins:
    """Return `part` with bin `last` listed: as empty in a feed, and as missing in a table."""
    if len(part) and part.index[-1] == last:
        return part
    cells = so_far.node_count if is_table else 0
    end = Bins(
        index=np.array([last]),
        known=so_far.known[-1:],
        starts=np.array([0, cells]),
        nodes=np.arange(cells, dtype=np.int32),
        counts=np.full(cells, MISSING),
        deliveries=so_far[:0].deliveries,
    )
    return Bins.join([part, end])


def _last_counts(history: History, horizon: int) -> Floats:
    """Return each node's events in the last horizon, or NaN where it was not watched throughout."""
    periods = PeriodCounts.of(history, horizon)
    counts, watched = periods.row(len(periods.observed) - 1)
    return np.where(watched > 0.999, counts, np.nan)
