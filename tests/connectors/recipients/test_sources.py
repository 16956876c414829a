"""Every source gives the recipients that were written to it."""

import csv
import io
import json
import logging
from email.utils import formataddr
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mailboxes import PASSWORD, START, mbox, message, running_dovecot
from portals import Portal, crime
from registries import Registry, compile_protos
from streamnet_connectors import names
from streamnet_connectors.decode import recipients as live_recipients
from streamnet_connectors.decode.decoder import Decoder, RawBatch
from streamnet_connectors.decode.json_fields import JsonFields
from streamnet_connectors.decode.line_fields import LineFields
from streamnet_connectors.errors import InputError
from streamnet_connectors.files import read_events
from streamnet_connectors.files.events import feed as feed_module
from streamnet_connectors.files.formats import typed
from streamnet_connectors.frames import as_polars
from streamnet_connectors.kafka.batches import KafkaRecord
from streamnet_connectors.kafka.decoder import TopicDecoder
from streamnet_connectors.live import Access, SourceOptions
from streamnet_connectors.recorded import open_feed
from streamnet_connectors.records import Layout, ReadLog

NAMED = {"time": ("time",), "node": "from"}
TO = Layout(**NAMED, to=("to",))
BOTH = Layout(**NAMED, to=("to", "cc"))
PEOPLE = {
    "ann@example.org": "Lee, Ann",
    "bob@example.org": 'Bob "the Builder"',
    "o'neil@example.org": "",
    "zoe@example.org": "Zoë; Sales",
}


def feed_of(source, layout, log=None, positions=None, options=None, **more):
    options = options or SourceOptions()
    return open_feed([source], layout, options, positions or {}, log or ReadLog(), **more)


def lines_of(records):
    return [json.dumps(record).encode() for record in records]


def decoded(values, layout, fields=JsonFields, cuts=()):
    """The events of each batch, with a restart at every cut."""
    state = {}
    for start, stop in pairwise([0, *sorted(cuts), len(values)]):
        decoder = Decoder("feed", layout, fields, json.loads(json.dumps(state)))
        for part in decoder.decode([RawBatch("0", range(start, stop), values[start:stop])]):
            assert not part.rejected
            yield part.events
        state = decoder.state()


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text).writerows([("time", "from", "to"), *rows])
    return text.getvalue()


@pytest.fixture(scope="module")
def messages(received):
    """A function that joins the rows of each (second, sender) in some parts."""

    def joined(parts):
        found = {}
        for part in parts:
            for time, node, people in zip(part.times, part.nodes, received(part), strict=True):
                found.setdefault((time // 10**9, part.names[node]), set()).update(people)
        return found

    return joined


_person = st.sampled_from(sorted(PEOPLE))


@settings(max_examples=10)
@given(
    drawn=st.lists(st.tuples(_person, st.lists(_person, max_size=4)), max_size=8),
    separator=st.sampled_from([",", ", ", ";", "; "]),
    cut=st.integers(0, 8),
)
def test_one_log_gives_the_same_messages_in_every_form(
    tmp_path_factory, messages, drawn, separator, cut
):
    drawn = [("ann@example.org", ["bob@example.org"]), ("bob@example.org", []), *drawn]
    log = [(START + second, sender, to) for second, (sender, to) in enumerate(drawn)]
    expected = {(time, sender): set(to) for time, sender, to in log}

    def shown(address):
        return formataddr((PEOPLE[address], address.upper()))

    records = [{"time": t, "from": shown(sender), "to": to} for t, sender, to in log]
    forms = [
        as_csv((t, sender, one) for t, sender, to in log for one in to or [""]),
        as_csv((t, sender, separator.join(map(shown, to))) for t, sender, to in log),
        as_csv((t, shown(sender), json.dumps(list(map(shown, to)))) for t, sender, to in log),
        as_csv(log),
        json.dumps(records),
    ]
    path = tmp_path_factory.mktemp("forms") / "log"
    for form in forms:
        path.write_text(form, newline="")
        assert messages(feed_of(str(path), TO).parts()) == expected
    mail = (
        message(t - START, sender.partition("@")[0], "To: " + ",\n ".join(map(shown, to)))
        for t, sender, to in log
    )
    path.write_text(mbox(*mail))
    assert messages(feed_of(str(path), Layout(to=("To",))).parts()) == expected
    assert messages(decoded(lines_of(records), TO, cuts=[min(cut, len(log))])) == expected


LISTS = [["2", "3"], [], [], ["1"]]
COLUMNS = {"time": [1, 2, 3, 4], "from": [1, 2, 3, 4]}
NUMBERS = [[2, 3], [], None, [1]]
OBJECTS = [None if to is None else [{"name": "A, B", "id": one} for one in to] for to in NUMBERS]


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame(COLUMNS | {"to": NUMBERS}),
        pl.DataFrame(COLUMNS | {"to": OBJECTS}),
        pl.DataFrame(COLUMNS | {"to": [[2.0, 3.0], [None, None], None, [np.nan, 1.0]]}).cast(
            {"to": pl.Array(pl.Float64, 2)}
        ),
        pa.table(COLUMNS | {"to": NUMBERS}),
        pa.table(COLUMNS | {"to": NUMBERS}).to_pandas(),
        pd.DataFrame(COLUMNS | {"to": [(2, 3), set(), np.nan, 1.0]}),
        pd.DataFrame(COLUMNS | {"to": OBJECTS}),
    ],
)
def test_a_frames_lists_are_recipients(frame, received, tmp_path):
    frame = as_polars(frame)
    frame.write_parquet(tmp_path / "log")
    for source in (frame, str(tmp_path / "log")):
        assert received(read_events([source], TO, ReadLog())) == LISTS


