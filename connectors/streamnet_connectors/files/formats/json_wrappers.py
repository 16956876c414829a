"""Finds the list of records inside a JSON document, under whatever key it is."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from streamnet_connectors.files.columns import is_time_name, words_of
from streamnet_connectors.files.formats.json_lines import leaves
from streamnet_connectors.timestamps import is_date

SECOND_RECORD = re.compile(r"\s*\{.*\}\s*\n\s*\{")
MAX_WRAPPERS = 4  # objects around the list of records
_MOST_KEYS = 1000  # that are looked at
_MOST_LISTS = 20  # whose first records are looked at
_USUAL_KEYS = {
    "data",
    "records",
    "result",
    "results",
    "features",
    "events",
    "items",
    "rows",
    "value",
}
_KEY = re.compile(r'\s*[{,]\s*("(?:[^"\\]++|\\.)*+")\s*:\s*')
_COMMENTS = re.compile(r"(?:\s*(?://|#).*\n)*+")
_OPENS_ARRAY = re.compile(r"\s*\[\s*[\[\]{]")
_OPENS_OBJECT = re.compile(r'\s*\{\s*"')
_OPENS_LIST = re.compile(r"\[\s*(?=[\[{])")
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str)

Keys = tuple[str, ...]
# The keys that lead to a value, where it starts, and the value, or None if the text ends inside it.
Member = tuple[Keys, int, Any]


@dataclass(frozen=True)
class RecordList:
    """Where a document's records are."""

    start: int  # in characters
    keys: Keys = ()  # that lead to them
    columns: list[dict[str, Any]] | None = None  # descriptions, if each record is a list of cells
    rivals: tuple[str, ...] = ()  # the keys of other lists that could be the records


def find_records(text: str) -> RecordList | None:
    """Find the records of an array, a wrapped array or a run of indented objects.

    `text` is the start of the document. Of several lists, the longest one with times is taken.
    """
    comments = _COMMENTS.match(text)
    assert comments
    top = comments.end()
    if _OPENS_ARRAY.match(text, top):
        return RecordList(top)
    if not _OPENS_OBJECT.match(text, top) or SECOND_RECORD.match(text, top):
        return None
    members = list(_members(text, top, ()))
    lists = [member for member in members if _OPENS_LIST.match(text, member[1])][:_MOST_LISTS]
    timed = []
    for keys, start, value in lists:
        first = _first_item(text, start)
        is_usual = len(keys) == 1 and keys[0].lower() in _USUAL_KEYS
        if isinstance(first, list) and is_usual and (columns := _columns(members)):
            return RecordList(start, keys, columns)
        if isinstance(first, dict) and is_usual:
            return RecordList(start, keys)
        if isinstance(first, dict) and _has_time(first):
            timed.append((float("inf") if value is None else len(value), start, keys))
    if timed and not _is_followed_by_another(text[top:]):
        _, start, keys = max(timed)
        return RecordList(start, keys, rivals=tuple(".".join(k) for *_, k in timed if k != keys))
    return RecordList(top) if re.match(r"\s*\{ *\n", text[top:]) else None


def as_object(cells: list[Any], columns: list[dict[str, Any]]) -> dict[str, Any]:
    """Name a row's cells. Socrata's own columns are left out, and its places have named parts.

    Raises `ValueError` if the row does not have a cell for each column.
    """
    record: dict[str, Any] = {}
    for column, cell in zip(columns, cells, strict=True):
        parts = column.get("subColumnTypes")
        if isinstance(cell, list) and isinstance(parts, list):
            cell = dict(zip(map(str, parts), cell, strict=False))
        if not str(column.get("fieldName")).startswith(":"):
            record.setdefault(str(column["name"]), cell)
    return record


def _members(text: str, at: int, above: Keys) -> Iterator[Member]:
    """Yield the members of the object that starts at `at`, and of the objects inside it."""
    for _ in range(_MOST_KEYS >> 2 * len(above)):
        if not (key := _KEY.match(text, at)):
            return
        keys = (*above, key[1][1:-1])
        try:
            value, at = _DECODER.raw_decode(text, key.end())
        except (ValueError, RecursionError):
            value = None
            at = len(text)
        yield keys, key.end(), value
        if text.startswith("{", key.end()) and len(keys) < MAX_WRAPPERS:
            yield from _members(text, key.end(), keys)


def _first_item(text: str, start: int) -> Any:
    opening = _OPENS_LIST.match(text, start)
    assert opening
    try:
        return _DECODER.raw_decode(text, opening.end())[0]
    except (ValueError, RecursionError):
        return None


def _is_followed_by_another(text: str) -> bool:
    """Whether the first object is one of several, and so is itself a record."""
    try:
        end = _DECODER.raw_decode(text, text.index("{"))[1]
    except (ValueError, RecursionError):
        return False
    return text[end:].lstrip(", \t\n").startswith("{")


def _columns(members: list[Member]) -> list[dict[str, Any]] | None:
    """Return the descriptions of the columns, each with a `name`, if the document has any."""
    for keys, _, value in members:
        if keys[-1] in ("columns", "fields") and isinstance(value, list) and value:
            described = [{"name": one} if isinstance(one, str) else one for one in value]
            if all(isinstance(one, dict) and "name" in one for one in described):
                return described
    return None


def _has_time(record: dict[str, Any]) -> bool:
    try:
        fields = leaves(record)
    except RecursionError:
        return False
    if any(is_time_name(word) for path, _ in fields for word in words_of(path[-1])):
        return True
    texts = [text[:100].encode(errors="replace").decode() for _, text in fields]
    if any(re.fullmatch(r"1\d{9}(?:\d{3})?(?:\.\d+)?", text) for text in texts):
        return True
    return is_date(pl.Series(texts, dtype=pl.String)).any()
