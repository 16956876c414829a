"""Keeps tables that need not fit in memory."""

import io
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

import polars as pl

from streamnet_connectors.errors import InputError

MEMORY_BYTES = 64 << 20  # of one spool, before it moves to a file


@contextmanager
def explain_scratch_errors() -> Iterator[None]:
    """Explains a failure to write a temporary file."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"The input needs a temporary file, which cannot be written: {error.strerror}. "
            "Set TMPDIR to a folder with room for it."
        ) from None


class Spool:
    """A list of frames that moves to a temporary file once it passes `MEMORY_BYTES`.

    Numbered frames. Their file has no name, so it never outlives the process.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115
        self._first: pl.DataFrame | None = None  # kept as it is, since often no other follows
        self._ends = [0]
        self._reading = threading.Lock()
        weakref.finalize(self, _discard, self._file)

    def add(self, frame: pl.DataFrame) -> int:
        """Append a frame, and return its index."""
        if self._first is None:
            self._first = frame
            self._ends.append(0)
            return 0
        packed = io.BytesIO()
        frame.write_ipc_stream(packed)
        with explain_scratch_errors():
            self._file.seek(self._ends[-1])
            self._file.write(packed.getbuffer())
            self._file.flush()
        self._ends.append(self._file.tell())
        return len(self) - 1

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, number: int) -> pl.DataFrame:
        if number == 0 and self._first is not None:
            return self._first
        start, end = self._ends[number : number + 2]
        with self._reading:
            self._file.seek(start)
            packed = self._file.read(end - start)
        return pl.read_ipc_stream(packed)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return (self[number] for number in range(len(self)))


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # closing tries a failed write again
        file.close()
