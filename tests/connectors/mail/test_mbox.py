import bz2
import gzip
import io
import lzma
import mailbox
import zipfile
from contextlib import closing, suppress
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path

import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from mailboxes import mailed, mbox, message
from streamnet_connectors.errors import InputError
from streamnet_connectors.live import SourceOptions
from streamnet_connectors.mail.messages import messages
from streamnet_connectors.polled import recent_events, sweeper
from streamnet_connectors.recorded import open_feed
from streamnet_connectors.records import Layout, ReadLog

TEXT = mbox(message(5, "ann"), message(1, "zoë"), message(9, "ann"))
EVENTS = mailed((1, "zoë"), (5, "ann"), (9, "ann"))


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("Mail/", "")
        archive.writestr("Mail/all", data)
    return packed.getvalue()


FORMS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "gzip twice": lambda data: gzip.compress(gzip.compress(data)),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstandard.compress,
    "zip": zipped,
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "marked": lambda data: b"\xef\xbb\xbf" + data,
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "Latin-1": lambda data: data.decode().encode("latin-1"),
    "bare envelopes": lambda data: data.replace(b"x@example.org Tue Nov 14 22:13:20 2023", b""),
    "no blank lines between": lambda data: data.replace(b"\n\nFrom ", b"\nFrom "),
}


def append(path, text):
    with Path(path).open("a", encoding="utf-8") as file:
        file.write(text)


@pytest.mark.parametrize("form", FORMS)
def test_an_mbox_is_known_by_its_content_and_read_on_from_where_it_ended(read, save, form):
    path = Path(save(FORMS[form](TEXT.encode())))
    first = read(path)
    assert first.events == EVENTS
    path.write_bytes(FORMS[form]((TEXT + mbox(message(3, "bob"))).encode()))
    second = read(path, after=first)
    assert (second.events, second.skipped) == (mailed((3, "bob")), {})
    assert read(path, after=second).events == []


@pytest.mark.parametrize(
    "data", [TEXT.encode(), gzip.compress(TEXT.encode()), b"time,node\n1700000001,zo\n"]
)
def test_a_look_at_standard_input_takes_nothing_from_it(read, monkeypatch, data):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
    assert read("-").events[0][0] == EVENTS[0][0]


def test_a_table_whose_first_word_is_from_is_no_mbox(read, save):
    assert read(save("From time\nann 1700000000\n")).events == [(1700000000 * 10**9, "ann")]


@pytest.mark.parametrize("size", [1, 2, 7])
def test_where_chunks_end_changes_nothing(size):
    data = TEXT.encode().replace(b"\n", b"\r\n")
    chunks = [data[at : at + size] for at in range(0, len(data), size)]
    found = list(messages(chunks, 0, 1, growing=False))
    assert found == list(messages([data], 0, 1, growing=False))
    assert [one.line for one in found] == [1, 8, 15]


def test_lines_in_a_body_start_no_message(read, save):
    body = (
        "\nFrom what I see:\nNote: it works\n\nFrom 9:30 on Mon Jan 1 10:00:00 2007 we meet\nso\n\n"
        f">{mbox(message(2, 'quoted'))}{'x' * (5 << 20)}{mbox(message(3, 'in-a-line'))}"
    )
    assert read(save(TEXT + body)).events == EVENTS


