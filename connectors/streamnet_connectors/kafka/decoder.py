"""Decodes Kafka records, whose key and timestamp can stand in for fields."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from streamnet_connectors.decode.decoder import Decoder, RawBatch, as_text
from streamnet_connectors.decode.json_fields import ENVELOPE, JsonFields
from streamnet_connectors.files.columns import extra_roles
from streamnet_connectors.kafka.batches import KafkaRecord
from streamnet_connectors.live import Delivery
from streamnet_connectors.records import Layout

_LAST_MILLISECOND = 253_402_300_799_999  # of the year 9999


def envelope(records: Sequence[KafkaRecord], name: str) -> pl.Series:
    """The records' keys or timestamps as text; null where there is none that can be read."""
    if name == "@key":
        return as_text([record.key for record in records])[0].rename(name)
    millis = pl.Series(name, [record.timestamp for record in records], pl.Int64)
    millis = millis.set(~millis.is_between(0, _LAST_MILLISECOND).fill_null(False), None)
    return millis.cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%dT%H:%M:%S%.3fZ")


class TopicDecoder(Decoder[JsonFields]):
    """Decodes JSON records, in which @key and @timestamp name the record's own."""

    def __init__(self, label: str, layout: Layout, saved: Mapping[str, Any]) -> None:
        super().__init__(label, layout, JsonFields, saved)
        named = (*layout.time, layout.node, *extra_roles(layout).values())
        self.wanted = [name for name in ENVELOPE if name in named]

    def deliveries(self, partitions: Mapping[int, Sequence[KafkaRecord]]) -> list[Delivery]:
        """Decode the records of each partition into a delivery."""
        batches = [
            RawBatch(str(number), [one.offset for one in records], [one.value for one in records])
            for number, records in partitions.items()
        ]
        records = [one for part in partitions.values() for one in part] if self.wanted else []
        return self.decode(batches, [envelope(records, name) for name in self.wanted if records])
