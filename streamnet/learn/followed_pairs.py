"""The pairs that the change monitor follows, each with CUSUMs (Page, 1954) of its evidence."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamnet.checks.weight_curves import WEIGHTS, peaks
from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.estimates import Edges
from streamnet.model.posterior import gamma_interval
from streamnet.state.schema.changes import SavedFollowedEdges, SavedSuspects

SUSPECTED_WEIGHTS = np.array([0.08, 0.2, 0.4, 0.8])


class Suspects(NamedTuple):
    """Pairs that may have an edge. Arrays are [pair], or [pair, suspected weight]."""

    source: Ints
    target: Ints
    cusums: Floats
    onsets: Ints  # the bin from which each CUSUM has been above zero
    gains: Floats  # the log-likelihood ratio since then; unlike the CUSUM, it has no cap
    retry_at: Floats  # the CUSUM at which the pair is looked at again

    @classmethod
    def between(cls, source: Ints, target: Ints) -> "Suspects":
        shape = len(source), len(SUSPECTED_WEIGHTS)
        onsets = np.zeros(shape, np.int64)
        return cls(source, target, np.zeros(shape), onsets, np.zeros(shape), np.zeros(len(source)))

    @classmethod
    def join(cls, parts: Iterable["Suspects"] = ()) -> "Suspects":
        none = cls.between(np.zeros(0, np.int64), np.zeros(0, np.int64))
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))

    def take(self, chosen: Flags | Ints) -> "Suspects":
        return Suspects._make(column[chosen] for column in self)

    def after(self, gains: Floats, first_bin: int, most: float) -> "Suspects":
        """Return those that are still suspects after a period, which may add `most` to a CUSUM."""
        onsets = np.where(self.cusums > 0, self.onsets, first_bin)
        cusums = np.maximum(self.cusums + np.minimum(gains, most), 0)
        gains = np.where(cusums > 0, self.gains + gains, 0)
        return self._replace(cusums=cusums, onsets=onsets, gains=gains).take(cusums.max(axis=1) > 0)

    def saved(self) -> SavedSuspects:
        return SavedSuspects(
            source=self.source,
            target=self.target,
            cusums=self.cusums,
            onsets=self.onsets,
            gains=self.gains,
            retry_at=self.retry_at,
        )

    @classmethod
    def restored(cls, saved: SavedSuspects) -> "Suspects":
        return cls(
            saved.source, saved.target, saved.cusums, saved.onsets, saved.gains, saved.retry_at
        )


class FollowedEdges(NamedTuple):
    """Edges that may stop. Arrays are [edge], or [edge, weight] for curves."""

    source: Ints
    target: Ints
    since: Ints  # the bin from which the edge is known
    settled: Floats  # the curve from then to the `onset`
    onset: Ints  # the bin from which the evidence against the edge has been building up
    recent: Floats  # the curve from then on
    cusum: Floats
    exposure: Floats  # the source's events since the edge is known
    evidence: Floats  # the log of the edge test's e-value if the edge was seen to start, or else 0
    asymmetry: Floats  # from that test

    @classmethod
    def of(cls, source: Ints, target: Ints, curves: Floats, bins: range) -> "FollowedEdges":
        """Return edges that had these curves in these bins."""
        size = len(source)
        return cls(
            source=source,
            target=target,
            since=np.full(size, bins.start),
            settled=curves,
            onset=np.full(size, bins.stop),
            recent=np.zeros_like(curves),
            cusum=np.zeros(size),
            exposure=np.zeros(size),
            evidence=np.zeros(size),
            asymmetry=np.zeros(size),
        )

    @classmethod
    def join(cls, parts: Iterable["FollowedEdges"] = ()) -> "FollowedEdges":
        ends = np.zeros(0, np.int64)
        none = cls.of(ends, ends, np.zeros((0, len(WEIGHTS))), range(0))
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))

    def take(self, chosen: Flags | Ints) -> "FollowedEdges":
        return FollowedEdges._make(column[chosen] for column in self)

    def add(self, curves: Floats, exposures: Floats, most: float) -> None:
        """Take in one more period, which may add `most` to the evidence against an edge."""
        against = -curves[np.arange(len(curves)), self.settled.argmax(axis=1)]
        self.cusum[:] += np.minimum(against, most)
        self.recent[:] += curves
        self.exposure[:] += exposures

    def settle(self, chosen: Flags, now: int) -> None:
        """Take these edges to have lasted until bin `now`, and start their CUSUMs again."""
        self.settled[chosen] += self.recent[chosen]
        self.recent[chosen] = 0
        self.cusum[chosen] = 0
        self.onset[chosen] = now

    def started(self, recent_from: int) -> Edges:
        """Return the edges that were seen to start, as they have been since.

        Those that started from bin `recent_from` on are significant by the test at their start.
        """
        started = self.take(self.evidence > 0)
        weights, shapes = peaks(started.settled + started.recent)
        low, high = gamma_interval(weights, shapes)
        return Edges.between(started.source, started.target)._replace(
            weight=weights,
            low=low,
            high=high,
            events=weights * started.exposure,
            evidence=np.ones(len(weights), bool),
            p_value=np.exp(-np.minimum(started.evidence, 690)),
            significant=started.since >= recent_from,
            asymmetry=started.asymmetry,
        )

    def saved(self) -> SavedFollowedEdges:
        return SavedFollowedEdges(
            source=self.source,
            target=self.target,
            since=self.since,
            settled=self.settled,
            onset=self.onset,
            recent=self.recent,
            cusum=self.cusum,
            exposure=self.exposure,
            evidence=self.evidence,
            asymmetry=self.asymmetry,
        )

    @classmethod
    def restored(cls, saved: SavedFollowedEdges) -> "FollowedEdges":
        return cls(
            source=saved.source,
            target=saved.target,
            since=saved.since,
            settled=saved.settled,
            onset=saved.onset,
            recent=saved.recent,
            cusum=saved.cusum,
            exposure=saved.exposure,
            evidence=saved.evidence,
            asymmetry=saved.asymmetry,
        )
