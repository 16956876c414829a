import json
import logging
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamnet_connectors.decode.decoder import MAX_RECORD_BYTES, Decoder, RawBatch
from streamnet_connectors.decode.json_fields import JsonFields
from streamnet_connectors.decode.line_fields import LineFields
from streamnet_connectors.errors import InputError
from streamnet_connectors.files import read_events
from streamnet_connectors.names import MAX_NAME_BYTES
from streamnet_connectors.records import Layout

NAMED = Layout(("time",), "node", id="id")
GOOD = b'{"time": 1, "node": "a"}'
TIMES = [
    *("2024-03-31T14:05:00Z", "2024-02-30T00:00:00Z", "2024-03-31 14:05", "9999-01-01T00:00:00Z"),
    *("31/03/2024", "03/31/2024", "01/02/2024", "02/02/2024", "31/03/24", "March 3rd, 2024"),
    *("16,5", "1,234", "1.234", "1.234,5", "45382.5678", "45382", "1e400", "", "soon", None),
    *(0, -7, 16.5, 20240331, 1711893900, 1711893900123, 2**63 - 1, 2**64, 1e300, True, [1]),
]


def outcomes(values, layout=NAMED, cuts=(), fields=JsonFields):
    """The events, the rejections and the filtered count, with a restart at every cut."""
    state, events, rejected, filtered = {}, [], [], 0
    for start, stop in pairwise([0, *sorted(cuts), len(values)]):
        decoder = Decoder("feed", layout, fields, json.loads(json.dumps(state)))
        for part in decoder.decode([RawBatch("0", range(start, stop), values[start:stop])]):
            found = part.events
            ids = [0] * len(found) if found.ids is None else found.ids
            names = [found.names[at] for at in found.nodes]
            events += zip(part.offsets, found.times, names, ids, strict=True)
            rejected += [(bad.offset, bad.reason, bad.detail) for bad in part.rejected]
            filtered += sum(part.filtered.values())
        state = decoder.state()
    return events, rejected, filtered


def objects(*times):
    return [json.dumps({"time": time, "node": "a"}).encode() for time in times]


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("time,node\n2024-03-31T14:05:00.123456789+05:30,007\n2024-03-31 2:05 PM, 7 \n", {}),
        ("time,node\n2024-03-31 02:30,a\n2024-10-27 02:30,b\n", {"timezone": "Europe/Paris"}),
        ("time,node\n2016-12-31T23:59:60Z,a\n1700-01-01T00:00:00-00:30,b\n", {}),
        ("time,node\n1711893900,a\n1711893900123,b\n1711893900123456789,c\n", {}),
        ("time,node\n5,a\n20100101,b\n", {}),
        ("time,node\n20240331,a\n202404011405,b\n", {}),
        ("date,node\n45382.5,a\n45383,b\n", {}),
        ("hours;sender\n16,5;a\n16,125;b\n1.000,5;c\n", {}),
        ("time,node\n31/03/2024,a\n01/04/2024,b\n", {}),
        ("time,node\n01/04/24,a\n", {"date_order": "mdy"}),
        ("Date,Time,Node\n2024-03-31,1405,a\n2024-04-01,5,b\n", {}),
        ("Date,Time,Node\n20240331,14:05,a\n", {"time": ("date", "time")}),
        ('\ufeffMail export\n\ntime,from,ref\r\n1,"Doe, ""J""",x\r\n2,,y\r\n3,b,\r\n', {"id": "3"}),
        ("% sym\n% 2 2\n1 2  1 1262454010\n3 4  1 1262454011\n", {"time": ("4",), "node": "1"}),
        ("# time node\n1 a\n2 b\n", {}),
        ("sep=|\nnode|time\n#general|1\nb|2\n", {}),
        ('{"ts": 1.5, "user": {"id": 7}}\n{"ts": 2, "user": {"id": 1e3}}\n', {"node": "User.ID"}),
        ('{"t": 1, "a.b": true, "x": NaN}\n// note\n{"t": 2, "a.b": null}\n', {"node": "a.b"}),
        ('{"@timestamp": "2024-03-31T14:05:00Z", "node": "é", "id": 7}\n', {"id": "id"}),
        ('{"time": 1, "node": "a"}\n{"time": 2, "node": "a", "ID": " x"}\n', {"id": "id"}),
    ],
)
def test_a_feed_gives_the_same_events_live_as_from_a_file(save, log, follow, text, layout):
    path = save(text)
    recorded, live = read_events([path], Layout(**layout), log), follow(path, **layout).to_end()
    assert live.rejected == []
    names = [recorded.names[at] for at in recorded.nodes]
    assert live.events == list(zip(recorded.times, names, strict=True))
    assert live.ids == ([] if recorded.ids is None else list(recorded.ids))


