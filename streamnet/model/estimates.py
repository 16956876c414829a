"""What is kept of a posterior: a few figures per target, and the edges worth listing.

It is small, so it is also what a worker publishes for others to merge.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.errors import SettingsError
from streamnet.model.posterior import Posterior
from streamnet.model.slots import Allowed, usual_sources

MAX_ALL_EDGES = 25_000_000


class Edges(NamedTuple):
    source: Ints
    target: Ints
    weight: Floats
    low: Floats
    high: Floats
    events: Floats
    evidence: Flags
    decay: Floats
    # Until the edges have been tested, these are 1, 0 and False.
    p_value: Floats
    priority: Floats  # its share of the budget for false discoveries, up to a factor
    significant: Flags

    def take(self, chosen: Flags | Ints) -> "Edges":
        return Edges._make(column[chosen] for column in self)

    def ranked(self) -> "Edges":
        """Best evidence first, which is the fewest events that an edge plausibly explains.

        Ranking by weight would favour nodes with a handful of events. As far as the feed's best
        edges are mutual, the reverse of an edge counts as evidence for it too, but it can at most
        triple that: a one-way edge does not lift its reverse to the top. The edge's own test
        has a say too.
        """
        fewest = self.events * self.low / np.maximum(self.weight, np.finfo(float).tiny)
        z = -ndtri(np.clip(self.p_value, 1e-300, 0.999))
        fewest *= (1 + self._support(fewest)) * np.exp(z / 4)
        keys = self.target, self.source, -self.events, -fewest, ~self.evidence
        return self.take(np.lexsort(keys))

    def _support(self, fewest: Floats) -> Floats:
        support, backed = np.zeros(len(fewest)), np.flatnonzero(self.evidence)
        if len(backed):
            source, target, own = self.source[backed], self.target[backed], fewest[backed]
            pairs, reverses = source << 32 | target, target << 32 | source
            order = np.argsort(pairs)
            at = order[pairs[order].searchsorted(reverses) % len(pairs)]
            reverse = np.where(pairs[at] == reverses, own[at], 0)
            mutual = (reverse[own >= np.median(own)] > 0).mean()
            support[backed] = (
                min(2 * mutual, 1) * np.minimum(reverse, 2 * own) / np.maximum(own, 1e-300)
            )
        return support

    @classmethod
    def join(cls, parts: Iterable["Edges"]) -> "Edges":
        kinds = {"source": np.int64, "target": np.int64, "evidence": bool, "significant": bool}
        none = [np.zeros(0, kinds.get(name, float)) for name in cls._fields]
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))


class TargetEstimates(NamedTuple):
    targets: Ints
    figures: Floats  # [baseline | self_weight | background | triggered | decay, target]
    edges: Edges

    @classmethod
    def of(cls, posterior: Posterior, events: Ints, all_edges: bool = False) -> "TargetEstimates":
        """`events` are those of every node."""
        targets, credit = posterior.targets, posterior.credit
        own = np.nonzero(posterior.columns == (targets + 1).astype(np.int32)[:, None])
        evidence = (posterior.shape >= np.float64(posterior.evidence_shape)) & (credit >= 1)
        listed = posterior.columns > 0 if all_edges else evidence & (posterior.columns > 0)
        listed[own] = False
        at = rows, _ = np.nonzero(listed)
        low, high = posterior.interval(*at)
        sources = posterior.columns[at].astype(np.int64) - 1
        spoke = events[sources] > 0  # a node with no events influences no one
        edges = Edges(
            sources,
            targets[rows],
            posterior.value[at] * spoke,
            low * spoke,
            high,
            credit[at].astype(np.float64),
            evidence[at],
            np.zeros(len(rows)) if posterior.decay is None else posterior.decay[at],
            np.ones(len(rows)),
            np.zeros(len(rows)),
            np.zeros(len(rows), bool),
        )
        # What thousands of pairs without evidence claim between them counts as background.
        triggered = credit[own] + np.bincount(rows, edges.events * edges.evidence, len(targets))
        every = np.cumsum(credit, axis=1, dtype=np.float64)[:, -1]  # in one order at any width
        figures = (
            posterior.value[:, 0],
            posterior.value[own] * (events[targets] > 0),
            np.maximum(every - triggered, 0),
            triggered,
            np.zeros(len(targets)) if posterior.decay is None else posterior.decay[own],
        )
        return cls(targets, np.array(figures), edges)

    @classmethod
    def join(cls, parts: Iterable["TargetEstimates"]) -> "TargetEstimates":
        none = cls(np.zeros(0, np.int64), np.zeros((5, 0)), Edges.join(()))
        targets, figures, edges = zip(none, *parts, strict=True)
        return cls(np.concatenate(targets), np.hstack(figures), Edges.join(edges))


def check_all_edges(allowed: Allowed | None, nodes: int) -> None:
    pairs = round(nodes * (usual_sources(allowed, nodes) - 1))
    if pairs > MAX_ALL_EDGES:
        raise SettingsError(
            f"The network has {pairs:,} pairs, and at most {MAX_ALL_EDGES:,} can be listed. Ask "
            "only for the edges with evidence."
        )
