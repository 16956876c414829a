"""Files of events that could be taken for something else."""

import json
from datetime import UTC, date, datetime, timedelta

import pytest

from streamnet_connectors.errors import InputError
from streamnet_connectors.files import read_counts, read_feed
from streamnet_connectors.files.formats import json_frames
from streamnet_connectors.records import Layout, ReadLog

DAYS = [date(2024, 1, 1) + timedelta(at) for at in range(30)]
MOMENTS = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=n**3 * 7) for n in range(1, 41)]
WIDE = "date,North,South\n" + "".join(f"{d},{d.day % 4},{d.day % 7}\n" for d in DAYS)
CLEAN = "time,node\n" + "".join(f"{one},n{at % 3}\n" for at, one in enumerate(MOMENTS))


def long(header, by_node=False):
    rows = [(day, node, (day.day + ord(node)) % 5) for day in DAYS for node in "abc"]
    rows = sorted(rows, key=lambda row: row[1]) if by_node else rows
    return header + "".join(f"\n{day},{node},{count}" for day, node, count in rows)


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (long("date,node,count"), {}),
        (long("date,node,New Cases", by_node=True), {}),
        (long("date,town,flu"), {"node": "town"}),
        (WIDE, {"node": "North"}),
        ("date,cases\n" + "".join(f"{day},{day.day % 4}\n" for day in DAYS), {}),
    ],
)
def test_counts_that_are_read_as_events_get_a_warning(events, log, text, layout):
    events(text, **layout)
    assert ["pass --counts" in one for one in log.warnings] == [True]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        long("date,sender,recipient"),
        "date,node,count\n" + "".join(f"{day},a,1\n" for day in DAYS),
        "time,node,count\n" + "".join(f"{one},a,{one.second}\n" for one in MOMENTS),
        "time,node,size\n" + "".join(f"{at},{at % 3},{at % 7}\n" for at in range(1990, 2030)),
    ],
)
def test_ordinary_events_get_no_warning(events, log, text):
    events(text)
    assert not log.warnings


@pytest.mark.parametrize(
    ("text", "hinted"),
    [
        (WIDE, True),
        ("year,week,a,b\n2020,1,3,4\n", True),
        (long("date,county,cases"), True),
        ("date,kind,place\n2024-01-01,a,b\n", False),
    ],
)
def test_unclear_columns_point_to_counts_if_they_could_be_counts(events, text, hinted):
    with pytest.raises(InputError, match="not clear") as error:
        events(text)
    assert ("--counts" in str(error.value)) == hinted


@pytest.mark.parametrize("repeats", [1, 500])
@pytest.mark.parametrize(("spelling", "warned"), [("{:02}/02/2024", True), ("02/{}/2024", False)])
def test_a_file_that_fits_the_other_date_order_is_named(events, log, spelling, warned, repeats):
    rows = "".join(f"{spelling.format(day)} 10:30,a\n" for day in range(1, 13))
    events("time,node\n01/31/2024 09:00,a\n", "time,node\n" + rows * repeats)
    assert len(log.warnings) == warned
    for warning in log.warnings:
        assert "feed2: its dates are read month-first" in warning
        assert "span 336 days. Read day-first they would span 12." in warning


def test_names_that_differ_only_in_case_stay_apart_with_a_warning(save, log):
    assert len(read_feed([save(CLEAN.replace("n1", "N0"))], Layout(), log).names) == 3
    assert ["2 node names differ" in one for one in log.warnings] == [True]


def test_a_file_that_is_given_twice_is_read_once(save, log, tmp_path):
    path = save(CLEAN)
    assert read_feed([path, f"{tmp_path}/./feed1"], Layout(), log).size == len(MOMENTS)
    assert log.warnings == [f"{path} is given more than once, and is read only once."]


def test_a_copy_of_a_file_gets_a_warning(events, log):
    events(CLEAN, CLEAN.replace("n1", "n5"))
    events(CLEAN, CLEAN, dedupe=True)
    assert not log.warnings
    events(CLEAN, CLEAN)
    assert "feed6 is a copy of" in log.warnings[0]


