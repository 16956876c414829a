"""How near nodes are to each other, in bands of distance or of borders crossed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from streamnet.model.arrays import Floats, Nodes
from streamnet.model.places import EARTH_RADIUS, Places, points

Unit = Literal["m", "steps"]

# Where each band of distance ends, in cells. They hold a cell and the rings of cells around it.
_BAND_ENDS = np.array([0.5, 1.5, 2.5, 4.5])
_MOST_STEPS = 3  # borders crossed
# The most other places that count as near one, so that the cost follows the number of places.
MOST_NEAR = 128


class Bands(NamedTuple):
    """Which nodes lie in each band around a node. The first band holds the node itself."""

    unit: Unit
    ends: Floats  # [band, from | to]
    members: list[sparse.csr_array]  # [band][node, other node]; 1 where the other is in the band


@dataclass(frozen=True, eq=False)
class Geography:
    """Where nodes are, or which of them share a border. Borders count where both are known."""

    places: Places = field(default_factory=Places)
    cell_metres: float | None = None  # where the nodes are the cells of a grid
    areas: Sequence[str] = ()
    borders: Nodes = field(default_factory=lambda: np.zeros((2, 0), np.int32))  # between `areas`

    def bands(self, names: Sequence[str]) -> Bands:
        """Return the bands among these nodes. One that has no place is near only to itself."""
        return self._by_borders(names) if self.areas else self._by_distance(names)

    @cached_property
    def _spacing(self) -> float:
        """The size of a cell, or else the usual distance from a place to the next, in metres."""
        from scipy.spatial import KDTree

        if self.cell_metres:
            return self.cell_metres
        located = points(np.unique(self.places.degrees, axis=0))
        if len(located) < 2:
            return 1.0
        chords = KDTree(located).query(located, 2)[0][:, 1]
        return float(f"{EARTH_RADIUS * np.median(chords):.2g}")

    def _by_distance(self, names: Sequence[str]) -> Bands:
        from scipy.spatial import KDTree

        ends = self._spacing * _BAND_ENDS
        chords = 2 * np.sin(np.minimum(ends / EARTH_RADIUS, math.pi) / 2)
        located = points(self.places.of(names))
        placed = np.flatnonzero(~np.isnan(located[:, 0]))
        distances, found = KDTree(located[placed]).query(
            located[placed], MOST_NEAR + 1, distance_upper_bound=chords[-1]
        )
        rows, ranks = np.nonzero(np.isfinite(distances))
        pairs = np.array([placed[rows], placed[found[rows, ranks]]])
        bands = np.where(pairs[0] == pairs[1], -1, chords.searchsorted(distances[rows, ranks]))
        members = [_matrix(pairs[:, bands == band], len(names)) for band in range(len(ends))]
        members[0] += sparse.eye_array(len(names), format="csr")
        return Bands("m", np.column_stack((np.append(0, ends[:-1]), ends)), members)

    @cached_property
    def _steps(self) -> list[sparse.csr_array]:
        """For 1, 2, ... borders crossed, which areas are that far apart by the shortest way."""
        touching = _matrix(np.hstack((self.borders, self.borders[::-1])), len(self.areas))
        reached = ring = sparse.eye_array(len(self.areas), format="csr")
        rings: list[sparse.csr_array] = []
        while len(rings) < _MOST_STEPS:
            ways = (ring @ np.diff(touching.indptr)).sum()
            if rings and ways > _MOST_STEPS * MOST_NEAR * len(self.areas):
                break
            ring = ((ring @ touching).sign() > reached).astype(float)
            reached = reached + ring
            rings.append(ring)
        return rings

    def _by_borders(self, names: Sequence[str]) -> Bands:
        positions = {name: at for at, name in enumerate(self.areas)}
        areas = np.array([positions.get(name, -1) for name in names])
        listed = np.flatnonzero(areas >= 0)
        chosen = sparse.csr_array(
            (np.ones(len(listed)), (listed, areas[listed])), shape=(len(names), len(self.areas))
        )
        members = [sparse.eye_array(len(names), format="csr")]
        members += [(chosen @ ring @ chosen.T).tocsr() for ring in self._steps]
        steps = np.arange(len(members), dtype=float)
        return Bands("steps", np.column_stack((steps, steps)), members)


def _matrix(pairs: Nodes, size: int) -> sparse.csr_array:
    """Return a square matrix with a 1 for each of `pairs` [row | column, pair]."""
    return sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(size, size)).sign()
