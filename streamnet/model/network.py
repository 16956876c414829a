"""The result of every estimator: who sets off whom, and how sure that is."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.delays import DELAY_LEVELS, MEDIAN
from streamnet.model.durations import SECOND
from streamnet.model.estimates import Edges, TargetEstimates
from streamnet.model.hawkes import spectral_radius

if TYPE_CHECKING:
    import polars as pl


class NodeTerms(NamedTuple):
    """What a network holds about each node. Each array is [node]."""

    events: Ints
    baseline: Floats
    self_weight: Floats
    background: Floats  # events put down to the baseline
    triggered: Floats  # events put down to earlier events
    decay: Floats  # of the self-weight; 0 where the whole network has one decay


@dataclass(frozen=True, eq=False)
class Network:
    """An influence network.

    An edge's weight is the number of extra target events that one source event leads to.
    Estimators make networks; the constructor is not public.
    """

    nodes: tuple[str, ...]
    decay: float
    _terms: NodeTerms = field(repr=False)
    _edges: Edges = field(repr=False)  # best evidence first; no self-edges
    _bin_ns: int | None = field(default=None, repr=False)  # None for a table without dates
    _has_recipients: bool = field(default=False, repr=False)  # a weight is then per message

    @property
    def triggered_share(self) -> float:
        """The share of all events put down to a node's own, or over a significant edge."""
        triggered = float(self._terms.triggered.sum())
        if not triggered:
            return 0.0
        return triggered / (triggered + float(self._terms.background.sum()))

    @cached_property
    def spectral_radius(self) -> float:
        """Of the self-weights and the edges with evidence. At 1 or more, bursts never die out."""
        return spectral_radius(weights_of(self))

    def to_frame(self) -> "pl.DataFrame":
        """The edges, best evidence first: the columns of edges.csv."""
        return self._edge_rows.clone()

    def nodes_frame(self) -> "pl.DataFrame":
        """The nodes, most influential first: node, the columns of nodes.csv."""
        return self._node_rows.clone()

    @cached_property
    def _edge_rows(self) -> "pl.DataFrame":
        import polars as pl

        more = ["significant", "p_value"]
        if self._terms.decay.any():
            more.append("decay")
        seconds = np.nan if self._bin_ns is None else self._bin_ns / SECOND
        median = pl.Series(delays_of(self)[:, MEDIAN] * seconds).round_sig_figs(4).fill_nan(None)
        frame = edges_frame(self._edges, self.nodes, *more)
        frame = frame.with_columns(
            delay_seconds=median, one_way=self._edges.one_way, active=self._edges.active
        )
        return frame.with_columns(messages=self._edges.messages) if self._has_recipients else frame

    @cached_property
    def _node_rows(self) -> "pl.DataFrame":
        import polars as pl

        edges = self._edges.take(self._edges.active)
        terms = self._terms
        influence = np.bincount(edges.source, edges.events * edges.evidence, len(self.nodes))
        return pl.DataFrame(
            {
                "node": pl.Series(self.nodes, dtype=pl.String),
                "events": terms.events,
                "baseline": terms.baseline,
                "self_weight": terms.self_weight,
                "influence": influence.astype(np.float64),
                "significant_edges": np.bincount(
                    edges.source[edges.significant], None, len(influence)
                ),
            }
            | ({"decay": terms.decay} if terms.decay.any() else {})
        ).sort("influence", "events", "node", descending=[True, True, False])

    def to_matrix(self) -> Floats:
        """Weights as [source, target] in the order of `nodes`. Self-weights are the diagonal."""
        matrix: Floats = self._weights(slice(None)).toarray()
        return matrix

    def to_networkx(self) -> Any:
        """A `networkx.DiGraph` whose attributes are the columns of the two frames."""
        import networkx

        graph = networkx.DiGraph()
        for row in self.nodes_frame().iter_rows(named=True):
            graph.add_node(row.pop("node"), **row)
        for row in self.to_frame().iter_rows(named=True):
            graph.add_edge(row.pop("source"), row.pop("target"), **row)
        return graph

    def _weights(self, chosen: Flags | slice) -> sparse.csr_array:
        """Return the chosen edges' weights and the self-weights, as [source, target]."""
        edges = self._edges
        own = np.arange(len(self.nodes))
        weights = np.append(edges.weight[chosen], self._terms.self_weight)
        ends = np.append(edges.source[chosen], own), np.append(edges.target[chosen], own)
        return sparse.csr_array((weights, ends), shape=(len(own), len(own)))


def weights_of(network: Network) -> sparse.csr_array:
    """Return the self-weights and the weights with evidence, as [source, target].

    Each is per event of its source, whoever received that.
    """
    edges = network._edges
    if network._has_recipients:
        reach = np.minimum(edges.messages / np.maximum(network._terms.events[edges.source], 1), 1)
        network = replace(network, _edges=edges._replace(weight=edges.weight * reach))
    return network._weights(edges.evidence)


def with_messages(network: Network, count: Callable[[Ints, Ints], Ints]) -> Network:
    """Return the network of a feed with recipients. `count` gives the messages of some pairs."""
    edges = network._edges
    edges = edges._replace(messages=count(edges.source, edges.target))
    return replace(network, _edges=edges, _has_recipients=True)


def delays_of(network: Network) -> Floats:
    """Return the bins within which `DELAY_LEVELS` of the reactions come, as [edge, level]."""
    edges = network._edges
    half_lives = -1 / np.log2(np.where(edges.decay > 0, edges.decay, network.decay))
    exponential = np.outer(half_lives, -np.log2(1 - np.array(DELAY_LEVELS)))
    return np.where(edges.delays > 0, edges.delays, exponential)


def share_over(network: Network, significant: bool) -> float:
    """Return the share of all events that is put down to significant edges, or to the others."""
    edges = network._edges
    terms = network._terms
    events = float(edges.events[edges.evidence & (edges.significant == significant)].sum())
    if not events:
        return 0.0
    return events / max(float(terms.triggered.sum() + terms.background.sum()), events)


def with_evidence(network: Network) -> Network:
    """Return the same network without the pairs that are only listed on request."""
    return replace(network, _edges=network._edges.take(network._edges.evidence))


def build_network(
    names: Sequence[str],
    events: Ints,
    decay: float,
    found: Iterable[TargetEstimates],
    bin_ns: int | None = None,
) -> Network:
    """Join the estimates for all targets. How they are split or ordered changes no bit."""
    whole = TargetEstimates.join(found)

    def by_node(by_target: Floats) -> Floats:
        column = np.zeros(len(names))
        column[whole.targets] = by_target
        return column

    terms = NodeTerms(
        events=events,
        baseline=by_node(whole.baseline),
        self_weight=by_node(whole.self_weight),
        background=by_node(whole.background),
        triggered=by_node(whole.triggered),
        decay=by_node(whole.decay),
    )
    return Network(tuple(names), decay, terms, whole.edges.ranked(events), bin_ns)


def edges_frame(edges: Edges, names: Sequence[str], *more: str) -> "pl.DataFrame":
    """Return source, target, weight, low, high and events, and then the `more` fields."""
    import polars as pl

    columns = edges._asdict()
    named = pl.Series(names, dtype=pl.String)
    ends = {end: named.gather(columns[end]) for end in ("source", "target")}
    figures = "weight", "low", "high", "events", *more
    return pl.DataFrame(ends | {key: columns[key] for key in figures})
