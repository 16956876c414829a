"""All that is learnt by pooling over places: the spread, and the forecasts."""

from typing import NamedTuple

from streamnet.checks.forecast import NodeForecasts
from streamnet.checks.place_forecast import place_forecasts
from streamnet.checks.spread import FEWEST_PERIODS, SpreadEstimate, estimate_spread
from streamnet.model.durations import DAY
from streamnet.model.geography import Bands
from streamnet.model.history import History
from streamnet.model.periods import PeriodCounts


class PooledEstimates(NamedTuple):
    """A part is None where the history is too short for it."""

    spread: SpreadEstimate | None
    forecasts: NodeForecasts | None


def pooled_estimates(
    history: History, bands: Bands, horizon: int, *, is_table: bool
) -> PooledEstimates:
    """Estimate the spread, and forecast the next `horizon` bins.

    The spread is read by the day, by longer bins, or in a brief feed by shorter periods.
    """
    span = int(history.steps.bin[-1] - history.steps.bin[0]) + 1
    period = DAY // history.rhythm.cycle.bin_ns
    if span < FEWEST_PERIODS * period:
        period = span // (2 * FEWEST_PERIODS)
    periods = PeriodCounts.of(history, max(period, 1))
    return PooledEstimates(
        spread=estimate_spread(periods, bands, of_events=not is_table),
        forecasts=place_forecasts(history, bands, horizon, is_table=is_table),
    )
