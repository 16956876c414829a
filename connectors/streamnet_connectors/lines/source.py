"""A live source of lines, from a pipe or a growing file."""

import re
import time
from collections.abc import Set
from dataclasses import dataclass
from typing import Any, Protocol

from streamnet_connectors.decode.decoder import MAX_RECORD_BYTES, Decoder, RawBatch
from streamnet_connectors.decode.line_fields import LineFields
from streamnet_connectors.errors import InputError
from streamnet_connectors.live import Partition, Poll, Position
from streamnet_connectors.records import Layout

BLOCK_BYTES = 1 << 20
PARTITION = "0"
# UTF-16 or UTF-32, then gzip, bzip2, xz, zstd and zip.
_NOT_PLAIN = re.compile(
    rb"\xff\xfe|\xfe\xff|\0\0\xfe\xff|([^\0]\0){2}|(\0[^\0]){2}"
    rb"|\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|PK\x03\x04"
)
_BLANK = re.compile(rb"(?:\s|\xef\xbb\xbf|\x1a)*")


@dataclass(frozen=True)
class LineBatch:
    """Whole lines without their endings, and the reader's state after them."""

    first: int  # the number of the first
    lines: list[bytes]
    at_end: bool = False
    connected: bool = True
    finished: bool = False
    skipped: bool = False  # they are from before the start, and only show the format
    restarted: bool = False  # these and later lines may repeat earlier ones


class LineSplitter:
    """Cuts blocks into whole lines, and keeps no more of a line than shows it to be too long."""

    def __init__(self, label: str, count: int = 0) -> None:
        self.count = count  # lines so far
        self.waiting = 0  # bytes since the last whole line
        self._label = label
        self._rest = b""

    def feed(self, block: bytes, *, last: bool = False) -> tuple[int, list[bytes]]:
        """The number of the first line that a block completes, and all that it does."""
        data = self._rest + block
        if not self.count and _NOT_PLAIN.match(data):
            raise InputError(
                f"{self._label} is compressed, or is UTF-16 or UTF-32. A live feed must be plain "
                "UTF-8: convert it, or read it with streamnet run."
            )
        lines = data.splitlines(keepends=True)
        # A last carriage return waits too, as a line feed may be on its way.
        rest = lines.pop() if lines and not last and not data.endswith(b"\n") else b""
        self.waiting = len(rest) if lines else self.waiting + len(block)
        self._rest = rest if len(rest) <= MAX_RECORD_BYTES else rest[: MAX_RECORD_BYTES + 1]
        if rest.endswith(b"\r") and not self._rest.endswith(b"\r"):
            self._rest += b"\r"
        self.count += len(lines)
        return self.count - len(lines) + 1, [line.rstrip(b"\r\n") for line in lines]


class LineReader(Protocol):
    """Where lines come from: a pipe or a growing file."""

    replays: bool

    def read(self, timeout: float) -> LineBatch:
        """Return the lines that have arrived, waiting up to `timeout` seconds for any."""

    def position(self) -> dict[str, Any] | None:
        """Return the place after the last line as JSON, or None if it cannot be returned to."""

    def close(self) -> None:
        """Release the file or pipe."""


class LineSource:
    """A `LiveSource` with one partition, in which a line's number is its offset."""

    def __init__(self, name: str, reader: LineReader, layout: Layout, position: Position) -> None:
        self.name = name
        self.replays = reader.replays
        self._reader = reader
        self._decoder = Decoder(name, layout, LineFields, position.get("reading", {}))
        self._position = (
            self._current_position()
        )  # it stays behind any lines that a failed poll has read

    def poll(self, timeout: float, paused: Set[str] = frozenset()) -> Poll:
        """Decode the lines that have arrived, waiting up to `timeout` seconds for any."""
        if PARTITION in paused:
            time.sleep(timeout)
            return Poll([], {PARTITION: Partition(False, None)})
        found = self._reader.read(timeout)
        fields = self._decoder.fields
        if found.first == 1 and found.lines:
            fields.reset_on_header(found.lines[0].decode(errors="replace"))
        deliveries = []
        if not (found.skipped and fields.settled):
            filled = [at for at, line in enumerate(found.lines) if not _BLANK.fullmatch(line)]
            numbers = [found.first + at for at in filled]
            lines = [found.lines[at] for at in filled]
            deliveries = self._decoder.decode([RawBatch(PARTITION, numbers, lines)])
        self._position = self._current_position()
        partitions = {PARTITION: Partition(found.at_end, 0 if found.at_end else None)}
        deliveries = [] if found.skipped else deliveries
        return Poll(
            deliveries, partitions, found.connected, found.finished, restarted=found.restarted
        )

    def position(self) -> Position:
        """Return the reader's place and the decoder's state after the last poll."""
        return self._position

    def _current_position(self) -> Position:
        return {"file": self._reader.position(), "reading": self._decoder.state()}

    def commit(self, position: Position) -> None:
        """Do nothing, as no one but the service keeps track of a file."""

    def close(self) -> None:
        """Close the reader."""
        self._reader.close()
