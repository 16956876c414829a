"""The service on topics whose records are framed for a Schema Registry, or have headers."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from brokers import wait_until
from registries import Registry, compile_protos
from streamnet_connectors.errors import InputError
from streamnet_replay import scenarios

NOON = 1_704_110_400  # on 2024-01-01
PASSWORD = "registry-s3cret"
AVRO = {
    "type": "record",
    "name": "Event",
    "fields": [
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "node", "type": "string"},
    ],
}
PROTO = """syntax = "proto3"; import "google/protobuf/timestamp.proto";
    message Event { google.protobuf.Timestamp time = 1; string node = 2; }"""


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


def send(broker, topic, records):
    """Sends (value, headers) pairs."""
    with broker.producer() as producer:
        for value, headers in records:
            producer.send(topic, value, key=b"key", headers=headers)
        producer.flush(30)


def test_every_format_and_their_mix_give_the_same_network(broker, live, registry, state, tmp_path):
    event = compile_protos(tmp_path, {"event.proto": PROTO})("Event")
    registry.proto_texts = {"event.proto": PROTO}
    epoch = datetime(1970, 1, 1, tzinfo=UTC)

    def fields(millis, node):
        return {"time": millis, "node": node}

    def typed(millis, node):
        return {"time": epoch + timedelta(milliseconds=millis), "node": node}

    def message(millis, node):
        return event(**typed(millis, node))

    formats = {
        "plain": [(lambda value, headers: json.dumps(value).encode(), fields)],
        "json": [(registry.json(), fields)],
        "avro": [(registry.avro(AVRO), typed)],
        "protobuf": [(registry.protobuf(event), message)],
    }
    formats["mixed"] = [
        *(writer for (writer,) in formats.values()),
        (registry.json(in_header=True), fields),
        (registry.avro(AVRO, in_header=True), typed),
        (registry.protobuf(event, in_header=True), message),
    ]
    events = scenarios.office().events(3, np.random.default_rng(0))
    pairs = [
        (int(t) // 10**6, events.names[n]) for t, n in zip(events.times, events.nodes, strict=True)
    ]
    networks = {}
    for name, writers in formats.items():
        records = []
        for at, pair in enumerate(sorted(pairs)):
            write, make = writers[at % len(writers)]
            headers = []
            records.append((write(make(*pair), headers), headers))
        send(broker, topic := broker.topic(), records)
        with live(broker.url(topic), schema_registry=registry.url) as service:
            service.wait_for("events_total", len(pairs))
            networks[name] = service.network()
        shutil.rmtree(state)
    assert networks["plain"][0], "the feed has edges to find"
    assert all(network == networks["plain"] for network in networks.values())


@pytest.mark.parametrize("fault", ["failing", "silent"])
def test_records_wait_for_a_registry_that_is_down(broker, live, registry, fault, monkeypatch):
    monkeypatch.setattr("streamnet_connectors.registry.cache._SILENT_SECONDS", 0.3)
    old = registry.avro(AVRO)
    new = registry.avro(AVRO | {"name": "Later"})
    topic = broker.topic(2)
    broker.send(topic, [old({"time": NOON * 1000, "node": "ann"})])
    waiting = [new({"time": (NOON + 600 * at) * 1000, "node": "bob"}) for at in range(1, 4)]
    with live(broker.url(topic), schema_registry=registry.url) as service:
        service.wait_for("events_total", 1)
        if fault == "failing":
            registry.answer = (503, b"")
        else:
            registry.responsive.clear()
        broker.send(topic, waiting, partition=1)
        wait_until(lambda: service.get("/readyz")[0] == 503)
        service.wait_for("consumer_lag_records", 3, partition="1")
    # The checkpoint at that stop must not have moved past the waiting records.
    with live(broker.url(topic), schema_registry=registry.url) as service:
        service.wait_for("consumer_lag_records", 3, partition="1")
        registry.answer = None
        registry.responsive.set()
        service.wait_for("events_total", 4)
        assert service.get("/readyz")[0] == 200
        assert service.metric("records_total", outcome="rejected") == 0


def test_a_refused_login_loses_nothing_and_no_file_or_log_holds_the_password(
    broker, live, registry, state, dead_letters, caplog
):
    value = registry.avro(AVRO)({"time": NOON * 1000, "node": "ann"})
    broker.send(topic := broker.topic(), [value, value[:-1]])
    login = {"schema_registry_user": "key", "schema_registry_password": PASSWORD}
    registry.login = "key:another"
    caplog.set_level("DEBUG", "streamnet")
    with (
        pytest.raises(InputError, match="refused"),
        live(broker.url(topic), schema_registry=registry.url, **login) as service,
    ):
        service.outcome.result(30)
    registry.login = f"key:{PASSWORD}"
    with live(broker.url(topic), schema_registry=registry.url, **login) as service:
        service.wait_for("events_total", 1)
        summary = service.api("summary")
    (letter,) = dead_letters()
    assert letter["reason"] == "does not fit its schema"
    assert letter["value"].encode(errors="surrogateescape") == value[:-1]
    stored = b"".join(path.read_bytes() for path in state.rglob("*") if path.is_file())
    assert PASSWORD not in f"{stored}{summary}{caplog.text}"


def test_a_binary_cloud_event_is_read_from_its_headers_whatever_its_value(broker, live):
    def headers(minute, source, kind=b"sent"):
        time = f"2024-01-01T12:0{minute}:00Z".encode()
        return [
            ("ce_source", b"first"),
            ("ce_time", time),
            ("ce_source", source),
            ("ce_type", kind),
        ]

    records = [
        (b"<mail/>", headers(1, b"ann")),
        (None, headers(2, "zoë".encode())),
        (b"\0\0\0\0\x07\xff", headers(3, b"ann")),
        (b"{}", headers(4, b"bob", b"draft")),
        (b"{}", headers(5, b"\xff")),
    ]
    send(broker, topic := broker.topic(), records)
    flags = {
        "time": "@header.ce_time",
        "node": "@header.ce_source",
        "where": "@header.ce_type=sent",
    }
    with live(broker.url(topic), **flags) as service:
        service.wait_for("events_total", 3)
        assert {row["node"]: row["events"] for row in service.api("nodes")} == {"ann": 2, "zoë": 1}
        assert service.metric("records_total", outcome="filtered") == 1
        assert service.metric("records_total", outcome="rejected") == 1


def test_a_recording_of_avro_is_json_that_a_run_reads(broker, registry, command, tmp_path):
    write = registry.avro(AVRO)
    values = [write({"time": (NOON + at) * 1000, "node": "unused"}) for at in range(2)]
    send(broker, topic := broker.topic(), [(value, [("who", b"ann")]) for value in values])
    file = tmp_path / "events.jsonl"
    flags = ["--node", "@header.who", "--schema-registry", registry.url]
    command("streamnet-replay", "record", broker.url(topic), file, *flags)
    assert list(map(json.loads, file.read_text().splitlines())) == [
        {"time": f"2024-01-01T12:00:0{at}Z", "node": "unused", "@header.who": "ann"}
        for at in range(2)
    ]
