"""Puts each of a target's events down to its background and its sources, in their shares of λ."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats, Ints
from streamnet.model.bins import MISSING
from streamnet.model.features import SourceEvents, events_of, features_at
from streamnet.model.history import History
from streamnet.model.kernels import kernel


class Terms(NamedTuple):
    """The terms of `targets`. Node t has the sources `sources[starts[t]:starts[t + 1]]`."""

    targets: Ints
    baselines: Floats  # [node]; events per bin
    starts: Ints
    sources: Ints
    series: Ints  # of `History.series`, through which each source acts
    weights: Floats


class Attribution(NamedTuple):
    """Where the events came from, and how far the counts lie from their expectations."""

    credit: Floats  # [term]; the events put down to it
    scatter: Floats  # [Σ(n − λ)² | Σn | bins with events, target]
    influence: Floats  # [period, source]; other nodes' events put down to it


def attribute(history: History, terms: Terms, decay: float, periods: Ints) -> Attribution:
    """Attribute the events of `history`. Period p has the bins `periods[p]:periods[p + 1]`."""
    found = Attribution(
        credit=np.zeros(len(terms.sources)),
        scatter=np.zeros((3, history.node_count)),
        influence=np.zeros((len(periods) - 1, history.node_count)),
    )
    period_of = periods.searchsorted(history.steps.bin, "right") - 1
    _attribute(history.series, history.cell_levels, period_of, terms, decay, found)
    return found


@kernel
def _attribute(
    events: SourceEvents,
    levels: Floats,
    period_of: Ints,
    terms: Terms,
    decay: float,
    found: Attribution,
) -> None:
    """Add n · weight · feature / λ to each term's credit, for each cell of each target.

    `levels` [cell] is the baseline's feature, and `period_of` is [step].
    """
    for target in terms.targets:
        first = events.starts[target]
        bins, counts = events_of(events, target)
        own = range(terms.starts[target], terms.starts[target + 1])
        parts = np.empty((len(own), len(bins)))
        expected = np.empty(len(bins))
        for cell in range(len(bins)):
            expected[cell] = terms.baselines[target] * levels[first + cell]
        for at, term in enumerate(own):
            source_bins, source_counts = events_of(events, terms.series[term])
            features, _ = features_at(source_bins, source_counts, bins, decay)
            for cell in range(len(bins)):
                parts[at, cell] = terms.weights[term] * features[cell]
                expected[cell] += parts[at, cell]
        for cell, n in enumerate(counts):
            if n == MISSING:
                continue
            # Under Poisson, bins with one event stand in for those with none.
            stand_in = expected[cell] if n == 1 else 0.0
            found.scatter[0, target] += (n - expected[cell]) ** 2 + stand_in
            found.scatter[1, target] += n
            found.scatter[2, target] += 1
            period = period_of[events.steps[first + cell]]
            for at, term in enumerate(own):
                caused = n * parts[at, cell] / expected[cell]
                found.credit[term] += caused
                if terms.sources[term] != target:
                    found.influence[period, terms.sources[term]] += caused
