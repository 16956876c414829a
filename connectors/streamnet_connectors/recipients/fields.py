"""Finds and reads the fields of JSON objects that may hold lists of recipients."""

import json
from collections.abc import Iterator, Sequence

import polars as pl

from streamnet_connectors.recipients.arrays import marked, members_at

_ROUNDED = r"[0-9]e\+[0-9]"  # as Polars writes a whole number of over 64 bits
_MEMBERS_SEEN = 20  # of a list, for the names of their fields


def nested_paths(value: object, above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """Yield the path of every field in a value, also of lists, objects and what they hold."""
    if isinstance(value, list):
        for member in value[:_MEMBERS_SEEN]:
            yield from nested_paths(member, above)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield (*above, key)
            yield from nested_paths(inner, (*above, key))


def with_members(rows: pl.DataFrame, column: str, path: Sequence[str]) -> pl.DataFrame:
    """Mend a column that Polars took from each record's `text`: it follows no path into a list."""
    cells = rows[column]
    doubtful = cells.str.contains(_ROUNDED)
    if len(path) > 1 and cells.has_nulls():
        doubtful |= cells.is_null() & rows["text"].str.contains(r"\[\s*\{")
    if (again := doubtful.arg_true()).is_empty():
        return rows
    found = [_members(text, path) for text in rows["text"].gather(again)]
    return rows.with_columns(cells.scatter(again, pl.Series(found, dtype=pl.String)))


def _members(record: str, path: Sequence[str]) -> str | None:
    try:
        return marked(members_at(json.loads(record, parse_int=str), path)) or None
    except (ValueError, RecursionError):
        return None
