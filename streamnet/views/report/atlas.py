"""What the page's map draws: every place, up to a bound, and not only the excerpt's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from streamnet.model.places import Places
from streamnet.views.geojson import cell_bounds

MOST_PLACES = 50_000  # on a map; those with the lowest forecasts are left out
_MOST_CORNERS = 150_000  # of all boundaries together, beyond four for each ring
_FINEST_DETAIL = 1e-5  # degrees, or about a metre


def shown_places(spots: pl.DataFrame) -> pl.DataFrame:
    """Return the spots that fit on a map, still in order of rank. A rising one comes in first."""
    return spots[np.sort(np.argsort(~spots["rising"].to_numpy(), kind="stable")[:MOST_PLACES])]


def outlines(spots: pl.DataFrame, places: Places) -> dict[str, Any]:
    """Return `cells`, the bounds of each spot, or `areas`, its rings. Points have neither."""
    if (bounds := cell_bounds(spots, places)) is not None:
        return {"cells": np.round(bounds, 6).tolist(), "grid": places.grid}
    areas = [places.area(node) for node in spots["node"]]
    if all(area is None for area in areas):
        return {}
    return {"areas": _rings(areas)}


def _rings(areas: Sequence[Any]) -> list[list[list[float]]]:
    """Return each area's rings as longitude, latitude, longitude..., simplified until they fit."""
    import shapely

    tolerance = _FINEST_DETAIL
    simple = shapely.simplify(areas, tolerance)
    least = 5 * len(shapely.get_rings(shapely.get_parts(simple)))
    while shapely.get_num_coordinates(simple).sum() > _MOST_CORNERS + least and tolerance < 1:
        tolerance *= 2
        simple = shapely.simplify(simple, tolerance)
    return [
        [
            np.round(shapely.get_coordinates(ring), 5).ravel().tolist()
            for ring in shapely.get_rings(shapely.get_parts(area))
        ]
        for area in simple
    ]
