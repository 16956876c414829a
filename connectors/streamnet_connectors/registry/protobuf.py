"""Turns Protobuf payloads into JSON, with fields under the names that the schema gives them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

import msgspec
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from streamnet_connectors.registry.descriptors import file_descriptor
from streamnet_connectors.registry.schema import Mismatch, Schema

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_MESSAGE = b"\x00"  # short for the indexes [0]
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")

_Converter = Callable[[Any], Any]


def _timestamp(message: Any) -> datetime | str:
    micros, rest = divmod(message.nanos, 1000)
    try:
        time = _EPOCH + timedelta(0, message.seconds, micros)
    except OverflowError:
        return f"out of range ({message.seconds})"
    return f"{time:%Y-%m-%dT%H:%M:%S.%f}{rest:03}Z" if rest else time


def _time_of_day(message: Any) -> str:
    return f"{message.hours:02}:{message.minutes:02}:{message.seconds:02}.{message.nanos:09}"


def _decimal(message: Any) -> Decimal:
    return Decimal(f"{int.from_bytes(message.value, signed=True)}e{-message.scale}")


# The messages that stand for one value, or for any JSON.
_WELL_KNOWN: dict[str, _Converter] = {
    "google.protobuf.Timestamp": _timestamp,
    "google.protobuf.Struct": MessageToDict,
    "google.protobuf.Value": MessageToDict,
    "google.type.Date": lambda day: f"{day.year:04}-{day.month:02}-{day.day:02}",
    "google.type.TimeOfDay": _time_of_day,
    "confluent.type.Decimal": _decimal,
    **{f"google.protobuf.{kind}Value": lambda wrapper: wrapper.value for kind in _WRAPPED},
}


class ProtobufReader:
    """The `PayloadReader` for one Protobuf schema.

    A payload begins with indexes that say which of the schema's messages it is. The library's own
    conversion is several times slower, and fails the whole record for one time out of range.
    """

    def __init__(self, schema: Schema) -> None:
        self._file, self._pool = file_descriptor(schema)
        self._converters: dict[str, _Converter] = dict(_WELL_KNOWN)
        self._messages: dict[tuple[int, ...], tuple[Any, _Converter]] = {}

    def __call__(self, payloads: Sequence[bytes]) -> list[bytes | Mismatch]:
        return list(map(self._decode, payloads))

    def _decode(self, payload: bytes) -> bytes | Mismatch:
        try:
            indexes, start = ((0,), 1) if payload[:1] == _FIRST_MESSAGE else _indexes(payload)
            parse, convert = self._messages.get(indexes) or self._message_at(indexes)
        except IndexError:
            return Mismatch("it names no message of that schema")
        with suppress(DecodeError, ValueError, ArithmeticError, RecursionError):
            return msgspec.json.encode(convert(parse(payload[start:])))
        return Mismatch("it is cut short, nested too deep or has other fields")

    def _message_at(self, indexes: tuple[int, ...]) -> tuple[Any, _Converter]:
        """Return the parser and the converter of the message at some indexes, outermost first."""
        names = [self._file.package]
        candidates = self._file.message_type
        for index in indexes:
            names.append(candidates[index].name)
            candidates = candidates[index].nested_type
        descriptor = self._pool.FindMessageTypeByName(".".join(filter(None, names)))
        found = GetMessageClass(descriptor).FromString, self._converter(descriptor)
        self._messages[indexes] = found
        return found

    def _converter(self, descriptor: Any) -> _Converter:
        """Return a function that makes a dict of a message.

        A field that can be unset is then null. Any other has its default, which is never sent.
        """
        if descriptor.full_name in self._converters:
            return self._converters[descriptor.full_name]
        fields: list[tuple[str, bool, _Converter | None]] = []

        def convert(message: Any) -> dict[str, Any]:
            values: dict[str, Any] = {}
            for name, optional, inner in fields:
                if optional and not message.HasField(name):
                    values[name] = None
                else:
                    value = getattr(message, name)
                    values[name] = inner(value) if inner else value
            return values

        self._converters[descriptor.full_name] = convert  # first, as a message may contain itself
        for field in descriptor.fields:
            optional = field.has_presence and not field.has_default_value
            fields.append((field.name, optional, self._field_converter(field)))
        return convert

    def _field_converter(self, field: Any) -> _Converter | None:
        """Return a function that makes JSON's values of a field's, or None if they are so."""
        if field.message_type and field.message_type.GetOptions().map_entry:
            entry = self._field_converter(field.message_type.fields_by_name["value"]) or _same
            return lambda entries: {str(key): entry(entries[key]) for key in sorted(entries)}
        one: _Converter | None = None
        if field.message_type:
            one = self._converter(field.message_type)
        elif field.enum_type:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            one = _EnumNames(names).__getitem__
        if field.is_repeated:
            return lambda values: list(map(one or _same, values))
        return one


class _EnumNames(dict[int, str | int]):
    """The name of each number. One that the schema does not know stands for itself."""

    def __missing__(self, number: int) -> int:
        return number


def _same(value: Any) -> Any:
    return value


def _indexes(payload: bytes) -> tuple[tuple[int, ...], int]:
    """Return a payload's message indexes and where its message starts, or raise `IndexError`."""
    count, at = _natural(payload, 0)
    indexes = []
    for _ in range(count):
        index, at = _natural(payload, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _natural(data: bytes, at: int) -> tuple[int, int]:
    """Return the zigzag varint at a position, which must not be negative, and the next position."""
    number = 0
    for shift in range(0, 35, 7):
        number |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            if number & 1:
                break
            return number >> 1, at
    raise IndexError
