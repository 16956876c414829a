"""Makes a sweep, and hands over what is new in time order, each batch with its position."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.decode.decoder import Decoder
from streamnet_connectors.decode.json_fields import JsonFields
from streamnet_connectors.files.events.recipients import RecipientNames
from streamnet_connectors.live import Position, Rejected
from streamnet_connectors.names import hash_ids
from streamnet_connectors.polled.buffer import SweepBuffer
from streamnet_connectors.polled.reader import Cursor, PolledReader, PolledRecord
from streamnet_connectors.polled.recent_events import RecentEvents
from streamnet_connectors.polled.retry import RetryPolicy, StoppedError
from streamnet_connectors.records import Events, coordinates_in
from streamnet_connectors.wording import counted

PART_EVENTS = 50_000  # handed over at once


@dataclass(frozen=True)
class SweepPosition:
    """Where a polled source has been read to, which may be inside a sweep."""

    cursor: Cursor
    reading: dict[str, Any]  # the decoder's state at the cursor
    recent: RecentEvents
    delivered: int = 0  # events after the cursor that were handed over already

    @classmethod
    def restored(cls, position: Position) -> "SweepPosition":
        """Rebuild the position from what `saved` returned. An empty one is the start."""
        saved = position.get("sweep", {})
        recent = RecentEvents.restored(saved.get("memory", {}))
        return cls(saved.get("cursor", {}), saved.get("reading", {}), recent, saved.get("ahead", 0))

    def saved(self) -> Position:
        """Return the position as JSON. Checkpoints hold these keys."""
        return {
            "sweep": {
                "cursor": self.cursor,
                "reading": self.reading,
                "memory": self.recent.saved,
                "ahead": self.delivered,
            }
        }


@dataclass(frozen=True)
class SweepBatch:
    """About `PART_EVENTS` events of a sweep, in time order.

    The last of a sweep has no events `left`, and tells of the records that are not events.
    """

    events: Events
    offsets: NDArray[np.int64]
    keys: NDArray[np.uint64]  # of each event: its id, or else the hash of its record's key
    position: SweepPosition  # just after it
    left: int
    filtered: Mapping[str, int] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def sweep(
    reader: PolledReader,
    position: SweepPosition,
    retries: RetryPolicy,
    reject: Callable[[Rejected], None],
) -> Iterator[SweepBatch]:
    """Read all that is new after `position`, and yield it in time order, in one batch or more.

    All reading, and every call of `reject`, comes before the first batch.
    """
    decoder = Decoder(reader.label, reader.layout, JsonFields, position.reading)
    buffer = SweepBuffer(decoder, reject)

    def take(record: PolledRecord) -> None:
        if retries.stop.is_set():
            raise StoppedError
        buffer.add(record)

    result = reader.sweep(position.cursor, take, retries)
    for bad in result.rejected:
        reject(bad)
    rows = buffer.in_time_order()
    names = tuple(buffer.names)
    addresses = None
    if reader.layout.to:
        places = np.arange(len(buffer.addresses), dtype=np.int32)
        addresses = RecipientNames(tuple(buffer.addresses), places)
    recent = position.recent
    if reader.revises:
        node_hashes = hash_ids(pl.Series(names, dtype=pl.String))
    else:
        node_hashes = np.zeros(len(names), np.uint64)
    rows = rows.with_columns(node_hash=node_hashes[rows["node"].to_numpy()])
    filtered = buffer.filtered + Counter(result.filtered)
    if rows.height and (result.repeats != "none" or position.delivered):
        read = rows.height
        rows, too_old, recent = recent.drop_repeats(rows, result.repeats == "new keys")
        # Those that an interrupted sweep handed over have been counted once.
        dropped = max(read - rows.height - position.delivered, 0)
        too_old = max(too_old - position.delivered, 0)
        filtered += Counter({"read before": dropped - too_old, "too old to recognise": too_old})
    warnings = []
    unrecognised = result.deleted and result.repeats == "same keys" and reader.layout.id is None
    if unrecognised and (again := min(result.deleted, recent.count_lookalikes(rows))):
        warnings.append(
            f"The publisher of {reader.label} seems to have deleted {counted(again, 'row')} and "
            "added the same again, so those count twice. Start a new state with --id, naming "
            "the column that identifies an event."
        )

    times = rows["time"].to_numpy()
    start = 0
    while True:
        # Equal times stay together, since `RecentEvents` forgets by time.
        stop = start + PART_EVENTS
        stop = (
            int(times.searchsorted(times[stop - 1], "right")) if stop < len(times) else len(times)
        )
        chosen = rows[start:stop]
        recent = recent.with_events(chosen) if chosen.height else recent
        batch = SweepBatch(
            _events(chosen, names, addresses, reader.layout.id is not None),
            chosen["offset"].to_numpy(),
            chosen["key"].to_numpy(),
            replace(position, recent=recent, delivered=position.delivered + stop),
            len(times) - stop,
        )
        if not batch.left:
            break
        yield batch
        start = stop
    end = SweepPosition(result.cursor, decoder.state(), recent)
    warnings += result.warnings
    if not position.cursor:
        warnings += decoder.where_warnings()
    yield replace(
        batch, position=end, filtered=dict(filtered), notes=result.notes, warnings=warnings
    )


def _events(
    rows: pl.DataFrame, names: tuple[str, ...], addresses: RecipientNames | None, with_ids: bool
) -> Events:
    return Events(
        rows["time"].to_numpy(writable=True),
        rows["node"].to_numpy(),
        names,
        rows["id"].to_numpy(writable=True) if with_ids else None,
        addresses.of(rows["to"]) if addresses else None,
        coordinates_in(rows),
    ).with_own_names()
