"""Rejected records, with their reasons, as JSON Lines."""

import json
import os
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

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

    def erase(self, names: Collection[str]) -> Counter[str]:
        """Take the content out of every letter that has one of these names, and count them.

        Each keeps its length, so that the sizes in checkpoints stay right.
        """
        spellings = {
            name: {name.casefold(), json.dumps(name)[1:-1].casefold(), quote(name).casefold()}
            for name in names
        }
        erased = Counter[str]()
        for path in (self.path, self.path.with_suffix(".previous.jsonl")):
            if not path.exists():
                continue
            with path.open("r+b") as file:
                while line := file.readline():
                    letter, text = _read(line)
                    found = [name for name in names if any(one in text for one in spellings[name])]
                    if found:
                        erased.update(found[:1])
                        erased.update(dict.fromkeys(found[1:], 0))
                        file.seek(-len(line), os.SEEK_CUR)
                        file.write(letter.ljust(len(line) - 1) + b"\n")
                file.flush()
                os.fsync(file.fileno())
        return erased

    def _write(self) -> None:
        if self._waiting:
            file = os.open(self.path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
            try:
                while self._waiting:
                    del self._waiting[: os.write(file, self._waiting)]
            finally:
                os.close(file)


def _read(line: bytes) -> tuple[bytes, str]:
    """Return a letter without its content, and that content in lower case."""
    try:
        letter = json.loads(line)
    except ValueError:  # a crash cut it short
        return b"", line.decode(errors="replace").casefold()
    content = f"{letter.pop('detail', '')} {letter.pop('value', '')}"
    return json.dumps(letter).encode(), content.casefold()
