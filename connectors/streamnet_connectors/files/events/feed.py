"""Turns events in any order and of any number into a feed."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.event_checks import EventChecks, case_warnings, examples_of, node_warnings
from streamnet_connectors.files.events.reader import as_events, event_batches
from streamnet_connectors.files.events.recipients import RecipientNumbers
from streamnet_connectors.files.parallel import in_parallel, prefetch
from streamnet_connectors.files.recipient_checks import check_match
from streamnet_connectors.files.spool import Spool
from streamnet_connectors.names import NodeNumbers, hash_ids
from streamnet_connectors.records import Events, Feed, Layout, ReadLog, Source

PART_EVENTS = 1_000_000  # handed over at once; a feed of no more stays in memory
PAGE_EVENTS = 16_384  # what the merge holds of each sorted run
IDS_AT_ONCE = 4_000_000  # compared in memory, when repeated ids are dropped


def read_feed(
    sources: Sequence[Source], layout: Layout, log: ReadLog, *, continues: bool = False
) -> Feed:
    """Read paths, frames or "-" for standard input as a feed, in bounded memory.

    Over `PART_EVENTS` events are sorted by time through a temporary file. Of rows with one id, the
    first written is kept, unless they have recipients: then each may add some to the message.
    `continues` says that the feed adds to what a state has learnt.
    """
    numbers = NodeNumbers(with_recipients=bool(layout.to))
    recipients = RecipientNumbers()
    checks = EventChecks(layout)
    batches = event_batches(sources, layout, numbers, recipients, log)
    if layout.id is not None and layout.to:
        batches = (rows.with_columns(id=hash_ids(rows["id"])) for rows in batches)
    elif layout.id is not None:
        batches = _without_repeated_ids(batches, log)
    size = 0

    def counted_and_checked(rows: pl.DataFrame) -> pl.DataFrame:
        nonlocal size
        size = size + rows.height
        checks.update(rows["time"].to_numpy(), rows["node"].to_numpy())
        return rows

    held = []
    runs = None
    for rows in (frames := map(counted_and_checked, batches)):
        held.append(rows)
        if size > PART_EVENTS:
            runs = _SortedRuns(chain(held, frames))
    used = np.flatnonzero(checks.by_node)
    names, places = numbers.in_order(pl.Series(used))
    counts = checks.by_node[used[np.argsort(places[used])]]
    log.warnings += checks.warnings() + node_warnings(names, counts, layout) + case_warnings(names)
    addresses = recipients.settle(log) if layout.to else None
    if addresses:
        check_match(names, addresses.names, layout, log, continues=continues)
    first = as_events(pl.concat(held) if runs is None else held[0], names, places, addresses)
    log.examples = examples_of(first)
    if runs is None:
        return Feed.of(first)

    def parts() -> Iterator[Events]:
        return prefetch(as_events(rows, names, places, addresses) for rows in runs.merged())

    return Feed(names, size, parts)


def _without_repeated_ids(batches: Iterable[pl.DataFrame], log: ReadLog) -> Iterator[pl.DataFrame]:
    """Yield the batches with their ids hashed, less the rows that repeat an earlier id.

    The hashes are partitioned by remainder, so that about `IDS_AT_ONCE` are in memory at a time.
    """
    spool = Spool()
    size = 0
    for rows in batches:
        spool.add(rows.with_columns(id=hash_ids(rows["id"])))
        size += rows.height
    partitions = -(-size // IDS_AT_ONCE)
    repeated: list[NDArray[np.uint8]] = []  # a bit for each row of each frame
    for partition in range(partitions):
        ids = pl.col("id")
        found = []
        for number, rows in enumerate(spool):
            if not partition:
                repeated.append(np.packbits(~_is_first_id(rows["id"])))
            ours = (
                rows.select("id").with_row_index().filter(ids != 0, ids % partitions == partition)
            )
            found.append(ours.filter(ids.is_first_distinct()).with_columns(frame=number))
        again = pl.concat(found).filter(~ids.is_first_distinct())
        for (number,), rows in again.group_by("frame"):
            flags = np.unpackbits(repeated[number])
            flags[rows["index"].to_numpy()] = 1
            repeated[number] = np.packbits(flags)
    for rows, bits in zip(spool, repeated, strict=True):
        log.skip({"duplicate id": int(np.bitwise_count(bits).sum())})
        yield rows.filter(np.unpackbits(bits, count=rows.height) == 0)


def _is_first_id(ids: pl.Series) -> NDArray[np.bool_]:
    return (ids.is_first_distinct() | (ids == 0)).to_numpy()


def _by_time(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort("time", maintain_order=True)


class _SortedRuns:
    """An external sort by time. Each frame is sorted, and stored as a run of pages."""

    def __init__(self, frames: Iterable[pl.DataFrame]) -> None:
        self._spool = Spool()
        pages = []
        self._unsettled = 0
        for _, run in in_parallel(_by_time, frames):
            pages += [
                (page["time"][0], self._spool.add(page)) for page in run.iter_slices(PAGE_EVENTS)
            ]
            # Pages are read by their first times, so only one of each run reaches past the next's.
            self._unsettled += PAGE_EVENTS
        self._order = [number for _, number in sorted(pages)]

    def merged(self) -> Iterator[pl.DataFrame]:
        """Parts of `PART_EVENTS` rows, but for the last, in time order."""
        held = []
        size = 0
        for number in self._order:
            held.append(self._spool[number])
            size += held[-1].height
            spare = 0 if number == self._order[-1] else PART_EVENTS + self._unsettled
            if size > spare:
                rows = _by_time(pl.concat(held))
                while rows.height > spare:
                    yield rows.head(PART_EVENTS)
                    rows = rows.slice(PART_EVENTS)
                held = [rows]
                size = rows.height