@pytest.mark.parametrize(
    ("name", "start", "warning"),
    [("year", 2000, "like years"), ("t", 2000, "like years"), ("Day", 1, "--time-unit d")],
)
def test_periods_that_are_read_as_seconds_get_a_warning(events, log, name, start, warning):
    text = f"{name},node\n" + "".join(f"{start + at // 3},n{at % 2}\n" for at in range(30))
    events(text, time_unit="d")
    assert not log.warnings
    events(text)
    assert [warning in one for one in log.warnings] == [True]


@pytest.mark.parametrize("clause", ["time>=2024", "time <= 5", "time>5", "time<>5", "node~=a"])
def test_a_comparison_is_told_what_where_can_do(events, clause):
    with pytest.raises(InputError, match=r"cannot compare .* COL=VALUE or COL!=VALUE"):
        events(CLEAN, where=(clause,))


def test_a_column_in_angle_brackets_is_no_comparison(events):
    assert events("time,node,<K>\n1,a,>5\n2,b,y\n", where=("<K>=>5",)) == [(1, "a")]


FIRST, SECOND = 1704067200000, 1704067260000


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "frame",
    [
        {"columns": ["time", "node"], "index": [0, 1], "data": [[FIRST, "a"], [SECOND, 7]]},
        {"columns": ["time", "node"], "data": [[FIRST, "a"], [SECOND, 7]]},
        {"columns": ["node"], "index": [FIRST, SECOND], "data": [["a"], [7]]},
        {"time": {"0": FIRST, "1": SECOND}, "node": {"0": "a", "1": 7}},
        {"node": {FIRST: "a", SECOND: 7}},
        {"0": {"time": FIRST, "node": "a"}, "1": {"time": SECOND, "node": 7}},
        {"time": [FIRST, SECOND], "node": ["a", 7]},
    ],
)
def test_a_data_frame_is_read_however_its_json_is_oriented(events, frame, indent):
    assert events(json.dumps(frame, indent=indent)) == [(FIRST / 1e3, "a"), (SECOND / 1e3, "7")]


def test_a_data_frame_that_cannot_be_read_is_to_be_saved_as_records(events, monkeypatch):
    with pytest.raises(InputError, match='orient="records"'):
        events('{"time": [1, 2], "node": ["a"]}')
    monkeypatch.setattr(json_frames, "MAX_LINE_BYTES", 10)
    with pytest.raises(InputError, match='orient="records"'):
        events('{"time": [1], "node": ["a"]}')


def test_day_numbers_are_known_by_their_whole_seconds(events):
    seconds = [one.timestamp() for one in MOMENTS]
    rows = "".join(f"{25569 + one / 86400:.10f},a\n" for one in seconds)
    assert [time for time, _ in events("Timestamp,user\n" + rows)] == seconds
    since_midnight = "".join(f"{34200 + at**0.5:.9f},a\n" for at in range(40))
    with pytest.raises(InputError, match=r'put "date" in the column.s name.* --time-unit s'):
        events("Timestamp,user\n" + since_midnight)


def test_one_field_is_not_plural(counts):
    with pytest.raises(InputError, match="the 1 field of"):
        counts("sep=,\na\n1\n2\n3,4\n5\n")


def test_rows_with_their_own_ids_are_not_repeats(save, log):
    path = save(
        "time,node,id\n" + "".join(f"{MOMENTS[at // 2]},{at // 40},{at}\n" for at in range(80))
    )
    assert read_feed([path], Layout(id="id"), log).size == 80
    assert not log.warnings
    read_feed([path], Layout(), log)
    assert "pass --dedupe or --id" in log.warnings[0]


def test_a_table_with_a_column_for_each_month_is_warned_of(tmp_path):
    header = "year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
    rows = (f"{2000 + n}," + ",".join(str((n + m * m) % 7) for m in range(12)) for n in range(9))
    (tmp_path / "months.csv").write_text("\n".join([header, *rows]))
    read_counts([str(tmp_path / "months.csv")], Layout(), log := ReadLog())
    assert "months are read as nodes" in " ".join(log.warnings)
