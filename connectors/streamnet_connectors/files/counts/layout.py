"""Tells a count table's counts from its header, dates and row labels."""

import re
from collections.abc import Sequence
from itertools import pairwise

import polars as pl

from streamnet_connectors.files.columns import (
    date_columns,
    find_time,
    is_time_name,
    mostly,
    normalise_name,
    with_clock,
)
from streamnet_connectors.files.counts.time_header import time_header_in
from streamnet_connectors.files.formats.header import SampleRow
from streamnet_connectors.files.label_columns import FEWEST_ROWS, could_be_counts, runs_like_labels
from streamnet_connectors.files.periods import holds_periods, holds_years, is_period_name, unit_of
from streamnet_connectors.files.table import TextTable
from streamnet_connectors.numerals import MISSING, WITHHELD, is_number
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.timestamps import unit_in_name

_LABEL_NAMES = {
    *("year", "quarter", "month", "week", "day", "hour", "bin", "step", "period"),
    *("", "unnamed: 0", "index", "row", "id"),
}


def is_header(log: ReadLog, first: SampleRow, rest: Sequence[SampleRow]) -> bool:
    """Whether the first row names the nodes. If it is all numbers, the choice is noted."""
    time_header = rest and time_header_in(first.cells, [row.cells[0] for row in rest])
    if time_header and not (time_header.dated and time_header_in(rest[0].cells, [""])):
        return True
    words = [
        column
        for column, cell in enumerate(first.cells)
        if not first.values[column] and cell.upper() not in MISSING
    ]
    if words:
        # Words above other words are a row's labels, like "week 1".
        labelled = rest and not any(any(row.values[at : at + 1]) for row in rest for at in words)
        if (
            labelled
            and not first.is_words
            and not any(
                _is_label_name(first.cells[at]) for at in words if first.cells[at] or not at
            )
        ):
            return False
        if len(words) < sum(first.values):
            log.notes.append(f"The numbers on line {first.line} are taken for node names.")
        return True
    if not rest:
        return False
    if all(len(row.cells) == len(first.cells) + 1 and row.cells[-1] for row in rest[:3]):
        return True
    if not first.cells[0] and all(first.cells[1:]) and _are_labels([r.cells[0] for r in rest]):
        return True
    codes = [cell for cell in first.cells if cell and cell.upper() not in MISSING]
    if not codes or not all(re.fullmatch("[0-9]{1,18}", code) for code in codes):
        return False
    if _are_codes(codes, first, rest):
        log.notes.append(
            f"The numbers on line {first.line} are taken for node names. "
            "If they are counts, add a header row above them."
        )
        return True
    log.notes.append(
        f"The numbers on line {first.line} are taken for counts, and nodes are numbered from 1. "
        "If they are node names, put each in quotes."
    )
    return False


def split_columns(table: TextTable, layout: Layout, log: ReadLog) -> tuple[list[int], list[int]]:
    """The columns of the rows' times, if any, and those that only label the rows."""
    columns = range(len(table.names))
    time = find_time(table, layout.time, log)
    if not time and (time := guess_time(table, layout)):
        log.notes.append(f"Each row's time is taken from {' and '.join(map(table.title, time))}.")
    labels: list[int] = []
    dates = table.sample[time[0]] if time else None
    for column in columns:
        if column in time:
            continue
        leading = sum(earlier < column for earlier in time + labels) == column
        named = _is_named_as_labels(table, column, leading)
        if named and not _counts_despite_its_name(table, column, dates, layout):
            labels.append(column)
        elif named:
            # Without dates there is less to check the numbers against.
            (log.notes if time else log.warnings).append(
                f"{table.title(column)} is taken for a node, as its numbers do not run like "
                "labels. If it only labels the rows, remove it or name it with --time."
            )
        elif _holds_labels(table, column, leading):
            labels.append(column)
    log.notes.extend(f"The labels in {table.title(c)} are not counted as a node." for c in labels)
    return time, labels


def _is_label_name(name: str) -> bool:
    return normalise_name(name) in _LABEL_NAMES or is_time_name(name)


def _rises(cells: Sequence[str] | pl.Series) -> bool:
    """Whether the cells are numbers, each greater than the one before."""
    numbers = pl.Series(cells, dtype=pl.String).cast(pl.Float64, strict=False)
    return not numbers.has_nulls() and all(a < b for a, b in pairwise(numbers))


def _counts_up(cells: Sequence[str] | pl.Series) -> bool:
    """Whether the cells are 0, 1, 2... or 1, 2, 3..."""
    return any(list(cells) == [str(n + start) for n in range(len(cells))] for start in (0, 1))


def _are_labels(cells: Sequence[str] | pl.Series) -> bool:
    return _rises(cells) or not is_number(pl.Series(cells)).any()


def _are_codes(codes: Sequence[str], first: SampleRow, rest: Sequence[SampleRow]) -> bool:
    """Whether a first row of whole numbers is too unlike the others to be counts."""
    if len(set(codes)) < len(codes):
        return False
    below = [int(cell) for row in rest for cell in row.cells if re.fullmatch("[0-9]{1,18}", cell)]
    return (
        ('"' in first.text and '"' not in rest[0].text)
        or any(len(code) > 1 and code.startswith("0") for code in codes)
        or (len(codes) >= 3 and _counts_up(codes))
        or (len(codes) >= FEWEST_ROWS and _rises(codes) and not _rises(rest[0].cells))
        or min(map(int, codes)) > 2 * max(below, default=0) + 10
    )


