"""The fields that a Kafka record has besides its value: its key, timestamp and headers."""

import json
from collections.abc import Sequence

import polars as pl

from streamnet_connectors.decode.decoder import as_text
from streamnet_connectors.files.formats.json_lines import selector, with_nulls
from streamnet_connectors.files.formats.json_values import with_exact_values
from streamnet_connectors.kafka.batches import KafkaRecord

KEY = "@key"
TIMESTAMP = "@timestamp"
KEY_FIELD = "@key."
HEADER = "@header."
_LAST_MILLISECOND = 253_402_300_799_999  # of the year 9999


def is_envelope(name: str) -> bool:
    """Whether a field's name is that of a part of the envelope."""
    return name in (KEY, TIMESTAMP) or name.startswith((KEY_FIELD, HEADER))


def timestamps(records: Sequence[KafkaRecord]) -> pl.Series:
    """Return the records' timestamps in ISO 8601, or null where there is none."""
    millis = pl.Series([record.timestamp for record in records], dtype=pl.Int64)
    millis = millis.set(~millis.is_between(0, _LAST_MILLISECOND).fill_null(False), None)
    return millis.cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%dT%H:%M:%S%.3fZ")


def header_values(headers: Sequence[dict[bytes, bytes | None]], name: str) -> pl.Series:
    """Return the text of the header that a name like "@header.ce_time" means, or null."""
    key = name.removeprefix(HEADER).encode(errors="surrogateescape")
    return as_text([own.get(key) for own in headers])[0]


def whole_keys(keys: pl.Series, framed_rows: list[int]) -> pl.Series:
    """Return keys as names. One that was framed is JSON, of which a string loses its quotes."""
    if not framed_rows:
        return keys
    return keys.clone().scatter(framed_rows, list(map(_plain, keys.gather(framed_rows))))


def _plain(text: str | None) -> str | None:
    if text is None or text == "null":
        return None
    try:
        return str(json.loads(text)).encode().decode() if text.startswith('"') else text
    except ValueError:
        return None


def key_fields(keys: pl.Series, name: str, label: str) -> pl.Series:
    """Return the field of JSON keys that a name like "@key.user.id" means, or null."""
    path = tuple(name.removeprefix(KEY_FIELD).split("."))
    rows = pl.DataFrame({"text": keys}).with_columns(with_nulls(pl.col("text")))
    rows = rows.with_columns(field=pl.col("text").str.json_path_match(selector(path, label)))
    return with_exact_values(rows, {"field": path})["field"]
