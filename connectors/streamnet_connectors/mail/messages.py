"""Finds the messages in the bytes of an mbox."""

import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterable, Iterator
from typing import NamedTuple

MAX_HEADER_BYTES = 1 << 20  # the rest of a longer header is not read
FIRST_BYTES = 1 << 14  # of a message's own file, which hold most headers
BLANK_LINE = re.compile(rb"\n\r{0,2}\n|\r\r(?!\n)")
# As asctime writes it, though some programs add a zone before or after the year.
ENVELOPE_DATE = re.compile(
    rb" [A-Z][a-z]{2} +[A-Z][a-z]{2} +[0-9]{1,2} [0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?(?: \S+){0,2} "
    rb"[0-9]{4}(?: [+-][0-9]{4})?\b"
)
_OPENINGS = (b"From ", BOM_UTF8 + b"From ")  # files that were joined may each bring a mark
_FIELD = re.compile(rb"[!-9;-~]+[ \t]*:")
_FROM_OR_DATE = re.compile(rb"(?:^|[\r\n])(from|date):")
_LONGEST_ENVELOPE = 1000  # bytes


class MboxMessage(NamedTuple):
    """A message's header, and where it is in its mbox. `offset` is in bytes."""

    offset: int  # of its envelope, the "From " line above the header
    line: int
    envelope: bytes
    header: bytes


def messages(
    chunks: Iterable[bytes], offset: int, line: int, *, growing: bool
) -> Iterator[MboxMessage]:
    """Yield each message in the bytes of an mbox.

    The chunks start at that offset and line. If `growing`, a cut-off header is left alone. The
    standard library's reader needs a plain file, and takes any line that starts with "From " for a
    new message, although many archives leave such lines in a body as they are.
    """
    start: tuple[int, int, bytes] | None = None
    header: list[bytes] = []
    whole = True  # whether the last row ended its line
    for row in _lines(chunks):
        opens = whole and row.startswith(_OPENINGS)
        if start and whole and (opens or row[0] in b"\r\n"):
            yield from _if_valid(MboxMessage(*start, b"".join(header)))
            start = None
        if opens and len(row) < _LONGEST_ENVELOPE:
            start = (offset, line, row)
            header = []
        elif start and offset - start[0] < MAX_HEADER_BYTES:
            header.append(row[:MAX_HEADER_BYTES])
        offset += len(row)
        whole = row[-1] in b"\r\n"
        line += whole
    if start and not growing:
        yield from _if_valid(MboxMessage(*start, b"".join(header)))


def header_of(start: bytes) -> bytes:
    """Return the header from the start of a file that holds one message."""
    if start.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        start = start.decode("utf-16", "replace").encode()
    return BLANK_LINE.split(start.removeprefix(BOM_UTF8).lstrip(), 1)[0].replace(b"\r\r\n", b"\n")


def is_message(start: bytes) -> bool:
    """Whether a file starts with a mail header, which has a sender and a date."""
    header = header_of(start)
    return bool(_FIELD.match(header)) and len(set(_FROM_OR_DATE.findall(header.lower()))) == 2


def _lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Lines with their endings. A very long one comes in pieces."""
    rest = b""
    for chunk in filter(None, chunks):
        *rows, rest = (rest + chunk).splitlines(keepends=True)
        yield from rows
        if len(rest) > MAX_HEADER_BYTES:
            yield rest[:-2]
            rest = rest[-2:]
    if rest:
        yield rest


def _if_valid(message: MboxMessage) -> Iterator[MboxMessage]:
    """Yield a message unless its "From " line is only text in another's body.

    A real envelope has a date and a header below it. From and Date make up for one of these.
    """
    header = message.header
    signs = [ENVELOPE_DATE.search(message.envelope), _FIELD.match(header)]
    if all(signs) or (any(signs) and len(set(_FROM_OR_DATE.findall(header.lower()))) == 2):
        yield message
