"""Reads the small tables that describe nodes: pairs of them, and where they are."""

from collections.abc import Sequence

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import PLACE_NAMES, normalise_name
from streamnet_connectors.files.formats.header import SampleRow
from streamnet_connectors.files.formats.opening import open_table
from streamnet_connectors.files.formats.typed import frame_table
from streamnet_connectors.files.table import BadRows, TextTable, raise_for_first_row
from streamnet_connectors.names import clean_names
from streamnet_connectors.numerals import plain_numbers
from streamnet_connectors.records import Layout, ReadLog, Source

_SOURCE = {"source", "from", "src", "sender"}
_TARGET = {"target", "to", "dst", "destination", "recipient", "receiver"}
_NODE = {"node", "name", "id"}
_FEWEST_IN_A_MATRIX = 3  # nodes; a narrower table is a list of pairs


def read_pairs(path: str, log: ReadLog) -> pl.DataFrame:
    """`source` and `target`, from a list or from a matrix with a named row for each source."""
    with open_table(path, _is_pairs_header, Layout(), BadRows(log)) as table:
        return _pairs(table)


def _pairs(table: TextTable) -> pl.DataFrame:
    named = _columns_named(table, _SOURCE, _TARGET)
    if not named and len(table.names) > _FEWEST_IN_A_MATRIX and all(table.names[1:]):
        return _from_matrix(table)
    if len(table.names) < 2:
        raise InputError(f"{table.label} has one column. Give a source and a target in each row.")
    rows = table.take(named or (0, 1))
    pairs = rows.select("line", source=clean_names(rows["0"]), target=clean_names(rows["1"]))
    halves = pairs.filter(pl.col("source").is_null() != pl.col("target").is_null())
    lone = halves.with_columns(text=pl.coalesce("source", "target"))
    raise_for_first_row(
        lone, table.label, "has no partner. Give a source and a target in each row."
    )
    return pairs.drop("line").drop_nulls()


def read_places(path: Source, log: ReadLog) -> pl.DataFrame:
    """`node`, `latitude` and `longitude`. A node whose place is blank or (0, 0) is left out."""
    if isinstance(path, pl.DataFrame):
        return _places(frame_table(path, "the frame of places"))
    with open_table(path, lambda first, rest: first.is_words, Layout(), BadRows(log)) as table:
        return _places(table)


def _places(table: TextTable) -> pl.DataFrame:
    angles = _columns_named(table, *PLACE_NAMES.values())
    if not angles or len(table.names) < 3:
        raise InputError(
            f"{table.label} needs a node, and columns named lat and lon. {table.listing()}"
        )
    others = [column for column in range(len(table.names)) if column not in angles]
    rows = table.take([*(_columns_named(table, _NODE) or others[:1]), *angles])
    places = {"node": clean_names(rows["0"])}
    for name, text, most in (("latitude", rows["1"], 90), ("longitude", rows["2"], 180)):
        places[name] = degrees = plain_numbers(text).cast(pl.Float64)
        wrong = (text != "") & (degrees.abs() > most).fill_null(True)
        problem = f"is not a {name}. Give degrees from -{most} to {most}."
        raise_for_first_row(rows.with_columns(text=text).filter(wrong), table.label, problem)
    known = pl.DataFrame(places | {"line": rows["line"]}).drop_nulls()
    known = known.filter((pl.col("latitude") != 0) | (pl.col("longitude") != 0))
    known = known.unique(list(places), keep="first", maintain_order=True)
    twice = known.filter(~pl.col("node").is_first_distinct()).rename({"node": "text"})
    raise_for_first_row(twice, table.label, "already has another place. Give each node one.")
    return known.drop("line")


def _columns_named(table: TextTable, *wanted: set[str]) -> list[int]:
    """The first column with one of each set's names, or none unless all are there."""
    found = [
        [at for at, name in enumerate(table.names) if normalise_name(name) in names]
        for names in wanted
    ]
    return [columns[0] for columns in found] if all(found) else []


def _is_pairs_header(first: SampleRow, rest: Sequence[SampleRow]) -> bool:
    names = set(map(normalise_name, first.cells))
    if names & _SOURCE and names & _TARGET:
        return True
    # A matrix names its rows as it names its columns.
    square = rest and all(row.cells[0] in first.cells for row in rest)
    return bool(square) and len(rest[0].cells) > _FEWEST_IN_A_MATRIX and _holds_numbers(rest[0])


def _holds_numbers(row: SampleRow) -> bool:
    return all(value or not cell for value, cell in zip(row.values[1:], row.cells[1:], strict=True))


def _from_matrix(table: TextTable) -> pl.DataFrame:
    """Return the `source` and `target` of each cell of a matrix that is not 0 or blank."""
    targets = {str(column): name for column, name in enumerate(table.names) if column}
    cells = table.take(range(len(table.names))).unpivot(index=["line", "0"], value_name="text")
    numbers = plain_numbers(cells["text"]).cast(pl.Float64)
    unread = cells.filter(numbers.is_null() & (cells["text"] != ""))
    raise_for_first_row(
        unread, table.label, "is not a number. Write 1 for an allowed edge, and else 0."
    )
    cells = cells.filter(numbers != 0)
    return pl.DataFrame(
        {"source": clean_names(cells["0"]), "target": cells["variable"].replace_strict(targets)}
    ).cast(pl.String)
