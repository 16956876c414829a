"""Rejected records, with their reasons, as JSON Lines."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from streamnet_connectors.live import Rejected

MOST_BYTES = 100_000_000  # then the file is rotated, and the one before it is dropped
_MOST_WAITING_BYTES = 10_000_000  # of letters that could not be written, before reading pauses
_MOST_VALUE_BYTES = 65_536  # of a record that its letter keeps


class DeadLetters:
    """Appends rejected records to `dead-letters.jsonl`.

    With `discreet`, a letter says where its record was and why it was rejected, but no more.
    """

    def __init__(self, folder: Path, discreet: bool) -> None:
        self.path = folder / "dead-letters.jsonl"
        self._discreet = discreet
        self._waiting = bytearray()

    @property
    def blocked(self) -> bool:
        """Whether so many letters cannot be written that no more records should be read."""
        return len(self._waiting) > _MOST_WAITING_BYTES

    @property
    def size(self) -> int:
        """The file's size in bytes."""
        return self.path.stat().st_size if self.path.exists() else 0

    def add(self, partition: str, records: Iterable[Rejected]) -> None:
        """Write a letter for each record, or keep it in memory if the disk refuses it."""
        for record in records:
            letter: dict[str, object] = {
                "partition": partition,
                "offset": record.offset,
                "reason": record.reason,
            }
            if not self._discreet:
                value = record.value and record.value[:_MOST_VALUE_BYTES]
                letter["detail"] = record.detail
                # Bytes that are not UTF-8 become lone surrogates, from which they can be restored.
                letter["value"] = None if value is None else value.decode(errors="surrogateescape")
            self._waiting += json.dumps(letter).encode() + b"\n"
        with suppress(OSError):  # they keep waiting, and the next checkpoint reports it
            self._write()

    def settle(self) -> int:
        """Put every letter on the disk, and return the file's size. Raises OSError."""
        self._write()
        if not self.path.exists():
            return 0
        with self.path.open("ab") as file:
            os.fsync(file.fileno())
            size = file.tell()
        if size < MOST_BYTES:
            return size
        self.path.replace(self.path.with_suffix(".previous.jsonl"))
        return 0

    def rewind(self, size: int) -> None:
        """Drop the letters written since a checkpoint, because their records will come again."""
        if self.size > size:
            os.truncate(self.path, size)

    def _write(self) -> None:
        if self._waiting:
            file = os.open(self.path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
            try:
                while self._waiting:
                    del self._waiting[: os.write(file, self._waiting)]
            finally:
                os.close(file)
