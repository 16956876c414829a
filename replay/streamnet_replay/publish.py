"""Plays a file of events into a Kafka topic."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
import polars as pl
from kafka import KafkaProducer, errors

from streamnet.cli.app import progress_bar
from streamnet.ingest.watermark import FUTURE
from streamnet.model.durations import SECOND, format_duration
from streamnet.views.text import printable
from streamnet_connectors.errors import InputError
from streamnet_connectors.files.events.reader import read_events_and_ids
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.kafka.client import UnreachableError, client_config, connect
from streamnet_connectors.kafka.topics import ensure_topic
from streamnet_connectors.live import Access
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.wording import counted

_CHUNK = 10_000  # records sent before waiting for their acknowledgement
_PATIENCE = 30  # seconds for which a record is retried
_LAST_TIME = 9_214_560_000 * 10**9  # the end of 2261, in nanoseconds


def publish(
    file: str,
    address: str,
    layout: Layout,
    access: Access,
    speed: float | None,
    partitions: int,
    start_now: bool,
) -> None:
    publisher = Publisher(address, access, partitions, speed, start_now)
    rows = _read(file, layout)
    with publisher:
        publisher.send(rows)


class Publisher:
    """It connects on entering, and says how much it sent on leaving."""

    def __init__(
        self, address: str, access: Access, partitions: int, speed: float | None, start_now: bool
    ) -> None:
        if speed is not None and not 0 < speed < math.inf:
            raise InputError(f"--speed cannot be {speed}. Give a number above 0, such as 60.")
        if start_now and speed is None:
            speed = 1  # any faster, and the times would lie in the future
        self.topic = parse_topic(address)
        self.paced = speed is not None
        self._config = client_config(self.topic, access)
        self._partitions, self._speed, self._start_now = partitions, speed, start_now
        self._sent = 0

    def __enter__(self) -> None:
        try:
            ensure_topic(self.topic, self._config, self._partitions)
            self._producer = connect(
                KafkaProducer,
                self._config,
                linger_ms=5,
                batch_size=1 << 17,
                request_timeout_ms=_PATIENCE * 1000 // 3,
                delivery_timeout_ms=_PATIENCE * 1000,
                max_block_ms=_PATIENCE * 1000,
            )
        except UnreachableError as error:
            raise InputError(str(error)) from None

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._producer.close(timeout=1)
        if kind in (None, KeyboardInterrupt):
            print(f"Published {self._sent:,} events to {self.topic}.")

    def send(self, rows: pl.DataFrame, *, show: bool = True) -> None:
        """Sends each `time`, `node` and any `id`, and returns once all are acknowledged."""
        if rows.is_empty():
            return
        if self._start_now:
            rows = _starting_now(rows, self._speed or 1)
        quiet = nullcontext(lambda done: None)
        with progress_bar("Publishing", rows.height) if show else quiet as advance:
            for chunk in _due(rows, self._speed):
                self._send(chunk)
                advance(self._sent)

    def _send(self, rows: pl.DataFrame) -> None:
        written = pl.col("time").cast(pl.Datetime("ns")).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")
        value = pl.struct(written, pl.exclude("time")).struct.json_encode()
        records = rows.select("node", value=value).cast(pl.Binary).iter_rows()
        try:
            for record in [
                self._producer.send(self.topic.name, text, key) for key, text in records
            ]:
                record.get(2 * _PATIENCE)
                self._sent += 1
        except errors.KafkaError as error:
            raise InputError(
                f"{self.topic} did not acknowledge a record ({type(error).__name__}). The first "
                f"{self._sent:,} events are in the topic, and some later ones may be. Cure that, "
                "and publish to a new topic, or go on from the same --position."
            ) from None


def tell(log: ReadLog) -> None:
    skips = [f"Skipped {counted(rows, 'row')}: {why}." for why, rows in log.skipped.items()]
    for note in log.notes + skips + [f"Warning: {warning}" for warning in log.warnings]:
        print(printable(note), file=sys.stderr)


def _read(file: str, layout: Layout) -> pl.DataFrame:
    log = ReadLog()
    events, ids = read_events_and_ids([file], layout, log)
    tell(log)
    rows = pl.DataFrame({"time": events.times, "node": pl.Series(events.names)[events.nodes]})
    return (rows if ids is None else rows.with_columns(id=ids)).sort("time", maintain_order=True)


def _starting_now(rows: pl.DataFrame, speed: float) -> pl.DataFrame:
    shift = time.time_ns() // 10**9 * 10**9 - rows["time"][0]
    if rows["time"][-1] + shift > _LAST_TIME:
        raise InputError("--start-now would move the feed past the year 2261. Check --time-unit.")
    span = rows["time"][-1] - rows["time"][0]
    if (lead := span - span / speed) >= SECOND:
        print(
            f"At --speed {speed:g} the times will run up to {format_duration(lead)} ahead of the "
            "clock. The service closes no bin before its time, and rejects times over "
            f"{format_duration(FUTURE)} ahead. Leave out --speed or --start-now.",
            file=sys.stderr,
        )
    elif speed == 1 and span:
        print(f"Playing in real time, which takes {format_duration(span)}.", file=sys.stderr)
    return rows.with_columns((pl.col("time").cast(pl.Int128) + shift).cast(pl.Int64))


def _due(rows: pl.DataFrame, speed: float | None) -> Iterator[pl.DataFrame]:
    """The rows in chunks, none before its time."""
    if speed is None:
        yield from rows.iter_slices(_CHUNK)
        return
    seconds = rows["time"].to_numpy() / 1e9
    due = time.monotonic() + (seconds - seconds[0]) / speed
    done = 0
    while done < rows.height:
        time.sleep(min(max(due[done] - time.monotonic(), 0), 60))
        ready = min(int(np.searchsorted(due, time.monotonic(), "right")), done + _CHUNK)
        yield rows[done:ready]
        done = ready
