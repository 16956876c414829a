"""TLS and SASL, against a front that guards a real broker, as no packaged broker has either."""

import base64
import hashlib
import hmac
import logging
import socket
import socketserver
import ssl
import struct
import threading
from contextlib import ExitStack, suppress

import pytest
import trustme
from kafka.protocol.metadata import ApiVersionsResponse

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import Access

USER, PASSWORD = "ann", "correct-horse"
MECHANISMS = (b"PLAIN", b"SCRAM-SHA-256", b"SCRAM-SHA-512")
HANDSHAKE, API_VERSIONS, AUTHENTICATE = 17, 18, 36
UNSUPPORTED_MECHANISM, AUTHENTICATION_FAILED = 33, 58


def receive(stream):
    return stream.read(struct.unpack(">i", stream.read(4))[0])


def sized(data, form=">i"):
    return struct.pack(form, len(data)) + data


def plain(message):
    yield b"" if message.split(b"\0")[1:] == [USER.encode(), PASSWORD.encode()] else None


def scram(message, digest):
    """The server's side of RFC 5802. It yields each reply, or None to refuse."""

    def sign(key, text):
        return hmac.digest(key, text, digest)

    opening = message.removeprefix(b"n,,")
    challenge = b"r=%sserver,s=%s,i=4096" % (opening.split(b",r=")[1], base64.b64encode(b"salt"))
    answer, _, proof = (yield challenge).partition(b",p=")
    salted = hashlib.pbkdf2_hmac(digest, PASSWORD.encode(), b"salt", 4096)
    key, exchange = sign(salted, b"Client Key"), b",".join([opening, challenge, answer])
    signature = sign(hashlib.new(digest, key).digest(), exchange)
    right = base64.b64decode(proof) == bytes(a ^ b for a, b in zip(key, signature, strict=True))
    yield b"v=" + base64.b64encode(sign(sign(salted, b"Server Key"), exchange)) if right else None


class Guard(socketserver.BaseRequestHandler):
    """Ends TLS, checks the login, and passes all else on. The broker's port is swapped for ours."""

    def handle(self):
        front = self.server
        self.allowed, self.login = not front.mechanisms, None
        ports = [b"127.0.0.1" + struct.pack(">i", port) for port in (front.behind, front.port)]
        with suppress(OSError, struct.error), ExitStack() as stack:
            client = stack.enter_context(front.tls.wrap_socket(self.request, server_side=True))
            broker = stack.enter_context(socket.create_connection(("127.0.0.1", front.behind)))
            asked, told = (stack.enter_context(end.makefile("rb")) for end in (client, broker))
            while True:
                request = receive(asked)
                kind, version, _, name_size = struct.unpack_from(">hhih", request)
                body = request[10 + name_size :]
                if kind in (HANDSHAKE, AUTHENTICATE):
                    step = self.choose if kind == HANDSHAKE else self.authenticate
                    reply = request[4:8] + step(body)
                elif kind == API_VERSIONS or self.allowed:
                    broker.sendall(sized(request))
                    reply = receive(told).replace(*ports)
                    reply = self.offer_sasl(reply, version) if kind == API_VERSIONS else reply
                else:
                    return
                client.sendall(sized(reply))

    def offer_sasl(self, reply, version):
        if reply[4:6] != b"\0\0":
            return reply
        found = ApiVersionsResponse.decode(reply[4:], version=version)
        newest = {api.api_key: (api.min_version, api.max_version) for api in found.api_keys}
        newest |= {HANDSHAKE: (1, 1), AUTHENTICATE: (1, 1)}
        keys = [(key, *versions) for key, versions in newest.items()]
        return reply[:4] + ApiVersionsResponse(error_code=0, api_keys=keys).encode(version=version)

    def choose(self, body):
        self.mechanism, offered = body[2:], self.server.mechanisms
        error = 0 if self.mechanism in offered else UNSUPPORTED_MECHANISM
        return struct.pack(">hi", error, len(offered)) + b"".join(sized(m, ">h") for m in offered)

    def authenticate(self, body):
        message = body[4:]
        if self.login:
            token = self.login.send(message)
        else:
            digest = "sha" + self.mechanism[-3:].decode()
            self.login = plain(message) if self.mechanism == b"PLAIN" else scram(message, digest)
            token = next(self.login)
        self.allowed = token is not None and not token.startswith(b"r=")
        error = AUTHENTICATION_FAILED if token is None else 0
        return struct.pack(">hh", error, -1) + sized(token or b"") + bytes(8)


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    client = authority.issue_cert("client.example.org")
    client.private_key_and_cert_chain_pem.write_to_path(tmp_path / "client.pem")
    return authority


