import csv
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamnet_connectors.files import read_counts, read_events, read_feed
from streamnet_connectors.records import Layout


@pytest.mark.parametrize(
    ("name", "layout", "rows", "nodes", "distinct"),
    [
        ("email-Eu-core-temporal.txt.gz", Layout(("3",), "1"), 332_334, 824, 209_508),
        ("out.radoslaw_email", Layout(node="1"), 82_927, 154, 58_463),
        ("enron_184.csv", Layout(), 125_409, 181, 22_923),
        ("ikenet.csv", Layout(), 6_681, 22, None),
        ("chicago_homicides.csv", Layout(node="District"), 9_931, 22, None),
        ("nypd_shootings_2006_2019.csv", Layout(node="precinct"), 21_626, 76, None),
        ("la_westla_2020_2021.csv", Layout(("DATE OCC", "TIME OCC"), "AREA"), 12_954, 1, None),
    ],
)
def test_a_real_feed_gives_its_known_counts(real_feed, log, name, layout, rows, nodes, distinct):
    events = read_events([str(real_feed(name))], layout, log)
    assert (len(events), len(events.names), log.skipped) == (rows, nodes, {})
    assert not log.warnings
    if distinct:
        assert len(set(zip(events.times.tolist(), events.nodes.tolist(), strict=True))) == distinct


def test_chicago_agrees_with_the_standard_library_row_by_row(real_feed, log):
    path, zone = real_feed("chicago_homicides.csv"), "America/Chicago"
    events = read_events([str(path)], Layout(node="Community Area", timezone=zone), log)
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["Community Area"]]
    moments = (datetime.strptime(row["Date"], "%m/%d/%Y %I:%M:%S %p") for row in rows)
    seconds = [moment.replace(tzinfo=ZoneInfo(zone)).timestamp() for moment in moments]
    assert (events.times // 10**9).tolist() == seconds
    assert [events.names[node] for node in events.nodes] == [row["Community Area"] for row in rows]
    assert log.skipped == {"blank node": 384}


@pytest.mark.parametrize(
    ("name", "layout", "events", "warning"),
    [
        ("nypd_shootings_2006_2019.csv", Layout(node="precinct"), 21_626, "21% of the rows repeat"),
        ("nypd_shootings_2006_2019.csv", Layout(node="5", id="INCIDENT_KEY"), 17_031, None),
        ("enron_184.csv", Layout(dedupe=True), 125_409, "(174) are dated 1979"),
        ("la_westla_2020_2021.csv", Layout(("4", "TIME OCC"), grid="1km"), 12_954 - 31, "at noon"),
    ],
)
def test_a_real_feed_is_warned_of_its_own_flaw(real_feed, log, name, layout, events, warning):
    assert read_feed([str(real_feed(name))], layout, log).size == events
    assert warning in log.warnings[-1] if warning else not log.warnings


def test_the_chickenpox_table_has_weekly_day_first_dates(real_feed, log):
    table = read_counts([str(real_feed("hungary_chickenpox.csv"))], Layout(), log)
    assert (table.counts.shape, table.counts.sum()) == ((522, 20), 405_519)
    assert not log.warnings
    assert set(np.diff(table.times)) == {7 * 86400 * 10**9}


def test_the_flu_table_has_district_codes_for_names(real_feed, log):
    table = read_counts([str(real_feed("counts_flu_BYBW.txt"))], Layout(), log)
    assert (table.counts.shape, table.counts.sum()) == ((416, 140), 21_921)
    assert (table.names[0], table.times) == ("8336", None)
    assert not log.warnings
