"""Lines from standard input or a named pipe."""

import os
import queue
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from streamnet_connectors.errors import InputError
from streamnet_connectors.lines.source import BLOCK_BYTES, LineBatch, LineSplitter

_QUEUED_BLOCKS = 16
_QUIET_SECONDS = 0.02  # a shorter wait does not show that the pipe is empty
_POLL_SECONDS = 0.05


class PipeReader:
    """A `LineReader` of a named pipe, or of standard input if `path` is None.

    A thread does the reading, since Windows cannot wait on a pipe with a timeout. Standard input
    ends with its writer. A named pipe takes one writer after another.
    """

    replays = False

    def __init__(self, path: Path | None) -> None:
        self._label = str(path or "standard input")
        self._splitter = LineSplitter(self._label)
        self._blocks: queue.Queue[bytes | Exception] = queue.Queue(_QUEUED_BLOCKS)
        self._named = path is not None
        self._finished = False
        self._thread = threading.Thread(target=self._run, args=(path,), name="pipe", daemon=True)

    def read(self, timeout: float) -> LineBatch:
        """Return about a block of lines at most, waiting up to `timeout` seconds for any."""
        if self._thread.ident is None:
            self._thread.start()
        blocks: list[bytes] = []
        size = 0
        ended = self._finished
        with suppress(queue.Empty):
            while not ended and size < BLOCK_BYTES:
                block = self._blocks.get(not blocks, max(timeout, _QUIET_SECONDS))
                if isinstance(block, Exception):
                    raise InputError(f"{self._label} cannot be read: {block}. Check its sender.")
                blocks.append(block)
                size += len(block)
                ended = not block
        first, lines = self._splitter.feed(b"".join(blocks), last=ended)
        if ended and self._named:
            self._splitter = LineSplitter(self._label)  # the next writer may bring its own header
        elif ended:
            self._finished = True
        return LineBatch(first, lines, self._finished or not blocks, finished=self._finished)

    def position(self) -> None:
        """Return None, as a pipe cannot be read again."""

    def close(self) -> None:
        """Tell the thread to stop after its current read."""
        self._finished = True

    def _run(self, path: Path | None) -> None:
        # A buffered file would hold a lock that stops the interpreter from exiting.
        try:
            descriptor = os.open(path, os.O_RDONLY) if path else os.dup(sys.stdin.fileno())
            try:
                self._copy(descriptor)
            finally:
                os.close(descriptor)
        except (OSError, ValueError, AttributeError) as error:
            self._blocks.put(error)

    def _copy(self, descriptor: int) -> None:
        """An empty block marks the end of a writer."""
        before = b""
        while not self._finished:
            block = os.read(descriptor, BLOCK_BYTES)
            if block or before or not self._named:
                self._blocks.put(block)
            if not block:
                if not self._named:
                    return
                # It stays open, as the system drops what a pipe holds once no one has it open.
                time.sleep(_POLL_SECONDS)
            before = block
