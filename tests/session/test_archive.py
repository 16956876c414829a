"""From a run on an archive to what follows it."""

import json
import time

import pytest

from streamnet.session import archive
from streamnet.state.checkpoint import read_checkpoint
from streamnet.state.schema.session import Checkpoint

NOON, HOUR = 1_704_110_400, 3600  # on 2024-01-01
DAYS = "--bin", "1d", "--half-life", "3d"


@pytest.fixture
def write(tmp_path):
    def write(name, hours, start=NOON, header="time,node"):
        rows = (f"{start + hour * HOUR},{'ab'[hour % 2]}" for hour in hours)
        (tmp_path / name).write_text("\n".join([header, *rows, ""]))
        return tmp_path / name

    return write


@pytest.fixture
def run(command, state, tmp_path):
    def run(source, *flags):
        outcome = command("streamnet", "run", source, "--out", tmp_path, "--state", state, *flags)
        if outcome.status == 0:
            outcome.summary = json.loads((tmp_path / "summary.json").read_text())
        return outcome

    return run


def test_a_row_from_the_future_is_counted_and_closes_no_bin(run, write):
    summary = run(write("old", [0, 1, 30, 10**6]), *DAYS).summary
    assert (summary["events"], summary["skipped"]) == (3, {"time in the future": 1})
    assert any("Skipped 1 row dated over an hour ahead" in text for text in summary["warnings"])
    assert run(write("new", [60, 61])).summary["events"] == 5


def test_an_archive_from_the_future_is_refused(run, write, state):
    outcome = run(write("old", [10**6, 10**6 + 1]), *DAYS)
    assert (outcome.status, "--timezone" in outcome.err) == (2, True)
    assert not (state / "checkpoint.zip").exists()


def test_the_service_says_when_its_state_is_ahead_of_the_clock(run, write, live, caplog):
    run(write("old", [-9, 0], int(time.time()) + 1800), "--bin", "1m", "--half-life", "5m")
    with live(write("new", [])):
        assert "The state is ahead of the clock" in caplog.text


@pytest.mark.parametrize(("hours", "events", "late"), [([], 4, 0), ([0, 25, 26, 27], 5, 3)])
def test_the_last_bin_is_reported_and_stays_open_for_new_events(
    run, write, live, monkeypatch, hours, events, late
):
    monkeypatch.setattr(archive, "_LARGE_BYTES", 1)
    old = write("old", [0, 1, 25, 26], header="sent,who")
    assert run(old, *DAYS, "--time", "sent", "--node", "who").summary["events"] == 4
    with live(write("new", hours), bin="1d", half_life="3d") as service:
        service.wait_for("events_total", events)
        assert service.metric("records_total", outcome="late") == late


def test_what_auto_chose_and_another_name_for_the_zone_are_no_contradiction(run, write):
    run(write("old", range(0, 2000, 101)), "--bin", "1m", "--half-life", "5m")
    refusal = run(write("new", [3000]), "--filter", "full").err
    assert "--filter auto, which chose diagonal, not --filter full" in refusal
    assert run(write("new", [3000]), "--timezone", "Europe/London").status == 2
    flags = "--filter", "diagonal", "--season", "none", "--timezone", "Etc/UTC"
    assert run(write("new", [3000]), *flags).status == 0


def test_the_state_is_saved_after_the_results_and_before_the_summary(
    run, write, state, tmp_path, monkeypatch
):
    def printing(text):
        if "The full results" in text:
            seen.append(read_checkpoint(state / "checkpoint.zip", Checkpoint))

    def failing(*_):
        raise KeyboardInterrupt

    seen = []
    with monkeypatch.context() as patch:
        patch.setattr("streamnet.session.recorded.write_results", failing)
        assert run(write("old", [0, 30]), *DAYS).status != 0
    assert not (state / "checkpoint.zip").exists()
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout.write", printing)
        run(write("old", [0, 30]), *DAYS)
    assert seen
