"""From raw records to events, rejections and counts of what was filtered."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.decode.fields import DropReason, FieldValues
from streamnet_connectors.decode.recipients import MismatchWatch, recipients_in
from streamnet_connectors.event_checks import place_warnings
from streamnet_connectors.files.columns import extra_roles, recipient_roles
from streamnet_connectors.live import Delivery, Rejected, log
from streamnet_connectors.names import hash_ids, number_names, rank_names
from streamnet_connectors.recipients.spelling import spelt
from streamnet_connectors.records import Events, Layout, Recipients, coordinates_in
from streamnet_connectors.selection import PROBLEMS, Selection, counted_as
from streamnet_connectors.timestamps.pieces import TIME_ROLES, join_pieces
from streamnet_connectors.timestamps.streaming import StreamingTimeParser, TimeFormat
from streamnet_connectors.timestamps.time_range import OUT_OF_RANGE, TimeRange
from streamnet_connectors.wording import quoted

MAX_RECORD_BYTES = 1 << 20
_MANY_RECORDS = 1000  # after which the log says if --where has matched nothing
_FIRST_RECORDS = 10  # after which the log says if the places look wrong

_NO_VALUE = DropReason(
    "no value", "is a record without a value. Send a JSON object, or pick the events with --where."
)
_TOO_LARGE = DropReason(
    "record too large", f"is over {MAX_RECORD_BYTES:,} bytes. Send fewer fields."
)
_NOT_TEXT = DropReason("not UTF-8", "is not UTF-8 text. Have its sender write UTF-8.")


class FieldExtractor(Protocol):
    """A record format: it finds the fields for each role, and takes them from records."""

    def extract(self, records: pl.DataFrame) -> FieldValues:
        """Return the chosen fields of `records`, which have a `row` and a `text`."""

    def state(self) -> dict[str, Any]:
        """Return where the fields were found, as JSON for a saved position."""

    def restore_compatible(self, former: dict[str, Any], roles: Collection[str]) -> None:
        """Keep what still holds from a state under other flags, of which `roles` are unchanged."""


F = TypeVar("F", bound=FieldExtractor)


@dataclass(frozen=True)
class RawBatch:
    """Consecutive records of one partition, as they arrived."""

    partition: str
    offsets: Sequence[int]
    values: Sequence[bytes | None]


@dataclass(frozen=True)
class Unwrapped:
    """What a source has made of the records of some batches, by their rows in order."""

    values: Sequence[bytes | None]  # in the record format, in place of those that arrived
    envelope: Sequence[pl.Series] = ()  # more fields, as text, whose names begin with "@"
    dropped: Mapping[int, DropReason] = field(default_factory=dict)


def as_text(values: Sequence[bytes | None]) -> tuple[pl.Series, dict[int, DropReason]]:
    """Each value as text, or else null, with the reason by its row."""
    raw = pl.Series("text", values, pl.Binary)
    large = raw.bin.size().fill_null(0) > MAX_RECORD_BYTES
    dropped = dict.fromkeys(raw.is_null().arg_true(), _NO_VALUE)
    try:
        text = raw.cast(pl.String)
    except pl.exceptions.PolarsError:
        text = pl.Series("text", [_decode(value) for value in values], pl.String)
        dropped = dict.fromkeys(text.is_null().arg_true(), _NOT_TEXT) | dropped
    if large.any():
        dropped |= dict.fromkeys(large.arg_true(), _TOO_LARGE)
        text = text.set(large, None)
    return text.str.replace_all("\ufeff", "", literal=True), dropped


def _decode(value: bytes | None) -> str | None:
    try:
        return None if value is None else value.decode()
    except UnicodeDecodeError:
        return None


class Decoder(Generic[F]):
    """Turns raw records into events, with the same result however they are batched.

    `fields` makes the record format. `saved` is an earlier `state`, or empty.
    """

    def __init__(
        self,
        label: str,
        layout: Layout,
        fields: Callable[[str, Layout, dict[str, Any]], F],
        saved: Mapping[str, Any],
    ) -> None:
        self._selection = Selection(layout)
        self._extras = extra_roles(layout)
        others = [[role, name] for role, name in self._extras.items() if role != "id"]
        self._asked = [list(layout.time), layout.node, layout.id, *others]
        # What was settled for other fields does not hold for these.
        asked = saved.get("asked", self._asked)
        settled = saved.get("fields", {})
        self.fields = fields(label, layout, settled if asked == self._asked else {})
        if asked != self._asked:
            same = asked[:2] == self._asked[:2]
            self.fields.restore_compatible(settled, (*TIME_ROLES, "node") if same else ())
        time_format = saved.get("times", {}) if asked[0] == self._asked[0] else {}
        self._times = StreamingTimeParser(layout, TimeFormat.restored(time_format))
        self._with_ids = layout.id is not None
        self._to = list(recipient_roles(layout))
        self._watch = MismatchWatch(layout)
        self._judged = 0  # records that the selection has seen
        self._time_range = cache(partial(TimeRange.of, layout))  # by the name of the time field
        self._time_range("")  # a bad --since is refused before the first record

    def state(self) -> dict[str, Any]:
        """Return all that was inferred about fields and times, as JSON for a saved position."""
        times = self._times.time_format.saved()
        return {"asked": self._asked, "fields": self.fields.state(), "times": times}

    def where_warnings(self) -> list[str]:
        """Return a warning for each --where value that no record has had, if there were any."""
        return self._selection.where_warnings() if self._judged else []

    def decode(
        self, batches: Sequence[RawBatch], unwrapped: Unwrapped | None = None
    ) -> list[Delivery]:
        """Decode all batches in one pass, and return a delivery for each.

        If no batch has a record, the list is empty. A rejection keeps the value that arrived.
        """
        values = [value for batch in batches for value in batch.values]
        if not values:
            return []
        unwrapped = unwrapped or Unwrapped(values)
        usable = unwrapped.values
        if unwrapped.dropped:
            usable = [None if row in unwrapped.dropped else one for row, one in enumerate(usable)]
        text, dropped = as_text(usable)
        dropped |= unwrapped.dropped
        records = pl.DataFrame([text, *unwrapped.envelope]).with_row_index("row").drop_nulls("text")
        cells = self.fields.extract(records)
        dropped |= cells.dropped
        rows, events, bad_times = self._events(cells, dropped)
        self._watch.see(events)

        deliveries = []
        start = 0
        judged = np.array(sorted(dropped), np.int64)
        for batch in batches:
            span = start, start + len(batch.values)
            rejected = []
            filtered = Counter[str]()
            for row in judged[slice(*judged.searchsorted(span))].tolist():
                reason, problem = dropped[row]
                if problem is None:
                    filtered[reason] += 1
                    continue
                value = values[row]
                readable = unwrapped.values[row] or b""
                shown = bad_times.get(row, readable[:400].decode(errors="replace"))
                kept = value and value[:MAX_RECORD_BYTES]
                detail = f"{quoted(shown)} {problem}"
                rejected.append(Rejected(batch.offsets[row - start], reason, detail, kept))
            own = slice(*rows.searchsorted(span))
            offsets = np.asarray(batch.offsets, np.int64)[rows[own] - start]
            part = events.take(own).with_own_names()
            deliveries.append(Delivery(batch.partition, part, offsets, rejected, dict(filtered)))
            start = span[1]
        return deliveries

    def _events(
        self, cells: FieldValues, dropped: dict[int, DropReason]
    ) -> tuple[NDArray[np.int64], Events, dict[int, str]]:
        """The rows that are events, those events, and each time that could not be read."""
        bad_times: dict[int, str] = {}
        rows = cells.rows
        if rows is None or rows.is_empty():
            none = np.empty(0, np.int64)
            ids = none.astype(np.uint64) if self._with_ids else None
            nodes = none.astype(np.int32)
            nobody = Recipients(np.zeros(1, np.int64), nodes, ()) if self._to else None
            return none, Events(none, nodes, (), ids, nobody), bad_times
        unseen = {role: pl.lit(None, pl.String) for role in self._extras if role not in rows}
        rows = self._selection.assign_nodes(rows.with_columns(**unseen))
        if self._judged < _FIRST_RECORDS <= self._judged + rows.height:
            names = rows["node"].drop_nulls().value_counts()
            for warning in place_warnings(names["node"].to_list(), names["count"].to_numpy()):
                log.warning("%s", warning)
        if self._judged < _MANY_RECORDS <= self._judged + rows.height:
            for warning in self._selection.where_warnings():
                log.warning("%s", warning)
        self._judged += rows.height
        for row, skip in rows.select("row", "skip").drop_nulls().iter_rows():
            dropped[row] = DropReason(counted_as(skip), PROBLEMS.get(skip))
        rows = join_pieces(rows.drop_nulls("node"))
        clocks = rows.get_column("clock", default=None)
        times = self._times.read(rows["time"], clocks, cells.time_name)
        rows = rows.with_columns(nanos=times.nanos, fault=times.faults)
        if times.nanos.has_nulls():
            for bad in rows.filter(times.nanos.is_null()).iter_rows(named=True):
                dropped[bad["row"]] = DropReason("unreadable time", bad["fault"])
                bad_times[bad["row"]] = " ".join(filter(None, [bad["time"], bad.get("clock")]))
            rows = rows.drop_nulls("nanos")
        if time_range := self._time_range(cells.time_name):
            outside = time_range.excludes(rows["nanos"])
            dropped |= dict.fromkeys(rows["row"].filter(outside), DropReason(OUT_OF_RANGE))
            rows = rows.filter(~outside)
        return rows["row"].to_numpy().astype(np.int64), self._as_events(rows), bad_times

    def _as_events(self, rows: pl.DataFrame) -> Events:
        ids = hash_ids(rows["id"]) if self._with_ids else None
        times = rows["nanos"].to_numpy(writable=True)
        if not self._to:
            return Events(times, *number_names(rows["node"]), ids, None, coordinates_in(rows))
        senders = spelt(rows["node"])
        recipients = recipients_in([rows[role] for role in self._to], senders)
        return Events(times, *rank_names(senders), ids, recipients, coordinates_in(rows))
