"""Reads messages that were saved as .eml files: a folder or a zip of them, or just one."""

import os
from contextlib import ExitStack, suppress
from pathlib import Path

import polars as pl

from streamnet_connectors.files.formats.bundles import Bundle, open_bundle
from streamnet_connectors.files.formats.chat_exports import message_files
from streamnet_connectors.mail.maildir import MaildirReader
from streamnet_connectors.mail.messages import (
    BLANK_LINE,
    FIRST_BYTES,
    MAX_HEADER_BYTES,
    header_of,
    is_message,
)
from streamnet_connectors.names import hash_ids
from streamnet_connectors.polled.reader import Cursor, RecordSink, SweepResult
from streamnet_connectors.polled.retry import OutageError, RetryPolicy

_SUFFIXES = (".eml", ".emlx")
_SNIFFED_BYTES = 1 << 16


def is_eml(source: str) -> bool:
    """Whether a source is one message, or a folder or a zip with .eml files and no chat export."""
    with ExitStack() as stack:
        if bundle := open_bundle(source, stack):
            return bool(_message_names(bundle)) and not message_files(bundle)
    with suppress(OSError):
        if source != "-" and not source.startswith("/dev/") and Path(source).is_file():
            with Path(source).open("rb") as file:
                return is_message(file.read(_SNIFFED_BYTES))
    return False


def _message_names(bundle: Bundle) -> list[str]:
    return [name for name in bundle.names if name.lower().endswith(_SUFFIXES)]


class EmlReader(MaildirReader):
    """A `PolledReader` of .eml files, which knows each by its path, as a Maildir's does."""

    _bundle: Bundle | None = None  # open during a sweep; None for a single message

    def sweep(self, cursor: Cursor, take: RecordSink, retries: RetryPolicy) -> SweepResult:
        """Pass on each message whose path is not in the cursor."""
        with ExitStack() as stack:
            self._bundle = open_bundle(str(self._path), stack)
            return super().sweep(cursor, take, retries)

    def _is_trashed(self, name: str) -> bool:
        return False

    def _list(self) -> dict[int, str]:
        if not self._path.exists():
            raise OutageError(f"{self.label} is gone.")
        names = _message_names(self._bundle) if self._bundle else ["."]
        texts = [name.encode(errors="backslashreplace").decode() for name in names]
        return dict(zip(hash_ids(pl.Series(texts, dtype=pl.String)).tolist(), names, strict=True))

    def _header(self, name: str) -> bytes | None:
        if not self._bundle:
            return super()._header(name)
        if self._path.is_dir() and not os.path.lexists(self._path / name):
            return b""  # moved away since the listing
        start = self._bundle.read(name, FIRST_BYTES)
        if len(start) == FIRST_BYTES and not BLANK_LINE.search(start):
            start = self._bundle.read(name, MAX_HEADER_BYTES)
        return header_of(start)
