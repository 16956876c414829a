import mailbox
import os
from pathlib import Path

import pytest

from mailboxes import START, mailed, message
from streamnet_connectors.errors import InputError
from streamnet_connectors.mail.maildir import MaildirReader


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "MaildirReader"


@pytest.fixture
def box(folder):
    return mailbox.Maildir(folder)


def show(folder, key):
    (folder / "new" / key).rename(folder / "cur" / f"{key}:2,S")


def test_messages_come_once_in_time_order_however_they_are_flagged(read, follow, box, folder):
    keys = [box.add(message(second, "ann")) for second in (5, 1, 9)]
    (folder / "tmp" / "unfinished").write_text(message(2, "bob"))
    (folder / "new" / ".hidden").write_text(message(2, "bob"))
    first = read(folder)
    assert first.events == mailed((1, "ann"), (5, "ann"), (9, "ann"))
    show(folder, keys[0])
    box.add(message(3, "bob"))
    source = follow(folder, first.resume[1], poll_every=0.01).to_end(1)
    assert source.source.name == first.resume[0]
    show(folder, keys[1])
    box.remove(keys[2])
    box.add(message(12, "cy"))
    assert source.to_end(2).events == mailed((3, "bob"), (12, "cy"))


def test_a_message_that_is_renamed_in_mid_sweep_is_still_read(read, box, folder, monkeypatch):
    keys, listing = [box.add(message(1, "ann"))], MaildirReader._list

    def list_then_rename(reader):
        found = listing(reader)
        if keys:
            show(folder, keys.pop())
        return found

    monkeypatch.setattr(MaildirReader, "_list", list_then_rename)
    assert read(folder).events == mailed((1, "ann"))


def test_odd_files_are_counted_or_timed_by_their_delivery(read, box, folder):
    Path(folder, "cur", "empty").touch()
    undated = folder / "cur" / os.fsdecode(b"\xff:2,")
    undated.write_text(f"X-Long: {'x' * 50_000}\nFrom: ann@example.org\n\nDate: 1 Jan 2020 10:00 Z")
    os.utime(undated, (START + 4, START + 4))
    found = read(folder)
    assert (found.events, found.skipped) == (mailed((4, "ann")), {"empty message": 1})


def test_an_empty_maildir_is_an_error_for_a_first_run(read, box, folder):
    with pytest.raises(InputError, match="has no events"):
        read(folder)


def test_a_maildir_that_goes_away_is_waited_for(follow, box, folder):
    box.add(message(1, "ann"))
    source = follow(folder, poll_every=0.01).to_end(1)
    away = folder.rename(folder.with_name("away"))
    assert source.until(lambda: not source.last.connected).at_end == {"0": False}
    away.rename(folder)
    box.add(message(2, "bob"))
    assert source.to_end(2).events == mailed((1, "ann"), (2, "bob"))
