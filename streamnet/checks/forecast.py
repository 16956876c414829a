"""Each node's count over the next horizon, and how far the last one was above its forecast.

The same forecast is also made for up to a hundred past horizons. Their errors show how well the
model is calibrated, and widen the intervals where it is not.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from streamnet.checks.timeline import Timeline, stretches_for
from streamnet.model.arrays import Floats, Ints
from streamnet.model.features import kernel_mass, mean_kernel_mass, trace_table
from streamnet.model.history import History

TAIL = 0.05  # on each side of an interval
# The most past horizons that are forecast again to check the calibration.
_HORIZONS = 100
# Generations of offspring that are followed within one horizon.
_GENERATIONS = 40
# The share of a node's events that stays background, however much the edges would explain.
_LEAST_BACKGROUND = 0.05
_LONG_RUN_EVENTS = 10.0  # what the rate of the whole window is worth beside the past horizons
_POOLED_HORIZONS = 30.0  # what the errors of all nodes are worth beside one node's own
# About the most past forecasts whose coverage is computed. More are thinned evenly.
_MOST_CHECKED = 50_000


class ForecastInputs(NamedTuple):
    """All that forecasts need of the bins."""

    past: Timeline  # whole horizons, the last of which ends with the last bin
    traces: Floats  # [edge of `past`, node]
    whole: Floats  # [horizon]; the rhythm summed over each past one, and then over the next
    events: Floats  # [node]; in the window
    exposure: Floats  # [node]
    horizon: int  # bins
    # [horizon, node]; in place of `whole`, each node's own background at the level of its start
    own: Floats | None = None

    @classmethod
    def of(cls, history: History, horizon: int, decay: float) -> "ForecastInputs":
        """Summarise a history for forecasts of `horizon` bins."""
        steps = history.steps
        nodes = history.node_count
        end = int(steps.bin[-1]) + 1
        count = min((end - int(steps.bin[0])) // horizon, stretches_for(nodes, _HORIZONS))
        edges = end + horizon * np.arange(-count, 2)
        traces = trace_table(history.source_events, edges[:-1], decay)
        whole = history.rhythm.total(edges[:-1], edges[1:])
        past = Timeline.under_rhythm(history, edges[:-1])
        own = None
        if course := history.course:
            own = history.levels_at(edges[:-1]) * course.background.between(history.rhythm, edges)
        return cls(
            past=past,
            traces=traces,
            whole=whole,
            events=history.node_events,
            exposure=history.exposures,
            horizon=horizon,
            own=own,
        )


class NodeForecasts(NamedTuple):
    """Forecasts in events, as [node]. NaN marks a last horizon that was not fully watched."""

    expected: Floats
    variance: Floats
    last_observed: Floats
    last_expected: Floats
    surprise: Floats  # −log10 of the chance of so many events or more
    coverage: float | None  # of the model's own past intervals, before any widening
    dispersion: float | None  # the past errors' variance, over what the model allows

    def bounds(self) -> tuple[Ints, Ints]:
        """Return the low and high ends of each node's 90% interval, in events."""
        low, high = (quantile(tail, self.expected, self.variance) for tail in (TAIL, 1 - TAIL))
        return low, high


