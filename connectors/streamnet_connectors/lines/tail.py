"""Lines from a file that grows, and may be truncated, rotated or replaced."""

import glob
import os
import time
from dataclasses import replace
from hashlib import blake2b
from io import FileIO
from pathlib import Path
from typing import Any

from streamnet_connectors.errors import InputError
from streamnet_connectors.lines.source import BLOCK_BYTES, LineBatch, LineSplitter
from streamnet_connectors.live import SourceOptions, log

_FINGERPRINT_BYTES = 1024  # at each end of a fingerprint
_POLL_SECONDS = 0.1


def _fingerprint(file: FileIO, offset: int) -> str:
    """Hash a file's first bytes and those before `offset`, since an inode may be reused."""
    digest = blake2b(digest_size=8)
    size = min(offset, _FINGERPRINT_BYTES)
    for start in (0, offset - size):
        file.seek(start)
        digest.update(file.read(size))
    return digest.hexdigest()


class FileTail:
    """A `LineReader` that follows a file. `saved` is an earlier `position`, or None."""

    replays = True

    def __init__(self, path: Path, options: SourceOptions, saved: dict[str, Any] | None) -> None:
        self._path = path
        self._options = options
        self._file: FileIO | None = None
        self._missed = self._restarted = False
        self._start(offset=0, line=0, mark=None)
        if saved:
            self._start(saved["offset"], saved["line"], saved["mark"], saved["skip"])
        elif options.start_at == "latest" and path.is_file():
            self._skip = path.stat().st_size

    def read(self, timeout: float) -> LineBatch:
        """Return about a block of lines at most, waiting up to `timeout` seconds for any."""
        deadline = time.monotonic() + timeout
        while True:
            try:
                found = self._read()
            except OSError as error:
                cure = "Name a file inside it." if self._path.is_dir() else "Check the path."
                raise InputError(f"{self._path} cannot be read: {error.strerror}. {cure}") from None
            left = deadline - time.monotonic()
            if found.lines or left <= 0:
                restarted = self._restarted
                self._restarted = False
                return replace(found, restarted=restarted)
            if found.at_end or not found.connected:
                time.sleep(min(left, _POLL_SECONDS))

    def position(self) -> dict[str, Any]:
        """Return the byte offset and line count so far, with a fingerprint of the file."""
        line = self._splitter.count
        return {"offset": self._offset, "line": line, "mark": self._mark, "skip": self._skip}

    def close(self) -> None:
        """Close the file, if it is open."""
        if self._file:
            self._file.close()
        self._file = None

    def _start(self, offset: int, line: int, mark: str | None, skip: int = 0) -> None:
        self._offset = offset  # just after the last whole line
        self._mark = mark
        self._skip = skip  # lines that end by this offset are from before the start
        self._splitter = LineSplitter(str(self._path), line)

    def _read(self) -> LineBatch:
        """Read one block without waiting, and follow any truncation or rotation."""
        file = self._file = self._file or self._open()
        if file is None:
            return LineBatch(0, [], connected=False)
        # The order matters: the old file is read once more after the new one is seen.
        replaced = self._is_replaced(file)
        status = os.fstat(file.fileno())
        at = self._offset + self._splitter.waiting
        if status.st_size < max(at, self._skip) or not self._is_same(file):
            log.warning("%s was truncated. Reading it again from its start.", self._path)
            self._start(offset=0, line=0, mark=None)
            at = 0
            self._restarted = True
        elif replaced and status.st_size and self._switch_to_copy(file, status.st_size):
            return LineBatch(0, [])
        skipped = at < self._skip
        file.seek(at)
        block = file.read(min(BLOCK_BYTES, self._skip - at) if skipped else BLOCK_BYTES)
        done = replaced and not block
        first, lines = self._splitter.feed(block, last=done)
        if done and not lines:
            # A rotated file lives on under another name, and the new one holds only what follows.
            if status.st_nlink:
                log.info("%s was rotated. Going on with the new file.", self._path)
            else:
                log.warning("%s was replaced. Reading the new file from its start.", self._path)
                self._restarted = True
            self.close()
            self._start(offset=0, line=0, mark=None)
        elif lines:
            self._offset = at + len(block) - self._splitter.waiting
            self._mark = _fingerprint(file, self._offset)
        at_end = not (replaced or skipped) and len(block) < BLOCK_BYTES
        return LineBatch(first, lines, at_end, skipped=skipped)

    def _switch_to_copy(self, old: FileIO, size: int) -> bool:
        """Goes on in the new file, if it starts with all that the old one holds."""
        new = FileIO(self._path)
        is_copy = _fingerprint(new, size) == _fingerprint(old, size)
        self._file, unwanted = (new, old) if is_copy else (old, new)
        unwanted.close()
        return is_copy

    def _is_same(self, file: FileIO) -> bool:
        """Whether a file holds what was read so far, going by its fingerprint."""
        return not self._offset or _fingerprint(file, self._offset) == self._mark

    def _is_replaced(self, file: FileIO) -> bool:
        """Whether the path now names another file, and that one has content.

        A writer may still be using the old file while the new one is empty.
        """
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return False
        return status.st_size > 0 and not os.path.samestat(status, os.fstat(file.fileno()))

    def _open(self) -> FileIO | None:
        """Open the file that the position belongs to, which may have been rotated since."""
        exists = self._path.exists()
        candidates = [self._path] if exists else []
        if self._offset:
            candidates += self._last_rotated()
        for path in candidates:
            file = FileIO(path)
            if self._is_same(file):
                return file
            file.close()
        if not exists:
            if not self._missed:
                log.warning("Waiting for %s, which does not exist yet.", self._path)
            self._missed = True
            return None
        problem = (
            f"{self._path} is no longer the file that was read up to line {self._splitter.count:,}"
        )
        if not self._options.reset_position:
            raise InputError(
                f"{problem}, so any lines after that one are lost. Put the old file back, "
                "or pass --reset-position to keep what was learnt and go on with this one."
            )
        log.warning("%s. Going on with the new one.", problem)
        skip = self._path.stat().st_size if self._options.start_at == "latest" else 0
        self._start(offset=0, line=0, mark=None, skip=skip)
        self._restarted = True
        return FileIO(self._path)

    def _last_rotated(self) -> list[Path]:
        """The newest file like events.log.1. To go on from an older one would skip a file."""
        rotated = self._path.parent.glob(glob.escape(self._path.name) + "[.-]*")
        return sorted(filter(Path.is_file, rotated), key=lambda path: path.stat().st_mtime_ns)[-1:]
