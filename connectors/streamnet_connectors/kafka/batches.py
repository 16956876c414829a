"""Unpacks a batch of records in one loop, at a quarter of kafka-python's cost a record.

The consumer is shown each batch as one record whose value is the list of the real ones. Checksums,
compression, transactions and positions thus stay with the library. Batches in a format older than
Kafka 0.11 take the library's own path.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from kafka.errors import CorruptRecordError
from kafka.record.util import decode_varint
from msgspec import Struct

from streamnet_connectors.kafka import internals


class KafkaRecord(Struct, gc=False):
    """One record of a partition."""

    offset: int
    timestamp: int | None  # milliseconds since 1970
    key: bytes | None
    value: bytes | None
    headers: bytes = b""  # as they came, for `parse_headers`: few feeds need them


def unpack_in_bulk(consumer: Any) -> None:
    """Makes a consumer poll bundles, for `unbundle` to open."""
    internals.wrap_batches(consumer, _Batches)


def unbundle(polled: Sequence[Any]) -> list[KafkaRecord]:
    """Flatten what a consumer polled from one partition into its records."""
    records: list[KafkaRecord] = []
    for one in polled:
        if isinstance(one.value, list):
            records += one.value
        else:
            records.append(KafkaRecord(one.offset, one.timestamp, one.key, one.value))
    return records


def parse_headers(data: bytes) -> dict[bytes, bytes | None]:
    """Return the last value of each of a record's headers, as far as they are whole."""
    headers: dict[bytes, bytes | None] = {}
    with suppress(IndexError, ValueError):
        count, at = decode_varint(data, 0)
        for _ in range(min(count, len(data))):
            size, at = decode_varint(data, at)
            name = data[at : at + size]
            size, at = decode_varint(data, at + size)
            headers[name] = data[at : at + size] if size >= 0 else None
            at += max(size, 0)
    return headers


class _Batches:
    def __init__(self, batches: Any, start: int) -> None:
        self._batches = batches
        self._start = start

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        if batch is None or batch.magic != 2:
            return batch
        if batch.is_control_batch:
            return batch if batch.records_count else _EmptyControlBatch(batch)
        return _Bundle(batch, self._start)


class _EmptyControlBatch:
    """What the log cleaner leaves of a transaction's marker. The library expects a record in it."""

    def __init__(self, batch: Any) -> None:
        self._batch = batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __next__(self) -> None:
        return None


class _Bundle:
    def __init__(self, batch: Any, start: int) -> None:
        self._batch = batch
        self._start = start

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[Any]:
        batch = self._batch
        try:
            iter(batch)  # which decompresses it
        except Exception as error:  # each codec has errors of its own
            raise CorruptRecordError(f"bad compression at offset {batch.base_offset}") from error
        records = _read(batch, *internals.content(batch))
        # The broker sends whole batches, so the first may begin before the wanted offset.
        if batch.base_offset < self._start:
            records = [one for one in records if one.offset >= self._start]
        if records:
            yield internals.bundle_record(records[-1].offset, records)


def _read(batch: Any, data: bytes, at: int) -> list[KafkaRecord]:
    """Parse the records of a decompressed batch, which start at byte `at` of `data`.

    A record is its length, a spare byte, a time and offset as deltas, key, value and headers.
    """
    base = batch.base_offset
    first_time = batch.first_timestamp
    appended = batch.max_timestamp if batch.timestamp_type == batch.LOG_APPEND_TIME else None
    records = []
    try:
        for _ in range(batch.records_count):
            length, at = decode_varint(data, at)
            end = at + length
            delay, at = decode_varint(data, at + 1)
            step, at = decode_varint(data, at)
            size, at = decode_varint(data, at)
            key = None
            if size >= 0:
                key = data[at : at + size]
                at = at + size
            size, at = decode_varint(data, at)
            value = data[at : at + size] if size >= 0 else None
            if size > 0:
                at += size
            headers = data[at:end] if data[at] else b""
            time = appended or first_time + delay
            records.append(KafkaRecord(base + step, time, key, value, headers))
            at = end
    except (IndexError, ValueError):
        at = -1
    if at != len(data):
        raise CorruptRecordError(f"bad record lengths at offset {base}")
    return records
