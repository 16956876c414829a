"""Count tables with a row for each node and a column for each bin."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import find_column, mostly, where_roles
from streamnet_connectors.files.counts.cells import parse_counts
from streamnet_connectors.files.counts.time_header import TimeHeader
from streamnet_connectors.files.counts.totals import names_total
from streamnet_connectors.files.table import BadRows, TextTable, raise_for_first_row
from streamnet_connectors.names import clean_names
from streamnet_connectors.numerals import is_number
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.selection import Selection, SkipReason
from streamnet_connectors.timestamps.dates import MONTHS
from streamnet_connectors.wording import quoted

_LONGEST_STEP = 3  # months


def read_transposed(
    table: TextTable, time_header: TimeHeader, layout: Layout, log: ReadLog
) -> tuple[NDArray[np.float64], list[str], pl.DataFrame]:
    """Return the counts (bins, nodes), the nodes' names, and each bin's `line` and `time`."""
    if layout.time or layout.value is not None:
        raise InputError(
            f"{table.label} has its times across the top, so no one column holds the times or "
            "the counts. Leave out --time and --value."
        )
    bins = time_header.columns
    others = sorted(set(range(len(table.names))) - set(bins))
    for column in others:
        if bins[0] < column < bins[-1] and not names_total(table.names[column]):
            raise InputError(
                f"{table.label} has its times across the top, but {table.title(column)} among "
                "them is not one. Fix it, or remove the column."
            )
    _check_months(table, time_header)
    if layout.node is not None:
        others = [find_column(table, layout.node, "--node", log)]
    others = [column for column in others if not names_total(table.names[column])]
    roles = where_roles(table, layout, log) | {f"name{column}": column for column in others}
    rows = pl.concat(table.by_role(roles | {f"count{column}": column for column in bins}))
    header_line = (rows["line"].first() if rows.height else 0) or 0
    rows = rows.filter(pl.any_horizontal(pl.exclude("line").fill_null("") != ""))
    wanted = rows.filter(Selection(layout).wanted())
    log.skip({SkipReason.FILTERED.value: rows.height - wanted.height})
    if wanted.is_empty():
        cure = "--where leaves no row. Change it." if layout.where else "it holds no counts."
        raise InputError(f"{table.label}: {cure}")
    names, titles = _node_names(table, wanted, others)
    log.notes.append(
        f"The times are across the top, so each column is a bin and each row a node ({titles}). "
        "Pass --node to name the nodes by another column."
    )
    counts = parse_counts(wanted, bins, table, BadRows.of(layout, log))
    times = pl.DataFrame({"time": [table.names[column].strip() for column in bins]})
    line = pl.lit(header_line).sub(1).clip(1).cast(pl.Int64)
    return np.ascontiguousarray(counts.T), names, times.select(line=line, time="time")


def _check_months(table: TextTable, time_header: TimeHeader) -> None:
    """Refuse month labels that are out of order.

    Labels like Feb-21 cannot be sorted, as 21 may be a day. Pivot tables list them A to Z.
    """
    words = [re.sub("[^a-z]", "", table.names[column].lower()) for column in time_header.columns]
    if time_header.dated or not all(word in MONTHS for word in words):
        return
    for column, (word, later) in zip(time_header.columns[1:], pairwise(words), strict=True):
        if (MONTHS[later] - MONTHS[word]) % 12 > _LONGEST_STEP:
            raise InputError(
                f"{table.label} has its times across the top, but {table.title(column)} is out of "
                "order. Put the oldest first, or write them like 2024-03."
            )


def _node_names(
    table: TextTable, rows: pl.DataFrame, columns: Sequence[int]
) -> tuple[list[str], str]:
    """Names from a column of text, from all such columns together, or else from one of codes."""
    if not columns:
        return [str(number + 1) for number in range(rows.height)], "numbered from 1"
    cells = {column: clean_names(rows[f"name{column}"]) for column in columns}
    texts = [c for c in columns if cells[c].count() and not mostly(is_number, cells[c])]
    codes = [c for c in columns if cells[c].str.contains(r"^\d+$").all()]
    choices = [*([c] for c in texts), *([texts] if texts else []), *([c] for c in codes)]

    def joined(choice: Sequence[int]) -> pl.Series:
        parts = (pl.lit(cells[column]) for column in choice)
        return clean_names(pl.select(pl.concat_str(parts, separator=", ", ignore_nulls=True))[:, 0])

    for choice in choices:
        if (names := joined(choice)).drop_nulls().n_unique() == rows.height:
            return names.to_list(), " and ".join(map(table.title, choice))
    names = joined(texts or columns[:1])
    raise_for_first_row(
        rows.select("line", text=names).filter(names.is_null() | ~names.is_first_distinct()),
        table.label,
        "is not a name that only this row has. Give each node one row, choose rows with --where, "
        "or name the nodes with --node.",
    )
    return names.to_list(), quoted(table.names[columns[0]])