def guess_time(table: TextTable, layout: Layout) -> list[int]:
    """Return the column of a count table's times and any clock column, or none."""
    columns = range(len(table.names))
    if dates := [c for c in date_columns(table, columns) if not _only_looks_dated(table, c)]:
        return _with_any_clock(table, dates[0], layout)
    for column in columns[:2]:
        name = table.names[column]
        cells = table.sample[column]
        # Small numbers without a unit only number the rows. US and MS are places, not units.
        large = cells.str.contains(r"^\d{8}").all()
        unit = layout.time_unit or (len(name) > 3 and unit_in_name(name))
        if is_time_name(name) and (large or unit or "date" in normalise_name(name)):
            return [column]
        if column == 0 and (large or unit) and len(cells) > 1 and _rises(cells):
            return [column]
    return []


def _only_looks_dated(table: TextTable, column: int) -> bool:
    """Whether a column holds weeks or seasons, and not months.

    The week 2020-03 and the season 2011/12 are written like months.
    """
    cells = table.sample[column]
    if unit_of(table.names[column]) not in ("week", "year") or not holds_periods(cells):
        return False
    follows = cells.str.slice(2, 2).cast(pl.Int32, strict=False) + 1
    seasons = (follows == cells.str.slice(-2).cast(pl.Int32, strict=False)).all()
    return seasons or unit_of(table.names[column]) == "week"


def _with_any_clock(table: TextTable, date: int, layout: Layout) -> list[int]:
    """Return a date column, followed by its clock column if it has one.

    Whole numbers under a name like "Happy Hour" are a clock only if they behave like one.
    """
    dates = table.sample[date]
    likely = []
    needed = []
    repeats = dates.is_duplicated().any()
    for column, (name, cells) in enumerate(zip(table.names, table.sample, strict=True)):
        if not re.search("time|hour", normalise_name(name)) or not could_be_counts(cells):
            likely.append(column)
            continue
        named = is_period_name(name)
        enough = len(cells) >= FEWEST_ROWS
        telling = named or ((repeats or enough) and not mostly(lambda texts: texts == "0", cells))
        if (named and not enough) or (telling and runs_like_labels(cells, dates, layout)):
            likely.append(column)
        elif repeats and (named or not (dates + " " + cells).is_duplicated().any()):
            needed.append(column)
    found = with_clock(table, date, likely)
    return (with_clock(table, date, needed) if len(found) == 1 else found) or [date]


def _is_part_of_a_date(table: TextTable, column: int) -> bool:
    """Whether a column is a year, or a part of the year in another, wherever it stands."""
    if not (unit := unit_of(table.names[column])):
        return False
    units = list(map(unit_of, table.names))
    # Away from the others, Day could be a shift or a place.
    alone = sum(map(bool, units[max(column - 1, 0) : column + 2])) == 1
    years = (table.sample[at] for at, other in enumerate(units) if other == "year")
    return not (alone and unit in ("day", "hour")) and any(map(holds_years, years))


def _is_named_as_labels(table: TextTable, column: int, leading: bool) -> bool:
    """Whether a column's name says that it labels the rows.

    A column is `leading` if no counts come before it. T and ID could be nodes even there.
    """
    name = table.names[column]
    cells = table.sample[column]
    unit = unit_of(name)
    named = len(name) > 2 and (_is_label_name(name) or bool(unit))
    # Among the counts, a name like Week needs values to back it.
    backed = unit in ("quarter", "month", "week") and (
        holds_periods(cells) or (len(cells) >= FEWEST_ROWS and cells.n_unique() > 1)
    )
    return (leading and named) or backed or _is_part_of_a_date(table, column)


def _counts_despite_its_name(
    table: TextTable, column: int, dates: pl.Series | None, layout: Layout
) -> bool:
    """Whether the numbers of a column that is named as labels, like "Day", belie its name."""
    cells = table.sample[column]
    unit = unit_of(table.names[column])
    if len(cells) < FEWEST_ROWS or not could_be_counts(cells):
        return False
    if holds_years(cells) or holds_periods(cells) or runs_like_labels(cells, dates, layout):
        return False
    if _is_part_of_a_date(table, column):
        others = [c for c, name in enumerate(table.names) if c != column and unit_of(name)]
        bins = set(zip(*(table.sample[other] for other in others), strict=True))
        return unit in ("day", "hour") and len(bins) == len(cells)
    # Labels in any order still tell the rows apart, which dates make needless.
    needless = dates is not None and is_period_name(table.names[column])
    return needless or cells.filter(cells != "").is_duplicated().any()


def _holds_labels(table: TextTable, column: int, leading: bool) -> bool:
    """Whether a column's values describe the rows, where its name does not settle that."""
    name = table.names[column]
    cells = table.sample[column]
    if name and _is_label_name(name):
        return len(cells) > 1 and _are_labels(cells)
    if (
        leading
        and holds_periods(cells)
        and (len(cells) >= FEWEST_ROWS or not could_be_counts(cells))
    ):
        return True
    if column == 0 and any(table.names) and not name:
        return True
    hinted = _LABEL_NAMES & set(re.findall("[a-z]{3,}", normalise_name(name)))
    if leading and hinted and len(cells) > 2 and _rises(cells):
        return True
    if column == 0 and len(cells) >= FEWEST_ROWS and _counts_up(cells):
        return True
    if cells.cast(pl.Float64, strict=False).count():
        return False
    present = cells.filter(~cells.str.to_uppercase().is_in(MISSING))
    present = present.filter(~present.str.contains(WITHHELD))
    return present.str.contains(r"\p{L}").any() and not is_number(present).any()
