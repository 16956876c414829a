import json
import socket
import ssl

import pytest
import trustme

from registries import Registry
from streamnet_connectors.errors import InputError
from streamnet_connectors.live import Access
from streamnet_connectors.registry import cache
from streamnet_connectors.registry.cache import SchemasPendingError

SCHEMA = {
    "type": "record",
    "name": "Event",
    "fields": [{"name": "time", "type": "long"}, {"name": "node", "type": "string"}],
}
PASSWORD = "pa:ss/wörd"


@pytest.fixture
def value(registry):
    return registry.avro(SCHEMA)({"time": 1_700_000_000, "node": "ann"})


def test_the_login_is_sent_and_a_refusal_stops_without_repeating_it(registry, decode, value):
    registry.login = f"key:{PASSWORD}"
    login = {"schema_registry_user": "key", "schema_registry_password": PASSWORD}
    assert decode([value], **login).nodes == ["ann"]
    registry.login = "key:another"
    with pytest.raises(InputError, match="STREAMNET_SCHEMA_REGISTRY_PASSWORD") as refusal:
        decode([value], **login)
    assert "Basic" not in str(refusal.value)
    assert PASSWORD not in str(refusal.value)


@pytest.mark.parametrize(
    "address",
    ["https://key:hunter2@127.0.0.1", "127.0.0.1:8081", "file:///hunter2", "http://[::1]/?hunter2"],
)
def test_a_wrong_address_is_refused_at_once_and_not_repeated(decode, value, address):
    with pytest.raises(InputError, match="--schema-registry") as refusal:
        decode([value], schema_registry=address)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "answer",
    [
        (500, {"error_code": 50001, "message": "Error in the backend data store"}),
        (429, b""),
        (404, b"default backend - 404"),
        (404, {"error_code": 404, "message": "HTTP 404 Not Found"}),
        (200, b"<html>Back soon</html>"),
        (302, b"", [("Location", "/elsewhere")]),
    ],
)
def test_any_answer_but_the_registrys_own_no_is_an_outage(registry, decode, value, answer):
    registry.answer = answer
    with pytest.raises(SchemasPendingError):
        decode([value], timeout=0.1)
    assert "/elsewhere" not in registry.requests


def test_an_unknown_schema_is_a_dead_letter_and_is_asked_for_once(registry, decode, value):
    stray = b"\0\0\0\0\x09" + value[5:]
    found = decode([stray, value, stray], batch=1)
    assert found.reasons == [(0, "no schema"), (2, "no schema")]
    assert "schema 9, which the registry does not have" in found.rejected[0].detail
    assert registry.requests == ["/schemas/ids/9", "/schemas/ids/1"]


def test_a_missing_schema_is_asked_for_again_later(registry, decode, monkeypatch):
    monkeypatch.setattr(cache, "MISSING_SECONDS", 0)
    decode([b"\0\0\0\0\x09"] * 2, batch=1)
    assert registry.requests == ["/schemas/ids/9"] * 2


def test_a_batch_may_need_more_schemas_than_are_kept(registry, decode, monkeypatch):
    monkeypatch.setattr(cache, "MOST_SCHEMAS", 2)
    writers = [registry.avro(SCHEMA | {"name": f"Event{at}"}) for at in range(4)]
    values = [write({"time": 1_700_000_000, "node": "ann"}) for write in writers]
    assert decode(values * 2, batch=4).nodes == ["ann"] * 8
    assert len(registry.requests) == 6


def test_the_next_address_is_tried_when_one_is_down(registry, decode, value):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        addresses = f"http://127.0.0.1:{closed.getsockname()[1]}, {registry.url}/"
        assert decode([value], schema_registry=addresses).nodes == ["ann"]


def test_a_private_authority_is_trusted_only_when_named(decode, value, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    with Registry(context) as secure:
        secure.register("events-value", {"schema": json.dumps(SCHEMA)})
        assert decode([value], schema_registry=secure.url, schema_registry_ca=ca).nodes == ["ann"]
        assert decode([value], schema_registry=secure.url, access=Access(tls_ca=ca)).nodes == [
            "ann"
        ]
        with pytest.raises(InputError, match=r"not trusted.*--schema-registry-ca"):
            decode([value], schema_registry=secure.url)
