"""Mail with recipients, from a log to its edges, by every way in."""

import json
import re
from email.utils import format_datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamnet
from helpers import read_table
from services import Served
from streamnet_replay import correspondence, datasets
from streamnet_replay.bench import recipients as bench

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COLUMNS = {"time": "time", "node": "sender", "to": "recipient"}
SCALE = {"bin": "30s", "half_life": "5m"}
FIRM = correspondence.small_firm(60, np.random.default_rng(0))


@pytest.fixture(scope="module")
def rows():
    """A row for each recipient. Every third message is copied to the reception and an outsider."""
    messages = FIRM.messages(np.random.default_rng(1)).unique(["time", "sender"], keep="first")
    messages = messages.sort("time", "sender").with_row_index("id")
    copies = (
        messages[::3].with_columns(recipient=pl.lit(name))
        for name in ("reception@office.example", "client@elsewhere.example")
    )
    return pl.concat([messages, *copies]).sort("id", maintain_order=True)


@pytest.fixture(scope="module")
def lists(rows):
    return rows.group_by("id", "time", "sender", maintain_order=True).agg("recipient")


@pytest.fixture(scope="module")
def result(rows):
    return streamnet.run(rows, dedupe=True, **COLUMNS)


def json_records(frame):
    dated = frame.with_columns(pl.col("time").dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
    return [json.dumps(row).encode() for row in dated.iter_rows(named=True)]


@pytest.mark.parametrize("estimate", [streamnet.run, streamnet.fit])
def test_the_planted_edges_are_found_with_their_weights_waits_and_messages(rows, estimate):
    found = estimate(rows, id="id", **COLUMNS)
    edges = found.edges.filter("significant")
    joined = edges.join(FIRM.truth(), on=["source", "target"], suffix="_true")
    assert len(edges) - 1 <= len(joined) >= 8
    assert (joined["weight"] / joined["weight_true"]).median() == pytest.approx(1, abs=0.25)
    assert joined["delay_seconds"].median() == pytest.approx(7 * 60 * np.log(2), rel=0.3)
    sent = {(a, b): n for a, b, n in rows.unique().group_by("sender", "recipient").len().rows()}
    listed = found.edges["source", "target", "messages"].rows()
    assert all(sent[source, target] == count for source, target, count in listed)
    assert found.summary["nodes"] == 12


def test_rows_lists_and_a_mailbox_give_the_same_edges(rows, lists, result, tmp_path):
    lists.with_columns(pl.col("recipient").list.join("; ")).write_csv(tmp_path / "lists.csv")
    with (tmp_path / "mail.mbox").open("w") as mailbox:
        for _, time, sender, (first, *others) in lists.iter_rows():
            date = format_datetime(time).replace("-0000", "+0000")
            copies = ", ".join(f'"Doe, J." <{name}>' for name in others)
            mailbox.write(f"From {sender} {time.ctime()}\nFrom: {sender}\nDate: {date}\n")
            mailbox.write(f"To: {first}\nCc: {copies}\n\nHello.\n\n")
    for other in (
        streamnet.run(rows.sample(fraction=1, shuffle=True, seed=0), id="id", **COLUMNS),
        streamnet.run(tmp_path / "lists.csv", **COLUMNS),
        streamnet.run(tmp_path / "mail.mbox", to=["To", "Cc"]),
    ):
        assert_frame_equal(other.edges, result.edges, check_exact=True)


def test_kafka_gives_those_edges_after_a_kill(broker, state, tmp_path, rows, result):
    topic = broker.topic()
    records = json_records(rows)
    flags = "--state", state, "--checkpoint-every", "200ms", "--idle", "500ms", "--id", "id"
    service = Served(tmp_path, broker.url(topic), *flags, "--node", "sender", "--to", "recipient")
    cut = int(rows["id"].search_sorted(rows["id"][-1] // 2))
    broker.send(topic, records[:cut], linger_ms=20)
    with service:
        service.wait_for("events_total", rows["id"][cut])
        service.kill()
    broker.send(topic, records[cut:], linger_ms=20)
    with service:
        service.wait_for("events_total", result.summary["events"])
        assert service.api("edges") == result.edges.to_dicts()
        source, target, wait, count = result.edges[
            "source", "target", "delay_seconds", "messages"
        ].row(0)
        own = result.edges.filter((pl.col("source") == source) | (pl.col("target") == source))
        assert service.api(f"edges?node={source}") == own.to_dicts()
        assert service.metric("edge_messages", source=source, target=target) == count
        assert service.metric("edge_delay_seconds", source=source, target=target) == wait


def test_workers_give_those_edges_after_a_kill(broker, state, tmp_path, lists, result):
    topic = broker.topic()
    bins = broker.url(f"{topic}-bins")
    records = json_records(lists)
    shared = "--state", state, "--checkpoint-every", "200ms"
    flags = "--bins-topic", bins, "--shards", 3, "--idle", "500ms", "--node", "sender"
    flags += "--to", "recipient"
    intake = Served(tmp_path, broker.url(topic), *shared, *flags, command="intake")
    worker = Served(tmp_path, bins, *shared, command="worker")
    sent = 0
    for stop in (len(records) * 9 // 10, len(records)):
        broker.send(topic, records[sent:stop], linger_ms=20)
        sent = stop
        with intake, worker:
            intake.wait_for("events_total", stop)
            edges = intake.api("edges")
            if stop < len(records):
                intake.kill()
            assert worker.stop() == 0
    assert edges == result.edges.to_dicts()


@pytest.mark.parametrize("memory", [None, "10d"])
def test_a_state_goes_on_bit_for_bit_also_through_a_split(lists, memory, command, tmp_path):
    settings = COLUMNS | SCALE | {"memory": memory}
    streamnet.run(lists[:3000], state=tmp_path / "a", **settings)
    for old, new, *shards in (("a", "b", "--shards", 3), ("b", "c")):
        assert command("streamnet", "split", tmp_path / old, tmp_path / new, *shards).status == 0
    resumed = streamnet.run(lists[3000:], state=tmp_path / "c", **settings)
    whole = streamnet.run(lists, **settings)
    assert_frame_equal(resumed.edges, whole.edges, check_exact=True)
    assert resumed.summary["log_likelihood"] == whole.summary["log_likelihood"]
    with pytest.raises(ValueError, match=r"was made with `?to"):
        streamnet.run(lists[3000:], state=tmp_path / "c", time="time", node="sender")


@pytest.mark.parametrize("estimate", [streamnet.run, streamnet.fit])
def test_mail_to_everyone_is_scored_as_mail_without_recipients_is(lists, estimate):
    everyone = pl.lit(list(FIRM.spontaneous.names))
    settings = {"time": "time", "node": "sender", "model": "paper", **SCALE}
    addressed = estimate(lists.with_columns(recipient=everyone), to="recipient", **settings)
    plain = estimate(lists, **settings)
    score = plain.summary["log_likelihood"]
    assert addressed.summary["log_likelihood"] == pytest.approx(score, rel=0.002)


def test_pseudonyms_and_aliases_cover_recipients(lists, result, command, tmp_path, monkeypatch):
    def at_home(names):
        return names.replace({"assistant@office.example": "pa@home.example"})

    renamed = lists.with_columns(
        pl.when(pl.col("id") % 2 == 0).then(at_home(pl.col("sender"))).otherwise("sender"),
        pl.col("recipient").list.eval(at_home(pl.element())).list.join(", "),
    )
    renamed.write_csv(tmp_path / "mail.csv")
    (tmp_path / "aliases.csv").write_text("alias,name\npa@home.example,assistant@office.example\n")
    monkeypatch.setenv("STREAMNET_PSEUDONYMISE", "a long and secret key")
    flags = "--node", "sender", "--to", "recipient", "--aliases", tmp_path / "aliases.csv"
    folders = "--out", tmp_path / "out", "--state", tmp_path / "state"
    outcome = command("streamnet", "run", tmp_path / "mail.csv", *flags, *folders)
    assert outcome.status == 0, outcome.err
    edges = read_table(tmp_path / "out/edges.csv").filter("significant")
    assert sorted(edges["messages"]) == sorted(result.edges.filter("significant")["messages"])
    for path in (*(tmp_path / "out").iterdir(), *(tmp_path / "state").iterdir()):
        assert b".example" not in path.read_bytes()


def test_a_narrow_terminal_shows_whole_addresses(lists, result, command, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lists.write_parquet(tmp_path / "mail")
    flags = "--node", "sender", "--to", "recipient", "--out", tmp_path / "out"
    printed = command("streamnet", "run", tmp_path / "mail", *flags).out
    source, target, count = result.edges["source", "target", "messages"].row(0)
    assert re.search(rf"{source} +\n +> {target} .* {count:,} ", printed)


def test_candidates_restrict_the_pairs(lists):
    pair = "director@office.example", "assistant@office.example"
    for estimate in (streamnet.run, streamnet.fit):
        edges = estimate(lists, candidates=[pair], all_edges=True, **COLUMNS, **SCALE).edges
        assert edges["source", "target"].rows() == [pair]


def test_a_live_feed_whose_recipients_match_no_sender_gets_a_warning(lists, live, tmp_path):
    strangers = lists[:200].with_columns(recipient=pl.lit("nobody"))
    (tmp_path / "mail.jsonl").write_bytes(b"\n".join(json_records(strangers)) + b"\n")
    with live(
        tmp_path / "mail.jsonl", **COLUMNS | {"time": ["time"], "to": ["recipient"]}
    ) as service:
        service.wait_for("events_total", 200)
        assert (
            "None of the 200 recipients matches a sender" in service.api("summary")["warnings"][0]
        )


def test_a_fit_with_recipients_can_be_written(lists, tmp_path):
    streamnet.fit(lists.head(300), **COLUMNS, half_life="5m", out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["converged"] is True


@pytest.mark.parametrize("setting", [{"method": "em"}, {"prior": "sparse"}, {"fit_decay": "pair"}])
def test_a_fit_refuses_what_it_cannot_do_with_recipients(lists, setting):
    with pytest.raises(ValueError, match=f"Leave out .*{next(iter(setting))}"):
        streamnet.fit(lists, **COLUMNS, **setting)


def test_those_who_react_are_told_from_those_who_are_busy_together():
    found = bench.office_scores(seed=20, weight=0.3)
    assert found["true"] >= 0.93 * found["planted"]
    assert found["false"] <= 0.07 * (found["true"] + found["false"])
    assert bench.office_scores(seed=21, weight=0)["false"] <= 1


@pytest.mark.parametrize(
    ("name", "fewest", "turns"),
    [(datasets.EU, 250, 1), (datasets.RADOSLAW, 400, 1), (bench.SMS, 400, 0)],
)
def test_real_logs_have_hundreds_of_edges_and_are_predicted_better(real_feed, name, fewest, turns):
    scores = bench.log_scores(bench.read_log(real_feed(name)), turns)
    assert scores["significant"] >= fewest
    assert scores["gain"] > 0
    if turns:  # the SMS span four weeks, so a quarter of its pairs would be turned alike
        assert scores["turned"] <= 0.05 * scores["significant"]
