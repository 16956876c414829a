"""How well each weight of an edge suits a short stretch of a feed.

With λ the target's background and its effect on itself, N its events, x the source's feature and X
its exposure, a weight w takes the share s = w·X / N of the events from λ:

    curve(w) = Σ n · log(1 − s + w·x / λ)

The curves of consecutive stretches add up, which is how an edge is followed cheaply through time.
"""

import math
from typing import NamedTuple

import numpy as np

from streamnet.filters.primitives import log
from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.bins import Steps
from streamnet.model.features import LIVE_TRACE, SourceEvents
from streamnet.model.history import History
from streamnet.model.hours import Hours
from streamnet.model.kernels import kernel

_LOG_STEP = math.log(2) / 2
WEIGHTS = 0.0125 * np.exp(_LOG_STEP * np.arange(16))  # at which a curve is known, up to 2.3
_MOST_SHARE = 0.95  # of the target's events; a weight that promises more is charged for the rest

_SCREENED_WEIGHT = 0.25
_CELLS_BEFORE = 256  # of the whole feed, that the screen looks at before each event
_SCREENED_TRACE = 0.02  # below which it looks no further back
_MOST_SCREENED = 4  # sources for one target


class Stretch(NamedTuple):
    """A short history with what the kernels need of its targets."""

    history: History
    decay: float
    rates: Floats  # [cell, in the order of `History.by_node`]; λ
    watched: Floats  # [node]; the share of the stretch in which it was observed

    @classmethod
    def of(cls, history: History, decay: float, targets: Ints) -> "Stretch":
        """Fit λ for these targets."""
        events = history.source_events
        is_target = np.zeros(history.node_count, bool)
        is_target[targets] = True
        sizes = np.diff(events.starts)
        cells = np.flatnonzero(np.repeat(is_target, sizes))
        nodes = np.repeat(np.flatnonzero(is_target), sizes[is_target])
        hours = Hours.of(history)
        levels = np.zeros(len(events.steps))
        levels[cells] = hours.at(events.step_bins[events.steps[cells]], nodes)
        watched = history.rhythm_exposures / history.steps.elapsed.sum()
        exposures = watched * hours.total(*history.observed)
        return cls(history, decay, _own_rates(events, targets, levels, exposures, decay), watched)

    def curves(
        self, sources: Ints, targets: Ints, weights: Floats = WEIGHTS
    ) -> tuple[Floats, Floats]:
        """Return the pairs' curves [pair, weight], and their exposures [pair]."""
        history = self.history
        curves = np.zeros((len(sources), len(weights)))
        exposures = np.zeros(len(sources))
        known = np.flatnonzero(np.maximum(sources, targets) < history.node_count)
        pairs = history.series_of(sources[known], targets[known]), targets[known]
        curves[known], exposures[known] = _curves(
            history.series, pairs, self.watched[pairs[1]], self.rates, self.decay, weights
        )
        return curves, exposures

    def promising(self, targets: Ints, allowed: tuple[Nodes, Nodes] | None) -> tuple[Ints, Ints]:
        """Return the (sources, targets) into these targets whose curves may well be above zero."""
        history = self.history
        if channels := history.channels:
            repeated = channels.messages > 2
            return channels.sources[repeated], channels.targets[repeated]
        if allowed:
            return self._best_allowed(targets, allowed)
        events = history.source_events
        best = _screen(history.steps, events, targets, self.rates, history.node_events, self.decay)
        rows, places = np.nonzero(best >= 0)
        return best[rows, places], targets[rows]

    def _best_allowed(self, targets: Ints, allowed: tuple[Nodes, Nodes]) -> tuple[Ints, Ints]:
        """Try each allowed pair, so that the cost follows the pairs and not the crowd."""
        wanted = np.isin(allowed[1], targets) & (allowed[0] != allowed[1])
        sources, targets = (ends[wanted].astype(np.int64) for ends in allowed)
        gains = self.curves(sources, targets, np.array([_SCREENED_WEIGHT]))[0].ravel()
        rising = np.flatnonzero(gains > 0)
        order = rising[np.lexsort((sources[rising], -gains[rising], targets[rising]))]
        places = np.arange(len(order)) - targets[order].searchsorted(targets[order])
        best = order[places < _MOST_SCREENED]
        return sources[best], targets[best]


def heights(curves: Floats) -> Floats:
    """Return the log-likelihood ratio of each curve's likeliest weight, which may be zero."""
    return np.asarray(curves.max(axis=1, initial=0.0))


def likeliest(curves: Floats) -> Floats:
    """Return each curve's likeliest among `WEIGHTS` and zero."""
    return np.asarray(WEIGHTS[curves.argmax(axis=1)] * (heights(curves) > 0))


def peaks(curves: Floats) -> tuple[Floats, Floats]:
    """Return the likeliest weights by a parabola in log w, and their shapes, (w / error)²."""
    middle = curves.argmax(axis=1).clip(1, len(WEIGHTS) - 2)
    lower, at, upper = (curves[np.arange(len(curves)), middle + step] for step in (-1, 0, 1))
    bend = np.maximum(2 * at - lower - upper, _LOG_STEP**2)
    offset = ((upper - lower) / (2 * bend)).clip(-1, 1)
    return WEIGHTS[middle] * np.exp(_LOG_STEP * offset), bend / _LOG_STEP**2


