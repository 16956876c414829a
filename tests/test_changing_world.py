"""Edges that start and stop, nodes that come and go, and a new half-life, by every way in."""

import json
import zipfile
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import streamnet
from brokers import wait_until
from helpers import events_of
from services import Served
from streamnet.ingest.ingest import Ingest
from streamnet.ingest.roster import Tenure
from streamnet.model.durations import SECOND
from streamnet_replay.bench import changes as bench
from streamnet_replay.changing import Edge, changing_feed, days_of, passing_lives, steady_lives

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SCALE = {"bin": "1m", "half_life": "5m"}


def feed_of(lives, *edges, daily_events=20):
    rng = np.random.default_rng(100)
    return changing_feed(lives, edges, rng, daily_events=daily_events, half_life_minutes=5)


def day(number):
    return datetime(2015, 1, 5) + timedelta(days=number)


def until(feed, number):
    return feed.filter(pl.col("time") < day(number))


def since(feed, number):
    return feed.filter(pl.col("time") >= day(number))


def records(feed):
    return feed.with_columns(pl.col("time").dt.epoch("ms")).write_ndjson().encode().splitlines()


def write_lines(path, feed):
    with path.open("ab") as file:
        file.write(b"\n".join(records(feed)) + b"\n")
    return path


def significant(edges):
    return set(pl.DataFrame(edges).filter("significant", "active")["source", "target"].rows())


def holding(folder, name):
    """The files that hold a name, compressed or not."""
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        content = path.read_bytes()
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                content += b"".join(map(archive.read, archive.namelist()))
        if name.encode() in content:
            yield path.name


@pytest.fixture(scope="module")
def world():
    """On day 40 an edge stops and another starts. n10 leaves on day 20, and n11 comes on day 50."""
    lives = steady_lives(12, 70)
    lives[10, 1] = 20
    lives[11, 0] = 50
    edges = Edge(0, 1, 0.5, last_day=40), Edge(2, 3, first_day=40), Edge(4, 5, 0.2), Edge(10, 6)
    return feed_of(lives, *edges)


@pytest.mark.parametrize("seed", [100, 101])
def test_a_stop_and_a_start_are_reported_within_two_weeks_with_no_flags(seed):
    scores = bench.change_scores(seed, half_life_minutes=5, day=60)
    assert 0 < scores["stopped"] <= 14
    assert 0 < scores["started"] <= 14
    assert scores["false"] == 0


def test_two_steady_years_give_at_most_one_report():
    assert bench.false_changes(100, **SCALE) <= 1


def test_the_source_of_a_stopped_edge_is_no_influencer_a_year_later():
    edges = Edge(0, 1, 0.5, last_day=180), Edge(4, 5, 0.15), Edge(2, 3, first_day=520)
    result = streamnet.run(feed_of(steady_lives(30, 545), *edges), **SCALE)
    assert result.changes.drop("time").rows() == [("n0", "n1", "stopped"), ("n2", "n3", "started")]
    assert 180 < days_of(result.changes["time"])[0] <= 194
    assert significant(result.edges) == {("n4", "n5"), ("n2", "n3")}
    assert result.nodes.filter(pl.col("significant_edges") > 0)["node"].to_list() == ["n4", "n2"]
    assert result.edges.filter(source="n2", target="n3")["weight"][0] == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize("estimate", [streamnet.run, streamnet.fit])
def test_an_edge_can_stop_and_start_again(estimate):
    edges = Edge(0, 1, last_day=30), Edge(0, 1, first_day=60)
    result = estimate(feed_of(steady_lives(5, 90), *edges), **SCALE)
    assert result.changes["change"].to_list() == ["stopped", "started"]
    assert significant(result.edges) == {("n0", "n1")}


def test_changes_are_found_with_recipients(world):
    recipient = pl.col("node").replace_strict({"n0": "n1", "n2": "n3", "n4": "n5"}, default="n9")
    changes = streamnet.run(world.with_columns(to=recipient), to="to", **SCALE).changes
    assert set(changes.drop("time").rows()) == {("n0", "n1", "stopped"), ("n2", "n3", "started")}


