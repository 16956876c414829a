"""The files of mail servers, chat services and portals, laid out as those write them."""

import json
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from exports import EVENTS, address, expected, mailbox, records, seconds, slack_files, table
from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats import bundles, decompress

EXCHANGE = (
    "#Software: Microsoft Exchange Server\n#Version: 15.01\n#Date: 2022-06-11T00:00:00.000Z\n"
    "#Fields: date-time,source,event-id,message-id,recipient-address,sender-address"
)


def steps(t, who, n):
    return "\n".join(
        f"{t:%FT%T}.{ms}00Z,{source},{step},<{n}@x>,all@example.net,{address(who)}"
        for ms, source, step in (
            (0, "SMTP", "RECEIVE"),
            (4, "AGENT", "INFO"),
            (9, "STORE", "DELIVER"),
        )
    )


def test_a_tracking_log_is_read_by_sender_and_its_steps_get_a_warning(read, save):
    path = save(
        table(EXCHANGE, steps, EVENTS[:9])
        + table(EXCHANGE, lambda t, who, n: steps(t, who, n + 9), EVENTS[9:])
    )
    assert "--id" in read(path, time=("date-time",)).warnings
    found = read(path, id="message-id")
    assert (found.events, found.warnings) == (expected(address), "")


def test_a_log_whose_fields_change_is_refused(read, save):
    text = "#Fields: time from to\n2022-06-11 a b\n#Fields: time to from\n2022-06-12 b a\n"
    with pytest.raises(InputError, match="line 3: the fields change"):
        read(save(text))


def google_chat(t, who):
    said = f"{t:%A, %B} {t.day}, {t.year} at {t:%I:%M:%S}\u202f{t:%p} UTC"
    return {"creator": {"name": who.title(), "email": address(who)}, "created_date": said}


SOCRATA_COLUMNS = [
    {"name": "sid", "fieldName": ":sid"},
    {"name": "created_at", "fieldName": ":created_at"},
    {"name": "Occurred", "fieldName": "occurred"},
    {"name": "Beat", "fieldName": "beat"},
]
DOCUMENTS = {
    "Socrata": {
        "meta": {"view": {"approvals": [{"submittedAt": 1600000000}], "columns": SOCRATA_COLUMNS}},
        "data": records(lambda t, who: ["row-a", 1600000000, t.isoformat(), who]),
    },
    "Datasette": {
        "ok": True,
        "rows": records(lambda t, who: [str(t), who]),
        "columns": ["at", "by"],
    },
    "Telegram": {
        "name": "Choir",
        "messages": records(
            lambda t, who: {"date": t.isoformat(), "date_unixtime": str(seconds(t)), "from": who}
        ),
    },
    "Messenger": {
        "participants": [{"name": f"person {number}"} for number in range(30)],
        "messages": records(lambda t, who: {"sender_name": who, "timestamp_ms": seconds(t) * 1000}),
        "title": "Choir",
    },
    "Elasticsearch": {
        "hits": {
            "hits": records(lambda t, who: {"_source": {"@timestamp": str(t), "user": who}}),
            "total": 18,
        },
        "took": 3,
    },
    "ArcGIS": {
        "fields": [{"name": "OCC_DATE", "type": "esriFieldTypeDate"}],
        "features": records(lambda t, who: {"attributes": {"OCC": seconds(t) * 1000, "beat": who}}),
    },
}
TEXTS = {name: json.dumps(document, indent=1) for name, document in DOCUMENTS.items()} | {
    "WhatsApp on Android": '6/11/22, 07:00 - Ida changed the subject to "Plan: B"\n'
    + table("", "{t.month}/{t.day}/{t:%y, %H:%M} - {who}: first, this:\nand then that"),
    "WhatsApp with p. m.": table(
        "",
        lambda t, who, n: (
            f"{t:%d/%m/%Y, %I:%M}\u00a0{t:%p}"[:-1].lower() + f".\u00a0m. - {who}: sí"
        ),
    ),
    "WhatsApp on an iPhone": "[11/06/2022, 7:00:00\u202fAM] Choir: \u200eMessages are encrypted.\n"
    + table("", "\u200e[{t:%d/%m/%Y, %I:%M:%S}\u202f{t:%p}] ~\u202f{who}: \u200eimage omitted"),
    "WhatsApp in Finnish": table("", "[{t.day}.{t.month}.{t.year} klo {t:%H.%M.%S}] {who}: hei"),
    "WhatsApp below a title": table("Choir\n", "{t:%d.%m.%y, %H:%M} - {who}: hallo"),
    "JSON below a comment": "// saved today\n" + json.dumps(DOCUMENTS["Telegram"], indent=1),
    "IIS": table(
        "#Software: Microsoft Internet Information Services 10.0\n#Fields: date time user agent",
        "{t:%F %T} {who} Mozilla/5.0+(KHTML,+like+Gecko)",
    ),
    "Zeek": table(
        "#separator \\x09\n#path\tsmtp\n#fields\tts\tuid\tfrom\n#types\ttime\tstring\tstring",
        lambda t, who, n: f"{seconds(t)}.000000\tC{n}\t{who}",
    )
    + "#close\t2022-06-17-00-00-00\n",
    "a stray NUL": table("sent,sender,subject", "{t},{who},A rather long note\0"),
}


@pytest.mark.parametrize("layout", TEXTS)
def test_an_export_needs_no_flags(read, save, layout):
    found = read(save(TEXTS[layout]))
    assert (found.events, found.warnings) == (expected(), "")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=20)
