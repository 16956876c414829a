"""Where nodes are on the Earth."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from streamnet.model.arrays import Floats

EARTH_RADIUS = 6_371_008.8  # metres
# The name of a grid cell, such as "41.880N 87.630W".
_CELL = re.compile(r"(\d+\.\d+)([NS]) (\d+\.\d+)([EW])")


@dataclass(frozen=True, eq=False)
class Places:
    """Named nodes' coordinates. Any other node may be a grid cell, named after its centre."""

    names: Sequence[str] = ()
    degrees: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # latitude, longitude
    shapes: Sequence[Any] = ()  # by name, as Shapely's geometries, if the places came as GeoJSON
    grid: str | None = None  # the size of the cells, such as "500m"

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def area(self, name: str) -> Any:
        """Return a node's polygon or polygons in longitude and latitude, or None if it has none."""
        row = self._rows.get(name) if self.shapes else None
        return self.shapes[row] if row is not None and self.shapes[row].area else None

    def of(self, names: Sequence[str]) -> Floats:
        """Return degrees as [name, latitude | longitude], with NaN where a place is not known."""
        found = np.full((len(names), 2), np.nan)
        for at, name in enumerate(names):
            if (row := self._rows.get(name)) is not None:
                found[at] = self.degrees[row]
            elif cell := _CELL.fullmatch(name):
                latitude, north_south, longitude, east_west = cell.groups()
                found[at, 0] = -float(latitude) if north_south == "S" else float(latitude)
                found[at, 1] = -float(longitude) if east_west == "W" else float(longitude)
        return found


def points(degrees: Floats) -> Floats:
    """Turn degrees [place, 2] into points on the unit sphere, as [place, 3].

    There the poles and the date line are nothing special.
    """
    latitude, longitude = np.radians(degrees).T
    across = np.cos(latitude)
    return np.column_stack(
        (across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude))
    )
