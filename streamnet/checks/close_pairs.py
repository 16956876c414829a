"""Counts the pairs of incidents that are close in space and time, without comparing all pairs."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats, Ints
from streamnet.model.kernels import kernel
from streamnet.model.places import EARTH_RADIUS


class SiteIndex(NamedTuple):
    """Distinct locations, sorted into cubes whose side is the greatest distance of interest."""

    points: Floats  # [site, 3]; metres from the Earth's centre, in order of cube
    cubes: Ints  # [site]
    firsts: Ints  # [cube + 1]; each cube's first site
    starts: Ints  # [cube + 1]; where each cube's part of `touching` begins
    touching: Ints  # the cubes that touch each cube, and itself
    squares: Floats  # [distance band]; the square of the chord at which each band ends

    @classmethod
    def of(cls, points: Floats, metres: Floats) -> tuple["SiteIndex", Ints]:
        """Index points [site, 3] for bands that end at these great-circle distances.

        Also returns each site's number in the index.
        """
        from scipy import sparse
        from scipy.spatial import KDTree

        chords = 2 * EARTH_RADIUS * np.sin(np.minimum(metres / EARTH_RADIUS, np.pi) / 2)
        corners = np.floor(points / chords[-1]).astype(np.int64)
        order = np.lexsort(corners.T)
        corners = corners[order]
        is_first = np.append(True, np.diff(corners, axis=0).any(axis=1))
        count = int(is_first.sum())
        pairs = KDTree(corners[is_first]).query_pairs(1, p=np.inf, output_type="ndarray")
        above = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(count, count))
        touching = (above + above.T + sparse.eye_array(count)).tocsr()
        numbers = np.empty(len(order), np.int64)
        numbers[order] = np.arange(len(order))
        index = cls(
            points=points[order],
            cubes=np.cumsum(is_first) - 1,
            firsts=np.append(np.flatnonzero(is_first), len(order)),
            starts=touching.indptr.astype(np.int64),
            touching=touching.indices.astype(np.int64),
            squares=chords**2,
        )
        return index, numbers

    def pairs(self, times: Ints, sites: Ints, lags: Ints) -> Ints:
        """Return the pairs as [distance band, time band], for incidents in order of time.

        A time band ends at each of `lags`. Every band holds its end, and not its start.
        """
        return _count_pairs(times, sites, lags, *self)

    def comparisons(self, sites: Ints, close_share: float) -> float:
        """Estimate how many distances `pairs` takes, if this share of pairs is close in time."""
        incidents = np.bincount(self.cubes[sites], minlength=len(self.firsts) - 1)
        recent = np.minimum(np.diff(self.firsts), incidents * close_share / 2)
        return float(np.add.reduceat(recent[self.touching], self.starts[:-1]) @ incidents)


def pairs_by_lag(times: Ints, lags: Ints) -> Ints:
    """Return the pairs in each time band, at any distance. `times` are sorted."""
    earlier = np.arange(len(times))
    within = [(earlier - times.searchsorted(times - lag)).sum() for lag in lags]
    return np.diff(within, prepend=0)


@kernel
def _count_pairs(
    times: Ints,
    sites: Ints,
    lags: Ints,
    points: Floats,
    cubes: Ints,
    firsts: Ints,
    starts: Ints,
    touching: Ints,
    squares: Floats,
) -> Ints:
    """pairs[d, b] = #{j < i: |x_i − x_j|² is in band d of `squares`, t_i − t_j in band b of `lags`}

    It sweeps through time. Each cube lists its sites that have a recent incident, with their
    counts by time band, so any number of incidents at one site take one comparison.
    """
    bands = len(lags)
    pairs = np.zeros((len(squares), bands), np.int64)
    ends = firsts[:-1].copy()  # a cube's list fills the slots from its first site's number to here
    slot_of = np.full(len(points), -1, np.int64)
    site_in = np.zeros(len(points), np.int64)
    listed = np.zeros((len(points), 3))
    recent = np.zeros((len(points), bands), np.int32)
    oldest = np.zeros(bands, np.int64)  # the first incident that is not yet past each band
    reach = squares[-1]
    for now in range(len(times)):
        # 1. Earlier incidents age into later bands, and at last leave.
        for band in range(bands):
            while times[now] - times[oldest[band]] > lags[band]:
                site = sites[oldest[band]]
                oldest[band] += 1
                slot = slot_of[site]
                recent[slot, band] -= 1
                if band + 1 < bands:
                    recent[slot, band + 1] += 1
                    continue
                left = 0
                for other in range(bands):
                    left += recent[slot, other]
                if left == 0:
                    ends[cubes[site]] -= 1
                    last = ends[cubes[site]]
                    site_in[slot] = site_in[last]
                    slot_of[site_in[slot]] = slot
                    slot_of[site] = -1
                    for axis in range(3):
                        listed[slot, axis] = listed[last, axis]
                    for other in range(bands):
                        recent[slot, other] = recent[last, other]
                        recent[last, other] = 0

        # 2. This incident pairs with those that are listed around it.
        site = sites[now]
        cube = cubes[site]
        x = points[site, 0]
        y = points[site, 1]
        z = points[site, 2]
        for at in range(starts[cube], starts[cube + 1]):
            for slot in range(firsts[touching[at]], ends[touching[at]]):
                square = (listed[slot, 0] - x) ** 2 + (listed[slot, 1] - y) ** 2
                square += (listed[slot, 2] - z) ** 2
                if square <= reach:
                    ring = 0
                    for edge in range(len(squares)):
                        ring += square > squares[edge]
                    for band in range(bands):
                        pairs[ring, band] += recent[slot, band]

        # 3. It joins them.
        if slot_of[site] < 0:
            slot_of[site] = ends[cube]
            site_in[ends[cube]] = site
            for axis in range(3):
                listed[ends[cube], axis] = points[site, axis]
            ends[cube] += 1
        recent[slot_of[site], 0] += 1
    return pairs
