"""Count tables with a row for each bin and node."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import (
    as_time_roles,
    find_column,
    find_time,
    is_site_name,
    mostly,
    normalise_name,
    where_roles,
)
from streamnet_connectors.files.counts.cells import parse_counts
from streamnet_connectors.files.counts.layout import guess_time
from streamnet_connectors.files.counts.long_bins import bin_numbers
from streamnet_connectors.files.counts.totals import are_totals
from streamnet_connectors.files.periods import is_period_name, rank_of
from streamnet_connectors.files.row_filter import RowFilter
from streamnet_connectors.files.table import BadRows, TextTable
from streamnet_connectors.files.times import TimeCells, parse_time_columns, time_text
from streamnet_connectors.numerals import MISSING, WITHHELD, is_number
from streamnet_connectors.records import CountTable, Layout, ReadLog
from streamnet_connectors.timestamps import unit_in_name
from streamnet_connectors.wording import counted, located, quoted

MAX_CELLS = 100_000_000  # bins times nodes
_VALUE_NAMES = {"count", "counts", "n", "value", "cases", "events", "incidents", "freq", "total"}
_SLACK = 0.15  # months differ in length, and so do days when the clocks change


@dataclass(frozen=True)
class LongPart:
    """One source's counts, with a row for each bin and node, before its times are parsed."""

    label: str
    time_name: str | None
    key_names: list[str]
    rows: pl.DataFrame  # `line`, `node`, `count`, and `time` and `clock` or else `key0`...


def long_roles(table: TextTable, layout: Layout, log: ReadLog) -> dict[str, int] | None:
    """The column for each role, or None if the table has a column for each node."""
    node = None if layout.node is None else find_column(table, layout.node, "--node", log)
    value = None if layout.value is None else find_column(table, layout.value, "--value", log)
    where = where_roles(table, layout, log)
    headed = any(table.names)
    free = [
        column
        for column, name in enumerate(table.names)
        if column not in (node, value) and (name or not headed)
    ]
    time = find_time(table, layout.time, log) or guess_time(table, layout)
    time = time or [c for c in free[:1] if len(table.names[c]) > 3 and unit_in_name(table.names[c])]
    periods = (column for column in free if is_period_name(table.names[column]))
    keys = time or sorted(periods, key=lambda column: rank_of(table.names[column]))
    free = [c for c in free if c not in keys and not is_period_name(table.names[c])]
    named = [column for column in free if is_site_name(table.names[column])]
    free = [column for column in free if column not in where.values() and column not in named]
    numbers = [column for column in free if mostly(_is_count, table.sample[column])]
    titled = [column for column in numbers if normalise_name(table.names[column]) in _VALUE_NAMES]
    values = [value] if value is not None else titled or numbers
    texts = [
        c for c in free if c not in numbers and mostly(lambda cells: cells != "", table.sample[c])
    ]
    nodes = (
        [node] if node is not None else named or texts or [c for c in numbers if c not in values]
    )

    asked = node is not None or value is not None
    if not asked and not (
        values and nodes and _looks_long(table, keys, nodes[0], values, bool(time))
    ):
        return None
    for role, found in (("node", nodes), ("value", values)):
        if len(found) != 1 or found[0] in keys or nodes == values:
            raise InputError(
                f"{table.label} is read as a row for each bin and node, but it is not clear which "
                f"column holds the {role.replace('value', 'count')}. {table.listing()} "
                f"Choose one with --{role}, or leave out --counts if each row is an event."
            )
    bins = " and ".join(map(table.title, keys)) or "its place among that node's rows"
    log.notes.append(
        f"Each row is a count ({table.title(values[0])}) for one node ({table.title(nodes[0])}) "
        f"in one bin ({bins}). Pass --value, --node or --time to choose other columns."
    )
    when = as_time_roles(time) or {f"key{at}": column for at, column in enumerate(keys)}
    return when | where | {"node": nodes[0], "value": values[0]}


def _is_count(cells: pl.Series) -> pl.Series:
    return is_number(cells) | cells.str.contains(WITHHELD) | cells.str.to_uppercase().is_in(MISSING)


def _looks_long(
    table: TextTable, keys: Sequence[int], node: int, values: list[int], dated: bool
) -> bool:
    """Whether the sample has a row for each bin and node, with bins in `keys`."""
    cells = table.sample[node]
    is_text = not mostly(_is_count, cells)
    named = is_site_name(table.names[node])
    if (
        named
        and len(values) == 1
        and (is_text or normalise_name(table.names[values[0]]) in _VALUE_NAMES)
    ):
        return True
    if not keys or not (is_text or named or dated):
        return False
    bins = list(zip(*(table.sample[column] for column in keys), strict=True))
    distinct = len(set(bins))
    if is_text and len(values) == 1 and cells.n_unique() == 1 < distinct:
        return True  # the first rows of a table that is sorted by node
    pairs = len(set(zip(bins, cells, strict=True)))
    return pairs == len(bins) > distinct if is_text else pairs >= 4 / 3 * distinct


