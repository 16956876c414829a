from datetime import UTC, datetime

import pytest

from mailboxes import START, mailed, mbox, message
from streamnet_connectors.errors import InputError
from streamnet_connectors.mail.dates import read_date
from streamnet_connectors.senders import address_in


@pytest.mark.parametrize(
    "written",
    [
        "Ann@Example.ORG",
        "Ann Lee <ann@example.org>",
        "Lee, Ann <ann@example.org>",
        '"Lee, Ann <boss@example.org>" < ann@example.org >',
        "ann at example.org (Ann (at home) Lee)",
        "ann at example.org (bob@example.org)",
        "Ann <ann at example.org>",
        "Ann Lee ann@example.org",
        "Ann Lee [mailto:ann@example.org]",
        "ann@example.org, bob@example.org",
        "=?utf-8?q?Zo=C3=AB_=3Cbob=40example=2Eorg=3E?= <ann@example.org>",
        "=?utf-8?q?Ann_=3Cann=40example=2Eorg=3E?=",
        "Ann <ann@example.org.INVALID>",
    ],
)
def test_every_spelling_of_a_sender_is_one_address(written):
    assert address_in(written) == "ann@example.org"


@pytest.mark.parametrize(
    ("written", "node"),
    [
        ("MAILER-DAEMON", "mailer-daemon"),
        ('"Ann Lee"', "ann lee"),
        ("Mail System <>", "mail system"),
        ('"ann lee"@example.org', '"ann lee"@example.org'),
        ("ann+work@example.org", "ann+work@example.org"),
        ("Zoe\u0308@example.org", "zoë@example.org"),
        ("@nn m@iii@g oii ex@mpie@org (Ann)", "@nn m@iii@g oii ex@mpie@org"),
        ("<>", ""),
    ],
)
def test_odd_senders_stay_apart(written, node):
    assert address_in(written) == node


@pytest.mark.parametrize(
    "written",
    [
        "Mon, 22 Jan 2007 14:05:00 +0100 (CET)",
        "22 Jan 07 08:05 EST",
        "Mon, 22 Jan 2007 14:05:00 MET",
        "Mon, 22 Jan 2007 13:05:00 -0000",
        "Mon, 22 Jan 107 13:05:00 GMT",
        "Mon, 22 Jan 2007 18:35:00 +05:30",
        "Mon, 22 Jan 2007 10:05:00 GMT-03:00",
        "Monday, January 22, 2007 1:05:00 PM +0000",
        "Mon Jan 22 13:05:00 +0000 2007",
        "2007-01-22T14:05:00+01:00",
    ],
)
def test_every_spelling_of_a_date_is_one_time(written):
    assert read_date(written) == datetime(2007, 1, 22, 13, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    "date",
    ["", "soon", "31 Feb 2020 10:00 +0000", "1 Jan 1970 00:00 +0000", "1 Jan 2150 00:00 GMT"],
)
def test_a_message_without_a_usable_date_is_timed_by_its_delivery(read, save, date):
    found = read(save(mbox(f"From: ann@example.org\nDate: {date}\n")))
    assert found.events == mailed((0, "ann"))
    assert "timed by their delivery: 1" in found.notes


def test_a_date_without_a_zone_is_in_the_given_one(read, save):
    path = save(mbox("From: ann@example.org\nDate: 14 Nov 2023 23:13:20\n"))
    found = read(path, timezone="Europe/Berlin")
    assert found.events == [(START * 10**9, "ann@example.org")]
    assert "no known time zone" in found.notes


def test_a_message_with_no_time_at_all_stops_the_run_unless_skipped(read, save):
    path = save(mbox(message(1, "ann")) + "From - \nFrom: bob@example.org\nDate: soon\n")
    with pytest.raises(InputError, match=r"line 8: .*soon.*--skip-bad-rows"):
        read(path)
    found = read(path, skip_bad_rows=True)
    assert (found.events, found.skipped) == (mailed((1, "ann")), {"unreadable time": 1})


def test_the_author_is_found_behind_a_list_that_rewrites_senders(read, save):
    rewritten = "From: Ann via Devel <devel@example.org>", "Reply-To: ann@example.org"
    listed = message(1, "x", *rewritten, "List-Id: <devel.example.org>")
    found = read(save(mbox(listed, message(2, "x", *rewritten))))
    assert found.events == mailed((1, "ann"), (2, "ann"))


def test_other_headers_can_be_the_time_and_the_node(read, save):
    received = "Received: from a by b;\n\tTue, 14 Nov 2023 22:13:27 +0000"
    path = save(mbox(message(1, "ann", received, "TO: Bob\n <Bob@example.org>"), message(2, "cy")))
    found = read(path, time=("received",), node="To")
    assert (found.events, found.skipped) == (mailed((7, "bob")), {"blank node": 1})


def test_messages_can_be_chosen_by_a_header(read, save):
    path = save(mbox(message(1, "ann", "List-Id: Devel <devel.example.org>"), message(2, "bob")))
    found = read(path, where=("list-id=devel.example.org",))
    assert (found.events, found.skipped) == (mailed((1, "ann")), {"filtered": 1})
    assert read(path, where=("List-Id=",)).events == mailed((2, "bob"))


@pytest.mark.parametrize("name", ["2", "From)] FLAGS", "a\r\nb"])
def test_only_a_headers_name_is_taken_for_a_column(read, save, name):
    with pytest.raises(InputError, match="headers, not columns"):
        read(save(mbox(message(1, "ann"))), node=name)