@pytest.fixture
def guarded(own_broker, authority):
    """Puts a front before a topic that holds one record, and returns the address to use."""
    with ExitStack() as stack:

        def start(mechanisms=(), host="127.0.0.1", mutual=False):
            topic = own_broker.topic()
            own_broker.send(topic, [b'{"time": 1, "node": "private-name"}'])
            front = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Guard))
            front.daemon_threads, front.mechanisms = True, mechanisms
            front.behind, front.port = own_broker.port, front.server_address[1]
            front.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            authority.issue_cert(host).configure_cert(front.tls)
            if mutual:
                authority.configure_trust(front.tls)
                front.tls.verify_mode = ssl.CERT_REQUIRED
            threading.Thread(target=front.serve_forever, args=(0.02,)).start()
            stack.callback(front.shutdown)
            return f"kafka://127.0.0.1:{front.port}/{topic}"

        yield start


@pytest.fixture
def trusting(tmp_path):
    return lambda **more: Access(tls_ca=tmp_path / "ca.pem", **more)


@pytest.mark.parametrize("mechanism", [name.decode() for name in MECHANISMS])
def test_a_login_over_tls_reads_the_topic_and_leaks_nothing(
    guarded, trusting, follow, caplog, mechanism
):
    address = guarded(MECHANISMS)
    caplog.set_level(logging.DEBUG)
    access = trusting(sasl_mechanism=mechanism, sasl_user=USER, sasl_password=PASSWORD)
    feed = follow(address, access=access).to_end(1)
    assert feed.nodes == ["private-name"]
    shown = f"{caplog.text} {feed.position} {feed.source.name} {access}"
    assert PASSWORD not in shown
    assert "private-name" not in shown


@pytest.mark.parametrize(
    ("mechanism", "message"),
    [
        ("PLAIN", "refused the user or password"),
        ("SCRAM-SHA-256", "refused the user or password"),
        ("SCRAM-SHA-512", "does not offer SASL SCRAM-SHA-512"),
    ],
)
def test_a_refused_login_is_an_error_that_says_so(guarded, trusting, follow, mechanism, message):
    access = trusting(sasl_mechanism=mechanism, sasl_user=USER, sasl_password="hunter2")
    with pytest.raises(InputError, match=message) as refusal:
        follow(guarded(MECHANISMS[:2]), access=access).to_end()
    assert "hunter2" not in str(refusal.value)


def test_a_certificate_from_an_unknown_authority_is_refused(guarded, follow):
    with pytest.raises(InputError, match=r"not trusted.*--tls-ca"):
        follow(guarded(), access=Access(tls=True)).to_end()


def test_a_certificate_for_another_host_is_refused(guarded, trusting, follow):
    with pytest.raises(InputError, match=r"not trusted.*mismatch"):
        follow(guarded(host="other.example.org"), access=trusting()).to_end()


def test_a_client_certificate_opens_a_broker_that_wants_one(guarded, trusting, follow, tmp_path):
    access = trusting(tls_cert=tmp_path / "client.pem")
    assert follow(guarded(mutual=True), access=access).to_end(1).nodes == ["private-name"]


def test_leaving_out_tls_or_the_login_gives_a_hint(guarded, trusting, follow, caplog):
    address = guarded(MECHANISMS)
    for access in Access(), trusting():
        caplog.clear()
        feed = follow(address, access=access)
        assert not feed.until(lambda: "--tls or --sasl-user" in caplog.text).last.connected
        feed.source.close()


def test_unusable_settings_are_refused_before_connecting(own_broker, follow, tmp_path):
    (tmp_path / "empty.pem").touch()
    for access, message in [
        (Access(tls_ca=tmp_path / "absent.pem"), "Cannot use --tls-ca"),
        (Access(tls_cert=tmp_path / "empty.pem"), "Cannot use --tls-cert"),
        (Access(sasl_user=USER), "SASL needs both"),
    ]:
        with pytest.raises(InputError, match=message):
            follow(own_broker.url("events"), access=access)


def test_publish_and_record_log_in_by_flag_and_variable(guarded, command, monkeypatch, tmp_path):
    address, feed = guarded(MECHANISMS), tmp_path / "feed"
    feed.write_text("2,a\n")
    monkeypatch.setenv("STREAMNET_SASL_PASSWORD", PASSWORD)
    flags = ["--tls-ca", tmp_path / "ca.pem", "--sasl-user", USER]
    assert command("streamnet-replay", "publish", feed, address, *flags).status == 0
    assert "Saved 2 records" in command("streamnet-replay", "record", address, feed, *flags).out
