"""Checks the estimates for some targets against the recent bins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from streamnet.checks.attribution import Terms, attribute
from streamnet.checks.forecast import ForecastInputs, baselines
from streamnet.checks.significance import priority_totals
from streamnet.checks.timeline import Timeline, periods_of
from streamnet.model.arrays import Floats, Ints
from streamnet.model.estimates import TargetEstimates
from streamnet.model.history import History
from streamnet.model.slots import Allowed


class Overview(NamedTuple):
    """What belongs to no target, so that one shard alone needs to make it."""

    periods: Timeline
    recent: ForecastInputs


class Diagnostics(NamedTuple):
    """What the checks found. Arrays cover every node, with zeros for other shards' targets."""

    priorities: Floats  # [target]; the sum of its allowed edges' priorities in testing
    scatter: Floats  # [Σ(n − λ)² | Σn, target]
    influence: Floats  # [period, source]; other nodes' events put down to it
    # For forecasts: the events put down to each term, per event of its source. Unlike a filter's
    # weights, these do not leap in a burst, and cannot make an unstable network.
    ends: Ints  # [source | target, term]
    weights: Floats
    overview: Overview | None

    @classmethod
    def merge(cls, parts: Sequence["Diagnostics"], nodes: int) -> "Diagnostics":
        """Join the shards' diagnostics into those of a network of `nodes` nodes."""

        def total(arrays: Sequence[Floats]) -> Floats:
            merged = np.zeros((*arrays[0].shape[:-1], nodes))
            for array in arrays:  # a shard that is behind may have fewer nodes, or other periods
                if array.shape[:-1] == merged.shape[:-1]:
                    merged[..., : array.shape[-1]] += array
            return merged

        priorities, scatter, influence, ends, weights, overviews = zip(*parts, strict=True)
        overview = next(filter(None, overviews), None)
        return cls(
            priorities=total(priorities),
            scatter=total(scatter),
            influence=total(influence),
            ends=np.hstack(ends),
            weights=np.hstack(weights),
            overview=overview,
        )

    def network(self, nodes: int) -> sparse.csr_array:
        """Return `weights` among the first nodes, as [target, source]."""
        kept = self.ends.max(axis=0) < nodes
        return sparse.csr_array((self.weights[kept], self.ends[::-1, kept]), shape=(nodes, nodes))


def diagnostics(
    estimates: TargetEstimates,
    history: History,
    allowed: Allowed | None,
    decay: float,
    horizon: int,
) -> tuple[TargetEstimates, Diagnostics]:
    """Measure how well the model fits `history`.

    The estimates come back with intervals that allow for overdispersion.
    `horizon` is the forecast's length in bins.
    """
    nodes = history.node_count
    edges = estimates.edges
    targets = estimates.targets
    tested = np.flatnonzero(edges.evidence)
    ends = np.append(edges.target[tested], targets), np.append(edges.source[tested], targets)
    order = np.lexsort(ends[::-1])
    weights = np.append(edges.weight[tested], estimates.self_weight)[order]
    starts = np.append(0, np.cumsum(np.bincount(ends[0], minlength=nodes)))
    terms = np.array(ends[::-1])[:, order]
    per_event = weights * history.reach(*terms)
    incoming = sparse.csr_array((per_event, terms[0], starts), shape=(nodes, nodes))
    rates = baselines(history.node_events, history.exposures, incoming)

    periods = periods_of(history)
    inputs = Terms(np.sort(targets), rates, starts, terms[0], history.series_of(*terms), weights)
    attributed = attribute(history, inputs, decay, periods)
    settled = attributed.credit / np.maximum(history.node_events[terms[0]], 1)

    priorities = np.zeros(nodes)
    priorities[targets] = priority_totals(history.node_events, allowed, history.channels)[targets]

    squares, events, cells = attributed.scatter
    noise = 3 * np.sqrt(2 / np.maximum(cells, 1))
    stretch = np.sqrt(np.maximum(squares / np.maximum(events, 1) - noise, 1))[edges.target]
    ratio = np.divide(edges.low, edges.weight, out=np.zeros(len(stretch)), where=edges.weight > 0)
    edges = edges._replace(
        low=np.where(stretch > 1, edges.weight * ratio**stretch, edges.low),
        high=np.where(
            stretch > 1, edges.weight + (edges.high - edges.weight) * stretch, edges.high
        ),
    )
    overview = None
    if history.slots.shard.first == 0:
        overview = Overview(
            Timeline.of(history, periods), ForecastInputs.of(history, horizon, decay)
        )
    result = Diagnostics(
        priorities=priorities,
        scatter=attributed.scatter[:2],
        influence=attributed.influence,
        ends=terms,
        weights=settled,
        overview=overview,
    )
    return estimates._replace(edges=edges), result
