"""Who wrote a message, which messages count, and messages that are saved one to a file."""

import pytest

from exports import EVENTS, address, expected, mailbox, message
from streamnet_connectors.mail import headers

OWN = "From: {Name} <{who}@example.net>"
VIA = "From: {Name} via Users <users@example.org>\n"
REWRITTEN = {
    "Mailman 3": VIA + "Reply-To: users@example.org\nX-MailFrom: {who}@example.net",
    "Mailman 2, by Cc": VIA
    + "Reply-To: users@example.org\nCc: al@x.org, {Name} <{who}@example.net>",
    "Mailman 2, by Reply-To": VIA
    + "List-Id: <users.example.org>\nReply-To: users@example.org, {who}@example.net",
    "Google Groups": "From: \"'{Name}' via U\" <u@googlegroups.com>\n"
    "X-Original-Sender: {who}@example.net",
    "groups.io": 'From: "{Name} via groups.io" <{who}=example.net@groups.io>',
    "IETF": "From: {Name} <{who}=40example.net@dmarc.ietf.org>",
    "Sympa": 'From: "{Name} (via u Mailing List)" <u@example.org>\n'
    "X-Original-From: {who}@example.net",
    "LISTSERV": "From: {Name} <00{n}-dmarc-request@listserv.example.org>\n"
    "Reply-To: {who}@example.net",
    "no via": "From: {Name} <u@example.org>\nList-Post: <mailto:u@example.org>\n"
    "Cc: {Name} <{who}@example.net>",
}


@pytest.mark.parametrize("layout", REWRITTEN)
def test_an_author_is_one_node_whether_or_not_a_list_rewrote_them(read, save, layout):
    assert read(save(mailbox(REWRITTEN[layout], OWN))).events == expected(address)


@pytest.mark.parametrize(
    ("layout", "node"),
    [
        ("From: holidays at example.org ({Name})", "{} roe".format),
        ("From: {Name} <notifications@example.org>\nX-GitHub-Sender: {who}", str),
        ("From: {Name} (Jira) <jira@x.org>\nReply-To: reply+{n}@example.org", "{} roe".format),
    ],
)
def test_one_address_with_many_names_is_split_with_a_warning(read, save, layout, node):
    found = read(save(mailbox(layout)))
    assert found.events == expected(node)
    assert "one address has many people's names" in found.warnings


def test_an_address_stays_shared_after_a_restart_and_in_later_batches(read, tmp_path, monkeypatch):
    monkeypatch.setattr(headers, "_HELD_MESSAGES", 4)
    path = tmp_path / "list"
    layout = "From: users at example.org ({Name})"
    path.write_text(mailbox(layout, events=EVENTS[:9]))
    first = read(path)
    path.write_text(mailbox(layout, events=EVENTS[:10]))
    assert first.events + read(path, after=first).events == expected("{} roe".format)[:10]
    assert "users" not in str(first.resume[1])


def test_one_person_with_several_names_stays_one_node(read, save):
    names = "Ida Roe", "Roe, Ida", "I. Roe", "Ida Roe (work)", "Ida Smith"
    found = read(save(mailbox(*(f'From: "{name}" <ir7@lists.example.net>' for name in names[:4]))))
    assert {node for _, node in found.events} == {"ir7@lists.example.net"}
    found = read(save(mailbox(*(f'From: "{name}" <ir7@example.net>' for name in names))))
    assert {node for _, node in found.events} == {"ir7@example.net"}


def test_masked_addresses_get_a_warning_that_names_no_one(read, save):
    found = read(save(mailbox(OWN, "From: {who} @end|ng |rom ex@mp|e@net ({Name})")))
    assert "senders of one name (3) are several nodes" in found.warnings
    assert "ida" not in found.warnings.lower()


@pytest.mark.parametrize(
    ("kept", "deleted"),
    [
        ("X-Mozilla-Status: 0005", "X-Mozilla-Status: 1009"),
        ("X-Mozilla-Status2: 10000000", "X-Mozilla-Status2: 00200000"),
        ("X-Status: AF", "X-Status: AD"),
        ("X-Evolution: 0000002a-0011", "X-Evolution: 0000002a-0012"),
    ],
)
def test_deleted_messages_are_left_out_and_counted(read, save, kept, deleted):
    found = read(save(mailbox(f"{OWN}\n{kept}", f"{OWN}\n{deleted}", events=EVENTS[:6])))
    assert (found.events, found.skipped) == (expected(address)[:3], {"deleted message": 3})


def test_a_maildirs_trashed_messages_are_left_out(read, tmp_path):
    (tmp_path / "cur").mkdir()
    (tmp_path / "cur/1.T:2,S").write_text(message(OWN, *EVENTS[0]))
    (tmp_path / "cur/2.x:2,ST").write_text(message(OWN, *EVENTS[1]))
    found = read(tmp_path)
    assert (found.events, found.skipped) == (expected(address)[:1], {"deleted message": 1})


@pytest.mark.parametrize(
    ("kept", "other", "where"),
    [
        ("X-Gmail-Labels: Inbox,Not Spam", "X-Gmail-Labels: Unread,Spam", "X-Gmail-Labels!=Spam"),
        ('To: al@x.org, "Roe, B" <B@x.org>', "To: bb@x.org", "to=b@x.org"),
        ("References: <1@x> <2@x>", "References: <3@x>", "References=<2@x>"),
        ("Subject: Re", "Subject: Re, again", "Subject=Re"),
    ],
)
def test_where_matches_the_members_of_a_list(read, save, kept, other, where):
    path = save(mailbox(f"{OWN}\n{kept}", f"{OWN}\n{other}", events=EVENTS[:6]))
    found = read(path, where=(where,))
    assert (found.events, found.skipped) == (expected(address)[:3], {"filtered": 3})
    assert not found.warnings


def test_a_where_that_matches_no_message_gets_a_warning(read, save):
    found = read(save(mailbox(OWN)), where=("X-Gmail-Labels!=Junk",))
    assert '--where matched nothing for "junk"' in found.warnings


def test_eml_files_are_read_however_they_are_saved(read, bundle):
    def saved(at, text):
        ending = ["\n", "\r\n", "\r"][at % 3]
        return text.replace("\n", ending).encode(["utf-8", "utf-8-sig", "utf-16"][at // 3 % 3])

    files = {
        f"{'Inbox' if at % 2 else 'Sent/2022'}/{at}.{'eml' if at % 5 else 'EML'}": saved(
            at, message(OWN.upper().replace("{NAME}", "").replace("{WHO}", "{who}"), *event, at)
        )
        for at, event in enumerate(EVENTS)
    }
    found = read(bundle(files | {"index.html": "<html>", "Inbox/._1.eml": b"\0"}))
    assert (found.events, found.skipped) == (expected(address), {})


def test_eml_files_can_be_named_or_followed(read, follow, tmp_path):
    for at, event in enumerate(EVENTS[:2]):
        (tmp_path / f"{at}.eml").write_text(message(OWN, *event, at))
    assert read(tmp_path / "0.eml", tmp_path / "1.eml").events == expected(address)[:2]
    live = follow(tmp_path, poll_every=0.02).to_end(2)
    (tmp_path / "new.tmp").write_text(message(OWN, *EVENTS[2], 2))
    (tmp_path / "new.tmp").rename(tmp_path / "2.eml")
    assert live.to_end(3).events == expected(address)[:3]
