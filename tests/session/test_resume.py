"""The state folder: carrying on from it, and what happens when it is hurt."""

import json
import resource
import sys

import numpy as np
import pytest

from brokers import wait_until
from helpers import subset
from services import Served, network_in
from streamnet.model.durations import DAY
from streamnet.model.errors import SettingsError
from streamnet.state import checkpoint
from streamnet_replay import scenarios

MODEL = "--bin", "1m", "--half-life", "5m", "--refit-every", "7d"
EVENTS = scenarios.office().events(40, np.random.default_rng(0))
EARLY = EVENTS.times < scenarios.START + 25 * DAY


def saved_as(path, chosen=slice(None)):
    with path.open("ab") as file:
        frame = scenarios.events_frame(subset(EVENTS, chosen))
        frame.write_csv(file, include_header=not file.tell())
    return path


@pytest.fixture
def run(command, tmp_path):
    def run(source, *flags):
        return command("streamnet", "run", source, "--out", tmp_path / "out", *flags)

    return run


@pytest.fixture
def whole(run, tmp_path):
    assert run(saved_as(tmp_path / "whole.csv"), *MODEL).status == 0
    return network_in(tmp_path / "out")


@pytest.fixture
def archive(run, state, tmp_path):
    assert run(saved_as(tmp_path / "early.csv", EARLY), *MODEL, "--state", state).status == 0


@pytest.mark.usefixtures("archive")
def test_an_archive_and_then_a_live_feed_that_repeats_it_equal_one_run(whole, live, tmp_path):
    with live(tmp_path / "whole.csv") as service:
        service.wait_for("events_total", len(EVENTS))
        assert service.network() == whole
        assert service.metric("records_total", outcome="late") == EARLY.sum()


@pytest.mark.usefixtures("archive")
def test_a_second_run_carries_on_with_the_saved_settings(whole, run, state, tmp_path):
    later = saved_as(tmp_path / "later.csv", ~EARLY)
    assert run(later, "--state", state, "--refit-every", "7d", "--shards", "3").status == 0
    assert network_in(tmp_path / "out") == whole


@pytest.mark.usefixtures("archive")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--bin", "2m"), "with --bin 1m, not --bin 2m"),
        (("--model", "paper"), "with --model wide, not --model paper"),
        (("--dedupe",), "without --dedupe"),
        (("--grid", "1km"), "without --grid"),
        (("--pseudonymise", "key"), "without --pseudonymise"),
    ],
)
def test_settings_that_contradict_the_state_are_refused(run, state, tmp_path, flags, message):
    before = (state / "checkpoint.zip").read_bytes()
    outcome = run(tmp_path / "early.csv", "--state", state, *flags)
    assert (outcome.status, message in outcome.err) == (2, True)
    assert (state / "checkpoint.zip").read_bytes() == before


@pytest.mark.parametrize("damage", ["one bit", "cut short", "emptied"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(
    whole, live, state, tmp_path, caplog, damage
):
    for chosen, total in ((EARLY, EARLY.sum()), (~EARLY, len(EVENTS))):
        with live(saved_as(tmp_path / "feed.csv", chosen)) as service:
            service.wait_for("events_total", total)
    content = bytearray((state / "checkpoint.zip").read_bytes())
    content[len(content) // 2] ^= 1
    hurt = content[: {"one bit": None, "cut short": 5000, "emptied": 0}[damage]]
    (state / "checkpoint.zip").write_bytes(hurt)
    with live(tmp_path / "feed.csv") as service:
        service.wait_for("events_total", len(EVENTS))
        assert service.network() == whole
    assert "checkpoint is damaged" in caplog.text
    assert (state / "checkpoint.damaged.zip").read_bytes() == hurt


@pytest.mark.usefixtures("archive")
def test_a_state_with_no_whole_checkpoint_is_refused_and_kept(run, state, tmp_path):
    (state / "checkpoint.zip").write_bytes(b"junk")
    outcome = run(tmp_path / "early.csv", "--state", state)
    assert (outcome.status, "Every checkpoint is damaged" in outcome.err) == (2, True)
    assert (state / "checkpoint.zip").read_bytes() == b"junk"


def test_a_checkpoint_from_a_later_release_is_refused(run, state, tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(checkpoint, "FORMAT", 99)
        assert run(saved_as(tmp_path / "early.csv", EARLY), "--state", state).status == 0
    assert "has format 99" in run(tmp_path / "early.csv", "--state", state).err


def test_two_services_cannot_share_a_folder(live, command, state, tmp_path):
    with live(tmp_path / "feed.csv"):
        outcome = command("streamnet", "serve", tmp_path / "feed.csv", "--state", state)
    assert (outcome.status, "Another streamnet is using" in outcome.err) == (2, True)


def test_another_source_needs_a_reset(live, tmp_path):
    with live(saved_as(tmp_path / "one.csv", EARLY)) as service:
        service.wait_for("events_total", EARLY.sum())
    other = saved_as(tmp_path / "other.csv", ~EARLY)
    with pytest.raises(SettingsError, match="--reset-position"), live(other):
        pass
    with live(other, reset_position=True) as service:
        service.wait_for("events_total", len(EVENTS))


@pytest.mark.skipif(sys.platform != "linux", reason="limits a running process's file size")
@pytest.mark.parametrize("then", ["space is freed", "it is killed"])
def test_a_full_disk_is_reported_and_loses_nothing(whole, state, tmp_path, then):
    """A limit on file size fails the write part-way through, as a full disk does."""
    feed = saved_as(tmp_path / "feed.csv", EARLY)
    flags = *MODEL, "--state", state, "--idle", "300ms", "--checkpoint-every", "100ms"
    with Served(tmp_path, feed, *flags, "--log-format", "json") as service:
        service.wait_for("events_total", EARLY.sum())
        limits = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (30_000, limits[1]))
        saved_as(feed, ~EARLY)
        service.wait_for("events_total", len(EVENTS))
        wait_until(lambda: service.metric("checkpoints_total", outcome="failed"))
        lines = map(json.loads, service.log.splitlines())
        assert any("Could not write a checkpoint" in line["message"] for line in lines)
        if then == "space is freed":
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, limits)
            assert service.stop() == 0
        else:
            service.kill()
        service.start().wait_for("events_total", len(EVENTS))
        assert service.network() == whole
        assert "damaged" not in service.log
