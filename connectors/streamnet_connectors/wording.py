"""Numbers and values in messages."""

import json
import re

_SHOWN_CHARACTERS = 80
_EXPORT = "the export "
_FRAME_LABEL = re.compile(r"the frame(?: at position \d+| of aliases)?")


def counted(number: int, noun: str) -> str:
    """Like "1 event" or "2,000 events"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(value: str | None) -> str:
    """A value fit for a message: short, and with control characters escaped."""
    text = value or ""
    cut = text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."
    return json.dumps(cut, ensure_ascii=False).replace('\\"', '"')


def frame_label(position: int | None) -> str:
    """Name a frame in messages, by its `position` from 1 among the sources if there are others."""
    return "the frame" if position is None else f"the frame at position {position}"


def export_label(path: str) -> str:
    """Name a folder or a zip whose messages are numbered across its files."""
    return f"{_EXPORT}{path}"


def located(label: str, number: int) -> str:
    """Say where a record is, like "a.csv, line 3" or "the frame, row 3". Both count from 1."""
    if label.startswith(_EXPORT):
        return f"{label}, message {number}"
    return f"{label}, {'row' if _FRAME_LABEL.fullmatch(label) else 'line'} {number}"
