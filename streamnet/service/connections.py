"""An HTTP server whose connections are capped and time out, so that files never run out.

uvicorn alone accepts without limit, and times out only a connection that has had an answer.
"""

import asyncio
import logging
import os
import socket
import time

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

_MOST_CONNECTIONS = 128
_FILES_PER_CONNECTION = 8  # of the process's limit, so that most stay free for state and source
_TIMEOUT_SECONDS = 10.0  # to send a whole request, or to take some more of an answer
_GRACE_SECONDS = 0.1  # a connection has this long to send its request before it must make way
_BACKLOG = 2048  # connections that wait in the kernel, where they cost the process no file
_log = logging.getLogger("streamnet.service")


def most_connections() -> int:
    """Return how many connections may be open at once, given the limit on open files."""
    files = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else -1
    if files < 0:
        return _MOST_CONNECTIONS
    return max(min(files // _FILES_PER_CONNECTION, _MOST_CONNECTIONS), 1)


class _Connection(H11Protocol):
    """A connection that knows how long its client has kept it waiting."""

    _since: float | None = None  # on the monotonic clock
    _progress: object = None

    def waited(self, now: float) -> float:
        """Return the seconds since a request or an answer was first seen to have got no further."""
        unsent = self.transport.get_write_buffer_size()
        is_working = bool(self.cycle) and not self.cycle.response_complete and not unsent
        progress = self.cycle, unsent
        if self._since is None or is_working or progress != self._progress:
            self._since = now
            self._progress = progress
        return now - self._since


class CappedServer(uvicorn.Server):
    """Accepts one connection at a time. At the cap, the one that has idled longest makes way."""

    def __init__(self, config: uvicorn.Config, listener: socket.socket) -> None:
        super().__init__(config)
        self._listener = listener
        self._most = most_connections()

    async def main_loop(self) -> None:
        """Serve until told to exit. Start it with `run([])`, so that uvicorn accepts nothing."""
        accepting = asyncio.create_task(self._accept_all())
        try:
            await super().main_loop()
        finally:
            accepting.cancel()

    async def on_tick(self, counter: int) -> bool:
        for waited, connection in self._waits():
            if waited > _TIMEOUT_SECONDS:
                connection.transport.abort()
        return await super().on_tick(counter)

    async def _accept_all(self) -> None:
        loop = asyncio.get_running_loop()
        self._listener.setblocking(False)
        self._listener.listen(_BACKLOG)
        while True:
            try:
                accepted, _ = await loop.sock_accept(self._listener)
                await self._make_room()
                await loop.connect_accepted_socket(self._new_connection, accepted)
            except OSError as error:
                _log.warning("Could not accept an HTTP connection: %s.", error.strerror or error)
                await asyncio.sleep(_GRACE_SECONDS)

    def _new_connection(self) -> _Connection:
        return _Connection(self.config, self.server_state, app_state={})

    async def _make_room(self) -> None:
        while len(waits := self._waits()) >= self._most:
            waited, connection = max(waits, key=lambda pair: pair[0])
            if waited >= _GRACE_SECONDS:
                connection.transport.abort()
            await asyncio.sleep(_GRACE_SECONDS - waited)

    def _waits(self) -> list[tuple[float, _Connection]]:
        now = time.monotonic()
        connections = self.server_state.connections
        return [(one.waited(now), one) for one in connections if isinstance(one, _Connection)]
