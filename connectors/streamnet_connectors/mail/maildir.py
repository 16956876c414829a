"""Reads a Maildir: a file for each message, in the folders `new` and `cur`."""

import os
import re
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.mail.headers import USUAL_LATENESS, HeaderParser, MessageQueue
from streamnet_connectors.mail.messages import BLANK_LINE, FIRST_BYTES, MAX_HEADER_BYTES, header_of
from streamnet_connectors.names import hash_ids
from streamnet_connectors.polled.reader import Cursor, RecordSink, SweepResult
from streamnet_connectors.polled.recent_events import decode_array, encode_array
from streamnet_connectors.polled.retry import OutageError, RetryPolicy
from streamnet_connectors.records import Layout

_HASH = np.dtype("<u8")
# Only its flags change. They follow a colon, or another mark where a file system allows none.
_FLAGS = r"[:;!]2,[A-Za-z]*$"


class MaildirReader:
    """A `PolledReader` of a Maildir.

    The cursor holds a hash of the name of every message that was read and is still there.
    """

    poll_seconds = 5.0
    usual_lateness = USUAL_LATENESS
    revises = False

    def __init__(self, path: Path, layout: Layout) -> None:
        self.label = str(path)
        self._path = path
        self._headers = HeaderParser(layout)
        self.layout = self._headers.layout
        self._missed = np.empty(0, _HASH)  # read, but not in the last listing
        self._hashes: dict[str, int] = {}  # by file name

    def sweep(self, cursor: Cursor, take: RecordSink, retries: RetryPolicy) -> SweepResult:
        """Pass on each message whose name is not in the cursor."""
        before = decode_array(cursor.get("read", ""), _HASH)
        read = before
        queue = MessageQueue(self._headers, take, cursor)
        empty = 0
        vanished = True
        while vanished:  # a mail client renames a message when it shows it
            files = retries.retry(self._list)
            listed = np.fromiter(files, _HASH, len(files))
            names = list(files.values())
            vanished = False
            done = []
            for at in np.flatnonzero(~np.isin(listed, read)).tolist():
                header = self._header(names[at])
                if header is None:
                    vanished |= not os.path.lexists(self._path / names[at])
                    continue
                done.append(at)
                if not header.strip():
                    empty += 1
                    continue
                if self._is_trashed(names[at]):
                    queue.deleted += 1
                    continue
                values = self._headers.read(header)
                delivered = partial(_modified, self._path / names[at])
                queue.add(len(read) + len(done), names[at], values, delivered)
            read = np.union1d(read, listed[done]) if done else read
        # A listing can miss a file that is being renamed, so it takes two to forget one.
        missed = read[~np.isin(read, listed)]
        read = read[~np.isin(read, np.intersect1d(missed, self._missed))]
        self._missed = missed
        if not cursor or not np.array_equal(read, before):
            cursor = {"read": encode_array(read)}
        return SweepResult(
            cursor | queue.flush(),
            filtered={"empty message": empty, "deleted message": queue.deleted},
            notes=self._headers.notes(self.label),
            warnings=self._headers.authors.warnings(self.label),
        )

    def close(self) -> None:
        """Do nothing, as no file is kept open."""

    def _is_trashed(self, name: str) -> bool:
        flags = re.search(_FLAGS, name)
        return bool(flags and "T" in flags[0])

    def _list(self) -> dict[int, str]:
        """Each message's path in the Maildir, by the hash of its lasting name."""
        folders = [name for name in ("new", "cur") if (self._path / name).is_dir()]
        if not folders:
            raise OutageError(f"The Maildir {self.label} is gone.")
        try:
            # In this order, a message that moves meanwhile is seen twice rather than never.
            names = [
                f"{folder}/{entry.name}"
                for folder in folders
                for entry in os.scandir(self._path / folder)
                if not entry.name.startswith(".") and entry.is_file()
            ]
        except OSError as error:
            raise _read_error(self._path, error) from None
        new = [name for name in names if name not in self._hashes]
        lasting = [name[4:].encode(errors="backslashreplace").decode() for name in new]
        hashes = hash_ids(pl.Series(lasting, dtype=pl.String).str.replace(_FLAGS, ""))
        known = self._hashes | dict(zip(new, hashes.tolist(), strict=True))
        self._hashes = {name: known[name] for name in names}
        return {known[name]: name for name in sorted(names, reverse=True)}

    def _header(self, name: str) -> bytes | None:
        """Read a message's header, or return None if its file is no longer there."""
        try:
            with (self._path / name).open("rb") as file:
                head = file.read(FIRST_BYTES)
                if not BLANK_LINE.search(head):
                    head += file.read(MAX_HEADER_BYTES - FIRST_BYTES)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise _read_error(self._path / name, error) from None
        return header_of(head)


def _modified(path: Path) -> datetime | None:
    try:
        return datetime.fromtimestamp(int(path.stat().st_mtime), UTC)
    except (OSError, OverflowError, ValueError):
        return None


def _read_error(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.")
