"""A sheet of an Excel or OpenDocument workbook, as comma-separated text."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.decompress import CHUNK_BYTES, ByteStream
from streamnet_connectors.files.table import NoRowsError
from streamnet_connectors.records import ReadLog
from streamnet_connectors.wording import quoted

MAX_SHEET_BYTES = 4 << 30  # of memory


def sheet_as_csv(book: ByteStream, sheet: str | None, stack: ExitStack, log: ReadLog) -> ByteStream:
    """A line for each row of the sheet.

    Another process does the reading, because the library aborts when a sheet does not fit in
    memory. It holds every cell up to the furthest, so one stray cell can be enough for that.
    """
    script = Path(__file__).with_name("workbook_child.py")
    command = [sys.executable, "-P", str(script), str(MAX_SHEET_BYTES), sheet or ""]
    file = stack.enter_context(book.as_file(stack).open("rb"))
    child = subprocess.Popen(command, stdin=file, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    stack.enter_context(child)
    stack.callback(child.kill)
    assert child.stdout
    output = child.stdout
    label = book.label

    def chunks() -> Iterator[bytes]:
        while chunk := output.read(CHUNK_BYTES):
            yield chunk
        if child.wait():
            raise _too_large(label)

    if not (answer := output.readline()):
        raise _too_large(label)
    found = json.loads(answer)
    if "limit exceeded" in found.get("error", ""):
        raise _too_large(label)
    if "error" in found:
        raise InputError(
            f"{label} is a damaged or locked workbook, or another kind of document "
            f"({found['error']}). Save it as CSV."
        )
    listing = ", ".join(map(quoted, found["sheets"]))
    if found["chosen"] is None:
        if sheet is None:
            raise NoRowsError(label)
        raise InputError(f"{label} has no sheet {quoted(sheet)}. Give --sheet one of {listing}.")
    if sheet is None and len(found["sheets"]) > 1:
        log.notes.append(
            f"{label}: only the sheet {quoted(found['chosen'])} is read. "
            f"Pass --sheet to choose among {listing}."
        )
    several = len(found["sheets"]) > 1
    return ByteStream.of(
        f"{label}, sheet {quoted(found['chosen'])}" if several else label, chunks()
    )


def _too_large(label: str) -> InputError:
    return InputError(
        f"{label} has a sheet that cannot be read within {MAX_SHEET_BYTES:,} bytes of memory, or "
        "the memory that is free. Delete any stray cells far from the table, or save it as CSV."
    )
