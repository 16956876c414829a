"""A live source that sweeps on a thread of its own, so that no poll waits for a server."""

import queue
import threading
import time
from collections.abc import Sequence, Set
from contextlib import closing, suppress
from dataclasses import replace

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import (
    Delivery,
    Partition,
    Poll,
    Position,
    Rejected,
    SourceOptions,
    log,
)
from streamnet_connectors.polled.reader import PolledReader
from streamnet_connectors.polled.retry import RetryPolicy, StoppedError
from streamnet_connectors.polled.sweeper import SweepBatch, SweepPosition, sweep

MOST_REJECTED = 100_000  # in one sweep, since they wait in memory for its end
PARTITION = "0"
_POLL_SECONDS = 0.1

_Message = tuple[SweepBatch, Sequence[Rejected]] | Exception


class PolledSource:
    """A `LiveSource` with one partition, which sweeps a `PolledReader` again and again."""

    replays = True

    def __init__(
        self, name: str, reader: PolledReader, options: SourceOptions, position: Position
    ) -> None:
        self.name = name
        self.usual_lateness = reader.usual_lateness
        self._reader = reader
        self._poll_seconds = options.poll_every or reader.poll_seconds
        self._position = SweepPosition.restored(position)
        self._skip = options.start_at == "latest" and not (
            self._position.cursor or self._position.delivered
        )
        self._left: int | None = None  # events of the latest sweep that are still to come
        self._retries = RetryPolicy(live=True)
        self._messages: queue.Queue[_Message] = queue.Queue(1)
        self._thread = threading.Thread(target=self._run, name="sweeps", daemon=True)

    def poll(self, timeout: float, paused: Set[str] = frozenset()) -> Poll:
        """Return the next batch of a sweep, waiting up to `timeout` seconds for one."""
        if self._thread.ident is None:
            self._thread.start()
        deliveries = []
        if PARTITION in paused:
            time.sleep(timeout)
        else:
            with suppress(queue.Empty):
                message = self._messages.get(timeout=timeout)
                if isinstance(message, Exception):
                    raise message
                batch, rejected = message
                self._position = batch.position
                self._left = batch.left
                if len(batch.events) or rejected or batch.filtered:
                    found = Delivery(
                        PARTITION, batch.events, batch.offsets, rejected, batch.filtered
                    )
                    deliveries.append(found)
        connected = not self._retries.failing
        at_end = connected and self._left == 0 and self._messages.empty()
        return Poll(deliveries, {PARTITION: Partition(at_end, self._left)}, connected)

    def position(self) -> Position:
        """Return the position after the last batch that was delivered."""
        return self._position.saved()

    def commit(self, position: Position) -> None:
        """Do nothing, as a mailbox or portal is only read."""

    def close(self) -> None:
        """Tell the sweeping thread to stop, and wait briefly for it."""
        self._retries.stop.set()
        if self._thread.is_alive():
            self._thread.join(2 * _POLL_SECONDS)

    def _run(self) -> None:
        position = self._position
        with suppress(StoppedError), closing(self._reader):
            try:
                if self._skip:
                    position = self._skip_existing(position)
                while True:
                    position = self._sweep(position)
                    self._retries.wait(self._poll_seconds)
            except StoppedError:
                raise
            except Exception as error:  # `poll` raises it
                self._send(error)

    def _skip_existing(self, position: SweepPosition) -> SweepPosition:
        """Sweep without delivering, for a start at the latest record.

        What is there already is read all the same, so as to be known if it comes again.
        """
        for batch in sweep(self._reader, position, self._retries, lambda bad: None):
            position = batch.position
        return position

    def _sweep(self, position: SweepPosition) -> SweepPosition:
        """Queue the batches of one sweep for `poll`, and return the position after it."""
        rejected: list[Rejected] = []

        def reject(bad: Rejected) -> None:
            rejected.append(replace(bad, value=bad.value and bad.value[:4096]))
            if len(rejected) > MOST_REJECTED:
                raise InputError(
                    f"Over {MOST_REJECTED:,} records of {self._reader.label} cannot be read "
                    f"({bad.reason}). Check --time and --node."
                )

        for batch in sweep(self._reader, position, self._retries, reject):
            for note in batch.notes:
                log.info("%s", note)
            for warning in batch.warnings:
                log.warning("%s", warning)
            self._send((batch, () if batch.left else rejected))
            position = batch.position
        return position

    def _send(self, message: _Message) -> None:
        while True:
            self._retries.wait(0)
            with suppress(queue.Full):
                return self._messages.put(message, timeout=_POLL_SECONDS)