def test_changes_are_found_among_the_allowed_edges_alone(world):
    pairs = [(f"n{a}", f"n{b}") for a in range(12) for b in range(12) if a != b and a != 0]
    allowed = pl.DataFrame(pairs, ["source", "target"], orient="row")
    changes = streamnet.run(world, candidates=allowed, **SCALE).changes
    assert changes.drop("time").rows() == [("n2", "n3", "started")]


def test_a_backlog_is_shown_once_it_is_learnt_without_waiting_for_a_turn(
    world, live, tmp_path, monkeypatch
):
    monkeypatch.setattr("streamnet.service.loop._FRESH_SECONDS", 3600)
    file = write_lines(tmp_path / "feed.jsonl", until(world, 10))
    with live(file) as service:
        wait_until(lambda: service.metric("events_total"), "a first result", 120)
        write_lines(file, since(until(world, 30), 10))
        enough = 0.9 * len(until(world, 30))
        wait_until(lambda: service.metric("events_total") > enough, "the backlog", 120)
        assert service.api("summary")["events"] > enough


def test_the_service_shows_the_changes_of_a_run(world, live, tmp_path):
    feed = until(world, 52)
    expected = streamnet.run(feed, refit_every="7d", **SCALE).changes
    with live(write_lines(tmp_path / "feed.jsonl", feed)) as service:
        service.wait_for("events_total", len(feed))
        assert service.api("changes") == expected.to_dicts()
        assert service.api("changes?limit=1") == expected.tail(1).to_dicts()
        assert service.metric("edge_changes", change="stopped") == 1
        assert service.metric("edge_changed", source="n0", target="n1", change="stopped") == 1
        still_active = pl.DataFrame(service.api("edges")).filter("active", source="n0")
        influence = service.metric("node_influence", node="n0")
        assert influence == pytest.approx(still_active["events"].sum())
        assert influence < service.metric("node_influence", node="n2") / 3
        assert service.metric("edge_weight", source="n0", target="n1") is None


def test_a_silent_node_retires_on_time_and_the_rest_is_kept(world):
    assert "n10" in streamnet.run(until(world, 49), forget_after="30d", **SCALE).nodes["node"]
    assert "n10" not in streamnet.run(until(world, 51), forget_after="30d", **SCALE).nodes["node"]
    result = streamnet.run(world, forget_after="30d", **SCALE)
    whole = streamnet.run(world, **SCALE)
    assert (result.summary["events"], result.summary["bins"]) == (len(world), whole.summary["bins"])
    assert set(result.nodes["node", "events"].rows()) < set(whole.nodes["node", "events"].rows())
    assert significant(result.edges) == {("n2", "n3"), ("n4", "n5")}
    assert set(result.changes.drop("time").rows()) == set(whole.changes.drop("time").rows())


def test_an_outage_retires_no_node(world):
    feed = pl.concat([until(world, 15), since(world, 55)]).filter(pl.col("node") != "n10")
    assert streamnet.run(feed, forget_after="20d", **SCALE).nodes["events"].sum() == len(feed)


def test_4000_names_pass_through_1000_places(live, tmp_path):
    feed = feed_of(passing_lives(4000, 300, 5), Edge(3690, 3691, 0.8), daily_events=10)
    with live(write_lines(tmp_path / "feed.jsonl", feed), max_nodes=1000) as service:
        service.wait_for("events_total", len(feed))
        assert service.metric("records_total", outcome="rejected") == 0
        assert 300 < service.metric("nodes") <= 1000
        assert ("n3690", "n3691") in significant(service.api("edges"))


