"""What is kept of a posterior: a few figures per target, and the edges worth listing.

It is small, so it is also what a worker publishes for others to merge.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.delays import DELAY_LEVELS
from streamnet.model.errors import SettingsError
from streamnet.model.features import (
    BASELINE,
    FIRST_SOURCE,
    column_of,
    source_of,
)
from streamnet.model.posterior import Posterior
from streamnet.model.slots import Allowed, usual_sources

# The most pairs that can be listed on request. Their columns take about 2 GB.
MAX_ALL_EDGES = 25_000_000
ONE_WAY_Z = 3.0  # the asymmetry from which a target clearly comes after its source


class Edges(NamedTuple):
    """Directed edges as a table of columns. Each array is [edge]."""

    source: Ints
    target: Ints
    weight: Floats  # extra target events per source event
    low: Floats  # the ends of the weight's 95% interval
    high: Floats
    events: Floats  # the target's events put down to the edge
    evidence: Flags  # whether the data has narrowed the weight enough to list it
    decay: Floats  # per bin; 0 where the whole network has one decay
    # Until the edges have been tested, the p-value is 1 and the rest are zero.
    p_value: Floats
    significant: Flags
    asymmetry: Floats  # a z-score: how much more the target comes after the source than before
    delays: NDArray[np.float32]  # [edge, level]; in bins, or 0 where it follows its decay
    messages: Ints  # from the source to the target; 0 unless events have recipients
    active: Flags  # False once the edge has stopped

    @classmethod
    def between(cls, source: Ints, target: Ints) -> "Edges":
        """Return edges of which nothing is known yet."""
        size = len(source)
        return cls(
            source=source,
            target=target,
            weight=np.zeros(size),
            low=np.zeros(size),
            high=np.zeros(size),
            events=np.zeros(size),
            evidence=np.zeros(size, bool),
            decay=np.zeros(size),
            p_value=np.ones(size),
            significant=np.zeros(size, bool),
            asymmetry=np.zeros(size),
            delays=np.zeros((size, len(DELAY_LEVELS)), np.float32),
            messages=np.zeros(size, np.int64),
            active=np.ones(size, bool),
        )

    @property
    def one_way(self) -> Flags:
        """Whether the target follows the source, rather than being busy together with it."""
        return self.asymmetry > ONE_WAY_Z

    def take(self, chosen: Flags | Ints) -> "Edges":
        """Return the edges that a mask or a list of positions chooses."""
        return Edges._make(column[chosen] for column in self)

    def ranked(self, node_events: Ints | None = None) -> "Edges":
        """Sort the edges by their tests, and by the fewest events that each plausibly explains.

        Ranking by weight would favour nodes with a handful of events. As far as the feed's best
        edges are mutual, the reverse of an edge counts for it too, but it can at most triple its
        score: a one-way edge does not lift its reverse to the top. Pairs with many `node_events`
        [node] are likelier beforehand.
        """
        low_events = self.events * self.low / np.maximum(self.weight, np.finfo(float).tiny)
        score = np.sqrt(low_events) * (1 - np.log(np.maximum(self.p_value, 1e-300)))
        score *= 1 + self._reverse_support(score)
        score *= np.exp(np.clip(self.asymmetry, -3, 5) / 5)
        if node_events is not None:
            score *= node_events[self.source] ** 0.25 * node_events[self.target] ** 0.25
        keys = self.target, self.source, -self.events, -score, ~self.evidence
        return self.take(np.lexsort(keys))

    def _reverse_support(self, score: Floats) -> Floats:
        """Return each edge's evidence from its reverse, as a multiple of its own from 0 to 2."""
        support = np.zeros(len(score))
        with_evidence = np.flatnonzero(self.evidence)
        if len(with_evidence):
            source = self.source[with_evidence]
            target = self.target[with_evidence]
            own = score[with_evidence]
            at = reverse_places(source, target)
            reverse = np.where(at >= 0, own[at], 0)
            mutual = (reverse[own >= np.median(own)] > 0).mean()
            support[with_evidence] = (
                min(2 * mutual, 1) * np.minimum(reverse, 2 * own) / np.maximum(own, 1e-300)
            )
        return support

    @classmethod
    def join(cls, parts: Iterable["Edges"]) -> "Edges":
        """Concatenate tables of edges. No parts give an empty table."""
        none = cls.between(np.zeros(0, np.int64), np.zeros(0, np.int64))
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))


