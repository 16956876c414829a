import json
import struct
from datetime import date, time
from decimal import Decimal

import numpy as np
import pytest
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from google.type import date_pb2, timeofday_pb2

from registries import compile_protos
from streamnet_connectors.errors import InputError
from streamnet_connectors.registry import cache

SECOND = 10**9
NOON = 1_711_886_400  # 2024-03-31T12:00:00Z
PROTOS = {
    "acme/people.proto": """syntax = "proto3"; package acme;
        import "google/protobuf/wrappers.proto";
        message Person { google.protobuf.StringValue name = 1; Person boss = 2; }""",
    "mail.proto": """syntax = "proto3"; package acme.mail;
        import "google/protobuf/timestamp.proto"; import "acme/people.proto";
        enum Kind { SENT = 0; DRAFT = 1; }
        message Event {
          google.protobuf.Timestamp time = 1; acme.Person sender = 2; Kind kind = 3;
          int64 desk = 4; map<string, string> tags = 5; repeated acme.Person to = 6;
          google.protobuf.Timestamp expires = 7; bytes body = 8;
        }
        message Outer { message Other {} message Inner { int64 time = 1; string node = 2; } }""",
}


def record(name="Event", /, **types):
    fields = [{"name": field, "type": kind} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


def logical(name, base="long", **more):
    return {"type": base, "logicalType": name, **more}


def frame(schema_id, payload):
    return struct.pack(">bI", 0, schema_id) + payload


SIMPLE = record(time="long", node="string")


@pytest.fixture(scope="module")
def message(tmp_path_factory):
    return compile_protos(tmp_path_factory.mktemp("protos"), PROTOS)


def test_framed_json_needs_no_registry_in_a_value_or_a_key(registry, decode):
    value = registry.json()({"time": NOON})
    keys = [registry.json(part="key")({"user": {"name": "ann"}}), b'{"user": {"name": 7.0}}']
    found = decode([(key, value) for key in keys], node="@key.user.name", schema_registry=None)
    assert found.events == [(NOON * SECOND, "ann"), (NOON * SECOND, "7")]
    key = registry.json("string", part="key")('b"ob')
    assert decode([(key, value)], node="@key", schema_registry=None).nodes == ['b"ob']
    assert registry.requests == []


def test_avro_without_a_registry_is_rejected_with_the_flag_and_its_own_bytes(registry, decode):
    value = registry.avro(SIMPLE)({"time": -62, "node": "ann"})
    assert value[5:6] == b"{"
    (bad,) = decode([value], schema_registry=None).rejected
    assert (bad.reason, bad.value) == ("no schema", value)
    assert "schema 1" in bad.detail
    assert "--schema-registry" in bad.detail


@pytest.mark.parametrize(
    ("kind", "count", "nanos"),
    [
        ("timestamp-millis", 86_400_123, 86_400_123_000_000),  # its size would mean seconds
        ("timestamp-micros", NOON * 10**6 + 1, NOON * SECOND + 1000),
        ("timestamp-nanos", NOON * SECOND + 1, NOON * SECOND + 1),
        ("local-timestamp-millis", NOON * 1000, (NOON - 7200) * SECOND),
        ("local-timestamp-micros", NOON * 10**6, (NOON - 7200) * SECOND),
        ("local-timestamp-nanos", NOON * SECOND + 1, (NOON - 7200) * SECOND + 1),
    ],
)
def test_a_logical_type_gives_the_unit_and_the_zone(registry, decode, kind, count, nanos):
    write = registry.avro(record(time=["null", logical(kind)], node="string"))
    found = decode([write({"time": count, "node": "ann"})], timezone="Europe/Berlin")
    assert found.events == [(nanos, "ann")]


@pytest.mark.parametrize(
    ("day", "clock", "values"),
    [
        (logical("date", "int"), logical("time-millis", "int"), (date(2024, 3, 31), time(12))),
        (
            {"type": "int", "connect.name": "io.debezium.time.Date"},
            {"type": "long", "connect.name": "io.debezium.time.MicroTime"},
            (NOON // 86400, 43200 * 10**6),
        ),
    ],
)
def test_a_logical_date_and_clock_make_a_time(registry, decode, day, clock, values):
    desk = logical("decimal", "bytes", precision=6, scale=2)
    write = registry.avro(record(day=day, clock=clock, node=desk))
    value = write({"day": values[0], "clock": values[1], "node": Decimal("12.50")})
    assert decode([value], time=("day", "clock")).events == [(NOON * SECOND, "12.50")]


def test_a_time_out_of_range_matters_only_in_the_field_that_is_read(registry, decode):
    stamp = logical("timestamp-millis")
    write = registry.avro(record(time=stamp, node=logical("uuid", "string"), expires=stamp))
    never = 2**63 - 1
    values = [write({"time": at, "node": "ann", "expires": never}) for at in (NOON * 1000, 10**18)]
    found = decode(values, time=("time",))
    assert found.events == [(NOON * SECOND, "ann")]
    assert found.reasons == [(1, "unreadable time")]


@pytest.mark.parametrize("batch", [1, None])
def test_each_record_is_read_by_its_own_version_of_a_schema(registry, decode, batch):
    first = registry.avro(record(time="int", sender="string", spare="double"))
    renamed = record(kind=["null", "string"], author="string", time="long")
    renamed["fields"][1]["aliases"] = ["sender"]
    second = registry.avro(renamed)
    values = [
        first({"time": NOON, "sender": "ann", "spare": float("nan")}),
        second({"time": NOON + 1, "author": "bob", "kind": "sent"}),
        second({"time": NOON + 2, "author": "cy", "kind": "draft"}),
        first({"time": NOON + 3, "sender": "di", "spare": 0}),
    ]
    found = decode(values, batch, node="sender", where=("kind!=draft",))
    assert found.nodes == ["ann", "bob", "di"]
    assert found.filtered == {"filtered": 1}
    assert len(registry.requests) == 2


def test_avro_references_nested_fields_and_keys_are_read(registry, decode):
    person = record("acme.Person", name="string")
    write = registry.avro(record(time="long", sender="acme.Person"), {"acme.Person": person})
    value = write({"time": NOON, "sender": {"name": "ann"}})
    assert decode([value], node="sender.name").nodes == ["ann"]
    key = registry.avro(record("Key", desk="long"), part="key")({"desk": 2**60 + 1})
    assert decode([(key, value)], node="@key.desk").nodes == [str(2**60 + 1)]
    key = registry.avro({"type": "string"}, part="key")("bob")
    found = decode([(key, value), (key[:-1], value), (b'"cy"', value)], node="@key")
    assert found.nodes == ["bob", '"cy"']
    assert "has a key that does not fit schema" in found.rejected[0].detail


def test_a_key_that_is_not_named_is_never_decoded(registry, decode):
    found = decode([(frame(99, b"\xff"), json.dumps({"time": NOON, "node": "ann"}).encode())])
    assert (found.nodes, registry.requests) == (["ann"], [])


def test_a_damaged_record_is_rejected_alone_wherever_it_is_in_a_batch(registry, decode):
    write = registry.avro(SIMPLE)
    values = [write({"time": NOON + at, "node": f"node {at}"}) for at in range(600)]
    damaged = sorted({10, 11, *np.random.default_rng(1).integers(0, 500, 12).tolist()})
    for turn, at in enumerate(damaged):
        values[at] = [values[at][:-1], values[at] + b"x", values[at][:-1] + b"\xff"][turn % 3]
    found = decode(values)
    assert found.reasons == [(at, "does not fit its schema") for at in damaged]
    assert [bad.value for bad in found.rejected] == [values[at] for at in damaged]
    assert found.nodes == [f"node {at}" for at in range(600) if at not in damaged]


def test_a_recursive_schema_is_read_and_an_endless_chain_is_rejected(registry, decode):
    write = registry.avro(record(time="long", node="string", reply=["null", "Event"]))
    last = {"time": NOON, "node": "bob", "reply": None}
    value = write(last | {"node": "ann", "reply": last})
    found = decode([value, frame(1, b"\x00\x00\x02" * 300_000)], time=("time",), node="reply.node")
    assert found.nodes == ["bob"]
    assert "nested too deep" in found.rejected[0].detail


def test_random_payloads_are_all_accounted_for(registry, decode, message):
    registry.avro(record(time="long", node="string", tags={"type": "map", "values": "bytes"}))(
        {"time": 1, "node": "", "tags": {}}
    )
    registry.protobuf(message("acme.mail.Event"))(message("acme.mail.Event")())
    random = np.random.default_rng(2)
    values = [
        frame(random.integers(5), random.integers(0, 20, random.integers(12), np.uint8).tobytes())
        for _ in range(3000)
    ]
    found = decode(values, time=("time",), node="node")
    assert len(found.events) + len(found.rejected) + found.filtered.total() == 3000


@pytest.mark.parametrize("served_as", ["text", "descriptors"])
def test_protobuf_is_read_with_its_imports_defaults_and_times(registry, decode, message, served_as):
    registry.proto_texts = PROTOS if served_as == "text" else {}
    event = message("acme.mail.Event")
    ann = {"name": {"value": "ann"}}
    common = {"sender": {"boss": ann}, "to": [ann], "expires": {"seconds": 2**62}, "body": b"\xff"}
    events = [
        event(time={"seconds": NOON, "nanos": 1}, tags={"room": "a"}, **common),
        event(time={"seconds": NOON + 1}, tags={"room": "b"}, desk=2**60 + 1, **common),
        event(time={"seconds": NOON + 2}, kind="DRAFT", **common),
        event(tags={"room": "c"}, **common),
    ]
    values = list(map(registry.protobuf(event), events))
    sent = {"time": ("time",), "where": ("kind=sent",)}
    found = decode([*values, values[0][:-1]], node="sender.boss.name", **sent)
    assert found.events == [(NOON * SECOND + 1, "ann"), ((NOON + 1) * SECOND, "ann")]
    assert found.filtered == {"filtered": 1}
    assert found.reasons == [(3, "unreadable time"), (4, "does not fit its schema")]
    registry.proto_texts = {}
    assert decode(values, node="desk", **sent).nodes == ["0", str(2**60 + 1)]
    assert decode(values, node="tags.room", **sent).nodes == ["a", "b"]


def test_the_indexes_choose_the_protobuf_message(registry, decode, message):
    inner = message("acme.mail.Outer.Inner")
    value = registry.protobuf(inner)(inner(time=NOON, node="ann"))
    found = decode([value, value[:5] + b"\x02\x7e", value[:5]])
    assert found.events == [(NOON * SECOND, "ann")]
    assert ["names no message" in bad.detail for bad in found.rejected] == [True, True]


def test_files_that_a_registry_gives_no_reference_to_are_known(registry, decode):
    text = """syntax = "proto3";
        import "confluent/meta.proto"; import "confluent/type/decimal.proto";
        import "google/type/date.proto"; import "google/type/timeofday.proto";
        message Row {
          google.type.Date day = 1; google.type.TimeOfDay clock = 2;
          confluent.type.Decimal node = 3
            [(confluent.field_meta) = {params: [{key: "scale", value: "2"}]}];
        }"""
    registry.register("rows", {"schemaType": "PROTOBUF", "schema": text})
    parts = [
        date_pb2.Date(year=2024, month=3, day=31),
        timeofday_pb2.TimeOfDay(hours=12),
        decimal_pb2.Decimal(value=(-1250).to_bytes(2, signed=True), scale=2),
    ]
    fields = b"".join(
        bytes([number << 3 | 2, part.ByteSize()]) + part.SerializeToString()
        for number, part in enumerate(parts, 1)
    )
    found = decode([frame(1, b"\0" + fields)], time=("day", "clock"))
    assert found.events == [(NOON * SECOND, "-12.50")]


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("AVRO", '{"type": "record"}', "is not valid Avro"),
        ("PROTOBUF", "message A { optional B b = 1; }", '"B" is not defined'),
        ("PROTOBUF", 'import "os.proto"; message A {}', "with no reference"),
        ("PROTOBUF", 'import "../up.proto"; message A {}', "a plain relative path"),
        ("XML", "<a/>", "is not Avro, Protobuf or JSON"),
    ],
)
def test_an_unusable_schema_is_the_cause_of_its_dead_letters(registry, decode, kind, text, cause):
    up = {"name": "../up.proto", "subject": "up", "version": 1}
    registry.register("bad", {"schemaType": kind, "schema": text, "references": [up]})
    registry.register("up", {"schemaType": kind, "schema": '"string"' if kind == "AVRO" else "a b"})
    (bad,) = decode([frame(1, b"\0")]).rejected
    assert bad.reason == "no schema"
    assert cause in bad.detail


