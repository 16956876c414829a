"""Where nodes are on the Earth."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from streamnet.model.arrays import Floats

EARTH_RADIUS = 6_371_008.8  # metres
_CELL = re.compile(r"(\d+\.\d+)([NS]) (\d+\.\d+)([EW])")


@dataclass(frozen=True, eq=False)
class Places:
    """A node that is not listed may be a grid cell, which is named after its centre."""

    names: Sequence[str] = ()
    degrees: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # latitude, longitude

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def of(self, names: Sequence[str]) -> Floats:
        """A row of degrees for each name, with NaN where the place is not known."""
        found = np.full((len(names), 2), np.nan)
        for at, name in enumerate(names):
            if (row := self._rows.get(name)) is not None:
                found[at] = self.degrees[row]
            elif cell := _CELL.fullmatch(name):
                found[at] = [float(cell[n]) * (-1 if cell[n + 1] in "SW" else 1) for n in (1, 3)]
        return found


def points(degrees: Floats) -> Floats:
    """On the unit sphere, where the poles and the date line are nothing special."""
    latitude, longitude = np.radians(degrees).T
    across = np.cos(latitude)
    return np.column_stack(
        (across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude))
    )
