"""Gathers the records of one sweep as events, a page at a time."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.decode.decoder import Decoder, RawBatch
from streamnet_connectors.decode.json_fields import JsonFields
from streamnet_connectors.live import Rejected
from streamnet_connectors.names import hash_ids
from streamnet_connectors.polled.reader import PolledRecord
from streamnet_connectors.records import DEGREES, Recipients

_PAGE = 10_000  # records decoded at once
_SCHEMA = pl.Schema(
    {
        "time": pl.Int64(),
        "node": pl.Int32(),
        "key": pl.UInt64(),
        "id": pl.UInt64(),
        "offset": pl.Int64(),
        "to": pl.List(pl.Int32),
        **dict.fromkeys(DEGREES, pl.Float64()),
    }
)


class SweepBuffer:
    """Decodes the records of a sweep and holds their events. Bad records go to `reject`."""

    def __init__(self, decoder: Decoder[JsonFields], reject: Callable[[Rejected], None]) -> None:
        self.filtered = Counter[str]()
        self.names: dict[str, int] = {}
        self.addresses: dict[str, int] = {}  # of recipients
        self._decoder = decoder
        self._reject = reject
        self._waiting: list[PolledRecord] = []
        self._pages: list[pl.DataFrame] = []

    def add(self, record: PolledRecord) -> None:
        """Take a record, which is decoded once its page is full."""
        self._waiting.append(record)
        if len(self._waiting) == _PAGE:
            self._decode()

    def in_time_order(self) -> pl.DataFrame:
        """Empty the buffer into a frame sorted by `time`, in nanoseconds.

        `node` is a number from `names`. `key` is the hash of the id, or else of the record's key.
        `to` lists numbers from `addresses`, and is null unless the layout names recipients.
        `DEGREES` are null unless the events have coordinates.
        """
        self._decode()
        pages = self._pages
        self._pages = []
        return pl.concat([_SCHEMA.to_frame(), *pages]).sort("time", maintain_order=True)

    def _decode(self) -> None:
        records = self._waiting
        self._waiting = []
        values = [msgspec.json.encode(record.fields) for record in records]
        for found in self._decoder.decode([RawBatch("", range(len(records)), values)]):
            self.filtered.update(found.filtered)
            for bad in found.rejected:
                record = records[bad.offset]
                detail = f"{record.location}: {bad.detail}"
                self._reject(replace(bad, offset=record.offset, detail=detail))
            events = found.events
            used = [records[at] for at in found.offsets.tolist()]
            numbers = [self.names.setdefault(name, len(self.names)) for name in events.names]
            keys = hash_ids(pl.Series([record.key for record in used], dtype=pl.String))
            ids = np.zeros_like(keys) if events.ids is None else events.ids
            to: Sequence[list[int] | None] = [None] * len(events)
            lasting = ids
            if events.recipients:
                to = self._numbered(events.recipients)
                # The rows of one message share its id, and none of them repeats another.
                lasting = ids + _hash_sums(events.recipients)
            page = {
                "time": events.times,
                "node": np.array(numbers, np.int32)[events.nodes],
                "key": np.where(ids != 0, lasting, keys),
                "id": ids,
                "offset": [record.offset for record in used],
                "to": to,
            }
            for axis, name in enumerate(DEGREES):
                unknown = [None] * len(events)
                page[name] = unknown if events.coordinates is None else events.coordinates[:, axis]
            self._pages.append(pl.DataFrame(page, _SCHEMA))

    def _numbered(self, recipients: Recipients) -> list[list[int]]:
        known = self.addresses
        numbers = [known.setdefault(name, len(known)) for name in recipients.names]
        flat = np.array(numbers, np.int32)[recipients.addresses].tolist()
        return [flat[start:stop] for start, stop in pairwise(recipients.starts.tolist())]


def _hash_sums(recipients: Recipients) -> NDArray[np.uint64]:
    """Return a lasting hash of each event's recipients, in whatever order they are."""
    hashes = hash_ids(pl.Series(recipients.names, dtype=pl.String))[recipients.addresses]
    sums = np.append(np.uint64(0), np.cumsum(hashes))
    return np.diff(sums[recipients.starts])
