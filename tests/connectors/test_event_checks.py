"""The general check of what was read."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from exports import expected, table
from streamnet_connectors.files import read_feed
from streamnet_connectors.records import Layout

START = datetime(2022, 6, 1)


def month_of_events(size=400):
    random = np.random.default_rng(5)
    offsets = np.sort(random.integers(0, 30 * 86400, size)).tolist()
    return [(START + timedelta(seconds=offset), f"n{random.integers(5)}") for offset in offsets]


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("{t},{who}", None),
        ("{t},text {n}", "about one event a node (400 at 400)"),
        (lambda t, who, n: f"{t},{'SMTP' if n % 25 else who}", "One node has 96% of the events"),
        ("{t:%F %I:%M:%S},{who}", "hours run only from 1 to 12"),
        (lambda t, who, n: f"{t},{who}\n{t + timedelta(seconds=1)},{who}", "with --id"),
        (
            lambda t, who, n: f"{t - timedelta(40 + 2 * n) * (n % 30 == 7)},{who}",
            "--since 2022-06-01.",
        ),
        (lambda t, who, n: f"{t + timedelta(900) * (n == 7)},{who}", "pass --until 2022-07-01."),
    ],
)
def test_each_sign_of_a_misread_gets_its_own_warning(save, log, row, warning):
    read_feed([save(table("time,user", row, month_of_events()))], Layout(), log)
    assert [warning in found for found in log.warnings] == ([True] if warning else [])


def test_a_where_that_matches_nothing_gets_a_warning_that_can_hide_names(read, save):
    path = save(table("time,user", "{t},{who}"))
    assert 'nothing for "zoe" in "user"' in read(path, where=("user!=Zoe",)).warnings
    hidden = read(path, where=("user!=Zoe",), hides_names=True)
    assert "--where matched nothing" in hidden.warnings
    assert not {"zoe", "ida"} & set(hidden.notes.lower().replace('"', " ").split())


@pytest.mark.parametrize(
    ("name", "flags", "warning"),
    [
        ("email-Eu-core-temporal.txt.gz", {"time": ("3",), "node": "1", "dedupe": True}, None),
        ("out.radoslaw_email", {"node": "1", "dedupe": True}, None),
        ("ikenet.csv", {}, None),
        ("mailing_list.mbox", {}, None),
        ("chicago_homicides.csv", {"node": "District"}, None),
        # 53 of its rows are at the origin of the state's plane, in Missouri.
        ("chicago_homicides.csv", {"grid": "1km"}, "Some events (53)"),
        ("chicago_homicides.csv", {"grid": "1km", "crs": "EPSG:3435"}, None),
    ],
)
def test_a_real_feed_gets_only_true_warnings(read, real_feed, name, flags, warning):
    found = read(real_feed(name), **flags)
    assert found.warnings.startswith(warning) if warning else not found.warnings
    if "mbox" in name:
        assert all("@" in node for _, node in found.events)


DATES = [
    {"date": "%Y-%m-%d"},
    {"date": "%d %b %Y"},
    {"date": "%Y%m%d"},
    {"year": "%Y", "month": "%m", "day": "%d"},
    {"occ_year": "%Y", "occ_month": "%B", "occ_day": "%d"},
]
CLOCKS = [
    {"time": "%H:%M"},
    {"time": "%I:%M %p"},
    {"time": "%I:%M", "half": "%p"},
    {"time": "1899-12-30 %H:%M:%S"},
    {"hour": "%H", "minute": "%M"},
    {"hour": "%I", "minute": "%M", "am_pm": "%p"},
]
MOMENT = st.datetimes(datetime(1995, 1, 1), datetime(2030, 1, 1))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=30)
@given(
    events=st.lists(
        st.tuples(MOMENT, st.sampled_from(["ida", "Zoë", "007"])), min_size=2, max_size=9
    ),
    date=st.sampled_from(DATES),
    clock=st.sampled_from(CLOCKS),
    separator=st.sampled_from(",;\t|"),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    data=st.data(),
)
def test_events_written_in_any_layout_are_read_back(
    read, save, events, date, clock, separator, case, encoding, data
):
    events = [(moment.replace(second=0, microsecond=0), who) for moment, who in events]
    cells = {name: "{t:" + shape + "}" for name, shape in (date | clock).items()}
    columns = data.draw(st.permutations([*cells.items(), ("sender", "{who}"), ("note", "x y")]))
    header = separator.join(case(name) for name, _ in columns)
    text = table(header, separator.join(cell for _, cell in columns), events)
    assert read(save(text.encode(encoding))).events == expected(events=events)
