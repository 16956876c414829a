"""Splits off the records of JSON that is not laid out a record to a line."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.json_wrappers import RecordList, as_object
from streamnet_connectors.files.formats.text import MAX_LINE_BYTES, TextBlock
from streamnet_connectors.wording import quoted

_GAP = re.compile(r"[\s,\x1a]*")
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str)  # only a record's end is wanted
_ROW_DECODER = json.JSONDecoder()


def array_records(
    blocks: Iterator[TextBlock], found: RecordList, label: str
) -> Iterator[pl.DataFrame]:
    """Each object's `text` and first `line`. The list was `found` in the first block."""
    start = found.start
    first = next(blocks).data.decode()
    text = ""
    line = 1 + first.count("\n", 0, start)
    in_array = unwrapped = False
    for more in chain([first[start:]], (block.data.decode() for block in blocks), [None]):
        text += more or ""
        records = []
        at = 0
        while not unwrapped:
            gap = _GAP.match(text, at)
            assert gap
            line = line + gap[0].count("\n")
            at = gap.end()
            if found.columns and in_array and (row := _named_row(text, at, found.columns)):
                records.append((line, row[0]))
                line = line + text.count("\n", at, row[1])
                at = row[1]
            elif text.startswith("]" if in_array else "[", at):
                at += 1
                unwrapped = bool(found.keys) and in_array
                in_array = not in_array
            elif end := _object_end(text, at):
                records.append((line, text[at:end]))
                line = line + text.count("\n", at, end)
                at = end
            else:
                break
        text = text[at:]
        yield pl.DataFrame(records, {"line": pl.Int64, "text": pl.String}, orient="row")
        if len(text) > MAX_LINE_BYTES:
            break
    else:
        rest = '{"": ' * len(found.keys) + "0" + text.rstrip().rstrip("\x1a")
        if _object_end(rest, 0) == len(rest) if unwrapped else not text:
            if not in_array:
                return
            raise InputError(f"{label} ends inside its JSON array. Check that it is complete.")
    raise InputError(
        f"{label}, line {line}: {quoted(text)} is not a whole JSON object of at most "
        f"{MAX_LINE_BYTES:,} bytes, nested less than 128 deep. Give an array of objects, and "
        "check that it is complete."
    )


def _named_row(text: str, at: int, columns: list[dict[str, Any]]) -> tuple[str, int] | None:
    """Return a list of cells as the text of an object, and where the list ends."""
    with suppress(ValueError, RecursionError):
        if text.startswith("[", at):
            cells, end = _ROW_DECODER.raw_decode(text, at)
            return json.dumps(as_object(cells, columns)), end
    return None


def _object_end(text: str, at: int) -> int | None:
    with suppress(ValueError, RecursionError):
        return _DECODER.raw_decode(text, at)[1] if text.startswith("{", at) else None
    return None