def test_json_values_name_the_same_nodes_live_and_from_a_file(save, log, follow):
    big = "12345678901234567890123"
    names = {"100": "100", "100.0": "100", "1e2": "100", '"100.0"': "100.0", "1.5": "1.5"}
    names |= {big: big, f"-{big}": f"-{big}", '"[bot]"': "[bot]", '"1e+22"': "1e+22"}
    values = [*names, "[1,2]", '{"a":1}', "[]"]
    path = save("".join(f'{{"time": 1.0, "user": {{"id": {value}}}}}\n' for value in values))
    recorded = read_events([path], Layout(node="user.id", skip_bad_rows=True), log)
    live = follow(path, node="user.id").to_end()
    assert [recorded.names[at] for at in recorded.nodes] == live.nodes == list(names.values())
    assert [reason for _, reason in live.reasons] == ["list or object"] * 3
    assert log.skipped == {"list or object": 3}


def test_an_id_has_a_lasting_hash_and_a_blank_one_has_none(save, log):
    events = read_events([save("time,node,id\n1,a, abc\n2,,x\n3,a,\n")], NAMED, log)
    # printf abc | b2sum --length 64
    assert list(events.ids) == [int.from_bytes(bytes.fromhex("d8bb14d833d59559"), "little"), 0]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"", "not a JSON object"),
        (b'[{"time": 1, "node": "a"}]', "not a JSON object"),
        (b'{"time": 1, "node": "a"', "not a JSON object"),
        (GOOD + GOOD, "not a JSON object"),
        (b'{"time": 1, "node": "\\ud800"}', "not a JSON object"),
        (
            b'{"time": 1, "node": "a", "x": ' + b"[" * 10**5 + b"]" * 10**5 + b"}",
            "not a JSON object",
        ),
        (b'{"time": 1}', "missing field"),
        (b'{"node": "a"}', "missing field"),
        (b'{"time": null, "node": "a"}', "unreadable time"),
        (b'{"time": "2024-02-30T00:00:00Z", "node": "a"}', "unreadable time"),
        (b'{"time": 1, "node": "%s"}' % (b"n" * (MAX_NAME_BYTES + 1)), "name too long"),
        (GOOD + b" " * MAX_RECORD_BYTES, "record too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_is_one_rejection_wherever_it_stands(value, reason):
    events, rejected, _ = outcomes([value, GOOD, value, GOOD])
    assert [event[0] for event in events] == [1, 3]
    assert [bad[:2] for bad in rejected] == [(0, reason), (2, reason)]


def test_a_blank_node_is_filtered():
    assert outcomes([b'{"time": 1, "node": " "}', b'{"time": 1, "node": null}']) == ([], [], 2)


def test_a_date_is_rejected_until_one_settles_the_order():
    events, rejected, _ = outcomes(objects("01/02/1970", "13/01/1970", "01/02/1970"), cuts=[2])
    assert [event[1] // (86400 * 10**9) for event in events] == [12, 31]
    assert "--date-order" in rejected[0][2]


def test_a_guess_is_logged_without_values_and_outlasts_a_restart(caplog):
    caplog.set_level(logging.INFO)
    values = [b"{}", b'{"ts": 1, "user": "secret"}', b'{"ts": 2, "user": "b", "node": "c"}']
    events, rejected, _ = outcomes(values, Layout(), cuts=[2])
    assert ([event[2] for event in events], len(rejected)) == (["secret", "b"], 1)
    assert 'node is taken from "user"' in caplog.text
    assert "secret" not in caplog.text


def test_an_unclear_guess_is_refused():
    with pytest.raises(InputError, match=r'"left", "right".*--node'):
        outcomes([b'{"time": 1, "left": "a", "right": "b"}'], Layout())


@pytest.mark.parametrize("layout", [{"timezone": "Mars"}, {"time_unit": "x"}, {"date_order": "x"}])
def test_a_bad_layout_is_refused_before_any_record(follow, tmp_path, layout):
    with pytest.raises(InputError, match="is not a"):
        follow(tmp_path / "events", **layout)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=3,
)
OBJECTS = st.fixed_dictionaries(
    {"time": st.sampled_from(TIMES) | JSON, "node": st.just("a") | JSON}, optional={"id": JSON}
).map(lambda fields: json.dumps(fields).encode())


@given(st.lists(OBJECTS | st.binary() | st.none(), max_size=12))
def test_any_bytes_are_accounted_for(values):
    events, rejected, filtered = outcomes(values)
    offsets = [outcome[0] for outcome in events + rejected]
    assert len(set(offsets)) + filtered == len(offsets) + filtered == len(values)


@given(st.lists(st.text('1,"# a;{').map(str.encode) | st.binary(), max_size=8))
def test_any_lines_under_a_header_are_accounted_for(lines):
    lines = [b"time,node,id", b"1,a,x", *lines]
    events, rejected, filtered = outcomes(lines, fields=LineFields)
    assert len(events) + len(rejected) + filtered == len(lines)


@given(st.lists(st.sampled_from(TIMES), min_size=2, max_size=8))
def test_batching_and_restarts_change_nothing(times):
    values = objects(*times)
    assert outcomes(values, cuts=range(len(values))) == outcomes(values)
