import json
import logging
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest
from imapclient import IMAPClient, exceptions

from identity import CLIENT, SECRET, IdentityProvider
from mailboxes import ASCII_PASSWORD, PASSWORD, mailed, message, running_dovecot
from streamnet_connectors.addresses import source_name
from streamnet_connectors.errors import InputError
from streamnet_connectors.live import Access
from streamnet_connectors.mail import imap
from streamnet_connectors.oauth import TokenSource

MESSAGES = message(5, "ann"), message(1, "bob"), message(9, "cy")
EVENTS = mailed((1, "bob"), (5, "ann"), (9, "cy"))


@pytest.fixture(scope="module")
def dovecot():
    with running_dovecot() as server:
        yield server


@pytest.fixture
def login(dovecot, monkeypatch):
    monkeypatch.setattr(imap, "FETCHED_AT_ONCE", 2)
    monkeypatch.setattr(imap, "SEARCHED_AT_ONCE", 2)
    return {"access": Access(tls_ca=dovecot.ca), "imap_password": PASSWORD, "poll_every": 0.02}


@pytest.fixture(scope="module")
def provider(dovecot):
    with IdentityProvider() as running:
        dovecot.trust(running)
        yield running


@pytest.fixture(scope="module")
def own_inbox(dovecot, provider):
    """The address of the INBOX of the user that the provider's tokens name, with mail in it."""
    token = TokenSource(Access(**provider.login())).token()
    context = ssl.create_default_context(cafile=dovecot.ca)
    with IMAPClient("127.0.0.1", dovecot.port, ssl_context=context, timeout=30) as client:
        client.oauth2_login(CLIENT, token)
        for one in MESSAGES:
            client.append("INBOX", one.encode())
    return dovecot.url("INBOX").replace(dovecot.user, CLIENT)


def refuse(monkeypatch, method, words, times, when=lambda *arguments: True):
    """Makes a command fail as it does for a server's NO. Returns the list of its refusals."""
    real = getattr(IMAPClient, method)
    refusals = []

    def command(client, *arguments, **more):
        if len(refusals) < times and when(*arguments):
            refusals.append(arguments)
            raise (exceptions.LoginError if "login" in method else IMAPClient.Error)(words)
        return real(client, *arguments, **more)

    monkeypatch.setattr(IMAPClient, method, command)
    return refusals


def renumber(dovecot, folder, *messages):
    with dovecot.client() as client:
        before = client.folder_status(folder, ["UIDVALIDITY"])
        client.delete_folder(folder)
        client.create_folder(folder)
        assert client.folder_status(folder, ["UIDVALIDITY"]) != before
    dovecot.deliver(folder, *messages)


@pytest.mark.parametrize("starttls", [False, True])
def test_a_folder_is_read_in_time_order_and_left_as_it_was(dovecot, read, login, caplog, starttls):
    folder = dovecot.new_folder(*MESSAGES, "From: di@example.org\n\n", name='Büro "1" & 50% ')
    caplog.set_level(logging.DEBUG)
    found = read(dovecot.url(folder, starttls), **login)
    assert found.events == mailed((0, "di")) + EVENTS
    assert "cret" not in caplog.text + json.dumps(found.resume)
    assert "AUTHENTICATE" not in caplog.text
    with dovecot.client() as client:
        client.select_folder(folder)
        assert set(client.get_flags([1, 2, 3, 4]).values()) == {(b"\\Recent",)}


def test_no_body_is_fetched(dovecot, read, login, monkeypatch):
    url = dovecot.url(dovecot.new_folder(message(1, "ann", "Subject: private")))
    answers, fetch = [], IMAPClient.fetch
    monkeypatch.setattr(IMAPClient, "fetch", lambda *a: answers.append(fetch(*a)) or answers[-1])
    read(url, **login)
    assert [word in str(answers) for word in ("ann@", "private", "Hello")] == [True, False, False]


def test_a_server_without_sasl_gets_a_plain_login(dovecot, follow, login, monkeypatch):
    monkeypatch.setattr(IMAPClient, "has_capability", lambda client, name: False)
    url = dovecot.url("INBOX").replace(dovecot.user, "bob")
    assert follow(url, **login | {"imap_password": ASCII_PASSWORD}).to_end().last.connected


def test_a_second_run_reads_only_what_is_new(dovecot, read, login):
    folder = dovecot.new_folder(*MESSAGES)
    first = read(dovecot.url(folder), **login)
    idle = read(dovecot.url(folder), after=first, **login)
    assert (idle.events, idle.skipped) == ([], {})
    dovecot.deliver(folder, message(2, "di"))
    assert read(dovecot.url(folder), after=idle, **login).events == mailed((2, "di"))


