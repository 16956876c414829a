"""Finds where a table starts, below any title rows, and whether it starts with a header."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from streamnet_connectors.files.formats.dialect import modal_width
from streamnet_connectors.numerals import MISSING, is_number
from streamnet_connectors.timestamps import is_clock, is_date

_MOST_TITLES = 30  # rows above a header


@dataclass(frozen=True)
class SampleRow:
    """One of a table's first rows, split into trimmed cells."""

    line: int
    text: str
    cells: list[str]
    values: list[bool]  # which cells are numbers, dates or clock times

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return sum(map(bool, self.cells))

    @property
    def is_words(self) -> bool:
        """Whether the row has text, and no number, date or clock time."""
        return not any(self.values) and any(cell.upper() not in MISSING for cell in self.cells)


# Given a table's first row and those below it, says whether the first is a header.
HeaderRule = Callable[[SampleRow, Sequence[SampleRow]], bool]


def describe_rows(records: pl.DataFrame) -> list[SampleRow]:
    """Rows from a few records with a `line`, a `text` and `cells`."""
    cells = records["cells"].explode().drop_nulls().unique()
    others = cells.filter(~is_number(cells))
    words = set(others.filter(~is_date(others) & ~is_clock(others)) if len(others) else ())
    return [
        SampleRow(line, text, row, [cell not in words for cell in row])
        for line, text, row in records.select("line", "text", "cells").iter_rows()
    ]


def count_titles(rows: Sequence[SampleRow]) -> int:
    """How many leading rows are not part of the table."""
    width = modal_width([len(row.cells) for row in rows])
    only_words = all(row.is_words and len(row.cells) == width for row in rows)
    if len(rows) > 2 and only_words and rows[0].filled > 1:
        return 0
    if len(rows) > 2 and _is_banner(rows[0], rows[1]):
        return 1
    for top, row in enumerate(rows[:_MOST_TITLES]):
        fits = row.is_words and row.filled > 1 and len(row.cells) >= width - 1
        if fits and (top + 1 == len(rows) or not rows[top + 1].is_words):
            titled = all(above.is_words or above.filled < row.filled for above in rows[:top])
            if titled and not (top and _is_alike(rows[top - 1], row)):
                return top
            break
    lone = (
        row.is_words and width > 1 and row.filled == 1 and bool(row.cells[0]) for row in rows[:-1]
    )
    return next((top for top, is_title in enumerate(lone) if not is_title), len(rows) - 1)


def _is_banner(row: SampleRow, below: SampleRow) -> bool:
    """Whether a row only names the two axes of a cross table, whose header has an empty corner."""
    is_header = not below.cells[0] and all(below.cells[1 : below.filled + 1])
    dated = is_header and is_date(pl.Series(below.cells[1:], dtype=pl.String)).any()
    return (
        row.is_words
        and row.filled == 2 < below.filled
        and is_header
        and (dated or len(row.cells) == 2)
    )


def _is_alike(above: SampleRow, row: SampleRow) -> bool:
    """Whether `above` could as well be the header, with `row` as its first, faulty, row."""
    same_shape = len(above.cells) == len(row.cells) and above.filled >= row.filled
    return same_shape and above.line + 1 == row.line
