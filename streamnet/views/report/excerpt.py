"""The part of a network that fits on a page."""

from typing import NamedTuple

import numpy as np
import polars as pl

from streamnet.model.arrays import Ints
from streamnet.model.network import delays_of, with_evidence
from streamnet.results.result import Result
from streamnet.results.summary import influencers

MOST_NODES = 2_000  # on a page
MOST_EDGES = 15_000  # on a page
# What gets the first places on it, in this order.
_LEADERS = 200  # top influencers
_SURPRISES = 50  # nodes whose latest counts were the most surprising
_BEST_EDGES = 500  # significant edges, with both of their ends


class Excerpt(NamedTuple):
    numbers: Ints  # of the chosen nodes, in `Network.nodes`
    nodes: pl.DataFrame  # influencers first, by rank, and then the busiest
    leaders: int  # how many of `nodes` are influencers
    edges: pl.DataFrame  # significant ones first; their ends are rows of `nodes`
    totals: dict[str, int]  # of the whole network


def excerpt(result: Result) -> Excerpt:
    """Choose the nodes and edges that the page shows.

    The top influencers, the surprising nodes and the best edges come first. Then come the top
    influencers' neighbours, the other influencers and the busiest nodes, while there is room.
    """
    network = result.network
    known = pl.Enum(network.nodes)

    def numbers(names: pl.Series) -> Ints:
        return names.cast(known).to_physical().to_numpy().astype(np.int64)

    nodes = network.nodes_frame()
    listed = with_evidence(network)
    early, wait, late = delays_of(listed).T  # in bins
    edges = listed.to_frame().with_columns(early=early, wait=wait, late=late)
    rows = np.argsort(numbers(nodes["node"]))
    source = numbers(edges["source"])
    target = numbers(edges["target"])
    significant = edges["significant"].to_numpy()
    pairs = np.column_stack((source, target))[significant & edges["active"].to_numpy()]
    leaders = numbers(influencers(result)["node"])
    busiest = np.argsort(-nodes["events"].to_numpy()[rows], kind="stable")
    surprising = (
        result.forecast.table["node"][:_SURPRISES] if result.forecast else nodes["node"][:0]
    )

    rank = np.zeros(len(nodes), np.int64)
    rank[leaders] = np.arange(len(leaders)) + 1
    higher_end = np.where(rank > 0, rank, len(nodes))[pairs].min(axis=1)
    around = np.flatnonzero(higher_end <= _LEADERS)
    around = around[np.argsort(higher_end[around], kind="stable")]

    wanted = _firsts(
        leaders[:_LEADERS],
        numbers(surprising),
        pairs[:_BEST_EDGES].ravel(),
        pairs[around[:MOST_EDGES]].ravel(),
        leaders[:MOST_NODES],
        busiest[:MOST_NODES],
    )[:MOST_NODES]
    named = leaders[np.isin(leaders, wanted)]
    chosen = _firsts(named, busiest[np.isin(busiest, wanted)])

    place = np.full(len(nodes), -1)
    place[chosen] = np.arange(len(chosen))
    inside = (place[source] >= 0) & (place[target] >= 0)
    kept = np.append(*(np.flatnonzero(inside & kind) for kind in (significant, ~significant)))
    kept = kept[:MOST_EDGES]
    drivers = np.bincount(pairs[:, 1], minlength=len(nodes))
    return Excerpt(
        numbers=chosen,
        nodes=nodes[rows[chosen]].with_columns(rank=rank[chosen], drivers=drivers[chosen]),
        leaders=len(named),
        edges=edges[kept].with_columns(source=place[source[kept]], target=place[target[kept]]),
        totals={
            "nodes": len(nodes),
            "leaders": len(leaders),
            "connected": int(np.count_nonzero(rank + drivers)),
            "edges": len(edges),
            "significant": int(significant.sum()),
        },
    )


def _firsts(*lists: Ints) -> Ints:
    """Return each number once, in the order of its first appearance."""
    joined = np.concatenate(lists)
    return joined[np.sort(np.unique(joined, return_index=True)[1])]