def test_a_followed_folder_survives_a_hang_up_and_a_restart(dovecot, follow, login):
    folder = dovecot.new_folder()
    source = follow(dovecot.url(folder), **login).to_end()
    dovecot.deliver(folder, *MESSAGES[:1])
    source.to_end(1)
    dovecot.hang_up()
    dovecot.deliver(folder, *MESSAGES[1:2])
    source.to_end(2)
    dovecot.stop()
    try:
        assert source.until(lambda: not source.last.connected).at_end == {"0": False}
    finally:
        dovecot.start()
    dovecot.deliver(folder, *MESSAGES[2:])
    assert (sorted(source.to_end(3).events), source.records) == (EVENTS, 3)


def test_a_new_uidvalidity_neither_repeats_nor_loses_mail(dovecot, read, login):
    folder = dovecot.new_folder(*MESSAGES)
    first = read(dovecot.url(folder), **login)
    renumber(dovecot, folder, message(3, "di"), *MESSAGES[1:], message(9, "ed"))
    second = read(dovecot.url(folder), after=first, **login)
    assert (second.events, second.skipped) == (mailed((3, "di"), (9, "ed")), {"read before": 2})
    assert "renumbered" in second.notes


@pytest.mark.parametrize("renumbered", [False, True])
def test_a_hang_up_between_two_fetches_costs_nothing(dovecot, read, login, monkeypatch, renumbered):
    folder, fetch, calls = dovecot.new_folder(*MESSAGES), IMAPClient.fetch, []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            arguments[0].socket().shutdown(socket.SHUT_RDWR)
            if renumbered:
                renumber(dovecot, folder, *MESSAGES[::-1])
        return fetch(*arguments)

    monkeypatch.setattr(IMAPClient, "fetch", interrupted)
    found = read(dovecot.url(folder), **login)
    assert (found.events, found.skipped, len(calls) > 2) == (EVENTS, {}, True)


def test_a_message_that_the_server_cannot_read_is_rejected_alone(dovecot, follow, read, login):
    folder = dovecot.new_folder(*MESSAGES[:2], message(7, "damaged"), MESSAGES[2])
    dovecot.message_file(folder, "damaged").chmod(0)
    for cache in dovecot.message_file(folder, "ann").parents[1].glob("dovecot.index.cache"):
        cache.unlink()
    source = follow(dovecot.url(folder), **login).to_end(4)
    assert (source.events, source.reasons) == (EVENTS, [(3, "refused by the server")])
    assert not source.filtered
    with pytest.raises(InputError, match=r"UID 3.*--skip-bad-rows"):
        read(dovecot.url(folder), **login)


@pytest.mark.parametrize(
    ("words", "times", "only_uid", "rejected"),
    [
        ("Some messages could not be FETCHed (Failure)", 1000, 2, 1),
        ("[UNAVAILABLE] UID FETCH Server error while fetching messages", 1000, 2, 1),
        ("Some messages could not be FETCHed (Failure)", 4, 2, 0),
        ("System Error (Failure)", 24, None, 0),
    ],
)
def test_only_a_lasting_no_for_one_message_rejects_it(
    dovecot, read, login, monkeypatch, words, times, only_uid, rejected
):
    url = dovecot.url(dovecot.new_folder(*MESSAGES))
    refuse(monkeypatch, "fetch", words, times, lambda uids, items: only_uid in (None, *uids))
    found = read(url, **login, skip_bad_rows=True)
    assert found.events == EVENTS[rejected:]
    assert sum(found.skipped.values()) == rejected


@pytest.mark.parametrize(
    ("method", "words", "at_first"),
    [
        ("plain_login", "[ALERT] Too many simultaneous connections. (Failure)", True),
        ("select_folder", "Server Unavailable. 15", True),
        ("plain_login", "AUTHENTICATE failed.", False),
        ("select_folder", "User is authenticated but not connected.", False),
    ],
)
def test_a_busy_server_is_an_outage(dovecot, follow, login, monkeypatch, method, words, at_first):
    url = dovecot.url(dovecot.new_folder(*MESSAGES))
    source = follow(url, **login)
    if not at_first:
        source.to_end(3)
    with monkeypatch.context() as busy:
        refuse(busy, "search", "broken", times=1)
        refusals = refuse(busy, method, words, times=1000)
        source.until(lambda: len(refusals) > 1 and not source.last.connected)
    assert source.to_end(3).events == EVENTS


def test_a_login_that_the_server_calls_wrong_stops_even_a_running_source(
    dovecot, follow, login, monkeypatch
):
    source = follow(dovecot.url(dovecot.new_folder(*MESSAGES)), **login).to_end(3)
    refuse(monkeypatch, "plain_login", "[AUTHENTICATIONFAILED] Authentication failed.", times=1)
    refuse(monkeypatch, "search", "broken", times=1)
    with pytest.raises(InputError, match="refused the login"):
        source.until(lambda: False)


