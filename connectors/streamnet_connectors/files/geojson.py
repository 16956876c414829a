"""Reads the areas or points of a GeoJSON file (RFC 7946), with what each might be called."""

import json
import re
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamnet_connectors.coordinates import projection
from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.decompress import open_bytes
from streamnet_connectors.files.formats.text import read_text
from streamnet_connectors.records import ReadLog
from streamnet_connectors.selection import SkipReason

MAX_BYTES = 256 << 20  # of text
_MARK = r'(?s)\s*\{.*?"(?:type"\s*:\s*"(?:FeatureCollection|Feature|Topology)"|features"\s*:\s*\[)'
_SNIFFED = 1 << 16  # bytes
_STAND_INS = ((0, 0), (-1, -1))
_LEAST_PROJECTED = 1000  # metres or feet


@dataclass(frozen=True)
class Features:
    """The features that have a place."""

    label: str
    shapes: NDArray[np.object_]  # (features,); Shapely's, in longitude and latitude
    properties: dict[str, list[str | None]]  # each by feature, as text


def is_geojson(path: Path) -> bool:
    """Whether a file starts like GeoJSON. A pipe can be read only once, so it counts as a table."""
    if not path.is_file():
        return False
    with ExitStack() as stack:
        start = open_bytes(str(path), stack).start[:_SNIFFED].replace(b"\0", b"")
    return bool(re.match(_MARK, start.decode("ascii", "ignore")))


def read_features(path: Path, log: ReadLog, crs: str | None = None) -> Features:
    """Read a feature collection. Features without a place are left out and counted.

    `crs` overrides the system that the file names, as files from before the RFC may.
    """
    import shapely

    label = str(path)
    document = _document(path, log)
    listed = document.get("features", [document] if "geometry" in document else None)
    if not isinstance(listed, list) or not all(isinstance(one, dict) for one in listed):
        raise InputError(f"{label} has no list of features. Save it as GeoJSON.")
    shapes = np.array([_shape(one, label, at) for at, one in enumerate(listed, 1)], object)
    corners = shapely.bounds(shapes).reshape(-1, 4)
    unknown = np.isnan(corners[:, 0])
    for stand_in in _STAND_INS:
        unknown |= (corners == stand_in * 2).all(axis=1)
    log.skip({SkipReason.NO_PLACE.value: int(unknown.sum())})
    if unknown.all():
        raise InputError(f"{label}: no feature has a place. Export it with its geometry.")
    shapes = _in_degrees(shapes[~unknown], crs or _named_crs(document), label)
    described = [_properties(one) for one, skip in zip(listed, unknown, strict=True) if not skip]
    keys = dict.fromkeys(key for one in described for key in one)
    if not keys:
        raise InputError(f"{label}: the features have no properties. Give each its node's name.")
    return Features(label, shapes, {key: [one.get(key) for one in described] for key in keys})


def _document(path: Path, log: ReadLog) -> dict[str, Any]:
    """Parse the file. One with a feature on each line becomes a collection."""
    data = bytearray()
    with ExitStack() as stack:
        for block in read_text(open_bytes(str(path), stack), None, log):
            data += block.data
            if len(data) > MAX_BYTES:
                raise InputError(f"{path} is over {MAX_BYTES >> 20} MiB. Simplify its boundaries.")
    try:
        try:
            return dict(json.loads(data))
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return {"features": [json.loads(line) for line in data.splitlines() if line.strip()]}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Export it again.") from None


def _shape(feature: dict[str, Any], label: str, number: int) -> Any:
    """Return a feature's geometry in two dimensions, or None if it has none."""
    import shapely
    from shapely.geometry import shape

    if not (geometry := feature.get("geometry")):
        return None
    try:
        return shapely.force_2d(shape(geometry))
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise InputError(
            f"{label}, feature {number}: the geometry is not a GeoJSON point or polygon. "
            "Export the file again as GeoJSON."
        ) from None


def _named_crs(document: dict[str, Any]) -> str | None:
    try:
        name = str(document["crs"]["properties"]["name"])
    except (LookupError, TypeError):
        return None
    return None if re.search(r"(?:CRS84|\b4326)$", name) else name


def _in_degrees(shapes: NDArray[np.object_], crs: str | None, label: str) -> NDArray[np.object_]:
    """Return the shapes in longitude and latitude, or say why they are not on the globe."""
    import shapely

    east, north = np.abs(shapely.get_coordinates(shapes)).max(axis=0)
    if crs:
        transformer = projection(crs)
        system = transformer.source_crs
        if system and system.is_projected and east <= 180 and north <= 90:
            raise InputError(f"{label} is in degrees, and not in {crs}. Leave out --crs.")
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(transformer.transform(*xy.T)))
        east, north = np.abs(shapely.get_coordinates(shapes)).max(axis=0)
    if east <= 360 and north <= 90:
        return shapes
    if crs:
        cause = f"They do not fit {crs}. Check --crs"
    elif east <= 90 and north <= 180:
        cause = "They look swapped: GeoJSON puts the longitude first"
    elif east + north >= _LEAST_PROJECTED:
        cause = "They look projected. Name their system with --crs, as in --crs EPSG:2263"
    else:
        cause = "Give a longitude and then a latitude, in degrees"
    raise InputError(f"{label} has coordinates that are not on the globe. {cause}.")


def _properties(feature: dict[str, Any]) -> dict[str, str]:
    """Return a feature's id and its properties that could be a name. 7.0 is written as 7."""
    given = feature.get("properties")
    values = {"id": feature.get("id")} | (given if isinstance(given, dict) else {})
    texts = {
        key: str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
        for key, value in values.items()
        if isinstance(value, str | int | float)
    }
    return {key: text.encode(errors="replace").decode() for key, text in texts.items() if text}
