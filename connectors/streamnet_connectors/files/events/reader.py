"""Reads files that have a row per event.

A source is read once, and the columns that matter are set aside. Times are read afterwards, when
the whole column can say how they are written.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import (
    UnclearColumnError,
    is_time_name,
    normalise_name,
)
from streamnet_connectors.files.events.checks import counts_hint, table_warnings
from streamnet_connectors.files.events.recipients import RecipientNames, RecipientNumbers
from streamnet_connectors.files.formats.header import SampleRow
from streamnet_connectors.files.formats.opening import open_tables
from streamnet_connectors.files.parallel import in_parallel
from streamnet_connectors.files.recipient_checks import unused_recipients
from streamnet_connectors.files.roles import choose_roles
from streamnet_connectors.files.row_filter import RowFilter
from streamnet_connectors.files.spool import Spool
from streamnet_connectors.files.table import TOTALS, ListColumn, TextTable
from streamnet_connectors.files.times import TimeCells, parse_time_columns
from streamnet_connectors.names import NodeNumbers, clean_names, hash_ids
from streamnet_connectors.records import DEGREES, Events, Layout, ReadLog, Source, coordinates_in
from streamnet_connectors.timestamps.encoding import TimeEncoder
from streamnet_connectors.timestamps.pieces import join_pieces


def read_events(sources: Sequence[Source], layout: Layout, log: ReadLog) -> Events:
    """Read paths, frames or "-" for standard input into memory, in the order written."""
    events, ids = read_events_and_ids(sources, layout, log)
    return events if ids is None else replace(events, ids=hash_ids(ids))


def read_events_and_ids(
    sources: Sequence[Source], layout: Layout, log: ReadLog
) -> tuple[Events, pl.Series | None]:
    """The events without hashes, and their ids as text if the layout names any."""
    numbers = NodeNumbers(with_recipients=bool(layout.to))
    recipients = RecipientNumbers()
    rows = pl.concat(event_batches(sources, layout, numbers, recipients, log))
    names, places = numbers.in_order(rows["node"])
    addresses = recipients.settle(log) if layout.to else None
    events = as_events(rows.drop("id", strict=False), names, places, addresses)
    return events, clean_names(rows["id"]) if "id" in rows else None


def as_events(
    rows: pl.DataFrame,
    names: tuple[str, ...],
    places: NDArray[np.int32],
    addresses: RecipientNames | None,
) -> Events:
    """Turn rows of `time` in nanoseconds, `node`, any hashed `id` and any `to` into events.

    `places` gives the position in `names` of each number in the `node` column.
    """
    ids = rows["id"].to_numpy(writable=True) if "id" in rows else None
    nodes = places[rows["node"].to_numpy()]
    recipients = addresses.of(rows["to"]) if addresses else None
    times = rows["time"].to_numpy(writable=True)
    return Events(times, nodes, names, ids, recipients, coordinates_in(rows))


def event_batches(
    sources: Sequence[Source],
    layout: Layout,
    numbers: NodeNumbers,
    recipients: RecipientNumbers,
    log: ReadLog,
) -> Iterator[pl.DataFrame]:
    """`time` in nanoseconds, `node` as a number and any `id` as text, in the order written.

    With recipients, `to` has a list of their numbers. With a grid there are `DEGREES`.
    """
    row_filter = RowFilter(layout, log)
    spool = Spool()
    parts = [
        _spool_table(table, _roles(table, layout, log), row_filter, numbers, recipients, spool)
        for table in open_tables(sources, partial(is_header, layout), layout, log)
    ]
    row_filter.finish()
    size = 0
    batches: Iterator[pl.DataFrame] = (rows for _, rows in parse_time_columns(parts, layout, log))
    if layout.to:
        batches = _with_recipients(batches, numbers, recipients)
    for rows in batches:
        size += rows.height
        optional = [name for name in ("id", "to", *DEGREES) if name in rows]
        yield rows.select(pl.col("nanos").alias("time"), "node", *optional)
    if not size:
        raise InputError(
            f"{parts[0].label}: no row has a time that can be read. "
            "Check --time, or leave out --skip-bad-rows to see the first."
        )
    log.drop_repeated_messages()


def _with_recipients(
    batches: Iterator[pl.DataFrame],
    numbers: NodeNumbers,
    recipients: RecipientNumbers,
) -> Iterator[pl.DataFrame]:
    """Add `to` to each batch, and make one node of the spellings of one sender."""
    merged = numbers.respell(recipients.meet)
    for rows in batches:
        yield rows.with_columns(to=recipients.of(rows), node=merged.gather(rows["node"]))


def _roles(table: TextTable, layout: Layout, log: ReadLog) -> dict[str, int]:
    try:
        roles = choose_roles(table, layout, log, needs_node=False)
    except UnclearColumnError as error:
        raise InputError(f"{error}{counts_hint(table)}") from None
    log.warnings += table_warnings(table, roles, layout)
    log.notes += unused_recipients(table, roles, layout)
    return roles


def _spool_table(
    table: TextTable,
    roles: dict[str, int],
    row_filter: RowFilter,
    numbers: NodeNumbers,
    recipients: RecipientNumbers,
    spool: Spool,
) -> TimeCells:
    """Store a table's selected rows in `spool`, with nodes numbered and times still unparsed.

    A last row that is a total is left out.
    """
    kept = ["line", *(role for role in ("time", "clock", "id") if role in roles)]
    to = [role for role, column in roles.items() if isinstance(column, ListColumn)]
    encoder = TimeEncoder()
    start = len(spool)

    def encode_batch(rows: pl.DataFrame) -> pl.DataFrame:
        rows = join_pieces(rows)
        node = numbers.of(rows["node"], table.label)
        degrees = [name for name in DEGREES if name in rows]
        return rows.select(*kept, *degrees).with_columns(
            time=encoder.encode(rows["time"]), node=node
        )

    totals = 0  # rows whose node is named like one
    last: dict[str, str] = {}  # the last row that has a node
    end = None  # its frame, and its place there
    for rows, codes in in_parallel(encode_batch, row_filter.batches(table, roles)):
        if to:
            codes = codes.with_columns(**recipients.set_aside(rows.select(to)))
        frame = spool.add(codes)
        if len(named := codes["node"].is_not_null().arg_true()):
            totals += int(codes["node"].is_in(numbers.among(TOTALS).implode()).sum())
            last = rows.row(named[-1], named=True)
            end = (frame, named[-1])
    if end and end != (start, 0) and _is_total(last, totals):
        row_filter.log.skip({"total row": 1})
    else:
        end = None
    frames = range(start, len(spool))

    def batches() -> Iterator[pl.DataFrame]:
        for frame in frames:
            yield spool[frame].head(end[1]) if end and frame == end[0] else spool[frame]

    return TimeCells(
        table.label,
        name=table.names[roles["time"]],
        clocked="clock" in roles,
        batches=batches,
        encoder=encoder,
        clock_title=table.title(roles["clock"]) if "clock" in roles else "",
    )


def _is_total(row: dict[str, str], totals: int) -> bool:
    lone = totals == 1 and row["node"].lower() in TOTALS
    return lone or normalise_name(row["time"] or "") in TOTALS


def is_header(layout: Layout, first: SampleRow, rest: Sequence[SampleRow]) -> bool:
    """A row of events has a time, so a header is all words, or else names a time column."""
    named = (*layout.time, layout.node, *layout.to)
    wanted = {normalise_name(name) for name in named if name and not name.isdigit()}
    above_values = compress(first.cells, rest[0].values) if rest else ()
    if wanted & set(map(normalise_name, first.cells)) or any(map(is_time_name, above_values)):
        return True
    # A name that comes again in its column is a node, so the first row is data with a bad time.
    recurs = any(
        cell and cell == below
        for row in rest
        if not row.is_words
        for cell, below in zip(first.cells, row.cells, strict=False)
    )
    return first.is_words and not recurs