@pytest.mark.parametrize("mechanism", ["XOAUTH2", "OAUTHBEARER"])
def test_oauth_signs_in_and_a_token_for_another_is_refused(
    dovecot, provider, own_inbox, read, monkeypatch, caplog, mechanism
):
    monkeypatch.setattr(IMAPClient, "has_capability", lambda _, name: name == f"AUTH={mechanism}")
    caplog.set_level(logging.DEBUG, "streamnet")
    access = Access(tls_ca=dovecot.ca, **provider.login(oauth_scope="mail"))
    found = read(own_inbox, access=access)
    assert found.events == EVENTS
    with pytest.raises(InputError, match=r"refused the login.*--oauth-scope") as refusal:
        read(dovecot.url("INBOX"), access=access)
    shown = f"{caplog.text}{found.resume}{refusal.value}"
    assert not any(secret in shown for secret in (SECRET, *provider.issued))


def test_publish_forwards_a_mailbox_that_needs_oauth(dovecot, provider, own_inbox, broker, command):
    login = [f"--source-{name.replace('_', '-')}={text}" for name, text in provider.login().items()]
    topic = broker.url(broker.topic())
    done = command(
        "streamnet-replay", "publish", own_inbox, topic, "--source-ca", dovecot.ca, *login
    )
    assert done.status == 0, done.err
    assert "3 events" in done.out


def test_a_token_that_stops_working_is_renewed_across_an_outage_of_its_provider(
    dovecot, provider, own_inbox, follow, monkeypatch
):
    client = provider.login(oauth_refresh_token=provider.refresh_token)
    source = follow(own_inbox, access=Access(tls_ca=dovecot.ca, **client), poll_every=0.02)
    source.to_end(3)
    issued = len(provider.issued)
    monkeypatch.setattr(provider, "answer", (503, {}, ""))
    refusals = refuse(monkeypatch, "sasl_login", "[AUTHENTICATIONFAILED] Invalid token", times=1)
    refuse(monkeypatch, "search", "Session invalidated - AccessTokenExpired", times=1)
    source.until(lambda: refusals and not source.last.connected)
    provider.answer = None
    source.until(lambda: source.last.connected)
    assert (len(provider.issued), source.events) == (issued + 1, EVENTS)


def test_what_waiting_cannot_cure_stops_the_source(dovecot, follow, login):
    inbox = dovecot.url("INBOX")
    for url, change, cause in [
        (inbox, {"imap_password": "wrong-cret"}, "refused the login"),
        (inbox, {"imap_password": None}, "STREAMNET_IMAP_PASSWORD"),
        (inbox, {"imap_password": "cret\r\nx LOGOUT"}, "line break"),
        (inbox, {"access": Access()}, "not trusted"),
        (inbox.replace("127.0.0.1", "localhost"), {}, "not trusted"),
        (inbox.replace(f":{dovecot.port}", f":{dovecot.plain_port}"), {}, "imap:// for STARTTLS"),
        (dovecot.url("Nowhere"), {}, 'Cannot open.*"INBOX"'),
    ]:
        with pytest.raises(InputError, match=cause) as error:
            follow(url, **login | change).to_end()
        assert "cret" not in str(error.value)


def test_no_password_goes_to_a_server_without_tls(read):
    def serve(listener):
        with listener.accept()[0] as peer, peer.makefile("rb") as lines:
            peer.sendall(b"* OK\r\n")
            for line in lines:
                yield line.split()[1]
                peer.sendall(b"* CAPABILITY IMAP4rev1\r\n%s OK done\r\n" % line.split()[0])

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as thread:
        commands = thread.submit(set, serve(listener))
        with pytest.raises(InputError, match="never sent in the clear"):
            read(f"imap://ann@127.0.0.1:{listener.getsockname()[1]}", imap_password="x")
        assert commands.result(30) == {b"CAPABILITY"}


@pytest.mark.parametrize(
    "address",
    [
        "imaps://ann:cret@127.0.0.1/INBOX",
        "imaps://ann@example.org:cret@127.0.0.1",
        "imaps://ann:cr/cret@127.0.0.1",
        "imaps://ann@example.org:12/cret@127.0.0.1",
        "imaps://127.0.0.1/cret",
        "imaps://ann@127.0.0.1/cret%0d%0aLOGOUT",
    ],
)
def test_a_wrong_address_is_refused_and_not_repeated(address):
    with pytest.raises(InputError) as error:
        source_name(address)
    assert "cret" not in str(error.value)


def test_a_folder_keeps_its_name_however_it_is_reached():
    assert source_name("imaps://a%40b@LOCALHOST") == source_name("imap://a@b@localhost:1/inbox/")