@given(
    st.lists(st.tuples(st.integers(0, 60), st.sampled_from("abcdefgh")), min_size=1, max_size=60),
    st.sets(st.integers(0, 60), max_size=5),
    st.sampled_from([Tenure(3), Tenure(None, 8 * SECOND), Tenure(5, 12 * SECOND)]),
)
def test_retirements_lose_no_event_and_do_not_depend_on_batching(pairs, cuts, tenure):
    def closed(ends):
        ingest = Ingest(SECOND, dedupe=False)
        steps = []
        names = [ingest.binner.names]

        def take(bins, kept=None):
            cells = zip(bins.index[bins.cell_bins()], bins.nodes, bins.counts, strict=True)
            steps.extend((bin, names[-1][node]) for bin, node, n in cells for _ in range(n))
            if kept is not None:
                steps.append(tuple(names[-1][node] for node in kept))
                names.append(ingest.binner.names)

        ingest.retire_nodes(tenure, take)
        ingest.add(events_of(*pairs))
        for end in ends:
            take(ingest.close(end))
        return steps

    steps = closed([None])
    assert closed([*sorted(cuts), None]) == steps
    assert sorted(step for step in steps if step and not isinstance(step[0], str)) == sorted(pairs)


def test_only_names_past_the_limit_within_one_bin_are_rejected(live, tmp_path):
    rows = [(day(0), name) for name in "abcd"] + [(day(1), name) for name in "de"]
    feed = pl.DataFrame(rows, ["time", "node"], orient="row")
    with live(write_lines(tmp_path / "feed.jsonl", feed), max_nodes=3) as service:
        service.wait_for("events_total", 5)
        assert service.metric("records_total", outcome="rejected") == 1
        assert {row["node"] for row in service.api("nodes")} == {"c", "d", "e"}


def test_a_state_takes_a_new_half_life(world, state):
    streamnet.run(until(world, 60), state=state, bin="1m", half_life="3h")
    result = streamnet.run(since(world, 60), state=state, half_life="5m")
    assert (result.summary["half_life_seconds"], result.summary["events"]) == (300, len(world))
    assert_frame_equal(result.edges, streamnet.run(world, **SCALE).edges)
    later = pl.DataFrame({"time": [day(70)], "node": ["n1"]})
    assert streamnet.run(later, state=state).summary["half_life_seconds"] == 300


def test_a_state_takes_a_memory_and_keeps_its_weights(world, state):
    def weight(result):
        return result.network.to_matrix()[tuple(map(result.network.nodes.index, ("n0", "n1")))]

    before = weight(streamnet.run(until(world, 39), state=state, **SCALE))
    soon = streamnet.run(until(since(world, 39), 40), state=state, memory="4d")
    assert weight(soon) == pytest.approx(before, abs=0.05)
    assert weight(streamnet.run(since(world, 40), state=state)) < 0.1 < before


def test_workers_agree_through_kills_retirements_a_new_half_life_and_forgetting(
    world, broker, command, tmp_path
):
    feed = world.with_columns(pl.col("node").replace("n7", "leaver@example.org"))
    stages = [(0, 25, "20m"), (25, 55, "5m"), (55, 70, "5m")]
    topic = broker.topic()
    bins = broker.url(f"{topic}-bins")
    folder = tmp_path / "deployment"
    shared = "--state", folder, "--checkpoint-every", "200ms"
    flags = "--bin", "1m", "--forget-after", "30d", "--refit-every", "7d", "--idle", "300ms"
    sharding = "--bins-topic", bins, "--shards", 3
    intake = Served(tmp_path, broker.url(topic), *shared, *flags, *sharding, command="intake")
    worker = Served(tmp_path, bins, *shared, command="worker")
    single = Served(tmp_path, broker.url(topic), "--state", tmp_path / "single", *flags)
    total = 0
    for first, last, half_life in stages:
        part = until(since(feed, first), last)
        if last == 70:
            part = part.filter(pl.col("node") != "leaver@example.org")
            total -= until(feed, first)["node"].eq("leaver@example.org").sum()
            for stopped in (folder, tmp_path / "single"):
                assert command("streamnet", "forget", stopped, "leaver@example.org").status == 0
                assert not list(holding(stopped, "leaver"))
        total += len(part)
        broker.send(topic, records(part), linger_ms=20)
        services = [service.start("--half-life", half_life) for service in (single, intake)]
        try:
            if first == 25:
                intake.wait_for("pending_events", total)
                intake.kill()
                intake.start()
            with worker:
                for service in services:
                    service.wait_for("events_total", total)
                for route in ("edges", "nodes", "changes"):
                    assert intake.api(route) == single.api(route)
                changes = intake.api("changes")
                assert [one.stop() for one in (*services, worker)] == [0, 0, 0]
        finally:
            for service in services:
                service.kill()
    assert {change["source"] for change in changes} == {"n0", "n2"}


