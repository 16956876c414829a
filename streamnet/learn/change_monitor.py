"""Finds the edges that start and stop, in reviews at bins that event time alone fixes.

A review screens the period since the last one, and adds it to each followed pair's CUSUM. Where one
has grown large, the stretches before and after its onset are compared. The edge test then decides
whether the edge was real, so that a change is guarded as well as a significant edge is.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamnet.checks.edges.run import run_tests
from streamnet.checks.edges.window import window_of
from streamnet.checks.weight_curves import WEIGHTS, Stretch, heights, likeliest
from streamnet.learn.config import Config
from streamnet.learn.followed_pairs import SUSPECTED_WEIGHTS, FollowedEdges, Suspects
from streamnet.learn.window import BinBuffer
from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.bins import Bins
from streamnet.model.changes import Changes
from streamnet.model.delays import lags_around
from streamnet.model.durations import DAY
from streamnet.model.estimates import places_among
from streamnet.model.features import half_life_for
from streamnet.model.history import History
from streamnet.model.hours import Hours
from streamnet.model.slots import usual_sources
from streamnet.state.schema.changes import SavedChanges
from streamnet.state.schema.estimator import SavedBins, SavedChangeMonitor

# A period has so many cells a node. Unless it is full, it also lasts two days and 48 half-lives.
_CELLS_PER_NODE = 16
_FEWEST_CELLS = 128
_SHORTEST_PERIOD = 2 * DAY
_FEWEST_HALF_LIVES = 48
_FULL_PERIOD = 1 << 16  # cells

_MOST_FROM_ONE = 0.4  # period, of the evidence that a change needs; so a burst or a lull is none
_RETRY_GROWTH = 1.15  # of a suspect's CUSUM, from one close look to the next
_CLEAR_RATIO = 3.0  # an edge is absent where its weight is this many times lower
_LOOK_BACK = 4  # the stretch before an onset is this many times as long as the one after
_DOUBT = 0.05  # bounds the false stops that each e-fold of the reviews adds
_MOST_CHANGES = 64  # that are kept for one target


class Past(NamedTuple):
    """What a review may read of the feed so far."""

    window: Callable[[], Bins]  # the recent bins
    history: Callable[[Bins], History]  # of some bins, under the present backgrounds


class ChangeMonitor:
    """Follows the edges into a shard's targets. A target's findings depend on no other target."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.changes = Changes.join()
        self.suspects = Suspects.join()
        self.edges = FollowedEdges.join()
        self._period = BinBuffer()
        self._reviews = 0
        in_days = _SHORTEST_PERIOD // (config.bin_ns or DAY)
        self._shortest = max(in_days, round(_FEWEST_HALF_LIVES * half_life_for(config.decay)))

    def due_after(self, coming: Bins) -> int:
        """Return after how many of the coming bins a review is due, which may be more than all."""
        first = self._period.parts[0] if self._period.parts else coming
        fewest = max(_CELLS_PER_NODE * int(first.known[0]), _FEWEST_CELLS)
        enough, full = coming.starts.searchsorted(
            np.array([fewest, _FULL_PERIOD]) - self._period.cells
        )
        long_enough = coming.index.searchsorted(first.index[0] + self._shortest) + 1
        return int(max(enough, min(long_enough, full), 1))

    def take(self, bins: Bins, past: Past) -> None:
        """Take the next bins, which must not go beyond a review, and make that if it is due."""
        is_due = self.due_after(bins) == len(bins)
        self._period.add(bins)
        if is_due:
            period = self._period.joined()
            self._period = BinBuffer()
            self._reviews += 1
            self._review(period, past)

    def _review(self, period: Bins, past: Past) -> None:
        config = self.config
        nodes = period.node_count
        now = int(period.index[-1]) + 1
        # A false alarm can come at any review, and for any pair. Edges are about as many as nodes.
        pairs = nodes * usual_sources(config.allowed, nodes)
        start_level = math.log(max(pairs, nodes / _DOUBT) * self._reviews)
        stop_level = math.log(nodes / _DOUBT * self._reviews)

        # 1. Suspect the pairs that stand out in this period, unless they are followed already.
        targets = config.share.targets(nodes)
        stretch = Stretch.of(past.history(period), config.decay, targets)
        found = stretch.promising(targets, config.allowed(0, nodes) if config.allowed else None)
        is_new = places_among(*found, *self.suspects[:2]) < 0
        is_new &= places_among(*found, *self.edges[:2]) < 0
        suspects = Suspects.join([self.suspects, Suspects.between(*found).take(is_new)])

        # 2. Add the period to the CUSUMs. One that falls to zero shows that nothing has changed.
        gains, _ = stretch.curves(*suspects[:2], SUSPECTED_WEIGHTS)
        suspects = suspects.after(gains, int(period.index[0]), _MOST_FROM_ONE * start_level)
        self.suspects = suspects
        self.edges.add(*stretch.curves(*self.edges[:2]), _MOST_FROM_ONE * stop_level)
        self.edges.settle(self.edges.cusum <= 0, now)

        # 3. Look closely at those that have grown large.
        if (fallen := self.edges.cusum >= stop_level).any():
            self._decide_stops(fallen, past, stop_level, math.log(pairs / _DOUBT))
        highest = suspects.cusums.max(axis=1)
        if len(risen := np.flatnonzero(highest >= np.maximum(start_level, suspects.retry_at))):
            suspects.retry_at[risen] = _RETRY_GROWTH * highest[risen]
            onsets = suspects.onsets[risen, suspects.gains[risen].argmax(axis=1)]
            window = past.window()
            for onset, rows in _groups(onsets, risen):
                self._decide_starts(
                    suspects.take(rows), range(onset, now), window, past, start_level
                )
            self.suspects = suspects.take(places_among(*suspects[:2], *self.edges[:2]) < 0)

    def _decide_starts(
        self, risen: Suspects, bins: range, window: Bins, past: Past, level: float
    ) -> None:
        """Follow the suspects that have an edge in these bins, and report those to which it is new.

        One that seems new, but not yet clearly, stays a suspect.
        """
        ends = risen.source, risen.target
        later = _between(window, bins.start, bins.stop)
        earlier = _between(window, bins.start - _LOOK_BACK * len(bins), bins.start)
        after, exposures = self._curves(ends, later, past)
        before, _ = self._curves(ends, earlier, past)
        difference = heights(before) + heights(after) - heights(before + after)
        seems_new = _CLEAR_RATIO * likeliest(before) < likeliest(after)
        seems_new &= difference > _MOST_FROM_ONE * level
        had_stopped = places_among(*ends, *self.changes.stopped_pairs()) >= 0

        edges = FollowedEdges.of(*ends, after, bins)._replace(exposure=exposures)
        old = edges.take(~seems_new & ~had_stopped & (heights(after) > 0))
        new = edges.take(had_stopped | (seems_new & (difference > level)))
        evidence, asymmetry = self._test(new, later, past)
        new = new._replace(evidence=evidence, asymmetry=asymmetry).take(evidence > level)
        self._report(new, bins.stop, started=True)
        self.edges = FollowedEdges.join([self.edges, old, new])

    def _decide_stops(self, fallen: Flags, past: Past, level: float, real: float) -> None:
        """Let go of the edges that have ended, and report those that had the evidence `real`."""
        edges = self.edges
        window = past.window()
        now = int(window.index[-1]) + 1
        is_absent = _CLEAR_RATIO * likeliest(edges.recent) < likeliest(edges.settled)
        weakened = fallen & ~is_absent
        edges.settled[weakened] = 0
        edges.settle(weakened, now)

        difference = heights(edges.settled) - heights(edges.settled + edges.recent)
        ended = fallen & is_absent & (difference > level)
        self._report(edges.take(ended & (edges.evidence > 0)), now, started=False)
        untested = np.flatnonzero(ended & (edges.evidence == 0))
        for onset, of_onset in _groups(edges.onset[untested], untested):
            for since, rows in _groups(edges.since[of_onset], of_onset):
                evidence, _ = self._test(edges.take(rows), _between(window, since, onset), past)
                self._report(edges.take(rows[evidence > real]), now, started=False)
        self.edges = edges.take(~ended)

    def _curves(self, ends: tuple[Ints, Ints], bins: Bins, past: Past) -> tuple[Floats, Floats]:
        """Return the curves and exposures of some (sources, targets) in these bins."""
        sources, targets = ends
        if not len(bins):
            return np.zeros((len(sources), len(WEIGHTS))), np.zeros(len(sources))
        known = np.unique(targets[targets < bins.node_count])
        involved = bins.with_cells_of(np.append(sources, known))
        history = past.history(_delivered_to(involved, targets))
        return Stretch.of(history, self.config.decay, known).curves(sources, targets)

    def _test(self, edges: FollowedEdges, bins: Bins, past: Past) -> tuple[Floats, Floats]:
        """Return the edge test's evidence and asymmetry for these edges in these bins."""
        config = self.config
        listed = edges.source, edges.target
        known = np.maximum(*listed) < bins.node_count
        if not known.any():
            return np.zeros(len(known)), np.zeros(len(known))
        history = past.history(_delivered_to(bins, edges.target))
        lags = lags_around(config.decay, several=config.model == "wide")
        tests, _ = run_tests(
            window=window_of(history, Hours.of(history), lags, config.bin_ns),
            lags=lags,
            targets=np.unique(edges.target[known]),
            listed=(edges.source[known], edges.target[known]),
            allowed=config.allowed,
            threads=1,
            channels=history.channels,
        )
        places = places_among(*listed, tests.sources, tests.targets)
        return np.append(tests.evidence, 0)[places], np.append(tests.asymmetry, 0)[places]

    def _report(self, edges: FollowedEdges, now: int, *, started: bool) -> None:
        """Add a change for each of these edges. A target's oldest changes make way."""
        count = len(edges.source)
        news = Changes(np.full(count, now), edges.source, edges.target, np.full(count, started))
        changes = Changes.join([self.changes, news])
        changes = changes.take(np.lexsort((changes.source, changes.bin, changes.target)))
        later = changes.target.searchsorted(changes.target, "right") - np.arange(len(changes.bin))
        self.changes = changes.take(later <= _MOST_CHANGES)

    def saved(self) -> SavedChangeMonitor:
        return SavedChangeMonitor(
            changes=SavedChanges.of(self.changes),
            suspects=self.suspects.saved(),
            edges=self.edges.saved(),
            period=SavedBins.of(self._period.joined()),
            reviews=self._reviews,
        )

    def restore(self, saved: SavedChangeMonitor) -> None:
        self.changes = saved.changes.restored()
        self.suspects = Suspects.restored(saved.suspects)
        self.edges = FollowedEdges.restored(saved.edges)
        self._period = BinBuffer.of(saved.period.restored())
        self._reviews = saved.reviews


def changes_in(bins: Bins, config: Config, history: Callable[[Bins], History]) -> ChangeMonitor:
    """Return a monitor that has followed a whole recording."""
    monitor = ChangeMonitor(config)
    first = stop = 0
    past = Past(lambda: bins[:stop], history)
    while first < len(bins):
        coming = bins[first : first + max(_FULL_PERIOD, _CELLS_PER_NODE * bins.node_count)]
        stop = first + min(monitor.due_after(coming), len(coming))
        monitor.take(bins[first:stop], past)
        first = stop
    return monitor


def _groups(keys: Ints, rows: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each distinct key with the rows that have it."""
    for key in np.unique(keys).tolist():
        yield key, rows[keys == key]


def _delivered_to(bins: Bins, targets: Ints) -> Bins:
    """Return the bins without the deliveries to any other targets."""
    if not (sent := bins.deliveries):
        return bins
    return replace(bins, deliveries=sent.take(np.isin(sent.targets, targets, kind="table")))


def _between(bins: Bins, first: int, stop: int) -> Bins:
    return bins[slice(*bins.index.searchsorted((first, stop)))]
