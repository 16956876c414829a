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
_HORIZONS = 100
_GENERATIONS = 40
_LEAST_BACKGROUND = 0.05  # of a node's events
_LONG_RUN_EVENTS = 10.0  # what the rate of the whole window is worth beside the past horizons
_POOLED_HORIZONS = 30.0  # what the errors of all nodes are worth beside one node's own
_MOST_CHECKED = 50_000  # forecasts


class ForecastInputs(NamedTuple):
    """All that forecasts need of the bins."""

    past: Timeline  # whole horizons, the last of which ends with the last bin
    traces: Floats  # [edge of `past`, node]
    whole: Floats  # [horizon]; the rhythm summed over each past one, and then over the next
    events: Floats  # [node]; in the window
    exposure: Floats  # [node]
    horizon: int  # bins

    @classmethod
    def of(cls, history: History, horizon: int, decay: float) -> "ForecastInputs":
        steps, nodes = history.steps, history.node_count
        end = int(steps.bin[-1]) + 1
        count = min((end - int(steps.bin[0])) // horizon, stretches_for(nodes, _HORIZONS))
        edges = end + horizon * np.arange(-count, 2)
        traces = trace_table(history.source_events, edges[:-1], decay)
        whole = history.rhythm.total(edges[:-1], edges[1:])
        past = Timeline.of(history, edges[:-1])
        return cls(past, traces, whole, history.node_events, history.exposures, horizon)


class NodeForecasts(NamedTuple):
    """By node. NaN stands where the last horizon was not watched in full."""

    expected: Floats
    variance: Floats
    last_observed: Floats
    last_expected: Floats
    surprise: Floats  # −log10 of the chance of so many events or more
    coverage: float | None  # of the model's own past intervals, before any widening
    dispersion: float | None  # the past errors' variance, over what the model allows

    def bounds(self) -> tuple[Ints, Ints]:
        low, high = (quantile(tail, self.expected, self.variance) for tail in (TAIL, 1 - TAIL))
        return low, high


def node_forecasts(
    recent: ForecastInputs, incoming: sparse.csr_array, decay: float
) -> NodeForecasts:
    """`incoming` are the weights, as [target, source]."""
    past = recent.past
    watched = past.exposure > 0.999 * recent.whole[:-1, None]
    # Of an event within the horizon, this share of the effect comes before the horizon ends.
    within = incoming * mean_kernel_mass(decay, recent.horizon)

    # The background is what the edges leave unexplained. The last horizon has no say in it.
    usual = baselines(recent.events, recent.exposure, incoming)
    set_off = (incoming @ (past.counts - np.diff(recent.traces, axis=0)).T).T
    seen, rest, exposure = (
        (table * watched)[:-1].sum(axis=0)
        for table in (past.counts, past.counts - set_off, past.exposure)
    )
    worth = _LONG_RUN_EVENTS * (recent.exposure + 1e-9) / (recent.events + 0.5)
    rates = (np.maximum(rest, _LEAST_BACKGROUND * seen) + worth * usual) / (exposure + worth)

    carried_in = kernel_mass(decay, recent.horizon) * (incoming @ recent.traces.T)
    mean = direct = np.outer(rates, recent.whole) + carried_in
    for _ in range(_GENERATIONS if recent.horizon > 1 else 0):
        mean = direct + within @ mean
    echo = 1 / (1 - np.minimum(within.diagonal(), 0.95)[:, None])
    others = within - sparse.diags_array(within.diagonal())
    variance = echo**2 * (mean + others.power(2) @ (echo**2 * mean))
    variance += mean**2 / (seen + _LONG_RUN_EVENTS)[:, None]
    mean, variance = mean.T, variance.T

    earlier, widening = watched.copy(), np.ones(len(rates))
    earlier[-1:] = False
    coverage = dispersion = None
    if (past.counts * earlier).sum() >= _POOLED_HORIZONS and len(earlier) > 4:
        # A single wild horizon must not hide all later ones.
        errors = np.minimum((past.counts - mean[:-1]) ** 2, 100 * variance[:-1] + 25) * earlier
        errors, allowed = errors.sum(axis=0), (variance[:-1] * earlier).sum(axis=0)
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
    return NodeForecasts(mean[-1], variance[-1], last[0], last[1], last[2], coverage, dispersion)


def baselines(events: Floats, exposure: Floats, incoming: sparse.csr_array) -> Floats:
    """The rates at which these edges, [target, source], account for each node's events."""
    rest = np.maximum(events - incoming @ events, _LEAST_BACKGROUND * events)
    return (rest + 0.01) / (exposure + 1e-9)  # type: ignore[no-any-return]


def upper_tail(counts: Floats | Ints, mean: Floats, variance: Floats) -> Floats:
    """P(N ≥ count) for a negative binomial with these moments."""
    excess = np.maximum(variance / mean - 1, 1e-6)
    tail = special.betainc(np.maximum(counts, 1), mean / excess, excess / (1 + excess))
    return np.where(counts > 0, tail, 1)


def quantile(level: float, mean: Floats, variance: Floats) -> Ints:
    low = np.full(len(mean), -1, np.int64)
    high: Ints = np.minimum(mean + 5 * np.sqrt(variance) + 1, 1e18).astype(np.int64)  # by Chebyshev
    while len(open_ := np.flatnonzero(high - low > 1)):
        middle = (low[open_] + high[open_]) // 2
        reached = 1 - upper_tail(middle + 1, mean[open_], variance[open_]) >= level
        high[open_[reached]], low[open_[~reached]] = middle[reached], middle[~reached]
    return high


def interval_coverage(counts: Floats, mean: Floats, variance: Floats) -> Floats:
    """How much of each count lies in the central interval.

    A whole number covers a range of quantiles, so one at an interval's end counts only in part.
    """
    above, beyond = upper_tail(counts, mean, variance), upper_tail(counts + 1, mean, variance)
    overlap = np.clip(above, TAIL, 1 - TAIL) - np.clip(beyond, TAIL, 1 - TAIL)
    return overlap / np.maximum(above - beyond, 1e-300)
