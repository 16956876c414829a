"""Makes nodes from the cells of a map.

Rows of cells run along parallels. Each holds a whole number of cells, so the grid has no seam at
the date line, and a cell depends on nothing but the size and a point in it.
"""

import math
import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.errors import InputError

_EQUATOR_TO_POLE = 6_371_008.8 * math.pi / 2  # metres, on a sphere of the Earth's mean radius
_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
_CELL_NAME = r"^([0-9]+\.[0-9]{4,})([NS]) ([0-9]+\.[0-9]{4,})([EW])$"
_SMALLEST = 1  # metres
_LARGEST = 1_000_000  # metres


def metres_in(distance: str) -> float | None:
    """Return the metres in text like 500m, 2km, 800ft or 0.5mi, or None for any other."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(m|km|ft|mi)", distance.strip().lower())
    return float(match[1]) * _METRES[match[2]] if match else None


def centres_of(names: Sequence[str]) -> NDArray[np.float64]:
    """Return the latitude and longitude (names, 2) in each cell's name, or NaN for another name."""
    parts = pl.Series(names, dtype=pl.String).str.extract_groups(_CELL_NAME).struct.unnest()
    angles = parts.select(pl.nth(0, 2).cast(pl.Float64)).to_numpy()
    is_negative = parts.select(pl.nth(1, 3).is_in(["S", "W"]).fill_null(False)).to_numpy()
    return np.where(is_negative, -angles, angles)


class Grid:
    """Divides the globe into cells that are about `size` square, such as "500m"."""

    def __init__(self, size: str) -> None:
        metres = metres_in(size) or 0
        if not _SMALLEST <= metres <= _LARGEST:
            raise InputError(
                f'"{size}" is not a cell size. Give --grid a length from 1m to 1000km, '
                "like 500m, 2km, 800ft or 0.5mi."
            )
        self._rows = round(_EQUATOR_TO_POLE / metres)  # in each hemisphere
        self._height = 90 / self._rows  # degrees
        self._decimals = max(4, math.ceil(-math.log10(self._height)) + 1)

    def cells(self, latitude: NDArray[np.float64], longitude: NDArray[np.float64]) -> pl.Series:
        """Return the name of each point's cell, which is its centre: 41.8802N 87.6301W.

        `latitude` and `longitude` (points,) are in degrees.
        """
        row, column, around = self._locate(latitude, longitude)
        north = (row + 0.5) * self._height
        east = (column + 0.5) / around * 360 - 180
        keys = pl.Series((row * 8 * self._rows + column).astype(np.int64))
        firsts = keys.arg_unique()
        names = [
            f"{self._angle(y, 'NS')} {self._angle(x, 'EW')}"
            for y, x in zip(north[firsts].tolist(), east[firsts].tolist(), strict=True)
        ]
        return keys.replace_strict(keys.gather(firsts), names, return_dtype=pl.String).cast(str)

    def bounds(
        self, latitude: NDArray[np.float64], longitude: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return the west, south, east and north edge (points, 4) of each point's cell."""
        row, column, around = self._locate(latitude, longitude)
        west = column / around * 360 - 180
        east = (column + 1) / around * 360 - 180
        return np.column_stack((west, row * self._height, east, (row + 1) * self._height))

    def _locate(
        self, latitude: NDArray[np.float64], longitude: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], ...]:
        """Return each point's row and column, and the number of cells in its row."""
        row = np.minimum(np.floor(latitude / self._height), self._rows - 1).clip(-self._rows)
        # The rows within one degree have equally many cells, so that a city's columns line up.
        band = np.radians(np.floor(np.abs((row + 0.5) * self._height)) + 0.5)
        around = np.maximum(np.rint(4 * self._rows * np.cos(band)), 1)
        return row, np.floor((longitude + 180) / 360 * around) % around, around

    def _angle(self, degrees: float, sides: str) -> str:
        side = sides[1] if degrees < 0 else sides[0]
        return f"{abs(degrees):.{self._decimals}f}{side}"
