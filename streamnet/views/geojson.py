"""`map.geojson`: each place with its forecast and rank, as RFC 7946 has it."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
import polars as pl

from streamnet.model.arrays import Floats
from streamnet.model.places import Places
from streamnet_connectors.grid import Grid

_DECIMALS = 7  # of a degree, which is about a centimetre


def geojson(spots: pl.DataFrame, places: Places) -> Iterator[bytes]:
    """Yield the file in pieces, a feature on each line. `spots` are those of `hot_spots`."""
    yield b'{"type":"FeatureCollection","features":['
    rows = spots.drop("latitude", "longitude").iter_rows(named=True)
    for at, (row, geometry) in enumerate(zip(rows, _geometries(spots, places), strict=True)):
        feature = {"type": "Feature", "properties": row, "geometry": geometry}
        yield (b",\n" if at else b"\n") + msgspec.json.encode(feature)
    yield b"\n]}\n"


def cell_bounds(spots: pl.DataFrame, places: Places) -> Floats | None:
    """Return [spot, west | south | east | north] in degrees, if the places are a grid's cells."""
    if not places.grid:
        return None
    bounds = Grid(places.grid).bounds(spots["latitude"].to_numpy(), spots["longitude"].to_numpy())
    return np.round(bounds, _DECIMALS)


def _geometries(spots: pl.DataFrame, places: Places) -> Iterator[dict[str, Any]]:
    """Yield each spot's cell, area or point. An outer ring runs anticlockwise."""
    if (bounds := cell_bounds(spots, places)) is not None:
        for west, south, east, north in bounds.tolist():
            ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
            yield {"type": "Polygon", "coordinates": [ring]}
        return
    for node, latitude, longitude in spots["node", "latitude", "longitude"].iter_rows():
        if (area := places.area(node)) is not None:
            import shapely

            yield shapely.orient_polygons(area).__geo_interface__
        else:
            yield {"type": "Point", "coordinates": (longitude, latitude)}
