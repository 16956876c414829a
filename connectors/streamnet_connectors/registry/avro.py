"""Turns Avro payloads into JSON, with logical times in ISO 8601."""

import io
import json
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import fastavro
import msgspec
from fastavro import _read_py
from fastavro.read import LOGICAL_READERS

from streamnet_connectors.registry.schema import Mismatch, Schema, SchemaError

_RUN = 256  # payloads decoded in one call, all of which are done again if one is bad
_MARKER_BYTES = 8
_WRONG_SHAPE = Mismatch("it is too short, too long or has other fields")
_EPOCH = datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_MICROSECOND = timedelta(microseconds=1)
_DAY = timedelta(days=1)


def _since(epoch: date, unit: timedelta, count: int, writer: Any, reader: Any) -> date | str:
    try:
        return epoch + unit * count
    except OverflowError:
        return _out_of_range(count)


def _nanoseconds(zone: str, count: int, writer: Any, reader: Any) -> str:
    seconds, nanos = divmod(count, 10**9)
    try:
        return f"{(_EPOCH + timedelta(0, seconds)).isoformat()}.{nanos:09}{zone}"
    except OverflowError:
        return _out_of_range(count)


def _clock(unit: timedelta, count: int, writer: Any, reader: Any) -> Any:
    return (_EPOCH + unit * count).time() if 0 <= count < _DAY // unit else _out_of_range(count)


def _out_of_range(count: int) -> str:
    """Return text that no parser takes for a time, as it would the bare number."""
    return f"out of range ({count})"


# fastavro's own readers fail the whole record for a value such as Long.MAX_VALUE for "never", even
# in a field that is not used. These go by names of their own, so that its other users keep theirs.
_TIMES: dict[tuple[str, str], Callable[..., Any]] = {
    ("long", "timestamp-millis"): partial(_since, _UTC_EPOCH, _MILLISECOND),
    ("long", "timestamp-micros"): partial(_since, _UTC_EPOCH, _MICROSECOND),
    ("long", "timestamp-nanos"): partial(_nanoseconds, "Z"),
    ("long", "local-timestamp-millis"): partial(_since, _EPOCH, _MILLISECOND),
    ("long", "local-timestamp-micros"): partial(_since, _EPOCH, _MICROSECOND),
    ("long", "local-timestamp-nanos"): partial(_nanoseconds, ""),
    ("int", "date"): partial(_since, _EPOCH.date(), _DAY),
    ("int", "time-millis"): partial(_clock, _MILLISECOND),
    ("long", "time-micros"): partial(_clock, _MICROSECOND),
}
LOGICAL_READERS.update({f"{base}-streamnet-{name}": read for (base, name), read in _TIMES.items()})
# Debezium's numbers whose size does not give their meaning away, as its timestamps' does.
_DEBEZIUM = {
    "io.debezium.time.Date": "date",
    "io.debezium.time.Time": "time-millis",
    "io.debezium.time.MicroTime": "time-micros",
}


