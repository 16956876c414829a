"""An HTTP server beside the service, on a thread of its own."""

import ipaddress
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.applications import Starlette

from streamnet.model.errors import SettingsError
from streamnet.service.connections import CappedServer
from streamnet.service.routes import AccessGuard


def listen(
    host: str, port: int, token: str | None, anonymous: bool
) -> tuple[socket.socket, AccessGuard]:
    """Take the port, unless that would open the results to a network without a decision to."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        is_open = token is not None or anonymous
        if not is_open and not ipaddress.ip_address(address[0]).is_loopback:
            raise SettingsError(
                f"--host {host} can be reached from other machines. Set STREAMNET_TOKEN to ask "
                "for a bearer token, or pass --allow-anonymous."
            )
        hosts = () if is_open else ("localhost", "127.0.0.1", "::1", host.lower())
        return socket.create_server(address, family=family), AccessGuard(token, frozenset(hosts))
    except (OSError, UnicodeError) as error:
        raise SettingsError(
            f"Cannot listen on {host} port {port}: {error}. Give another --host or --port."
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def serving(app: Starlette, listener: socket.socket) -> Iterator[None]:
    """Serve `app` on a thread for as long as the block lasts."""
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=2,
    )
    server = CappedServer(config, listener)
    thread = threading.Thread(target=server.run, args=([],), name="streamnet-http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(5)