def test_protobuf_without_its_extra_stops_and_names_it(registry, decode, monkeypatch):
    monkeypatch.setattr(cache, "find_spec", lambda module: None)
    registry.register("rows", {"schemaType": "PROTOBUF", "schema": "message A {}"})
    with pytest.raises(InputError, match=r"streamnet-hawkes\[protobuf\]"):
        decode([frame(1, b"\0")])


@pytest.mark.parametrize("batch", [1, None])
@pytest.mark.parametrize("form", ["json", "avro"])
def test_debezium_deletes_and_tombstones_are_filtered(registry, decode, form, batch):
    row = {"time": NOON, "node": "ann"}
    created = {"before": None, "after": row, "op": "c"}
    deleted = {"before": row, "after": None, "op": "d"}
    change = record("Envelope", before=["null", SIMPLE], after=["null", "Event"], op="string")
    avro = registry.avro(record("Wrapper", payload=change))
    write = avro if form == "avro" else lambda value: json.dumps(value).encode()
    create, delete = (write({"payload": one}) for one in (created, deleted))
    broken = write({"payload": deleted | {"op": "c"}})
    found = decode(
        [delete, None, create, delete, None, broken],
        batch,
        time=("payload.after.time",),
        node="payload.after.node",
        where=("payload.op=c",),
    )
    assert found.events == [(NOON * SECOND, "ann")]
    assert found.filtered == {"filtered": 2, "tombstone": 2}
    assert found.reasons == [(5, "missing field")]