@kernel
def _own_rates(
    events: SourceEvents, targets: Ints, levels: Floats, exposures: Floats, decay: float
) -> Floats:
    """Return λ = baseline · level + self-weight · own feature in each of the targets' cells."""
    rates = np.zeros(len(levels))
    for target in targets:
        cells = range(events.starts[target], events.starts[target + 1])
        trace = total = 0.0
        now = 0
        for cell in cells:  # `rates` first holds the own feature
            bin = events.step_bins[events.steps[cell]]
            trace *= math.exp(max(math.log(decay) * (bin - now), -100.0)) if total else 0.0
            rates[cell] = (1 - decay) * trace
            trace += max(events.counts[cell], 0)
            total += max(events.counts[cell], 0)
            now = bin + 1
        if not total:
            continue
        usual = total / exposures[target]
        own = 0.3
        for _ in range(6):  # of EM
            triggered = 0.0
            for cell in cells:
                if events.counts[cell] > 0:
                    part = own * rates[cell]
                    triggered += (
                        events.counts[cell] * part / (part + (1 - own) * usual * levels[cell])
                    )
            own = triggered / (total + 1)
        for cell in cells:
            rates[cell] = own * rates[cell] + (1 - own) * usual * levels[cell]
    return rates


@kernel
def _curves(
    series: SourceEvents,
    pairs: tuple[Ints, Ints],
    watched: Floats,
    rates: Floats,
    decay: float,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """Return the curves and exposures of `pairs`, which are (the source's series, the target).

    `watched` [pair] is the share of the stretch in which the target was observed.
    """
    curves = np.zeros((len(watched), len(weights)))
    exposures = np.zeros(len(watched))
    left = np.empty(len(weights))  # 1 − s
    rate = math.log(decay)
    longest = math.log(LIVE_TRACE) / rate
    for pair in range(len(watched)):
        next_cell = series.starts[pairs[0][pair]]
        stop = series.starts[pairs[0][pair] + 1]
        cells = range(series.starts[pairs[1][pair]], series.starts[pairs[1][pair] + 1])
        events = 0.0
        for cell in cells:
            events += max(series.counts[cell], 0)
        for cell in range(next_cell, stop):
            exposures[pair] += watched[pair] * max(series.counts[cell], 0)
        for at in range(len(weights)):
            promised = weights[at] * exposures[pair]
            taken = min(promised, _MOST_SHARE * events)
            left[at] = 1 - taken / max(events, 1.0)
            curves[pair, at] = events * log(left[at]) - (promised - taken)

        trace = 0.0
        now = series.step_bins[0]
        for cell in cells:
            while next_cell < stop and series.steps[next_cell] < series.steps[cell]:
                gap = series.step_bins[series.steps[next_cell]] + 1 - now
                trace = trace * math.exp(rate * gap) if gap < longest else 0.0
                trace += max(series.counts[next_cell], 0)
                now += gap
                next_cell += 1
            gap = series.step_bins[series.steps[cell]] - now
            if trace > 0 and gap < longest and series.counts[cell] > 0:
                ratio = (1 - decay) * trace * math.exp(rate * gap) / rates[cell]
                count = series.counts[cell]
                for at in range(len(weights)):
                    curves[pair, at] += count * log(1 + weights[at] * ratio / left[at])
    return curves, exposures


@kernel
def _screen(
    steps: Steps,
    events: SourceEvents,
    targets: Ints,
    rates: Floats,
    node_events: Floats,
    decay: float,
) -> Ints:
    """Return each target's best sources by their curves at one weight, as [target, place] or −1.

    The log is taken as 2·v / (2 + v), which also keeps one coincidence from counting for much.
    """
    best = np.empty((len(targets), _MOST_SCREENED), np.int64)
    best_gains = np.empty(_MOST_SCREENED)
    gains = np.zeros(len(node_events))
    seen = np.empty(len(node_events) + 1, np.int64)
    rate = math.log(decay)
    longest = math.log(_SCREENED_TRACE) / rate
    for row, target in enumerate(targets):
        seen_count = 0
        covered = 0.0  # the share of a source's effect that was looked at, summed over the events
        for own in range(events.starts[target], events.starts[target + 1]):
            count = events.counts[own]
            step = events.steps[own]
            bin = steps.bin[step]
            first = steps.starts[step] - _CELLS_BEFORE
            trace = 1.0
            while count > 0 and step and steps.starts[step] > first:
                step -= 1
                if bin - 1 - steps.bin[step] > longest:
                    trace = 0.0
                    break
                trace = math.exp(rate * (bin - 1 - steps.bin[step]))
                scale = _SCREENED_WEIGHT * (1 - decay) * trace / rates[own]
                for cell in range(steps.starts[step], steps.starts[step + 1]):
                    node = np.uint64(steps.nodes[cell])  # so that indexing tests no sign
                    if steps.counts[cell] > 0:
                        seen[seen_count] = node
                        seen_count += gains[node] == 0
                        excess = scale * steps.counts[cell]
                        gains[node] += count * 2 * excess / (2 + excess)
            covered += max(count, 0) * (1 - decay * trace)

        for place in range(_MOST_SCREENED):
            best[row, place] = -1
            best_gains[place] = 0
        weakest = 0
        for source in seen[:seen_count]:
            gain = gains[source]
            gains[source] = 0
            if gain <= best_gains[weakest] or source == target:
                continue
            share = _SCREENED_WEIGHT * node_events[source] * covered / node_events[target] ** 2
            gain -= node_events[target] * 2 * share / (2 + share)
            if gain > best_gains[weakest]:
                best[row, weakest] = source
                best_gains[weakest] = gain
                weakest = 0
                for place in range(_MOST_SCREENED):
                    weakest = place if best_gains[place] < best_gains[weakest] else weakest
    return best
