"""Reads count tables. A wide one has a row for each bin and a column for each node."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import as_time_roles, normalise_name, where_roles
from streamnet_connectors.files.counts.cells import parse_counts
from streamnet_connectors.files.counts.checks import count_warnings
from streamnet_connectors.files.counts.layout import is_header, split_columns
from streamnet_connectors.files.counts.long_form import join_long, long_roles, read_long
from streamnet_connectors.files.counts.time_header import TimeHeader, find_time_header
from streamnet_connectors.files.counts.totals import are_totals, sums_the_rest, without_total
from streamnet_connectors.files.counts.transposed import read_transposed
from streamnet_connectors.files.formats.opening import open_tables
from streamnet_connectors.files.periods import chronological_order, is_period_name, unit_of
from streamnet_connectors.files.row_filter import RowFilter
from streamnet_connectors.files.table import TOTALS, BadRows, TextTable
from streamnet_connectors.files.times import TimeCells, parse_time_columns, time_text
from streamnet_connectors.records import CountTable, Layout, ReadLog, Source
from streamnet_connectors.selection import Selection, SkipReason
from streamnet_connectors.wording import located, quoted


@dataclass(frozen=True)
class _WidePart:
    """One source's counts, with a column for each node, before its times are parsed."""

    label: str
    counts: NDArray[np.float64]  # (rows, nodes)
    names: list[str]
    time_name: str | None
    rows: pl.DataFrame  # `line`, and any `time` and `clock`
    labels: list[tuple[str, pl.Series]]  # the name and cells of each column that labels the rows


def read_counts(sources: Sequence[Source], layout: Layout, log: ReadLog) -> CountTable:
    """Read paths, frames or "-" for standard input as one table of counts by bin and node.

    A source may be wide, long, or have its times across the top. Dated rows are put in order, and
    totals are left out. Guesses and skipped rows go to `log`.
    """
    for flag, given in (("--grid", layout.grid), ("--id", layout.id)):
        if given is not None:
            raise InputError(f"{flag} needs a row for each event. Leave out {flag} or --counts.")
    row_filter = RowFilter(layout, log)
    wide = []
    long = []
    for table in open_tables(sources, partial(is_header, log), layout, log):
        if time_header := find_time_header(table, layout, log):
            wide.append(_transposed_part(table, time_header, layout, log))
        elif roles := long_roles(table, layout, log):
            long.append(read_long(table, roles, row_filter, BadRows.of(layout, log)))
        else:
            wide.append(_read_part(table, layout, log))
    if wide and long:
        raise InputError(
            f"{wide[0].label} has a column for each node, and {long[0].label} a row. "
            "Give them one layout, and pass --node if each row names its node."
        )
    if long:
        row_filter.finish()
    found = join_long(long, layout, log) if long else _join(wide, layout, log)
    if found.times is None and (layout.since or layout.until):
        raise InputError("--since and --until need dates, and the table has none. Leave them out.")
    if np.isnan(found.counts).all():
        raise InputError(
            "The rows that are kept hold no counts. Check --since, --until and --time."
        )
    counts, names = without_total(found.counts, found.names, log, any_name=True)
    found = CountTable(counts, tuple(names), found.times)
    log.warnings += count_warnings(found)
    log.drop_repeated_messages()
    return found


def _join(parts: Sequence[_WidePart], layout: Layout, log: ReadLog) -> CountTable:
    """Stack wide parts into one table, oldest row first."""
    first = parts[0]
    counts = np.concatenate([_aligned(part, first) for part in parts])
    if first.time_name is None:
        return CountTable(_in_order(counts, parts, log), tuple(first.names), None)
    starts = np.cumsum([0, *(part.rows.height for part in parts[:-1])]).tolist()
    cells = [
        TimeCells.of(part.label, part.time_name or "", part.rows.with_row_index(offset=start))
        for part, start in zip(parts, starts, strict=True)
    ]
    rows = pl.concat(
        rows.select("index", "line", "nanos", time_text(), label=pl.lit(part.label))
        for part, rows in parse_time_columns(cells, layout, log, distinct=True)
    )
    if rows.is_empty():
        raise InputError(f"{first.label}: no row has a time that can be read. Check --time.")
    for row in rows.filter(~pl.col("nanos").is_first_distinct()).iter_rows(named=True):
        raise InputError(
            f"{located(row['label'], row['line'])}: {quoted(row['text'])} is the time of an "
            "earlier row too. Give each bin one row, pass --node if each row names its node, "
            "or leave out --counts if each row is an event."
        )
    rows = rows.sort("nanos")
    times = rows["nanos"].to_numpy(writable=True)
    return CountTable(counts[rows["index"].to_numpy()], tuple(first.names), times)


def _in_order(
    counts: NDArray[np.float64], parts: Sequence[_WidePart], log: ReadLog
) -> NDArray[np.float64]:
    """Undated rows in the order of their labels, across the tables if those are labelled alike."""
    if len({tuple(unit_of(name) or name for name, _ in part.labels) for part in parts}) > 1:
        blocks = (_in_order(_aligned(part, parts[0]), [part], log) for part in parts)
        return np.concatenate(list(blocks))
    labels = [
        (name, pl.concat(part.labels[at][1] for part in parts))
        for at, (name, _) in enumerate(parts[0].labels)
    ]
    if found := chronological_order(labels, " and ".join(part.label for part in parts[:2])):
        log.notes.append(found[1])
        return counts[found[0]]
    return counts