def node_forecasts(
    recent: ForecastInputs, incoming: sparse.csr_array, decay: float
) -> NodeForecasts:
    """Forecast each node's count in the next horizon, and score the last one.

    `incoming` are the weights, as [target, source]. A horizon's mean m solves m = direct +
    within·m, where `direct` comes from the background and from earlier events, and `within` is the
    part of the weights that acts before the horizon ends.
    """
    past = recent.past
    watched = past.exposure > 0.999 * recent.whole[:-1, None]
    whole = recent.whole[:, None] if recent.own is None else recent.own
    # Of an event within the horizon, this share of the effect comes before the horizon ends.
    within = incoming * mean_kernel_mass(decay, recent.horizon)

    # The background is what the edges leave unexplained. The last horizon has no say in it.
    long_run_rates = baselines(recent.events, recent.exposure, incoming)
    triggered = (incoming @ (past.counts - np.diff(recent.traces, axis=0)).T).T
    seen, rest, exposure = (
        (table * watched)[:-1].sum(axis=0)
        for table in (past.counts, past.counts - triggered, whole[:-1])
    )
    prior_exposure = _LONG_RUN_EVENTS * (recent.exposure + 1e-9) / (recent.events + 0.5)
    rates = (np.maximum(rest, _LEAST_BACKGROUND * seen) + prior_exposure * long_run_rates) / (
        exposure + prior_exposure
    )

    carried_in = kernel_mass(decay, recent.horizon) * (incoming @ recent.traces.T)
    mean = direct = (rates * whole).T + carried_in
    for _ in range(_GENERATIONS if recent.horizon > 1 else 0):
        mean = direct + within @ mean
    self_gain = 1 / (1 - np.minimum(within.diagonal(), 0.95)[:, None])
    others = within - sparse.diags_array(within.diagonal())
    variance = self_gain**2 * (mean + others.power(2) @ (self_gain**2 * mean))
    variance += mean**2 / (seen + _LONG_RUN_EVENTS)[:, None]
    mean = mean.T
    variance = variance.T

    earlier = watched.copy()
    widening = np.ones(len(rates))
    earlier[-1:] = False
    coverage = dispersion = None
    if (past.counts * earlier).sum() >= _POOLED_HORIZONS and len(earlier) > 4:
        # A single wild horizon must not hide all later ones.
        errors = np.minimum((past.counts - mean[:-1]) ** 2, 100 * variance[:-1] + 25) * earlier
        errors = errors.sum(axis=0)
        allowed = (variance[:-1] * earlier).sum(axis=0)
        own = np.minimum(earlier.sum(axis=0), seen)  # how many horizons tell anything
        ratio = errors / np.maximum(allowed, 1e-9)
        dispersion = float(np.average(ratio, weights=own + 1e-9))
        widening = (own * ratio + _POOLED_HORIZONS * dispersion) / (own + _POOLED_HORIZONS)
        every = slice(None, None, 1 + int(earlier.sum()) // _MOST_CHECKED)
        checked = (table[earlier][every] for table in (past.counts, mean[:-1], variance[:-1]))
        coverage = float(interval_coverage(*checked).mean())
    variance = variance * np.maximum(widening, 1)

    last = np.full((3, len(rates)), np.nan)
    if len(watched):
        chance = upper_tail(past.counts[-1], mean[-2], variance[-2])
        found = past.counts[-1], mean[-2], np.log10(1 / np.maximum(chance, 1e-300))
        last = np.where(watched[-1], found, np.nan)
    return NodeForecasts(
        expected=mean[-1],
        variance=variance[-1],
        last_observed=last[0],
        last_expected=last[1],
        surprise=last[2],
        coverage=coverage,
        dispersion=dispersion,
    )


def baselines(events: Floats, exposure: Floats, incoming: sparse.csr_array) -> Floats:
    """Return the background events per bin that these edges leave unexplained, as [node].

    `incoming` is [target, source], and `events` and `exposure` are [node].
    """
    rest = np.maximum(events - incoming @ events, _LEAST_BACKGROUND * events)
    return (rest + 0.01) / (exposure + 1e-9)  # type: ignore[no-any-return]


def upper_tail(counts: Floats | Ints, mean: Floats, variance: Floats) -> Floats:
    """Return P(N ≥ count) for negative binomials with these moments."""
    excess = np.maximum(variance / mean - 1, 1e-6)
    tail = special.betainc(np.maximum(counts, 1), mean / excess, excess / (1 + excess))
    return np.where(counts > 0, tail, 1)


def quantile(level: float, mean: Floats, variance: Floats) -> Ints:
    """Return the least n with P(N ≤ n) ≥ `level` for each negative binomial, by bisection."""
    low = np.full(len(mean), -1, np.int64)
    high: Ints = np.minimum(mean + 5 * np.sqrt(variance) + 1, 1e18).astype(np.int64)  # by Chebyshev
    while len(open_ := np.flatnonzero(high - low > 1)):
        middle = (low[open_] + high[open_]) // 2
        reached = 1 - upper_tail(middle + 1, mean[open_], variance[open_]) >= level
        high[open_[reached]] = middle[reached]
        low[open_[~reached]] = middle[~reached]
    return high


def interval_coverage(counts: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return how much of each count lies in its central 90% interval, from 0 to 1.

    A whole number covers a range of quantiles, so one at an interval's end counts only in part.
    """
    above = upper_tail(counts, mean, variance)
    beyond = upper_tail(counts + 1, mean, variance)
    overlap = np.clip(above, TAIL, 1 - TAIL) - np.clip(beyond, TAIL, 1 - TAIL)
    return overlap / np.maximum(above - beyond, 1e-300)