def test_a_run_goes_on_bit_for_bit_through_a_retirement_and_a_split(world, command, tmp_path):
    settings = SCALE | {"forget_after": "30d"}
    streamnet.run(until(world, 53), state=tmp_path / "a", **settings)
    for old, new, *shards in (("a", "b", "--shards", 3), ("b", "c")):
        assert command("streamnet", "split", tmp_path / old, tmp_path / new, *shards).status == 0
    resumed = streamnet.run(since(world, 53), state=tmp_path / "c", shards=2, **settings)
    whole = streamnet.run(world, state=tmp_path / "d", **settings)
    for table in ("edges", "nodes", "changes"):
        assert_frame_equal(getattr(resumed, table), getattr(whole, table), check_exact=True)


@pytest.mark.parametrize("scale", [{}, {"bin": None, "half_life": None}], ids=["given", "chosen"])
def test_a_forgotten_name_is_in_no_file_and_the_service_carries_on(
    world, live, state, command, tmp_path, scale, dead_letters
):
    feed = world.with_columns(pl.col("node").replace("n10", "Zoë Leaver"))
    path = write_lines(tmp_path / "feed.jsonl", until(feed, 30))
    with path.open("a") as file:
        for name in ("Zoë Leaver", "n1"):
            print(json.dumps({"time": "soon", "node": name}), file=file)
    with live(path, **scale) as service:
        service.wait_for("events_total", len(until(feed, 30)))
        assert "is using the state" in command("streamnet", "forget", state, "n1").err
    assert len(list(holding(state, "Leaver"))) == 3

    theirs = feed["node"].eq("Zoë Leaver").sum()
    outcome = command("streamnet", "forget", state, "zoë leaver")
    assert f"Erased {theirs} events and 1 dead letter." in outcome.out
    assert "cannot reach" in outcome.out
    assert not list(holding(state, "Leaver"))
    assert ["value" in letter for letter in dead_letters()] == [False, True]
    assert command("streamnet", "forget", state, "nobody").status == 2

    with live(write_lines(path, since(feed, 30)), **scale) as service:
        service.wait_for("events_total", len(feed) - theirs)
        assert service.metric("records_total", outcome="filtered") == theirs
        assert significant(service.api("edges")) == {("n2", "n3"), ("n4", "n5")}


def test_forgetting_covers_recipients_pseudonyms_and_allowed_edges(
    world, state, command, monkeypatch
):
    mail = world.with_columns(to=pl.col("node").replace_strict({"n4": "n5"}, default="outsider"))
    settings = {"to": "to", "state": state, "pseudonymise": "a long and secret key", **SCALE}
    pairs = [("n4", "n5"), ("n10", "n6")]
    before = streamnet.run(until(mail, 30), candidates=pairs, **settings)
    assert "STREAMNET_PSEUDONYMISE" in command("streamnet", "forget", state, "n10").err
    monkeypatch.setenv("STREAMNET_PSEUDONYMISE", settings["pseudonymise"])
    assert command("streamnet", "forget", state, "n10", "outsider").status == 0
    after = streamnet.run(since(mail, 30), candidates=pairs[:1], **settings)
    (gone,) = set(before.nodes["node"]) - set(after.nodes["node"])
    assert not list(holding(state, gone))
    assert after.edges.filter("significant")["messages"].to_list() == [mail["node"].eq("n4").sum()]


def test_a_state_is_refused_until_a_forgetting_that_was_cut_short_is_done(
    world, state, command, monkeypatch
):
    streamnet.run(until(world, 25), state=state, **SCALE)

    def fail(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("streamnet.state.folder.write_checkpoint", fail)
        assert "No space left" in command("streamnet", "forget", state, "n10").err
    with pytest.raises(ValueError, match="cut short"):
        streamnet.run(since(world, 25), state=state)
    assert command("streamnet", "forget", state, "n10").status == 0
    assert "n10" not in streamnet.run(since(world, 25), state=state).nodes["node"]
