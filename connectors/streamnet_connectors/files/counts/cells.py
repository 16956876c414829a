"""Reads the cells that hold counts."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.files.table import BadRows, TextTable
from streamnet_connectors.numerals import MISSING, plain_numbers
from streamnet_connectors.wording import located, quoted

_LARGEST_COUNT = 2**53  # beyond it, a float skips whole numbers
_NO_COUNT = "is not a count. Write a whole number from 0 up, in digits only, or leave it empty."


def parse_counts(
    rows: pl.DataFrame, columns: Sequence[int], table: TextTable, bad: BadRows
) -> NDArray[np.float64]:
    """Parse cells of text as counts, shaped (rows, columns), with NaN for a missing one.

    The cells are the last columns of `rows`, which are the table's `columns`. A cell that is no
    count goes to `bad`, and is missing if that skips it.
    """
    # One column after another, so that all of them decide what a comma means.
    cells = pl.concat(rows.get_columns()[-len(columns) :], rechunk=True).fill_null("")
    numbers = cells.cast(pl.Int64, strict=False).cast(pl.Float64)
    if numbers.has_nulls():
        if _points_group_thousands(cells, numbers):
            bad.log.notes.append(
                f"{table.label}: a point in a count, as in 1.021, marks thousands."
            )
            cells = cells.str.replace_all(r"\.(\d{3})", "${1}")
        plain = plain_numbers(cells, commas_group=table.separator == ",")
        numbers = plain.cast(pl.Float64, strict=False)
    whole = numbers.is_between(0, _LARGEST_COUNT) & (numbers == numbers.floor())
    if table.separator == ";":
        # Where semicolons part the fields, 1.000 may be a thousand.
        whole &= ~(cells.str.contains(r"^[1-9]\d*\.000$") & (numbers < 1000))
    good = whole.fill_null(False) | cells.str.strip_chars().str.to_uppercase().is_in(MISSING)
    shape = len(columns), rows.height
    counts = numbers.to_numpy().reshape(shape).T.copy()
    if not good.all():
        faulty = ~good.to_numpy().reshape(shape).T
        row, at = map(int, np.argwhere(faulty)[0])
        name = table.names[columns[at]]
        bad.report(
            f"{located(table.label, rows['line'][row])}, column {columns[at] + 1}"
            f"{f' ({quoted(name)})' if name else ''}: {quoted(cells[at * rows.height + row])} "
            + _NO_COUNT,
            "unreadable count",
            int(faulty.sum()),
            what="cells",
        )
        counts[faulty] = np.nan
    return counts


def _points_group_thousands(cells: pl.Series, whole: pl.Series) -> bool:
    """Whether cells like 1.021 are thousands. `whole` has the value of those in digits alone.

    Rates can be written so too. Counts in the thousands have others in the hundreds beside them.
    """
    pointed = cells.filter(cells.str.contains(r"\d\.\d"))
    grouped = pointed.str.contains(r"^[1-9]\d{0,2}(?:\.\d{3})+$").all()
    return grouped and not pointed.str.ends_with(".000").all() and (whole >= 100).any()