def test_a_long_array_in_pandas_keeps_every_member(received):
    frame = as_polars(pd.DataFrame({"time": [1], "from": [0], "to": [np.arange(2000)]}))
    assert received(read_events([frame], TO, ReadLog())) == [list(map(str, range(2000)))]


@pytest.mark.parametrize("to", ["mail.to", "mail.to.box.address"])
def test_a_path_leads_through_lists_of_objects(to, save, received):
    def boxes(*people):
        return {"to": [{"box": {"name": "Lee, Ann", "address": one}} for one in people]}

    records = [
        {"time": 1, "from": "a", "mail": boxes()},
        {"time": 2, "from": "a", "mail": boxes("b", "c")},
        {"time": 3, "from": "b"},
        {"time": 4, "from": "b", "mail": {"to": {"box": {"address": "a"}}}},
    ]
    layout = Layout(**NAMED, to=(to,))
    expected = [[], ["b", "c"], [], ["a"]]
    for text in (b"\n".join(lines_of(records)), json.dumps(records, indent=1)):
        assert received(read_events([save(text)], layout, ReadLog())) == expected
    parts = decoded(lines_of(records), layout, cuts=[1, 3])
    assert [people for part in parts for people in received(part)] == expected


def test_a_field_may_be_a_name_a_list_or_missing(save, received):
    values = ["b", ["b", "c"], None, 7.0, 10**30, {"size": 1, "of": 2}]
    records = [{"time": 1, "from": "a", "to": to} for to in values]
    records.append({"time": 2, "from": "a", "to": "b", "CC": ["c"]})
    expected = [["b"], ["b", "c"], [], ["7"], [str(10**30)], [], ["b", "c"]]
    assert received(read_events([save(b"\n".join(lines_of(records)))], BOTH, ReadLog())) == expected
    parts = decoded(lines_of(records), BOTH, cuts=[2])
    assert [people for part in parts for people in received(part)] == expected


def test_a_row_may_end_before_its_recipients(save, received):
    text = b'time,from,to,cc\n1,a,"b, c",d\n2,b,a\n3,c'
    expected = [["b", "c", "d"], ["a"], []]
    assert received(read_events([save(text)], BOTH, ReadLog())) == expected
    parts = decoded(text.split(b"\n"), BOTH, LineFields, cuts=[1, 2])
    assert [people for part in parts for people in received(part)] == expected