@given(
    layout=st.sampled_from(sorted(TEXTS.keys() - {"a stray NUL"})),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_an_export_is_the_same_however_it_is_saved(read, save, layout, encoding, ending):
    assert read(save(TEXTS[layout].replace("\n", ending).encode(encoding))).events == expected()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("origin_timestamp_utc,sender_address,recipient_status", "{t},{who}@example.net,ok"),
        ("#TYPE Tracking\nTimestamp,Source,Sender", "{t},SMTP,{who}@example.net"),
        ("Sent;FROM: (NAME);FROM: (ADDRESS);FROM: (TYPE)", "{t};Roe;{who}@example.net;SMTP"),
    ],
)
def test_of_several_columns_for_a_sender_the_addresses_are_the_nodes(read, save, header, row):
    assert read(save(table(header, row))).events == expected(address)


def test_two_likely_columns_of_nodes_are_refused(read, save):
    with pytest.raises(InputError, match=r"not clear .* --node"):
        read(save(table("time,source,author_name", "{t},web,{who}")))


def test_google_chat_is_read_from_one_file_or_a_whole_takeout(read, save, bundle):
    chat = json.dumps({"messages": records(google_chat)})
    assert read(save(chat), node="creator.name").events == expected(str.title)
    files = {
        "Takeout/Google Chat/Groups/DM a/messages.json": chat.encode("utf-16"),
        "Takeout/Google Chat/Groups/DM a/group_info.json": '{"members": [{"name": "Ida"}]}',
        "Takeout/Google Chat/Groups/DM a/File-cat.png": b"\x89PNG\0\0",
        "Takeout/Google Chat/Groups/Space b/messages.json": '{"messages": []}',
    }
    assert read(bundle(files)).events == expected(address)


def test_a_slack_export_is_one_feed_whose_channels_can_be_chosen(read, bundle):
    path = bundle(slack_files() | {"__MACOSX/ops/2022-06-11.json": b"\0\5"})
    found = read(path)
    assert (sorted(found.events), found.skipped) == (expected(), {"blank node": 1})
    assert read(path, node="user", time=("ts",), where=("channel=ops",)).events == expected()[1::2]


def test_a_broken_file_of_an_export_is_named(read, bundle):
    with pytest.raises(InputError, match=r"ops/2022-06-30\.json is not a whole JSON list"):
        read(bundle(slack_files() | {"ops/2022-06-30.json": '[{"user": "ida"'}))


@pytest.mark.parametrize(
    ("name", "text", "node"),
    [
        ("_chat.txt", TEXTS["WhatsApp on an iPhone"], str),
        ("Takeout/Mail/All mail.mbox", mailbox("From: {who}@example.net"), address),
    ],
    ids=["WhatsApp", "Takeout"],
)
def test_the_main_file_of_a_zip_is_found_among_its_attachments(read, tmp_path, name, text, node):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("photo.jpg", b"\xff\xd8")
        archive.writestr(name, text)
    assert read(tmp_path / "a.zip").events == expected(node)


def test_one_zipped_file_is_no_chat_export_though_named_for_a_day(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("2022-06-11.json", table("", '{{"time": "{t}", "user": "{who}"}}'))
    assert read(tmp_path / "a.zip").events == expected()


def test_a_second_list_of_records_gets_a_warning(read, save):
    calls = records(lambda t, who: {"time": str(t), "user": who})
    found = read(save(json.dumps({"texts": calls[:2], "calls": calls})))
    assert found.events == expected()
    assert '"texts"' in found.warnings


@pytest.mark.parametrize(
    "row",
    [
        "{t:%b %d %T} mx postfix/qmgr[7]: A{n}: from=<{who}@example.net>, size=9 (queue active)",
        "{t:%FT%T}+00:00 mx postfix/qmgr[7]: A{n}: from=<{who}@example.net>, size=9",
        "{t} 1nzAbC-0003xY-{n:02} <= {who}@example.net H=mx P=esmtp",
        '192.0.2.1 - {who} [{t:%d/%b/%Y:%T} +0000] "GET / HTTP/1.1" 200 5',
        "{t} - INFO: {who} signed in",
    ],
    ids=["Postfix", "rsyslog", "Exim", "Apache", "a program's"],
)
def test_a_raw_log_is_refused_as_one(read, save, row):
    with pytest.raises(InputError, match=r"raw log, not a table\. Pick out"):
        read(save(table("", row)))


def test_a_half_of_the_day_in_an_unknown_language_is_refused(read, save):
    with pytest.raises(InputError, match="is not a time"):
        read(save(table("", "{t:%d/%m/%Y, %I:%M} μ.μ. - {who}: γεια")))


def test_a_bundle_past_its_limits_is_refused(read, bundle, monkeypatch):
    path = bundle(slack_files())
    for module in (bundles, decompress):
        monkeypatch.setattr(module, "MAX_MEMBERS", 5)
    with pytest.raises(InputError, match="more than 5 files"):
        read(path)


def test_depth_and_growth_are_limited_and_nothing_is_unpacked(read, save, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="128 deep"):
        read(save('{"data": [' + '{"a": ' * 100_000))
    (tmp_path / "/".join("d" * 34)).mkdir(parents=True)
    with pytest.raises(InputError, match="32 deep"):
        read(tmp_path / "d")
    (tmp_path / "in").mkdir()
    with zipfile.ZipFile(tmp_path / "in/a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("users.json", "[]")
        archive.writestr("../2022-06-11.json", '[{"ts": 1654935600, "user": "ida"}]' + " " * 10**6)
    assert read(tmp_path / "in/a.zip").events == expected()[:1]
    assert not list(tmp_path.rglob("*.json"))
    monkeypatch.setattr(decompress, "FREE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(tmp_path / "in/a.zip")
