"""The latest events that were handed over, by which a record that comes again is known."""

import base64
import zlib
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

MOST_EVENTS = 100_000
# `key` is the hash of a record's key. `node_hash` is 0 where keys never change. Positions hold
# these rows as bytes, so their order and widths must not change.
_ROW = np.dtype([("time", "<i8"), ("key", "<u8"), ("node_hash", "<u8")])
_NOTHING_FORGOTTEN = int(np.iinfo(np.int64).min)


def encode_array(values: NDArray[Any]) -> str:
    """Compress an array's bytes into text for a position."""
    return base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()


def decode_array(text: str, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return the read-only array that `encode_array` wrote. Empty text is an empty array."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)) if text else b"", dtype)


class RecentEvents:
    """The times and keys of the latest `MOST_EVENTS` events.

    It never changes, so a position may share it with the thread that reads on.
    """

    def __init__(self, rows: pl.DataFrame, floor: int) -> None:
        self._rows = rows
        self._forgotten_until = floor  # the latest time of any event that was forgotten

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        """Rebuild the events from `saved`. An empty mapping holds none."""
        rows = decode_array(saved.get("events", ""), _ROW)
        columns = {name: rows[name].copy() for name in _ROW.names or ()}
        return cls(pl.DataFrame(columns), saved.get("floor", _NOTHING_FORGOTTEN))

    @cached_property
    def saved(self) -> dict[str, Any]:
        """The events as part of a position. Checkpoints hold these keys."""
        rows = self._rows.to_numpy(structured=True).astype(_ROW)
        return {"events": encode_array(rows), "floor": self._forgotten_until}

    def with_events(self, rows: pl.DataFrame) -> "RecentEvents":
        """Return a copy that also holds `rows`, and has forgotten the oldest beyond the limit."""
        joined = pl.concat([self._rows, rows.select(self._rows.columns)]).sort("time", "key")
        if joined.height <= MOST_EVENTS:
            return RecentEvents(joined, self._forgotten_until)
        floor = max(self._forgotten_until, joined["time"][-MOST_EVENTS - 1])
        return RecentEvents(joined.tail(MOST_EVENTS).rechunk(), floor)

    def drop_repeats(
        self, rows: pl.DataFrame, new_keys: bool
    ) -> tuple[pl.DataFrame, int, "RecentEvents"]:
        """Return the rows that are new, how many are too old to tell, and an updated copy.

        Rows are matched by key and, if the source gave them `new_keys`, by time and node too. A
        remembered event accounts for one row, so a second one just like it is new.
        """
        recent = rows.filter(pl.col("time") > self._forgotten_until)
        too_old = rows.height - recent.height
        known = self._rows.with_row_index("at")
        paired = _paired(recent, known, ["key"])
        fresh = paired.filter(pl.col("at").is_null()).drop("at")
        if not new_keys:
            return fresh, too_old, self
        unclaimed = known.join(paired.select("at"), on="at", how="anti")
        paired = _paired(fresh, unclaimed, ["time", "node_hash"])
        old = paired.drop_nulls("at")
        keys = self._rows["key"].clone().scatter(old["at"], old["key"])
        renewed = RecentEvents(self._rows.with_columns(keys), self._forgotten_until)
        return paired.filter(pl.col("at").is_null()).drop("at"), too_old, renewed

    def count_lookalikes(self, rows: pl.DataFrame) -> int:
        """Return how many rows have the time and node of a remembered event, one for each."""
        known = self._rows.with_row_index("at")
        return _paired(rows, known, ["time", "node_hash"])["at"].count()


def _paired(rows: pl.DataFrame, known: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """The rows, each with the `at` of its own match among the known, or null."""
    nth = pl.int_range(pl.len()).over(by).alias("nth")
    return (
        rows.with_columns(nth)
        .join(known.select(*by, nth, "at"), on=[*by, "nth"], how="left", maintain_order="left")
        .drop("nth")
    )
