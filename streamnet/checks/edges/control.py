"""The control for a channel: what follows the same sender's messages to other people.

People who write to each other are at their desks together, so any of a sender's messages makes the
target's events likelier. A channel has to show more than that.
"""

import numpy as np

from streamnet.checks.edges.evidence import Null, source_features
from streamnet.checks.edges.model import BASELINE_PRIOR
from streamnet.checks.edges.regression import (
    Regression,
    add_scaled,
    fit_terms,
    new_terms,
    rates_of,
)
from streamnet.checks.edges.target import Target
from streamnet.checks.edges.window import RecentBins
from streamnet.model.delays import Lags
from streamnet.model.features import events_of
from streamnet.model.kernels import step_kernel

# Before their data speaks, as if so many of the other messages had been followed by nothing.
_PRIOR_MESSAGES = 10.0


@step_kernel
def with_control(
    null: Null,
    window: RecentBins,
    target: Target,
    lags: Lags,
    series: int,
    terms: Regression,
    term: int,
) -> Null:
    """Return the null in which every message of a channel's sender acts as its others do.

    The channel is `series` in the window, and has `term` among `terms`. The others' weights, one
    for each scale, are fitted beside that term and the null as a whole.
    """
    sender = window.senders[series - len(window.node_events)]
    watched = null.weights[:1]
    bins, counts = events_of(window.by_node, sender)
    features, exposures = source_features(bins, counts, target, watched, lags)
    bins, counts = events_of(window.by_node, series)
    own_features, own_exposures = source_features(bins, counts, target, watched, lags)

    scales = target.lag_count // 2
    fitted = new_terms(2 + scales, len(null.rates))
    add_scaled(fitted.features[0], 1.0, null.rates)
    fitted.exposures[0] = null.events
    fitted.priors[0] = BASELINE_PRIOR
    fitted.weights[0] = 1
    add_scaled(fitted.features[1], 1.0, terms.features[term])
    fitted.exposures[1] = terms.exposures[term]
    fitted.weights[1] = terms.weights[term]
    for scale in range(scales):
        lag = 2 * scale
        for event in range(len(null.rates)):
            others = features[lag, event] - own_features[lag, event]
            fitted.features[2 + scale, event] = max(others, 0.0)
        fitted.exposures[2 + scale] = exposures[0, lag] - own_exposures[0, lag] + _PRIOR_MESSAGES
    fit_terms(fitted, target.counts)

    weights = np.zeros(target.lag_count)
    expected = fitted.weights[0] * null.events
    for scale in range(scales):
        weights[2 * scale] = fitted.weights[2 + scale]
        expected += weights[2 * scale] * exposures[0, 2 * scale]
    rates = rates_of(features, weights)
    for event in range(len(rates)):
        rates[event] = (
            (rates[event] + fitted.weights[0] * null.rates[event]) * null.events / expected
        )
    return Null(rates, null.clumps, null.events, null.weights)
