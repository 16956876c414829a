"""Finds the records of JSON that is not laid out a record to a line."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.text import MAX_LINE_BYTES, TextBlock
from streamnet_connectors.wording import quoted

_WRAPPER = re.compile(
    r'(?i)"(?:data|records|results?|features|events|items|rows|value)"\s*:\s*(?=\[\s*\{)'
)
SECOND_RECORD = re.compile(r"\s*\{.*\}\s*\n\s*\{")
_GAP = re.compile(r"[\s,\x1a]*")
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str)  # only a record's end is wanted


def records_start(text: str) -> int | None:
    """Where the records start in an array, a wrapped array or a run of indented objects."""
    if array := re.match(r"((?:\s*(?://|#).*\n)*+)\s*\[\s*[\[\]{]", text):
        return array.end(1)
    if not re.match(r'\s*\{\s*"', text) or SECOND_RECORD.match(text):
        return None
    if wrapper := _WRAPPER.search(text):
        with suppress(ValueError, RecursionError):
            json.loads(text[: wrapper.start()] + '"": 0}')  # fails unless the key is at the top
            return wrapper.end()
    return 0 if re.match(r"\s*\{ *\n", text) else None


def array_records(blocks: Iterator[TextBlock], start: int, label: str) -> Iterator[pl.DataFrame]:
    """Each object's `text` and first `line`. `start` counts characters of the first block."""
    first = next(blocks).data.decode()
    text = ""
    line = 1 + first.count("\n", 0, start)
    wrapped = first.lstrip().startswith("{") and start > 0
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
            if text.startswith("]" if in_array else "[", at):
                at += 1
                unwrapped = wrapped and in_array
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
        if _object_end('{"": 0' + text, 0) == len(text.rstrip()) + 6 if unwrapped else not text:
            if not in_array:
                return
            raise InputError(f"{label} ends inside its JSON array. Check that it is complete.")
    raise InputError(
        f"{label}, line {line}: {quoted(text)} is not a whole JSON object of at most "
        f"{MAX_LINE_BYTES:,} bytes. Give an array of objects, and check that it is complete."
    )


def _object_end(text: str, at: int) -> int | None:
    with suppress(ValueError, RecursionError):
        return _DECODER.raw_decode(text, at)[1] if text.startswith("{", at) else None
    return None