class TargetEstimates(NamedTuple):
    """The estimates for some targets. Each array has a number for each of `targets`."""

    targets: Ints
    baseline: Floats  # events per bin, at a rhythm of 1
    self_weight: Floats
    background: Floats  # events put down to the baseline
    triggered: Floats  # events put down to the node itself, or to an edge with evidence
    decay: Floats  # of the self-weight; 0 where the whole network has one decay
    edges: Edges

    @classmethod
    def of(cls, posterior: Posterior, events: Ints, all_edges: bool = False) -> "TargetEstimates":
        """Summarise a posterior, given every node's `events`.

        Only the edges with evidence are listed, unless `all_edges` asks for every allowed pair.
        """
        targets = posterior.targets
        credit = posterior.credit
        own = np.nonzero(posterior.columns == column_of(targets).astype(np.int32)[:, None])
        evidence = (posterior.shape >= np.float64(posterior.evidence_shape)) & (credit >= 1)
        listed = posterior.columns >= FIRST_SOURCE
        if not all_edges:
            listed &= evidence
        listed[own] = False
        at = np.nonzero(listed)
        rows = at[0]
        low, high = posterior.interval(*at)
        sources = source_of(posterior.columns[at].astype(np.int64))
        has_events = events[sources] > 0  # a node with no events influences no one
        edges = Edges.between(sources, targets[rows])._replace(
            weight=posterior.value[at] * has_events,
            low=low * has_events,
            high=high,
            events=credit[at].astype(np.float64),
            evidence=evidence[at],
            decay=np.zeros(len(rows)) if posterior.decay is None else posterior.decay[at],
        )
        # What thousands of pairs without evidence claim between them counts as background.
        triggered = credit[own] + np.bincount(rows, edges.events * edges.evidence, len(targets))
        all_credit = np.cumsum(credit, axis=1, dtype=np.float64)[:, -1]  # in one order at any width
        return cls(
            targets=targets,
            baseline=posterior.value[:, BASELINE].astype(np.float64),
            self_weight=posterior.value[own].astype(np.float64) * (events[targets] > 0),
            background=np.maximum(all_credit - triggered, 0),
            triggered=triggered.astype(np.float64),
            decay=np.zeros(len(targets)) if posterior.decay is None else posterior.decay[own],
            edges=edges,
        )

    @classmethod
    def join(cls, parts: Iterable["TargetEstimates"]) -> "TargetEstimates":
        """Concatenate the estimates for disjoint sets of targets."""
        parts = list(parts)
        none = np.zeros(0)
        return cls(
            targets=np.concatenate([np.zeros(0, np.int64), *(part.targets for part in parts)]),
            baseline=np.concatenate([none, *(part.baseline for part in parts)]),
            self_weight=np.concatenate([none, *(part.self_weight for part in parts)]),
            background=np.concatenate([none, *(part.background for part in parts)]),
            triggered=np.concatenate([none, *(part.triggered for part in parts)]),
            decay=np.concatenate([none, *(part.decay for part in parts)]),
            edges=Edges.join(part.edges for part in parts),
        )


def places_among(sources: Ints, targets: Ints, all_sources: Ints, all_targets: Ints) -> Ints:
    """Return each pair's place among all the pairs, or −1 if it is not there."""
    if not len(all_sources):
        return np.full(len(sources), -1)
    keys = all_sources << 32 | all_targets
    wanted = sources << 32 | targets
    order = np.argsort(keys)
    places = order[keys[order].searchsorted(wanted) % len(keys)]
    return np.where(keys[places] == wanted, places, -1)


def reverse_places(sources: Ints, targets: Ints) -> Ints:
    """Return the place of each pair's reverse among the same pairs, or −1."""
    return places_among(targets, sources, sources, targets)


def check_all_edges(allowed: Allowed | None, nodes: int) -> None:
    """Raise `SettingsError` if the network has too many allowed pairs to list them all."""
    pairs = round(nodes * (usual_sources(allowed, nodes) - 1))
    if pairs > MAX_ALL_EDGES:
        raise SettingsError(
            f"The network has {pairs:,} pairs, and at most {MAX_ALL_EDGES:,} can be listed. Ask "
            "only for the edges with evidence."
        )