def test_a_large_feed_keeps_each_row_of_an_id_and_shares_its_names(monkeypatch, received):
    monkeypatch.setattr(feed_module, "PART_EVENTS", 50)
    monkeypatch.setattr(feed_module, "PAGE_EVENTS", 8)
    monkeypatch.setattr(typed, "_BATCH_CELLS", 100)
    monkeypatch.setattr("streamnet_connectors.files.table.BATCH_ROWS", 25)
    monkeypatch.setattr(names, "MAX_NODES", 5)
    times = np.random.default_rng(0).permutation(300).tolist()
    lists = {time: [str(time + step) for step in range(time % 4)] for time in times}
    rows = {"time": times, "from": times, "to": list(lists.values()), "id": "same"}
    feed = feed_of(pl.DataFrame(rows), Layout(**NAMED, to=("to",), id="id"))
    parts = list(feed.parts())
    assert [people for part in parts for people in received(part)] == [lists[t] for t in range(300)]
    assert len({int(one) for part in parts for one in part.ids}) == 1
    assert len(parts) > 1 == len({id(part.recipients.names) for part in parts})


MAIL = [
    message(1, "ann", "To: Bob <BOB@example.org>", "Cc: Root", "To: cy@example.org"),
    message(2, "bob", "To: undisclosed-recipients:;", "Bcc: =?utf-8?q?Lee=2C?= <ann@example.org>"),
    message(3, "cy"),
]
MAILED = [["bob@example.org", "cy@example.org", "root"], ["ann@example.org"], []]
HEADERS = Layout(to=("To", "cc", "Bcc"))


def test_saved_messages_give_the_headers_that_are_named(bundle, received):
    source = bundle({f"{at}.eml": one for at, one in enumerate(MAIL)})
    assert received(*feed_of(source, HEADERS).parts()) == MAILED


def test_imap_gives_the_headers_that_are_named(received):
    with running_dovecot() as server:
        options = SourceOptions(Access(tls_ca=server.ca), imap_password=PASSWORD)
        feed = feed_of(server.url(server.new_folder(*MAIL)), HEADERS, options=options)
    assert received(*feed.parts()) == MAILED


def test_a_header_serves_both_to_and_where(save, received):
    layout = Layout(to=("To",), where=("To!=ann@example.org",))
    events = next(feed_of(save(mbox(*MAIL)), layout).parts())
    assert set(received(events)[0]) == {"bob@example.org", "cy@example.org"}


def test_a_portals_new_row_is_kept_though_its_id_is_known(received):
    layout = Layout(("date",), "beat", id="case_number", to=("group",))
    rows = [
        crime(1, "a", case_number=1, group="b"),
        crime(2, "b", case_number=2, group="a; c"),
        crime(3, "c"),
    ]
    with Portal() as portal:
        portal.add(*rows)
        first = feed_of(portal.url, layout)
        portal.add(crime(1, "a", case_number=1, group="c"), rows[1])
        second = feed_of(portal.url, layout, positions=dict([first.resume]))
    assert received(*first.parts()) == [["b"], ["a", "c"], []]
    assert received(*second.parts()) == [["c"]]


def test_avro_and_protobuf_give_their_arrays(tmp_path, received):
    proto = """syntax = "proto3"; message Person { string address = 1; }
        message Mail { int64 time = 1; string from = 2; repeated string to = 3;
                       repeated Person cc = 4; }"""
    person = {"type": "record", "name": "Person", "fields": [{"name": "address", "type": "string"}]}
    types = {"time": "long", "from": "string", "to": {"type": "array", "items": "string"}}
    types["cc"] = ["null", {"type": "array", "items": person}]
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    mail = {"time": START, "from": "a", "to": ["b", "c"], "cc": [{"address": "d"}]}
    kind = compile_protos(tmp_path, {"mail.proto": proto})("Mail")
    with Registry() as registry:
        values = [
            registry.avro({"type": "record", "name": "Mail", "fields": fields})(mail),
            registry.protobuf(kind)(kind(**mail)),
        ]
        options = SourceOptions(schema_registry=registry.url)
        decoder = TopicDecoder("topic", Layout(**NAMED, to=("to", "cc.address")), options, {})
        records = [KafkaRecord(at, 0, None, value) for at, value in enumerate(values)]
        (delivery,) = decoder.deliveries({0: records}, 30)
    assert received(delivery.events) == [["b", "c", "d"]] * 2


def test_a_column_that_is_not_there_is_refused_with_those_that_are(save):
    with pytest.raises(InputError, match=r'no column "to".* 2 "from", 3 "rcpt"\. Give --to'):
        feed_of(save('{"time": 1, "from": "a", "rcpt": ["b"]}'), TO)


