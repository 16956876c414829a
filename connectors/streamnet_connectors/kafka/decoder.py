"""Decodes Kafka records: plain JSON, or JSON, Avro and Protobuf framed for a Schema Registry."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from streamnet_connectors.decode.decoder import Decoder, RawBatch, Unwrapped, as_text
from streamnet_connectors.decode.fields import DropReason
from streamnet_connectors.decode.json_fields import JsonFields
from streamnet_connectors.kafka import envelope
from streamnet_connectors.kafka.batches import KafkaRecord, parse_headers
from streamnet_connectors.live import Delivery, SourceOptions
from streamnet_connectors.polled.reader import named_fields
from streamnet_connectors.records import Layout
from streamnet_connectors.registry.cache import SchemaCache
from streamnet_connectors.registry.client import RegistryClient
from streamnet_connectors.registry.framing import FramedColumn, is_json, may_be_framed

_TOMBSTONE = DropReason("tombstone")


class TopicDecoder(Decoder[JsonFields]):
    """Decodes a topic's records, whose key, timestamp and headers can stand in for fields."""

    def __init__(
        self, label: str, layout: Layout, options: SourceOptions, saved: Mapping[str, Any]
    ) -> None:
        super().__init__(label, layout, JsonFields, saved)
        self._label = label
        self._filters = bool(layout.where)
        named = named_fields(layout)
        self._envelope = list(filter(envelope.is_envelope, named))
        self._reads_keys = any(name.startswith(envelope.KEY) for name in self._envelope)
        self._reads_headers = any(name.startswith(envelope.HEADER) for name in self._envelope)
        # A binary CloudEvent has its attributes in headers, and anything or nothing for a value.
        all_named = bool(layout.time and (layout.node or (layout.lat and layout.lon)))
        self._needs_values = not (self._reads_headers and all_named and named == self._envelope)
        self._schemas = None
        if options.schema_registry:
            parts = {part.casefold() for name in named for part in name.split(".")}
            self._schemas = SchemaCache(RegistryClient(options.schema_registry, options), parts)

    @property
    def outage(self) -> str | None:
        """Why the schemas that records wait for do not come, if the registry is at fault."""
        return self._schemas.outage if self._schemas else None

    def deliveries(
        self, partitions: Mapping[int, Sequence[KafkaRecord]], timeout: float
    ) -> list[Delivery]:
        """Decode the records of each partition into a delivery.

        Raises `SchemasPendingError`, and changes nothing, if a schema has not come within
        `timeout` seconds.
        """
        return self.decode_unwrapped(partitions, self.unwrap(partitions, timeout))

    def decode_unwrapped(
        self, partitions: Mapping[int, Sequence[KafkaRecord]], unwrapped: Unwrapped
    ) -> list[Delivery]:
        """Finish `deliveries`, from what `unwrap` made of the same records."""
        batches = [
            RawBatch(str(number), [one.offset for one in records], [one.value for one in records])
            for number, records in partitions.items()
        ]
        return self.decode(batches, unwrapped)

    def unwrap(self, partitions: Mapping[int, Sequence[KafkaRecord]], timeout: float) -> Unwrapped:
        """Return the value of each record as JSON, and the parts of its envelope that are named."""
        records = [one for part in partitions.values() for one in part]
        values: Sequence[bytes | None] = [one.value for one in records]
        keys: Sequence[bytes | None] = [one.key for one in records] if self._reads_keys else []
        if not self._needs_values:
            values = [one if one and is_json(one, only_object=True) else b"{}" for one in values]
        framed_values = _framed("value", values, records) if self._needs_values else None
        framed_keys = _framed("key", keys, records) if self._reads_keys else None
        columns = filter(None, [framed_values, framed_keys])
        ids = {schema_id for column in columns for schema_id in column.schema_ids}
        readers = self._schemas.readers(ids, timeout) if self._schemas and ids else {}

        dropped: dict[int, DropReason] = {}
        if framed_keys:
            keys, dropped = framed_keys.unframed(readers)
        if framed_values:
            values, undecoded = framed_values.unframed(readers)
            dropped |= undecoded
        if self._filters and None in values:
            # A tombstone has no fields, so it is none of the records that --where asks for.
            dropped |= {row: _TOMBSTONE for row, value in enumerate(values) if value is None}
        framed_rows = framed_keys.framed_rows if framed_keys else []
        return Unwrapped(values, self._envelope_of(records, keys, framed_rows), dropped)

    def _envelope_of(
        self, records: Sequence[KafkaRecord], keys: Sequence[bytes | None], framed_rows: list[int]
    ) -> list[pl.Series]:
        """Return a text column for each part of the envelope that is named."""
        if not (records and self._envelope):
            return []
        key_texts = as_text(keys)[0]
        headers = [parse_headers(one.headers) for one in records] if self._reads_headers else []
        columns = []
        for name in self._envelope:
            if name == envelope.TIMESTAMP:
                column = envelope.timestamps(records)
            elif name == envelope.KEY:
                column = envelope.whole_keys(key_texts, framed_rows)
            elif name.startswith(envelope.HEADER):
                column = envelope.header_values(headers, name)
            else:
                column = envelope.key_fields(key_texts, name, self._label)
            columns.append(column.rename(name))
        return columns


def _framed(
    part: str, cells: Sequence[bytes | None], records: Sequence[KafkaRecord]
) -> FramedColumn | None:
    """Find the frames of the records' keys or values. Return None if there are none."""
    name = f"__{part}_schema_id".encode()
    headers = {
        row: frame
        for row, record in enumerate(records)
        if len(record.headers) > len(name)  # which is far quicker to see
        and name in record.headers
        and (frame := parse_headers(record.headers).get(name))
    }
    return FramedColumn(part, cells, headers) if headers or may_be_framed(cells) else None
