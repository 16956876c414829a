"""Reads a table of nodes and where they are."""

import polars as pl

from streamnet_connectors.coordinates import is_point, read_coordinates
from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import UnclearColumnError, normalise_name
from streamnet_connectors.files.formats.opening import open_table
from streamnet_connectors.files.formats.typed import frame_table
from streamnet_connectors.files.roles import find_extra
from streamnet_connectors.files.table import BadRows, TextTable, raise_for_first_row
from streamnet_connectors.names import clean_names
from streamnet_connectors.records import Layout, ReadLog, Source
from streamnet_connectors.selection import SkipReason

_NODE_NAMES = ("node", "name", "id")


def read_places(path: Source, log: ReadLog, crs: str | None = None) -> pl.DataFrame:
    """Return `node`, `latitude` and `longitude`, from two columns or from one of points.

    A node whose place is blank or a stand-in, such as (0, 0), is left out and counted.
    """
    if isinstance(path, pl.DataFrame):
        return _places(frame_table(path, "the frame of places"), log, crs)
    with open_table(path, lambda first, rest: first.is_words, Layout(), BadRows(log)) as table:
        return _places(table, log, crs)


def _places(table: TextTable, log: ReadLog, crs: str | None) -> pl.DataFrame:
    rows = table.take(_columns(table, crs))
    found = read_coordinates(rows["1"], rows["2"], crs)
    # Among a feed's rows (5, 5) stands for "unknown", but someone may well put a node there.
    meant = (pl.col("lat") == pl.col("lon")) & ~pl.col("lat").is_in([0.0, -1.0]) & pl.col("usable")
    found = found.with_columns(
        rows["line"],
        node=clean_names(rows["0"]),
        lat_text=rows["1"],
        lon_text=rows["2"],
        unknown=pl.col("unknown") & ~meant.fill_null(False),
    ).drop_nulls("node")
    log.skip({SkipReason.NO_PLACE.value: int(found["unknown"].sum())})
    found = found.filter(~pl.col("unknown"))
    _refuse_faults(found.filter(~pl.col("usable")), table.label)
    east = pl.col("lon")
    known = found.select(
        "line",
        "node",
        latitude="lat",
        longitude=pl.when(east > 180).then(east - 360).otherwise(east),
    )
    known = known.unique(["node", "latitude", "longitude"], keep="first", maintain_order=True)
    twice = known.filter(~pl.col("node").is_first_distinct()).rename({"node": "text"})
    raise_for_first_row(twice, table.label, "already has another place. Give each node one.")
    return known.drop("line")


def _columns(table: TextTable, crs: str | None) -> list[int]:
    """Return the columns of the node, the latitude and the longitude. The last two may be one."""
    layout = Layout(grid="1km", crs=crs)  # a grid's roles are the ones wanted here
    try:
        angles = [find_extra(table, role, layout, ReadLog()) for role in ("lat", "lon")]
    except UnclearColumnError:
        angles = []
    others = [column for column in range(len(table.names)) if column not in angles]
    if not (angles and others):
        raise InputError(
            f"{table.label} needs a node, and columns named lat and lon, or x and y, or one of "
            f"points. {table.listing()}"
        )
    named = [column for column in others if normalise_name(table.names[column]) in _NODE_NAMES]
    plain = [column for column in others if not is_point(table.sample[column]).any()]
    return [(named or plain or others)[0], *angles]


def _refuse_faults(faulty: pl.DataFrame, label: str) -> None:
    """Raise for the first row that has no place on the globe, naming the likely cause."""
    if faulty.is_empty():
        return
    row = faulty.row(0, named=True)
    text = ", ".join(dict.fromkeys((row["lat_text"], row["lon_text"])))
    if row["unprojected"]:
        problem = "looks like degrees, and not like a projected Y and X. Leave out --crs."
    elif row["projected"]:
        problem = (
            "is not in degrees, and looks like a projected Y and X. Name their system with --crs, "
            "as in --crs EPSG:2263."
        )
    elif row["lat"] is None or not abs(row["lat"]) <= 90:
        text = row["lat_text"]
        problem = "is not a latitude. Give degrees from -90 to 90."
        if row["swapped"]:
            problem += " The latitude and longitude look swapped."
    else:
        text = row["lon_text"]
        problem = "is not a longitude. Give degrees from -180 to 180."
    raise_for_first_row(faulty.with_columns(text=pl.lit(text)), label, problem)
