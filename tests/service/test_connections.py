"""Clients that connect and then do nothing."""

import resource
import socket
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import pytest
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

from brokers import wait_until
from services import Served, fetch
from streamnet.service import connections
from streamnet.service.server import serving, url_of

ANSWER_BYTES = 30_000_000  # more than the kernel buffers


def connect(url):
    address = urlsplit(url)
    return socket.create_connection((address.hostname, address.port), timeout=30)


def received(client):
    """The number of bytes that come before the server closes the connection."""
    total = 0
    with suppress(ConnectionResetError):
        while block := client.recv(1 << 20):
            total += len(block)
    return total


@pytest.fixture
def impatient(monkeypatch):
    """The URL of a server that takes two connections, and waits half a second for a client."""
    monkeypatch.setattr(connections, "_TIMEOUT_SECONDS", 0.5)
    monkeypatch.setattr(connections, "_MOST_CONNECTIONS", 2)
    routes = [
        Route("/", lambda request: Response("ok")),
        Route("/large", lambda request: Response(bytes(ANSWER_BYTES))),
    ]
    listener = socket.create_server(("127.0.0.1", 0))
    with listener, serving(Starlette(routes=routes), listener):
        yield url_of(listener)


@pytest.mark.parametrize("sent", [b"", b"GET / HTTP/1.1\r\nHost: loc"])
def test_a_connection_without_a_whole_request_is_closed(impatient, sent):
    with connect(impatient) as client:
        client.sendall(sent)
        assert received(client) == 0


def test_clients_that_do_not_take_their_answers_make_way(impatient):
    with connect(impatient) as first, connect(impatient) as second:
        for client in (first, second):
            client.sendall(b"GET /large HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert client.recv(12) == b"HTTP/1.1 200"
        assert fetch(impatient) == (200, "ok")
        assert min(received(first), received(second)) < ANSWER_BYTES / 2


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="It needs Linux.")
def test_600_idle_connections_under_a_limit_of_512_files_starve_nothing(state, tmp_path):
    feed = tmp_path / "feed.csv"
    feed.write_text("time,node\n")
    flags = "--state", state, "--checkpoint-every", "100ms", "--lateness", "1d", "--idle", "1h"
    with Served(tmp_path, feed, *flags) as service, ExitStack() as idle:
        resource.prlimit(service.process.pid, resource.RLIMIT_NOFILE, (512, 512))
        service.wait_for("source_up", 1)
        for _ in range(600):
            idle.enter_context(connect(service.url))
        assert service.get("/metrics")[0] == 200  # `get` gives up after 30 s
        saved = service.metric("checkpoints_total", outcome="succeeded")
        with feed.open("a") as file:
            file.write("2024-01-01T12:00:00Z,a\n")
        wait_until(lambda: service.metric("checkpoints_total", outcome="succeeded") > saved)
        assert service.metric("checkpoints_total", outcome="failed") == 0
        assert service.stop() == 0
    assert [line for line in service.log.splitlines() if " INFO " not in line] == []
