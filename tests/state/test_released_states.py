"""States that releases wrote must open in every later one, and carry on as if never stopped.

`tests/save_states.py` made each folder in `tests/states`, and says how each state was stopped.
These tests use the command and its routes alone, so they hold whatever moves inside the package.
"""

import base64
import io
import json
import shutil
import zipfile
from operator import itemgetter

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from brokers import wait_until
from save_states import (
    BINS_RECORDS,
    CLOSE_SOON,
    EARLY,
    FEED,
    LATER,
    LONG_DAYS,
    MID_BIN,
    MID_WARM_UP,
    PSEUDONYMS,
    REFITS,
    SHARDS,
    STATES,
    long_feed,
    never_stopped,
    streamnet,
    tables_served,
    tables_written,
)
from services import Served

FORMAT_1 = STATES / "format-1"


@pytest.fixture(params=sorted(STATES.glob("format-*")), ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def copy_of(release, tmp_path):
    """Returns a copy of a saved state, which a test may change."""
    return lambda name: shutil.copytree(release / name, tmp_path / name)


@pytest.fixture
def check(release, tmp_path):
    """Holds the tables reached from a state to a run that never stopped, and to the release's."""

    def compare(name, reached):
        expected = never_stopped(name, tmp_path / "never-stopped")
        for table in sorted({"edges", "nodes", "forecast", *reached}):
            assert len(expected[table]) or table == "changes", table
            ranked = table != "drift"  # whose route sorts it, and whose file does not
            assert_frame_equal(
                reached[table], expected[table], check_exact=True, check_row_order=ranked
            )
        # There the release's service chose another time scale than its run, which was a fault.
        if (release.name, name) != ("format-1", "warm-up"):
            assert_near_the_release(reached, release, name)

    return compare


def assert_near_the_release(reached, release, name):
    """Compares only events, self-weights and weights, since the test of an edge may improve.

    Weights are those of the edges that the release found significant, which must still be listed.
    """
    columns = ["node", "events", "self_weight"]
    stored = pl.read_csv(release / f"{name}.nodes.csv")[columns].sort("node")
    found = reached["nodes"][columns].sort("node")
    assert found["events"].to_list() == stored["events"].to_list()
    assert_frame_equal(found, stored, rel_tol=0.01)

    pair = ["source", "target"]
    stored = pl.read_csv(release / f"{name}.edges.csv").filter("significant")[[*pair, "weight"]]
    found = reached["edges"][[*pair, "weight"]].join(stored, on=pair, how="semi")
    assert len(stored)
    assert_frame_equal(found.sort(pair), stored.sort(pair), rel_tol=0.01)


def publish(broker, events):
    """Returns the address of the topic that the states were reading, filled from offset 0."""
    broker.send(broker.topic(name="events"), events, linger_ms=20)
    return broker.url("events")


def bins_records(release):
    return list(map(json.loads, (release / BINS_RECORDS).read_text().splitlines()))


def test_a_run_with_pseudonyms_carries_on_within_its_last_bin(copy_of, check, tmp_path):
    flags = *REFITS, *PSEUDONYMS, "--state", copy_of("run"), "--out", tmp_path / "out"
    streamnet("run", "-", *flags, events=FEED[MID_BIN:])
    check("run", tables_written(tmp_path / "out"))


def test_a_service_carries_on_from_its_offsets_and_remembers_ids(
    copy_of, check, own_broker, tmp_path
):
    source = publish(own_broker, [*EARLY, EARLY[-1], *LATER])
    with Served(tmp_path, source, *REFITS, *CLOSE_SOON, "--state", copy_of("service")) as service:
        reached = tables_served(service)
        assert service.api("summary")["skipped"] == {"duplicate id": 1}
    check("service", reached)


@pytest.mark.parametrize("name", ["open-bins", "backlog"])
def test_a_service_fills_its_open_bins_and_finishes_its_em_refit(
    name, copy_of, check, own_broker, tmp_path
):
    flags = *REFITS, "--refit", "em", *CLOSE_SOON, "--state", copy_of(name)
    with Served(tmp_path, publish(own_broker, FEED), *flags) as service:
        reached = tables_served(service)
        assert service.api("summary")["skipped"] == {}
        # The state is in its warm-up, so the present model learns it again, with both refits.
        assert service.metric("refits_total", outcome="succeeded") == 2
        reached["drift"] = pl.DataFrame(service.api("drift")["nodes"])
    check(name, reached)


def test_a_service_in_its_warm_up_chooses_the_time_scale_again(
    copy_of, check, own_broker, tmp_path
):
    flags = *CLOSE_SOON, "--state", copy_of("warm-up")
    with Served(tmp_path, publish(own_broker, FEED), *flags) as service:
        reached = tables_served(service)
        assert service.api("summary")["skipped"] == {}
    check("warm-up", reached)


def test_a_deployment_learns_the_bins_that_were_unread_unsent_and_open(
    release, copy_of, check, own_broker, tmp_path
):
    state = copy_of("intake-and-workers")
    bins = own_broker.url(own_broker.topic(SHARDS, name="bins"))
    for shard in range(SHARDS):
        records = [record for record in bins_records(release) if record["partition"] == shard]
        assert [record["offset"] for record in records] == list(range(len(records)))
        values = [base64.b64decode(record["value"]) for record in records]
        own_broker.send("bins", values, partition=shard)
    flags = *REFITS, *CLOSE_SOON, "--bins-topic", bins, "--state", state
    intake = Served(tmp_path, publish(own_broker, FEED), *flags, command="intake")
    with Served(tmp_path, bins, "--state", state, command="worker") as worker:
        # Workers are upgraded first, so they meet the deployment.zip that the release wrote.
        for shard in range(SHARDS):
            worker.wait_for("consumer_lag_records", 0, partition=str(shard))
        with intake:
            reached = tables_served(intake)
            assert intake.api("summary")["skipped"] == {}
    check("intake-and-workers", reached)


def test_a_worker_reads_a_new_bins_topic_that_ends_at_its_saved_offset(own_broker, tmp_path):
    state = shutil.copytree(FORMAT_1 / "intake-and-workers", tmp_path / "state")
    bins = own_broker.url(own_broker.topic(SHARDS, name="bins"))
    awaited = []
    for shard in range(SHARDS):
        folder = state / f"shards/{shard}"
        saved = max(map(stored_in, folder.glob("checkpoint-*.zip")), key=itemgetter("number"))
        records = [record for record in bins_records(FORMAT_1) if record["partition"] == shard]
        values = [base64.b64decode(record["value"]) for record in records]
        offset = saved["offset"]
        own_broker.send("bins", values[1 : offset + 1], partition=shard)
        awaited.append(folder / f"summary-{saved['number'] + 1}.zip")
    assert not any(file.exists() for file in awaited)
    with Served(tmp_path, bins, "--state", state, command="worker"):
        wait_until(lambda: all(file.exists() for file in awaited), "the next summaries", 120)


@pytest.mark.parametrize(("name", "count"), [("deployment", len(EARLY)), ("full-blocks", MID_BIN)])
def test_shards_with_allowed_edges_and_full_blocks_are_joined_and_carry_on(
    name, count, copy_of, check, tmp_path
):
    streamnet("split", copy_of(name), tmp_path / "joined")
    flags = *REFITS, "--state", tmp_path / "joined", "--out", tmp_path / "out"
    streamnet("run", "-", *flags, events=FEED[count:])
    check(name, tables_written(tmp_path / "out"))


def carried_on(folder, later):
    """Returns the tables of the state that is past its warm-up, once it has had a later feed."""
    state = shutil.copytree(FORMAT_1 / "past-warm-up", folder / "state")
    assert stored_in(state / "checkpoint.zip")["engine"]["pipeline"]["warm_up"] is None
    streamnet("run", "-", "--state", state, "--out", folder / "out", events=later)
    return tables_written(folder / "out")


def test_a_state_past_its_warm_up_keeps_its_weights(tmp_path):
    later = long_feed(np.tile([LONG_DAYS, LONG_DAYS + 0.1], (10, 1)))
    reached = carried_on(tmp_path, later)
    stored = pl.read_csv(FORMAT_1 / "past-warm-up.edges.csv").filter("significant")
    columns = "source", "target", "weight"
    found = reached["edges"].filter("significant")
    assert_frame_equal(found[columns], stored[columns], rel_tol=0.01)
    before = pl.read_csv(FORMAT_1 / "past-warm-up.nodes.csv")["events"].sum()
    assert reached["nodes"]["events"].sum() == before + len(later)


def test_a_state_past_its_warm_up_goes_on_to_follow_the_nodes_levels(tmp_path):
    """Two nodes become five times as busy together. The release gave them weights of 0.19."""
    lives = np.tile([LONG_DAYS, LONG_DAYS + 150.0], (10, 1))
    surge = np.zeros((10, 2))
    surge[8:] = LONG_DAYS + 20, LONG_DAYS + 150
    reached = carried_on(tmp_path, sorted([*long_feed(lives), *long_feed(surge, daily_events=80)]))
    edges = reached["edges"]
    assert edges.filter("significant")["source", "target"].rows() == [("n0", "n1"), ("n2", "n3")]
    assert edges.filter(~pl.col("significant"))["weight"].max() < 0.15


def stored_in(path):
    """Returns the state in a file of format 1, with its arrays in place, read without streamnet."""
    with zipfile.ZipFile(path) as archive:

        def with_arrays(value):
            if "$array" not in value:
                return value
            return np.load(io.BytesIO(archive.read(f"{value['$array']}.npy")))

        stored = json.loads(archive.read("state.json"), object_hook=with_arrays)
    assert stored["format"] == 1
    return stored["state"]


@pytest.mark.parametrize("name", ["run", "open-bins", "backlog"])
def test_the_saved_state_has_open_bins_and_a_refit_under_way(name):
    engine = stored_in(FORMAT_1 / name / "checkpoint.zip")["engine"]
    assert len(engine["intake"]["binner"]["times"])
    assert engine["pipeline"]["learner"]["refits"]["challenge"]


@pytest.mark.parametrize(
    "name", ["run", "open-bins", "backlog", "full-blocks", "intake-and-workers"]
)
def test_the_saved_state_stops_after_the_feeds_last_doubling(name):
    """A warm-up is learnt again when the cells double, which would hide a wrong restore."""
    shards = sorted((FORMAT_1 / name).glob("shards/*/checkpoint-*.zip"))
    state = stored_in(shards[-1] if shards else FORMAT_1 / name / "checkpoint.zip")
    cells = state.get("engine", state)["pipeline"]["cells"]
    assert cells.bit_length() == len(FEED).bit_length()


def test_the_saved_services_have_a_finished_em_refit_and_a_backlog():
    pipeline = stored_in(FORMAT_1 / "open-bins/checkpoint.zip")["engine"]["pipeline"]
    assert pipeline["learner"]["refits"]["drift"]
    pipeline = stored_in(FORMAT_1 / "backlog/checkpoint.zip")["engine"]["pipeline"]
    assert len(pipeline["backlog"]["index"])


def test_the_saved_warm_up_has_made_a_choice_and_keeps_its_events():
    state = stored_in(FORMAT_1 / "warm-up/checkpoint.zip")
    assert 0 < state["live"]["warm_up"]["used"] < MID_WARM_UP
    assert len(state["engine"]["intake"]["kept"]["times"]) == MID_WARM_UP


def test_the_saved_deployment_has_bins_that_are_unread_unsent_and_open():
    folder = FORMAT_1 / "intake-and-workers"
    engine = stored_in(folder / "checkpoint.zip")["engine"]
    assert len(engine["intake"]["binner"]["times"])
    for shard in range(SHARDS):
        in_topic = sum(record["partition"] == shard for record in bins_records(FORMAT_1))
        checkpoints = (folder / f"shards/{shard}").glob("checkpoint-*.zip")
        assert 0 < max(stored_in(file)["offset"] for file in checkpoints) < in_topic
        assert max(number for number, *_ in engine["pipeline"]["unsent"]) > in_topic