def _aligned(part: _WidePart, first: _WidePart) -> NDArray[np.float64]:
    """A part's counts, with its columns in the first part's order."""
    if odd := sorted(set(part.names) ^ set(first.names)):
        difference = f"the node {quoted(odd[0])}"
    elif (part.time_name is None) != (first.time_name is None):
        difference = "dates"
    else:
        position = {name: column for column, name in enumerate(part.names)}
        return part.counts[:, [position[name] for name in first.names]]
    raise InputError(
        f"Only one of {first.label} and {part.label} has {difference}. Give them the same columns."
    )


def _read_part(table: TextTable, layout: Layout, log: ReadLog) -> _WidePart:
    """Read a table that has a row for each bin and a column for each node."""
    time, labels = split_columns(table, layout, log)
    where = where_roles(table, layout, log)
    keys = as_time_roles(time) | {f"label{column}": column for column in labels} | where
    nodes = [column for column in range(len(table.names)) if column not in keys.values()]
    names = _node_names(table, nodes)
    roles = keys | {f"count{column}": column for column in nodes}
    filled = pl.any_horizontal(pl.exclude("line").fill_null("") != "")
    frames = []
    blocks = []
    for rows in table.by_role(roles):
        if keys:
            rows = rows.filter(filled)
            wanted = rows.filter(Selection(layout).wanted())
            log.skip({SkipReason.FILTERED.value: rows.height - wanted.height})
            rows = wanted
        blocks.append(parse_counts(rows, nodes, table, BadRows.of(layout, log)))
        frames.append(rows.select("line", *keys, filled=filled))
    rows = pl.concat(frames)
    counts = np.concatenate(blocks)
    if not keys:
        span = _filled_span(rows, table.label, log)
        rows = rows[span]
        counts = counts[span]
    marks = [role for role, column in keys.items() if role not in where]
    periods = [r for r in marks if r == "time" or is_period_name(table.names[keys[r]])]
    totals = _total_rows(rows, counts, marks, periods)
    if totals.any():
        log.skip({"total row": int(totals.sum())})
        rows = rows.filter(~totals)
        counts = counts[~totals]
    if where and rows.is_empty():
        raise InputError(f"{table.label}: --where leaves no row. Change it.")
    counts, names = _without_named_total(counts, names, table.label, log)
    labelled = [(table.names[column], rows[f"label{column}"]) for column in labels]
    return _WidePart(
        table.label,
        counts,
        names,
        time_name=table.names[time[0]] if time else None,
        rows=rows,
        labels=labelled,
    )


def _transposed_part(
    table: TextTable, time_header: TimeHeader, layout: Layout, log: ReadLog
) -> _WidePart:
    """Read a table that has a row for each node and a column for each bin."""
    counts, names, rows = read_transposed(table, time_header, layout, log)
    counts, names = _without_named_total(counts, names, table.label, log)
    if time_header.dated:
        return _WidePart(table.label, counts, names, time_name="date", rows=rows, labels=[])
    name = "year" if rows["time"].str.contains(r"^\d+$").all() else "period"
    return _WidePart(
        table.label, counts, names, time_name=None, rows=rows, labels=[(name, rows["time"])]
    )


def _without_named_total(
    counts: NDArray[np.float64], names: list[str], label: str, log: ReadLog
) -> tuple[NDArray[np.float64], list[str]]:
    """Drop any total from `counts` (bins, nodes), and refuse a table with no counts.

    A column that is named as a total goes at once, as the other tables need not have one.
    """
    counts, names = without_total(counts, names, log, any_name=False)
    if np.isnan(counts).all():
        raise InputError(f"{label} holds no counts. Check that the export is complete.")
    return counts, names


def _node_names(table: TextTable, nodes: Sequence[int]) -> list[str]:
    """Return the names of the columns of counts, which must be present and distinct."""
    if not nodes:
        raise InputError(
            f"{table.label} has no column of counts. {table.listing()} "
            "Leave out --counts if each row is an event."
        )
    if not any(table.names):
        return [str(number + 1) for number in range(len(nodes))]
    names = [table.names[column].strip() for column in nodes]
    if "" in names:
        raise InputError(
            f"{table.label}: column {nodes[names.index('')] + 1} has no name. Name its node."
        )
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(
            f"{table.label}: {uses} columns are named {quoted(name)}. Give each node its own name."
        )
    return names


def _total_rows(
    rows: pl.DataFrame, counts: NDArray[np.float64], marks: Sequence[str], periods: Sequence[str]
) -> NDArray[np.bool_]:
    """Return which rows only sum the others.

    `marks` are the columns that label the rows, and `periods` those of them that say when.
    """
    totals = np.zeros(rows.height, bool)
    for role in periods:
        totals |= are_totals(rows[role])
    if totals.any() or rows.is_empty():
        return totals
    if marks and normalise_name(rows[marks[0]][-1] or "") in TOTALS:
        totals[-1] = are_totals(rows[marks[0]])[-1]
    for end in (-1, 0) if marks else (-1,):
        totals[end] |= sums_the_rest(counts, end, [rows[role][end] for role in marks])
    return totals


def _filled_span(rows: pl.DataFrame, label: str, log: ReadLog) -> slice:
    """The rows that are bins. Where only its place dates a row, an empty one is a missing bin."""
    filled = rows["filled"].arg_true()
    if filled.is_empty():
        return slice(0)
    if empty := filled[-1] + 1 - filled[0] - len(filled):
        log.notes.append(f"{label}: rows of empty cells ({empty:,}) are taken for missing bins.")
    return slice(filled[0], filled[-1] + 1)
