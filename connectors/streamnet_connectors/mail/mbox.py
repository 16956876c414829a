"""Reads an mbox: one file of messages, which may grow or be rewritten."""

from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from hashlib import blake2b
from pathlib import Path

from streamnet_connectors.files.formats.decompress import source_label
from streamnet_connectors.mail.dates import read_date
from streamnet_connectors.mail.headers import USUAL_LATENESS, HeaderParser, MessageQueue, key_of
from streamnet_connectors.mail.messages import ENVELOPE_DATE, messages
from streamnet_connectors.mail.opening import chunks_from
from streamnet_connectors.polled.reader import Cursor, RecordSink, SweepResult
from streamnet_connectors.polled.retry import OutageError, RetryPolicy
from streamnet_connectors.records import Layout


class MboxReader:
    """A `PolledReader` of an mbox file, or of standard input.

    The cursor holds where the last message that was read starts, and a mark to know it by.
    """

    poll_seconds = 1.0
    usual_lateness = USUAL_LATENESS
    revises = False

    def __init__(self, source: str, layout: Layout) -> None:
        self._path = None if source == "-" else Path(source)
        self._source = source
        self.label = source_label(source)
        self._headers = HeaderParser(layout)
        self.layout = self._headers.layout
        self._swept: tuple[int, ...] | None = None  # the file's status at the last sweep

    def sweep(self, cursor: Cursor, take: RecordSink, retries: RetryPolicy) -> SweepResult:
        """Pass on each message after the cursor, or all if the file was rewritten."""
        status = retries.retry(self._status)
        if status == self._swept:
            return SweepResult(cursor)
        self._swept = status
        start = cursor if self._path else {}  # each pipe is a new one
        queue = MessageQueue(self._headers, take, start)
        end = self._read(start, queue, retries.live)
        notes = []
        # It lasts, since a client that rewrites the file in place may not have finished yet.
        rewritten = end is None or start.get("rewritten", False)
        if end is None:
            end = self._read({}, queue, retries.live)
            notes.append(f"{self.label} was rewritten or replaced, so all of it was read again.")
        return SweepResult(
            (end or {}) | {"rewritten": rewritten} | queue.flush(),
            "same keys" if rewritten else "none",
            filtered={"deleted message": queue.deleted},
            notes=notes + self._headers.notes(self.label),
            warnings=self._headers.authors.warnings(self.label),
        )

    def close(self) -> None:
        """Do nothing, as no file is kept open."""

    def _status(self) -> tuple[int, ...]:
        try:
            status = self._path and self._path.stat()
        except OSError as error:
            raise OutageError(f"{self.label} cannot be read: {error.strerror}.") from None
        return (status.st_ino, status.st_size, status.st_mtime_ns) if status else ()

    def _read(self, cursor: Cursor, queue: MessageQueue, growing: bool) -> Cursor | None:
        """The cursor after the last message, or None if the file no longer fits this one."""
        offset = cursor.get("offset", 0)
        expected = cursor.get("mark")
        with ExitStack() as stack:
            chunks = chunks_from(self._source, offset, stack)
            for message in messages(chunks, offset, cursor.get("line", 1), growing=growing):
                values = self._headers.read(message.header)
                mark = blake2b(key_of(values).encode(), digest_size=8).hexdigest()
                if expected is None:
                    location = f"line {message.line}"
                    delivered = partial(_delivered, message.envelope)
                    queue.add(message.line, location, values, delivered)
                elif (message.offset, mark) != (offset, expected):
                    return None
                expected = None
                cursor = {"offset": message.offset, "line": message.line, "mark": mark}
        return None if expected else cursor


def _delivered(envelope: bytes) -> datetime | None:
    """Return the time on a message's envelope, which is UTC unless it says otherwise."""
    written = ENVELOPE_DATE.search(envelope)
    when = read_date(written[0].decode("latin-1")) if written else None
    return when and when.replace(tzinfo=when.tzinfo or UTC)
