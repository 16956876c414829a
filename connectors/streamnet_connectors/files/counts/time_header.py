"""Tells whether a count table has its times across the top."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamnet_connectors.files.columns import (
    date_columns,
    find_time,
    is_node_name,
    mostly,
    normalise_name,
)
from streamnet_connectors.files.periods import YEAR_AND_PART, is_period_name
from streamnet_connectors.files.table import TextTable
from streamnet_connectors.numerals import is_number
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.timestamps import is_date
from streamnet_connectors.timestamps.dates import MONTHS

_YEAR = "(?:18|19|20)[0-9]{2}"
_MONTH = f"(?:{'|'.join(MONTHS)})"
_PERIOD = (
    rf"(?i)^(?:{_YEAR}[ _-]?[QM]\d\d?|(?:Q[1-4][ _/-]?|\d\d?[/.-]){_YEAR}"
    rf"|{_MONTH}[ '/-]?\d\d|\d\d[ /-]{_MONTH})$"
)
_SEASON_OR_WEEK = rf"^{_YEAR}[/_-](?:\d\d|{_YEAR})$"
_YEARLESS = rf"(?i)^(?:{_MONTH}|(?:week|wk|month|quarter|day)[ _]?\d+)$"
_COMPACT_DATE = rf"^{_YEAR}(?:0[1-9]|1[0-2])[0-3]\d$"
_DAY_NUMBER = r"^[345][0-9]{4}(?:\.0+)?$"  # as a spreadsheet counts them
# Each shape of number, with its steps and whether it is a date.
_NUMBERED = (
    (f"^{_YEAR}$", (1, 2, 5, 10), False),
    (YEAR_AND_PART, (1, 3, 48, 49, 89, 91, 97), False),  # the long steps are into a new year
    (_DAY_NUMBER, (1, 2, 3, 7, 28, 29, 30, 31), True),
)
_FEWEST_NUMBERED = 3  # evenly stepped numbers, before a header is taken for times
_PERIOD_LETTERS = {"q", "m", "w", "d", "fy"}


@dataclass(frozen=True)
class TimeHeader:
    """The columns of a header that are times, and so stand for bins."""

    columns: list[int]
    dated: bool  # or else labelled, like 2024 or 2024 Q1
    plain: bool = False  # whether they could as well be nodes, like 2024 or May


def time_header_in(header: Sequence[str], first_column: Sequence[str]) -> TimeHeader | None:
    """The times in a first row, if those are most of it and it is unlike a row of counts."""
    time_header = _times_in(header)
    if not time_header or not time_header.plain or _is_name(pl.Series(header[:1])).all():
        return time_header
    return time_header if _rows_are_nodes(header, time_header, pl.Series(first_column)) else None


def find_time_header(table: TextTable, layout: Layout, log: ReadLog) -> TimeHeader | None:
    """Return the columns that are bins, or None if the times run down the table.

    --time and --node settle which way round a table is, and failing those its first column.
    """
    time_header = _times_in(table.names)
    if not time_header or date_columns(table, time_header.columns[:1]):
        return None
    if layout.time:
        return time_header if find_time(table, layout.time, log)[0] in time_header.columns else None
    if layout.node is not None and layout.value is None:
        return time_header
    first = table.names[time_header.columns[0]].strip()
    cells = table.sample[0]
    timed = 0 not in time_header.columns and (
        is_period_name(table.names[0]) or bool(date_columns(table, [0]))
    )
    if time_header.plain:
        if _rows_are_nodes(table.names, time_header, cells):
            return time_header
        doubtful = not timed and 0 not in time_header.columns and not re.match(_DAY_NUMBER, first)
    else:
        if not timed or cells.is_duplicated().any() or _names_nodes(table.names, time_header):
            return time_header
        doubtful = bool(re.search(_YEAR, first))  # 1.2.10 is a date only at a stretch
    if doubtful:
        example = table.title(time_header.columns[0])
        log.warnings.append(
            f"{table.label}: names like {example} look like times, but each "
            "column is read as a node. If the times run across the top, name the column of nodes "
            "with --node."
        )
    return None


def _times_in(header: Sequence[str]) -> TimeHeader | None:
    """Return the cells of a header that are dates or periods, if most of them are."""
    cells = pl.Series(header, dtype=pl.String).str.strip_chars()

    def most(found: pl.Series) -> list[int]:
        return found.arg_true().to_list() if 2 * found.sum() >= max(len(cells), 3) else []

    if found := most(cells.str.contains(_YEARLESS)):
        return TimeHeader(found, False, plain=True)
    if not most(cells.str.contains(r"\d")):
        return None
    if found := most(cells.str.contains(_PERIOD)):
        return TimeHeader(found, False)
    dates = ~is_number(cells) & is_date(cells)
    # 2020-03 is a month, unless it stands among the likes of 2020-13 and 2020-14.
    split = cells.str.contains(_SEASON_OR_WEEK)
    if (found := most(split)) and (split & ~dates).sum() > 1:
        return TimeHeader(found, False)
    if found := most(dates):
        return TimeHeader(found, True)
    if found := most(cells.str.contains(_COMPACT_DATE)):
        return TimeHeader(found, True, plain=True)
    for shape, steps, dated in _NUMBERED:
        if found := most(cells.str.contains(shape) & is_number(cells)):
            time_header = TimeHeader(found, dated, plain=True)
            gaps = np.diff(cells.gather(found).cast(pl.Float64, strict=False).to_numpy())
            steady = np.isin(gaps, steps).all() or np.isin(-gaps, steps).all()
            if (steady and len(found) >= _FEWEST_NUMBERED) or (
                not dated and _names_nodes(header, time_header)
            ):
                return time_header
    return None


def _names_nodes(header: Sequence[str], time_header: TimeHeader) -> bool:
    """Whether a column before the times is named like "district" or "store_code"."""
    return any(
        is_node_name(name) or re.search("(?:code|name|geoid|[ _]id)$", normalise_name(name))
        for name in header[: time_header.columns[0]]
    )


def _rows_are_nodes(
    header: Sequence[str], time_header: TimeHeader, first_column: pl.Series
) -> bool:
    if is_period_name(header[0]):
        return False
    return _names_nodes(header, time_header) or mostly(_is_name, first_column)


def _is_name(cells: pl.Series) -> pl.Series:
    """Which cells are like "District 1", and not like "Week 1", "May 2020" or a number."""
    words = cells.str.to_lowercase().str.replace_all(r"[\W\d_]+", " ").str.strip_chars()
    numbered = cells.str.contains(r"\d")
    periods = [w for w in words.unique() if w in _PERIOD_LETTERS or is_period_name(w)]
    timely = words.is_in(["", *MONTHS]) | (numbered & words.is_in(periods))
    return ~(timely | is_number(cells) | is_date(cells))
