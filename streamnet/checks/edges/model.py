"""The terms of one target's regression."""

from typing import NamedTuple

import numpy as np

from streamnet.checks.edges.evidence import (
    Null,
    null_of,
    source_features,
)
from streamnet.checks.edges.regression import (
    Regression,
    add_scaled,
    mm_step,
    new_terms,
)
from streamnet.checks.edges.target import BACKGROUND_TERMS, Target, background_terms
from streamnet.checks.edges.window import RecentBins
from streamnet.model.arrays import Floats, Ints
from streamnet.model.delays import Lags
from streamnet.model.features import events_of
from streamnet.model.kernels import step_kernel

BASELINE_PRIOR = 0.5  # events, so that none is ever impossible
# Before its data speaks, a node is thought to set off this many events of its own, as firmly as if
# that had been seen in so many of its events. Otherwise one burst could be put down to any source.
_SELF_WEIGHT = 0.3
_SELF_PRIOR_EVENTS = 2.0
_CROWD_TERMS = 3  # of the slowest quick scales, at which the rest of the feed may raise the target
MOST_FITTED = 40  # sources in one target's regression


class TargetModel(NamedTuple):
    """One target's terms: its background, its own quick lags, the crowd, and then sources."""

    target: Target
    terms: Regression
    background: Floats  # [background term, interval]; exposure
    own_features: Floats  # [lag, event]
    own_exposures: Floats  # [lag]
    crowd_scales: Ints  # [crowd term]
    first_crowd: int
    first_source: int


@step_kernel
def own_model(window: RecentBins, target: Target, lags: Lags) -> TargetModel:
    """Return the model with its background, own lags and crowd filled in, and room for sources."""
    own_lags = 0
    for lag in range(target.quick_lags):
        own_lags += lags.prior[lag] > 0
    first_crowd = BACKGROUND_TERMS + own_lags
    first_source = first_crowd + _CROWD_TERMS
    terms = new_terms(first_source + MOST_FITTED, len(target.bins))
    background = background_terms(window, target, terms.features)
    for term in range(BACKGROUND_TERMS):
        terms.exposures[term] = background[term].sum()
        terms.weights[term] = target.counts.sum() / terms.exposures[term] / (1 + 7 * (term > 0))
    terms.priors[0] = BASELINE_PRIOR

    bins, counts = events_of(window.by_node, target.node)
    features, exposures = source_features(bins, counts, target, target.watched.reshape(1, -1), lags)
    term = BACKGROUND_TERMS
    for lag in range(target.quick_lags):
        if lags.prior[lag]:
            add_scaled(terms.features[term], 1.0, features[lag])
            terms.exposures[term] = exposures[0, lag] + _SELF_PRIOR_EVENTS
            terms.weights[term] = _SELF_WEIGHT / own_lags
            terms.priors[term] = _SELF_PRIOR_EVENTS * _SELF_WEIGHT / own_lags
            term += 1

    crowd_events = _crowd_events(window, target)
    crowd_scales = np.empty(_CROWD_TERMS, np.int64)
    for place in range(_CROWD_TERMS):
        scale = max((target.quick_lags - 1) // 2 - place * 2 // lags.doublings, 0)
        crowd_scales[place] = scale
        term = first_crowd + place
        for event, step in enumerate(target.steps):
            terms.features[term, event] = window.crowd[step, scale] - features[2 * scale, event]
        terms.exposures[term] = crowd_events - exposures[0, 2 * scale]
    return TargetModel(
        target, terms, background, features, exposures[0], crowd_scales, first_crowd, first_source
    )


@step_kernel
def _crowd_events(window: RecentBins, target: Target) -> float:
    """Return all nodes' events in the bins in which the target was watched."""
    events = 0.0
    watched = 0.0
    for interval, bin in enumerate(target.queries.bins):
        if target.watched[interval] != watched:
            before = window.crowd_events[np.searchsorted(window.by_node.step_bins, bin)]
            events += (watched - target.watched[interval]) * before
            watched = target.watched[interval]
    return events


@step_kernel
def null_without(model: TargetModel, terms: Regression, left_out: slice, clumps: Floats) -> Null:
    """Return the null in which the other terms take over the events of those left out."""
    weights = terms.weights.copy()
    weights[left_out] = 0
    for _ in range(2):
        mm_step(terms, model.target.counts, weights)
    return null_of(model.target, terms.features, weights, model.background, clumps)
