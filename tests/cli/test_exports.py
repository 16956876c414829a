"""What the command and the library make of months, and how they show what was read."""

import json
from datetime import date, datetime, timedelta

import numpy as np
import pytest

import streamnet
from exports import slack_files

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def months(tmp_path):
    """Ten events in each month of 2021, dated by the month alone."""
    rows = (f"2021-{month:02},area {at % 3}\n" for month in range(1, 13) for at in range(10))
    (tmp_path / "months.csv").write_text("Month,LSOA name\n" + "".join(rows))
    return tmp_path / "months.csv"


@pytest.mark.parametrize("flags", [{}, {"bin": "1mo"}, {"timezone": "Europe/Berlin"}])
def test_months_are_bins_that_are_dated_by_the_calendar(months, flags):
    summary = streamnet.run(months, half_life="1mo", horizon="2mo", **flags).summary
    assert (summary["events"], summary["bins"], summary["outages"]) == (120, 12, [])
    ahead = summary["forecast"]
    assert (ahead["start"][:10], ahead["end"][:10]) == ("2022-01-01", "2022-03-01")
    assert "without a time of day" not in str(summary["warnings"])


@pytest.mark.parametrize("way", [streamnet.run, streamnet.fit])
def test_the_last_and_first_moments_of_a_month_are_in_it(tmp_path, way):
    (tmp_path / "a.csv").write_text("time,node\n2021-01-31 23:59:59,a\n2021-03-01 00:00:00,b\n")
    summary = way(tmp_path / "a.csv", bin="1mo", half_life="1mo", timezone="Asia/Tokyo").summary
    assert (summary["bins"], summary["start"]) == (3, "2021-01-31T14:59:59+00:00")


@pytest.mark.parametrize("verb", ["run", "serve"])
def test_months_are_refused_where_bins_must_last(command, months, tmp_path, verb):
    flags = ["--out", tmp_path / "out"] if verb == "run" else ["--port", "0"]
    outcome = command("streamnet", verb, months, "--bin", "1mo", "--state", tmp_path / "s", *flags)
    assert outcome.status == 2
    assert "Months differ in length" in outcome.err


def test_a_few_old_dates_get_a_warning_and_are_not_taken_for_triggering(tmp_path):
    random = np.random.default_rng(3)
    days = np.append(random.uniform(0, 30, 800), -random.uniform(10, 700, 25))
    moments = (datetime(2022, 6, 1) + timedelta(day) for day in days)
    rows = (f"{moment:%F %H:%M},B{random.integers(6)}\n" for moment in moments)
    (tmp_path / "a.csv").write_text("occurred,beat\n" + "".join(rows))
    summary = streamnet.run(tmp_path / "a.csv").summary
    assert any('since="2022-06-01"' in warning for warning in summary["warnings"])
    assert summary["triggered_share"] < 0.1


def test_a_stretch_takes_dates_in_python(months):
    result = streamnet.run(
        months, since=date(2021, 3, 1), until=np.datetime64("2021-07"), decay=0.5
    )
    assert result.summary["events"] == 40
    assert result.summary["skipped"] == {"outside the time range": 80}


@pytest.mark.parametrize("hidden", [False, True])
def test_the_terminal_and_the_report_show_rows_as_understood(command, tmp_path, hidden):
    for name, text in slack_files().items():
        (tmp_path / "slack" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "slack" / name).write_text(text)
    flags = ["--timezone", "Europe/London", "--half-life", "1h", "--out", tmp_path / "out"]
    flags += ["--pseudonymise", "key", "--where", "user!=Zed"] if hidden else []
    outcome = command("streamnet", "run", tmp_path / "slack", *flags)
    report = (tmp_path / "out/report.html").read_text().replace('\\"', '"')
    for shown in (outcome.out, report):
        assert 'Read as an event: Sat 2022-06-11 09:20:00 BST, node "' in shown
        assert ('"ida"' in shown) != hidden
        assert '"zed"' not in shown


def test_a_table_of_counts_shows_its_first_and_last_bins(command, tmp_path):
    (tmp_path / "a.csv").write_text("date,N,S\n2021-01-04,<5,7\n2021-01-11,8,9\n2021-01-18,6,5\n")
    flags = "--counts", "--skip-bad-rows", "--decay", "0.5", "--out", tmp_path / "out"
    printed = command("streamnet", "run", tmp_path / "a.csv", *flags).out
    assert 'Read as counts: Mon 2021-01-04 00:00:00 UTC, "N" missing, "S" 7.' in printed
    assert "Skipped 1 cell: unreadable count." in printed
    assert json.loads((tmp_path / "out/summary.json").read_text())["events"] == 35