def test_the_real_list_agrees_with_the_standard_librarys_reader(read, real_feed):
    path = real_feed("mailing_list.mbox")
    with closing(mailbox.mbox(path, create=False)) as box:
        # It does not know the zone MET, which one message has.
        dates = [parsedate_tz(one["Date"].replace("MET", "+0100")) for one in box]
    found = read(path)
    assert [time // 10**9 for time, _ in found.events] == sorted(map(mktime_tz, dates))
    assert (len(found.events), len({node for _, node in found.events})) == (3135, 533)


def test_several_archives_are_one_feed_but_no_table_joins_them(read, save):
    found = read(save(TEXT), save(""), save(mbox(message(20, "bob"))))
    assert found.events == EVENTS + mailed((20, "bob"))
    with pytest.raises(InputError, match="is not mail"):
        read(save(TEXT), save("time,node\n1,a\n"))


def test_a_truncated_archive_is_refused(read, save):
    with pytest.raises(InputError, match="truncated"):
        read(save(gzip.compress(TEXT.encode() * 500)[:-20]))


def test_a_rewritten_mbox_gives_only_what_is_new(read, save):
    path = Path(save(TEXT))
    first = read(path)
    path.write_text(mbox(message(5, "ann", "Status: RO"), message(2, "bob")), encoding="utf-8")
    second = read(path, after=first)
    assert (second.events, second.skipped) == (mailed((2, "bob")), {"read before": 1})
    append(path, mbox(message(9, "ann", "Status: RO"), message(10, "cy")))
    third = read(path, after=second)
    assert third.events == mailed((10, "cy"))
    path.write_text("")
    assert read(path, after=third).events == []


def test_what_is_older_than_the_memory_is_counted_and_not_repeated(read, save, monkeypatch):
    monkeypatch.setattr(recent_events, "MOST_EVENTS", 2)
    path = Path(save(TEXT))
    first = read(path)
    path.write_text(mbox(message(7, "bob")) + TEXT, encoding="utf-8")
    second = read(path, after=first)
    assert second.events == mailed((7, "bob"))
    assert second.skipped == {"read before": 2, "too old to recognise": 1}


def test_a_followed_mbox_waits_for_the_end_of_a_header(follow, tmp_path):
    path, last = tmp_path / "new.mbox", mbox(message(20, "bob"))
    source = follow(path, poll_every=0.01).poll()
    path.write_text(TEXT + last[:55], encoding="utf-8")
    assert source.to_end(3).events == EVENTS
    append(path, last[55:])
    assert source.to_end(4).events[3:] == mailed((20, "bob"))
    assert source.records == 4


def test_starting_at_the_latest_passes_over_what_is_there(follow, save):
    path = save(TEXT)
    source = follow(path, start_at="latest", poll_every=0.01).to_end()
    append(path, mbox(message(20, "bob")))
    assert source.to_end(1).events == mailed((20, "bob"))


@pytest.mark.parametrize("remembered", [1, 100])
def test_a_restart_after_any_part_of_a_backlog_repeats_and_loses_nothing(
    follow, save, monkeypatch, remembered
):
    monkeypatch.setattr(sweeper, "PART_EVENTS", 2)
    monkeypatch.setattr(recent_events, "MOST_EVENTS", remembered)
    pairs = [(8, "a"), (2, "b"), (2, "b"), (1, "c"), (2, "d"), (6, "e"), (7, "f"), (9, "g")]
    path = save(mbox(*(message(*pair) for pair in pairs), "Subject: no sender\n"))
    events, filtered, position = [], [], None
    for _ in range(3):
        source = follow(path, position)
        source.until(lambda source=source: source.events)
        events += source.events
        filtered += source.filtered.items()
        position = source.position
    assert (events, filtered) == (mailed(*sorted(pairs)), [("blank node", 1)])
    assert follow(path, position).to_end().records == 0


_PIECES = [
    b"\n",
    b"\r",
    b"From ",
    b"From: ",
    b"Date: ",
    b"=?x?b?",
    b"?=",
    b"<",
    b'"',
    b"(",
    b"\xff",
]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 400), st.sampled_from(_PIECES) | st.binary(max_size=9))))
def test_a_damaged_mbox_gives_events_or_a_clear_error(tmp_path_factory, damage):
    data, path = TEXT.encode(), tmp_path_factory.getbasetemp() / "damaged"
    for at, piece in damage:
        data = data[:at] + piece + data[at + 1 :]
    path.write_bytes(mbox(message(0, "first")).encode() + data)
    with suppress(InputError):
        assert (
            "first@example.org"
            in open_feed([str(path)], Layout(), SourceOptions(), {}, ReadLog()).names
        )