def test_recipients_who_never_send_are_refused_with_an_example_of_each(save):
    path = save(as_csv([(1, "ann@x.org", "Bob"), (2, "bob@x.org", "Ann")]))
    with pytest.raises(InputError, match=r'like "Ann", and senders like "ann@x.org"'):
        feed_of(path, TO)
    with pytest.raises(InputError, match=r"is ever a sender\. Check"):
        feed_of(path, Layout(**NAMED, to=("to",), hides_names=True))
    aliases = pl.DataFrame({"alias": ["Bob"], "name": ["bob@x.org"]})
    assert feed_of(path, Layout(**NAMED, to=("to",), aliases=aliases)).size == 2
    log = ReadLog()
    assert feed_of(path, TO, log, continues=True).size == 2
    assert "is ever a sender" in log.warnings[-1]


def test_a_header_that_no_message_has_is_refused(save):
    with pytest.raises(InputError, match='No event has a recipient in "Too"'):
        feed_of(save(mbox(*MAIL)), Layout(to=("Too",)))


def test_a_stream_whose_recipients_never_send_gets_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(live_recipients, "_WATCHED_EVENTS", 3)
    list(decoded(lines_of([{"time": 1, "from": "a", "to": "b"}] * 3), TO))
    assert "is ever a sender" in caplog.text


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("time,from,To,CC,subject\n1,a,b,c,hi", "--to To --to CC to"),
        (
            "time,sender-address,recipient-address,recipient-count\n1,a,b,1",
            "--to recipient-address",
        ),
        (
            "time,From: (Address),To: (Name),To: (Address)\n1,a@x.org,B,b@x.org",
            "'To: (Address)' to",
        ),
        ("time,source,target\n1,a,b\n2,b,a", "--to target"),
        ('{"time": 1, "from": "a", "toRecipients": [{"id": 1}]}', "--to toRecipients"),
        ("time,source,target\n1,a,red\n2,b,blue", None),
        ("time,node,to\n1,a,2024-01-01", None),
        (mbox(*MAIL), "--to To --to Bcc to"),
        (mbox(*(message(at, f"p{at}", "To: list@example.org") for at in range(5))), None),
    ],
)
def test_unused_recipients_get_a_note_with_the_flags(text, flags, save, log):
    feed_of(save(text), Layout(time=() if text.startswith("From ") else ("time",)), log)
    notes = [note for note in log.notes if "--to" in note]
    assert [flags in note for note in notes] == ([True] if flags else [])


def test_a_stream_notes_its_unused_recipients(caplog):
    caplog.set_level(logging.INFO)
    (events,) = decoded(lines_of([{"time": 1, "from": "a", "to": ["b"]}]), Layout(**NAMED))
    assert events.recipients is None
    assert "--to to" in caplog.text


@pytest.mark.parametrize(
    ("name", "time", "rows"),
    [("email-Eu-core-temporal.txt.gz", "3", 332_334), ("out.radoslaw_email", "4", 82_927)],
)
def test_an_edge_list_has_its_recipients_noted_and_read(name, time, rows, real_feed, log):
    feed_of(str(real_feed(name)), Layout((time,), "1"), log)
    assert any("Pass --to 2 to" in note for note in log.notes)
    (events,) = feed_of(str(real_feed(name)), Layout((time,), "1", to=("2",))).parts()
    assert len(events.recipients.addresses) == rows


def test_likely_aliases_are_noted_and_stay_apart(read, save):
    senders = ["Ann Lee <a@x.org>", '"Lee, Ann" <a@y.org>', "b@x.org", "b+l@x.org"]
    senders += ["Cy <c@x.org>", "Cy <c@y.org>"]
    path = save(mbox(*(message(at, "", f"From: {one}") for at, one in enumerate(senders))))
    found = read(path)
    assert len({node for _, node in found.events}) == 6
    assert 'people (2) seem to write from several addresses, such as "a@x.org" and' in found.notes
    hidden = read(path, hides_names=True).notes
    assert "--aliases" in hidden
    assert "@" not in hidden
    assert "--aliases" not in read(path, aliases=pl.DataFrame()).notes
