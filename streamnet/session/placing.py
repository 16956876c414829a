"""Where the nodes are, from --grid and --places."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamnet.model.errors import SettingsError
from streamnet.model.places import Places
from streamnet.results.result import Result
from streamnet.session.feature_names import naming_by_title, naming_by_values
from streamnet.session.inputs import renaming_of
from streamnet.settings import Settings
from streamnet.state.schema.session import SavedNaming
from streamnet_connectors.files.geojson import Features, is_geojson, read_features
from streamnet_connectors.files.place_table import read_places
from streamnet_connectors.records import ReadLog
from streamnet_connectors.wording import counted, quoted

_ANTARCTIC = -60  # degrees of latitude


class Placing:
    """Reads --places, and gives the `places`.

    Which property of a GeoJSON file names the nodes is a guess until `match` has seen them. A
    state keeps the choice, as `naming`.
    """

    def __init__(self, settings: Settings, saved: SavedNaming | None, *, live: bool) -> None:
        self.naming: SavedNaming | None = None
        self.places = Places(grid=settings.grid)
        self._settings = settings
        self._rename = renaming_of(settings) or (lambda names: names)
        self._features: Features | None = None
        self._log = ReadLog()
        crs = None if settings.grid else settings.crs  # with a grid it is that of the events
        source = settings.places
        if isinstance(source, Path) and is_geojson(source):
            self._features = features = read_features(source, self._log, crs)
            if saved and saved.key not in features.properties:
                raise SettingsError(
                    f"The state in {settings.state} knows its places by the property "
                    f"{quoted(saved.key)}, which {source} lacks. Give the same --places."
                )
            self._name(features, saved or naming_by_title(features, settings.node, insist=live))
        elif source is not None:
            table = read_places(str(source) if isinstance(source, Path) else source, self._log, crs)
            degrees = table["latitude", "longitude"].to_numpy(order="c")
            self.places = Places(self._rename(tuple(table["node"])), degrees, grid=settings.grid)

    def match(self, nodes: Sequence[str]) -> bool:
        """Name the features by the property that fits these nodes. Returns whether that is news."""
        settings = self._settings
        if not (self._features and nodes) or settings.grid:
            return False
        hidden = settings.pseudonymise is not None
        naming = naming_by_values(
            self._features, nodes, settings.node, self._rename, hides_names=hidden
        )
        if naming == self.naming:
            return False
        self._name(self._features, naming)
        return True

    def _name(self, features: Features, naming: SavedNaming) -> None:
        """Make a place of the features that share each name."""
        self.naming = naming
        values = [value or "" for value in features.properties[naming.key]]
        parts: dict[str, list[Any]] = {}
        for value, node, shape in zip(
            values, self._rename(tuple(values)), features.shapes, strict=True
        ):
            if value:
                parts.setdefault(naming.spellings.get(value, node), []).append(shape)
        shapes = [_joined(group) for group in parts.values()]
        degrees = np.array([_centroid(shape) for shape in shapes])
        self.places = Places(list(parts), degrees, shapes, self._settings.grid)

    def with_remarks(self, result: Result) -> Result:
        """Return the result with notes on how the places were read, and what is amiss with them."""
        settings = self._settings
        notes = []
        warnings: list[str] = []
        if settings.grid and settings.pseudonymise:
            notes.append(
                "With --pseudonymise cells have no place, so there is no map or Knox table."
            )
        if self.naming:
            notes.append(f"The places are named by their property {quoted(self.naming.key)}.")
        if skipped := sum(self._log.skipped.values()):
            notes.append(f"Skipped {counted(skipped, 'place')} whose coordinates are unknown.")
        if settings.places is not None and not self.places.names:
            warnings.append("No row of --places has both a name and coordinates, so none is used.")
        if settings.places is not None and (nodes := result.input_summary.names):
            north = self.places.of(nodes)[:, 0]
            if 2 * (north < _ANTARCTIC).sum() > len(nodes):
                warnings.append(
                    "Most places are in Antarctica, so the latitude and longitude in --places look "
                    "swapped."
                )
        return replace(
            result, notes=(*result.notes, *notes), warnings=(*result.warnings, *warnings)
        )


def _joined(shapes: list[Any]) -> Any:
    """Return one valid shape. If any part is an area, only the areas count."""
    import shapely

    if len(shapes) == 1 and shapes[0].geom_type == "Point":
        return shapes[0]
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    areas = parts[shapely.get_dimensions(parts) == 2]
    return shapely.union_all(areas if len(areas) else parts)


def _centroid(shape: Any) -> tuple[float, float]:
    """Return a shape's centre as latitude and longitude, even if the date line cuts it in two."""
    import shapely

    west, _, east, _ = shape.bounds
    if east - west > 180:
        shape = shapely.transform(shape, lambda xy: np.column_stack((xy[:, 0] % 360, xy[:, 1])))
    centre = shape.centroid
    return centre.y, centre.x - 360 * (centre.x > 180)
