"""Reads a data frame that was saved as one JSON object, as pandas does unless told otherwise."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.json_wrappers import SECOND_RECORD
from streamnet_connectors.files.formats.text import MAX_LINE_BYTES, TextBlock

_KEY = r'\s*"[^"]*"\s*:'
_SPLIT = r'\s*\{\s*"(?:columns|index)"\s*:\s*\[(?!\s*\{)'
_BY_LABEL = rf'\s*\{{(?:{_KEY}\s*\{{\s*"\d|\s*"\d[^"]*"\s*:\s*\{{)'
_OF_LISTS = rf"\s*\{{{_KEY}\s*\[(?!\s*\{{)"

JsonObject = dict[str, Any]


def frame_records(
    start: str, text: Iterator[TextBlock], label: str
) -> tuple[pl.DataFrame | None, Iterator[TextBlock]]:
    """Each row's `line` and `text` as an object, or None; and the text again, from its `start`."""
    if not re.match(f"{_SPLIT}|{_BY_LABEL}|{_OF_LISTS}", start) or SECOND_RECORD.match(start):
        return None, text
    held = []
    size = 0
    for block in text:
        held.append(block)
        size += len(block.data)
        if size > MAX_LINE_BYTES:
            if re.search(r"\[\s*\{|\n\{", start):  # records follow
                return None, chain(held, text)
            raise InputError(
                f"{label} is one JSON object of over {MAX_LINE_BYTES:,} bytes. Save it with an "
                'object for each row: in pandas, to_json(orient="records").'
            )
    try:
        records = _records(json.loads(b"".join(block.data for block in held)))
        lines = [json.dumps(record) for record in records]
    except (ValueError, RecursionError):
        lines = []
    rows = pl.DataFrame({"text": lines, "line": range(1, len(lines) + 1)}) if lines else None
    return rows, iter(held)


def _records(frame: JsonObject) -> list[JsonObject]:
    """Return the rows of a frame in any of pandas' layouts, or none if it is no frame.

    Raises `ValueError` if the parts differ in length.
    """
    columns = frame.get("columns")
    data = frame.get("data")
    if isinstance(columns, list) and isinstance(data, list):
        if not all(isinstance(row, list) for row in data):
            return []
        rows = [dict(zip(map(str, columns), row, strict=True)) for row in data]
        return _labelled(rows, index if isinstance(index := frame.get("index"), list) else [])
    parts = list(frame.values())
    if all(isinstance(part, list) for part in parts):
        if any(isinstance(cell, dict | list) for part in parts for cell in part):
            return []
        return [dict(zip(frame, row, strict=True)) for row in zip(*parts, strict=True)]
    if not all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        return []
    if all(key[:1].isdigit() for key in parts[0]):
        rows = [{name: column[key] for name, column in frame.items()} for key in parts[0]]
        return _labelled(rows, list(parts[0]))
    return _labelled(parts, list(frame)) if all(key[:1].isdigit() for key in frame) else []


def _labelled(rows: list[JsonObject], index: Sequence[object]) -> list[JsonObject]:
    """An index that does more than number the rows, such as their times, is the first column."""
    if all(re.fullmatch("[0-9]{1,7}", str(label)) for label in index):
        return rows
    return [{"index": label} | row for label, row in zip(index, rows, strict=True)]
