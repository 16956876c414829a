"""From bytes in any common encoding to numbered lines of UTF-8."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.decompress import ByteStream
from streamnet_connectors.records import ReadLog

MAX_LINE_BYTES = 8 << 20  # also of a record that spans lines
_BLOCK_LINES = 100_000  # about; a short line takes many times its size in memory
_SAMPLE_STEP = 509  # bytes; a prime, so that lines of one length are sampled evenly

# By a byte-order mark, or by the zero bytes in two leading Latin characters.
_WIDE_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([^\0]\0){2}": "utf-16-le",
    rb"(\0[^\0]){2}": "utf-16-be",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_STRAY_SHARE = 0.05  # of the bytes; text in UTF-16 has ten times as many zeros
_SNIFFED_BYTES = 4096  # searched for the control characters of binary data
# A line end or a UTF-8 character that the next chunk may complete.
_UNFINISHED = re.compile(rb"(?:\r{1,2}|[\xc0-\xff][\x80-\xbf]{0,2})\Z")


class TextBlock(NamedTuple):
    """UTF-8 text in which lines end with a line feed alone."""

    line: int  # where it starts, from 1
    data: bytes

    def lines(self) -> pl.DataFrame:
        """Every line as `text`, with its number as `line`."""
        # A first empty line keeps Polars from taking the text for a compression signature.
        text = pl.read_lines(b"\n" + self.data, name="text").slice(1)
        return text.with_columns(line=pl.int_range(pl.len(), dtype=pl.Int64) + self.line)

    def starting_at(self, line: int) -> "TextBlock":
        """Return the part of the block from a line number on."""
        if line <= self.line:
            return self
        *above, rest = self.data.split(b"\n", line - self.line)
        return TextBlock(self.line + len(above), rest)


def read_text(content: ByteStream, encoding: str | None, log: ReadLog) -> Iterator[TextBlock]:
    """The text, cut between any two characters."""
    label = content.label
    chunks = content.chunks()
    marked = (name for mark, name in _WIDE_ENCODINGS.items() if re.match(mark, content.start))
    if not content.start.startswith(codecs.BOM_UTF8) and (known := next(marked, encoding)):
        chunks = _recode(chunks, known, label)
    guess = _EncodingGuess(label, log)
    line = 1
    for number, data in enumerate(_whole_characters(chunks)):
        if b"\r" in data:
            plain = data.replace(b"\r\n", b"\n")
            data = re.sub(rb"\r\r?\n|\r", b"\n", data) if b"\r" in plain else plain
        if b"\0" in data and _has_stray_nuls(data):
            data = data.replace(b"\0", b"")
        if b"\0" in data or (not number and _CONTROL.search(data, 0, _SNIFFED_BYTES)):
            line += data.count(b"\n", 0, next(_CONTROL.finditer(data)).start())
            raise InputError(
                f"{label}, line {line}: this is binary data, not text. "
                "Save it as CSV, JSON, Parquet or an Excel workbook."
            )
        if not data.isascii():
            # Files joined end to end have a byte-order mark each.
            data = guess.to_utf8(data.replace(codecs.BOM_UTF8, b""), line)
        yield TextBlock(line, data)
        line += _count_lines(data)


def _has_stray_nuls(data: bytes) -> bool:
    """Whether zero bytes are few and apart, as a database leaves them at the end of a text.

    A run of them is a hole in the file, where rows were lost.
    """
    return b"\0\0" not in data and data.count(b"\0") <= _STRAY_SHARE * len(data)


def _count_lines(data: bytes) -> int:
    """Several times as fast as `bytes.count`, if each slice stays in the processor's cache."""
    raw = np.frombuffer(data, np.uint8)
    step = 1 << 20
    return sum(int(np.count_nonzero(raw[at : at + step] == 10)) for at in range(0, len(raw), step))


def whole_lines(text: Iterator[TextBlock], label: str) -> Iterator[TextBlock]:
    """The same text, cut only after a line feed."""
    held = b""
    line = 1
    for line, data in text:
        first = data.find(b"\n")
        end = data.rfind(b"\n") + 1
        if len(held) + (first if end else len(data)) > MAX_LINE_BYTES:
            raise InputError(
                f"{label}, line {line} is longer than {MAX_LINE_BYTES:,} bytes. "
                "Check that the file has a row on each line, or leave out its largest fields."
            )
        if end:
            whole = b"".join((held, memoryview(data)[:end])) if held else data[:end]
            yield from _split_block(TextBlock(line, whole))
            held = b""
        held += data[end:]
    # DOS programs end a file with Ctrl-Z.
    if held := held.rstrip(b"\x1a"):
        yield TextBlock(line + data.count(b"\n"), held + b"\n")


def _split_block(block: TextBlock) -> Iterator[TextBlock]:
    """Cut a block into pieces of about `_BLOCK_LINES` lines."""
    line, data = block
    sample = data[::_SAMPLE_STEP]
    size = len(sample) * _BLOCK_LINES // max(sample.count(b"\n"), 1)
    start = 0
    while start < len(data):
        end = data.find(b"\n", start + size) + 1 or len(data)
        yield TextBlock(line, data[start:end])
        if end < len(data):
            line += data.count(b"\n", start, end)
        start = end


def _whole_characters(chunks: Iterator[bytes]) -> Iterator[bytes]:
    held = b""
    for chunk in chunks:
        data = held + chunk
        unfinished = _UNFINISHED.search(data, max(len(data) - 3, 0))
        held = unfinished[0] if unfinished else b""
        yield data[: len(data) - len(held)]
    if held:
        yield held


def _recode(chunks: Iterator[bytes], encoding: str, label: str) -> Iterator[bytes]:
    try:
        b"\n".decode(encoding, "ignore")
    except (LookupError, ValueError):
        raise InputError(
            f'"{encoding}" is not an encoding. Give --encoding a name like cp1251 or shift_jis.'
        ) from None
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for chunk in chain(chunks, [b""]):
            yield decoder.decode(chunk, final=not chunk).encode()
    except UnicodeError:
        raise InputError(
            f"{label} is not {encoding.upper()} text, or is cut short. Save it as CSV in UTF-8."
        ) from None


class _EncodingGuess:
    """Takes text for UTF-8 or else Windows-1252, but never for both: that would split a name."""

    def __init__(self, label: str, log: ReadLog) -> None:
        self._label = label
        self._log = log
        self._has_utf8 = False
        self._first_other: int | None = None  # a line

    def to_utf8(self, data: bytes, line: int) -> bytes:
        try:
            self._has_utf8 |= not data.decode().isascii()
        except UnicodeDecodeError as error:
            self._has_utf8 |= not data.decode(errors="ignore").isascii()
            if self._first_other is None:
                self._first_other = line + data.count(b"\n", 0, error.start)
                self._log.notes.append(
                    f"{self._label} is not UTF-8 (see line {self._first_other}) and is read as "
                    "Windows-1252. If names look wrong, name its encoding with --encoding."
                )
        if self._first_other is None:
            return data
        if self._has_utf8 or re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
            raise InputError(
                f"{self._label}, line {self._first_other}: the text is neither UTF-8 nor "
                "Windows-1252. Save it as UTF-8, or name its encoding with --encoding."
            )
        return data.decode("cp1252").encode()