def read_long(
    table: TextTable, roles: dict[str, int], row_filter: RowFilter, bad: BadRows
) -> LongPart:
    """Read a long table's selected rows and parse their counts. Total rows are left out."""
    batches = []
    for rows in row_filter.batches(table, roles):
        counts = parse_counts(
            rows.drop_nulls("node").select("line", "value"), [roles["value"]], table, bad
        )
        spread = np.full(rows.height, np.nan)
        spread[rows["node"].is_not_null().to_numpy()] = counts[:, 0]
        batches.append(rows.select(pl.exclude("value", "^where.*$"), count=spread))
    rows = pl.concat(batches)
    totals = np.zeros(rows.height, bool)
    for role in ["time"] if "time" in roles else _keys(rows):
        totals |= are_totals(rows[role])
    bad.log.skip({"total row": int((totals & rows["node"].is_not_null().to_numpy()).sum())})
    time_name = table.names[roles["time"]] if "time" in roles else None
    key_names = [table.names[roles[key]] for key in _keys(rows)]
    return LongPart(table.label, time_name, key_names, rows.filter(~totals))


def join_long(parts: Sequence[LongPart], layout: Layout, log: ReadLog) -> CountTable:
    """One table from the rows of all parts. Nodes are in the order in which they first appear."""
    label = parts[0].label
    if len({(part.time_name is None, len(_keys(part.rows))) for part in parts}) > 1:
        raise InputError(f"{label} and the other tables mark their bins differently. Use one way.")
    dated = parts[0].time_name is not None
    if dated:
        cells = [TimeCells.of(part.label, part.time_name or "", part.rows) for part in parts]
        rows = pl.concat(
            rows.select("line", "node", "count", time_text(), bin="nanos", label=pl.lit(part.label))
            for part, rows in parse_time_columns(cells, layout, log, distinct=True)
        )
    else:
        labelled = (part.rows.with_columns(label=pl.lit(part.label)) for part in parts)
        rows = pl.concat(labelled).drop_nulls("node")
        rows = _with_bin_numbers(rows, parts[0].key_names, label, log)
    if rows["count"].is_nan().all():
        raise InputError(f"{label} holds no counts. Check that the export is complete.")
    again = rows.filter(~pl.struct("bin", "node").is_first_distinct())
    if again.height:
        row = again.row(0, named=True)
        raise InputError(
            f"{located(row['label'], row['line'])}: {quoted(row['node'])} has an earlier count "
            f"for {quoted(row['text'])}. Give it one row a bin, or choose one with --where."
        )
    return _pivot(rows, dated, label, log)


def _keys(rows: pl.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith("key")]


def _with_bin_numbers(
    rows: pl.DataFrame, names: Sequence[str], label: str, log: ReadLog
) -> pl.DataFrame:
    """Add a `bin` number and its `text` to rows that have no dates.

    Bins go by their labels, and without any by their place among a node's rows.
    """
    keys = _keys(rows)
    if not keys:
        if rows["node"].unique_counts().n_unique() > 1:
            raise InputError(
                f"{label} does not say which bin a row is in, and its nodes have different numbers "
                "of rows. Name the column of times with --time."
            )
        return rows.with_columns(bin=pl.int_range(pl.len()).over("node"), text=pl.lit(""))
    rows = rows.with_columns(text=pl.concat_str(keys, separator=" ", ignore_nulls=True))
    return rows.with_columns(bin=bin_numbers(rows, dict(zip(keys, names, strict=True)), label, log))


def _pivot(rows: pl.DataFrame, dated: bool, label: str, log: ReadLog) -> CountTable:
    """Turn rows of `bin`, `node` and `count` into a table of bins by nodes.

    A table whose least count is 1 has left its zeros out. In any other, no row is no data.
    """
    names = rows["node"].unique(maintain_order=True)
    zeros_left_out = rows["count"].min() == 1
    listed = rows["bin"].unique().sort().to_numpy()
    if not dated:
        places = listed - listed[0]
    else:
        places = _places_in_time(listed) if zeros_left_out else np.arange(len(listed))
    size = int(places[-1]) + 1
    if size * len(names) > MAX_CELLS:
        raise InputError(
            f"{label} makes a table of {counted(size, 'bin')} by {counted(len(names), 'node')}, "
            f"which is over {MAX_CELLS:,} cells. Check --time and --node, or keep fewer rows with "
            "--where."
        )
    counts = np.full((size, len(names)), 0.0 if zeros_left_out else np.nan)
    columns = rows["node"].cast(pl.Enum(names)).to_physical().to_numpy()
    counts[places[listed.searchsorted(rows["bin"].to_numpy())], columns] = rows["count"].to_numpy()
    if absent := counts.size - rows.height:
        meaning = "zero, as the least count is 1" if zeros_left_out else "missing, not zero"
        log.notes.append(f"{label}: counts without a row ({absent:,}) are taken to be {meaning}.")
    times = None
    if dated:
        times = listed[0] + np.interp(np.arange(size), places, listed - listed[0]).astype(np.int64)
        times[places] = listed
    return CountTable(counts, tuple(names), times)


def _places_in_time(times: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each time's bin from 0, leaving room for the bins between that have no row."""
    gaps = np.diff(times.astype(np.float64))
    if not len(gaps):
        return np.zeros(1, np.int64)
    steps = gaps / gaps[gaps <= gaps.min() * (1 + _SLACK)].mean()
    return np.append(0, np.rint(steps).clip(1, MAX_CELLS)).astype(np.int64).cumsum()