class AvroReader:
    """The `PayloadReader` for one Avro schema.

    A call of fastavro costs more than a small record does. So payloads are decoded in runs, as an
    array in which a random marker follows each, and shows that it ended where it should.
    """

    def __init__(self, schema: Schema, wanted: Collection[str]) -> None:
        self._marker = os.urandom(_MARKER_BYTES)
        named: dict[str, Any] = {}
        try:
            for text in schema.references.values():
                fastavro.parse_schema(_prepared(json.loads(text), wanted), named)
            root = _prepared(json.loads(schema.text), wanted)
            marker = {"type": "fixed", "name": "StreamnetMarker", "size": _MARKER_BYTES}
            entry = _record("StreamnetEntry", value=root, marker=marker)
            run = _record("StreamnetRun", entries={"type": "array", "items": entry})
            self._run = fastavro.parse_schema(run, named)
        except Exception as error:  # fastavro raises whatever a malformed schema leads it to
            raise SchemaError(f"is not valid Avro ({type(error).__name__}). Mend it.") from None
        # Confluent's serializers write bare bytes without their length.
        self._bare = root in ("bytes", {"type": "bytes"})
        # The compiled reader has no limit on depth, so a long chain would overflow the C stack.
        self._library: Any = _read_py if _is_recursive(named) else fastavro

    def __call__(self, payloads: Sequence[bytes]) -> list[bytes | Mismatch]:
        if self._bare:
            return list(map(msgspec.json.encode, payloads))
        found: list[bytes | Mismatch] = []
        for start in range(0, len(payloads), _RUN):
            run = payloads[start : start + _RUN]
            texts = self._decode(run)
            if len(texts) < len(run):
                texts = [text for payload in run for text in self._decode([payload])]
            found += texts
        return found

    def _decode(self, payloads: Sequence[bytes]) -> Sequence[bytes | Mismatch]:
        """Return the JSON of every payload, or else one `Mismatch`."""
        marker = self._marker
        # Each entry is a block of one item, and an empty block ends the array.
        stream = io.BytesIO(b"\x02" + (marker + b"\x02").join(payloads) + marker + b"\x00")
        try:
            entries = self._library.schemaless_reader(stream, self._run)["entries"]
            texts = [
                msgspec.json.encode(one["value"]) for one in entries if one["marker"] == marker
            ]
        except RecursionError:
            return [Mismatch("it is nested too deep")]
        except UnicodeError:
            return [Mismatch("a string is not UTF-8")]
        except Exception:  # as above, for a malformed payload
            return [_WRONG_SHAPE]
        return texts if len(texts) == len(entries) == len(payloads) else [_WRONG_SHAPE]


def _record(name: str, **types: Any) -> dict[str, Any]:
    fields = [{"name": field, "type": kind} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


def _prepared(schema: Any, wanted: Collection[str]) -> Any:
    """Return a schema with our readers of times, and with its fields under their `wanted` names.

    Defaults are left out: a writer's are never used, and Java accepts some that fastavro refuses.
    """
    if isinstance(schema, list):
        return [_prepared(branch, wanted) for branch in schema]
    if not isinstance(schema, dict):
        return schema
    if not isinstance(schema["type"], str):
        return _prepared(schema["type"], wanted)
    prepared = {key: value for key, value in schema.items() if key != "logicalType"}
    logical = schema.get("logicalType") or _DEBEZIUM.get(schema.get("connect.name", ""))
    if (schema["type"], logical) in _TIMES:
        prepared["logicalType"] = f"streamnet-{logical}"
    elif logical == "decimal":
        prepared["logicalType"] = logical
    for key in {"items", "values"} & schema.keys():
        prepared[key] = _prepared(schema[key], wanted)
    if "fields" in schema:
        taken = {field["name"] for field in schema["fields"]}
        prepared["fields"] = [
            {"name": _wanted_name(field, wanted, taken), "type": _prepared(field["type"], wanted)}
            for field in schema["fields"]
        ]
    return prepared


def _wanted_name(field: dict[str, Any], wanted: Collection[str], taken: set[str]) -> str:
    """Return a field's name, or the alias by which a flag knows it if no other field has that."""
    names = [field["name"], *(name for name in field.get("aliases", ()) if name not in taken)]
    return str(next((name for name in names if name.casefold() in wanted), field["name"]))


def _is_recursive(named: dict[str, Any]) -> bool:
    """Whether any of the parsed types, by their full names, can contain itself."""
    try:
        TopologicalSorter({name: set(_parts(kind)) for name, kind in named.items()}).prepare()
    except CycleError:
        return True
    return False


def _parts(schema: Any) -> Iterator[str]:
    """Yield the name of each type that a parsed type contains."""
    if isinstance(schema, str):
        yield schema
    elif isinstance(schema, list):
        for branch in schema:
            yield from _parts(branch)
    elif schema is not None:
        inner = [schema["type"], schema.get("items"), schema.get("values")]
        yield from _parts([*inner, *(field["type"] for field in schema.get("fields", ()))])
