"""Reads the small tables that list pairs of nodes."""

from collections.abc import Sequence

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import normalise_name
from streamnet_connectors.files.formats.header import SampleRow
from streamnet_connectors.files.formats.opening import open_table
from streamnet_connectors.files.table import BadRows, TextTable, raise_for_first_row
from streamnet_connectors.names import clean_names
from streamnet_connectors.numerals import plain_numbers
from streamnet_connectors.records import Layout, ReadLog

_SOURCE = {"source", "from", "src", "sender"}
_TARGET = {"target", "to", "dst", "destination", "recipient", "receiver"}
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
