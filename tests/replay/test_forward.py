import json

import pytest

from mailboxes import mbox, message
from portals import Portal, crime
from streamnet_connectors.polled.retry import RetryPolicy
from streamnet_replay.publish import Publisher


@pytest.fixture
def topic(broker):
    return broker.url(broker.topic())


@pytest.fixture
def publish(command, topic):
    return lambda source, *flags: command("streamnet-replay", "publish", source, topic, *flags)


@pytest.fixture
def published(command, topic, tmp_path):
    def records():
        assert command("streamnet-replay", "record", topic, tmp_path / "saved").status == 0
        return list(map(json.loads, (tmp_path / "saved").read_text().splitlines()))

    return records


@pytest.fixture
def archive(tmp_path):
    path = tmp_path / "archive"
    path.write_text(mbox(message(5, "ann"), message(1, "bob")))
    return path


def test_a_dataset_is_forwarded_on_from_its_position(publish, published, tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMNET_APP_TOKEN", "cret")
    flags = "--time", "date", "--node", "beat", "--position", tmp_path / "position"
    with Portal() as portal:
        portal.add(crime(3, "007"), crime(1, "008"))
        assert "Published 2 events" in publish(portal.url, *flags).out
        portal.revise("clock = 1", "true")
        portal.add(crime(2, "009"))
        assert "Published 1 events" in publish(portal.url, *flags).out
    records = published()
    assert [(one["time"], one["node"]) for one in records] == [
        ("2024-01-01T12:00:00Z", "008"),
        ("2024-01-03T12:00:00Z", "007"),
        ("2024-01-02T12:00:00Z", "009"),
    ]
    assert len({one["id"] for one in records}) == 3
    assert portal.requests[-1][1]["X-App-Token"] == "cret"
    assert "cret" not in (tmp_path / "position").read_text()


def test_following_forwards_new_mail_and_a_crash_repeats_it_with_its_id(
    publish, published, archive, tmp_path, monkeypatch
):
    def deliver(patience, seconds):
        archive.write_text(archive.read_text() + mbox(message(9, "cy")))

    def send_then_crash(publisher, rows, send=Publisher.send, **how):
        send(publisher, rows, **how)
        if "cy@example.org" in rows["node"]:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(RetryPolicy, "wait", deliver)
        patch.setattr(Publisher, "send", send_then_crash)
        assert "Published 3" in publish(archive, "--follow", "--position", tmp_path / "at").out
    assert publish(archive, "--position", tmp_path / "at").status == 0
    records = published()
    assert [one["node"].partition("@")[0] for one in records] == ["bob", "ann", "cy", "cy"]
    assert records[2] == records[3]


def test_flags_that_do_not_fit_are_refused_and_spoil_no_file(publish, archive, tmp_path):
    table, other = tmp_path / "table", tmp_path / "other"
    table.write_text("time,node\n1,a\n")
    other.write_text(json.dumps({"route": "another", "position": {}}))
    for source, flags, cause in [
        (table, ["--follow"], "for a mailbox or a portal"),
        (archive, ["--follow", "--speed", 2], "replay a past"),
        (archive, ["--poll-every", "soon"], "--poll-every"),
        (archive, ["--position", table], "cannot be read as a position"),
        (archive, ["--position", other], "was forwarding another"),
        (archive, ["--position", tmp_path / "no" / "such"], "Cannot write"),
    ]:
        result = publish(source, *flags)
        assert (result.status, cause in result.err) == (2, True), result.err
    assert table.read_text() == "time,node\n1,a\n"


def test_publish_and_record_filter_rows_and_make_map_cells(command, publish, topic, tmp_path):
    table, saved = tmp_path / "table", tmp_path / "saved"
    table.write_text("time,kind,y,x\n1,a,10,20\n2,b,10,20\n3,a,-10,20\nsoon,a,10,20\n")
    flags = "--grid", "1km", "--lat", "y", "--lon", "x", "--where", "kind=a", "--skip-bad-rows"
    assert "Published 2 events" in publish(table, *flags).out
    result = command(
        "streamnet-replay", "record", topic, saved, "--where", "time!=1970-01-01T00:00:01Z"
    )
    assert "Left out 1" in result.out
    north, east = json.loads(saved.read_text())["node"].split()
    assert (north[-1], round(float(north[:-1])), round(float(east[:-1]))) == ("S", 10, 20)
