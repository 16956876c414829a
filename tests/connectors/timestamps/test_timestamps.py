from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamnet_connectors.errors import InputError
from streamnet_connectors.records import Layout
from streamnet_connectors.timestamps import TimeFault, parse_times
from streamnet_connectors.timestamps.datetimes import parse_datetimes


def parse(*values, clocks=None, name="", **layout):
    clocks = None if clocks is None else pl.Series(clocks, dtype=pl.String)
    column = pl.Series(values, dtype=pl.String)
    return parse_times(column, Layout(**layout), clocks=clocks, name=name)


def nanos(*values, **options):
    return parse(*values, **options).nanos.to_list()


def since_1970(moment):
    return (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) * 1000


def utc(*fields):
    return since_1970(datetime(*fields, tzinfo=UTC))


SPELLINGS = [
    "2024-03-31T14:05:00Z",
    "2024-03-31 14:05",
    "2024-03-31t14:05:00.000z",
    "2024-03-31T16:05:00+02:00",
    "2024-03-31 16:05:00+02",
    "2024-03-31T10:35:00-0330",
    "2024-03-31T16:05:00+02:00[Europe/Berlin]",
    "2024-03-31 14:05:00 UTC",
    "20240331T140500Z",
    "2024/3/31 14:05",
    "2024-W13-7T14:05",
    "Sun, 31 Mar 2024 09:05:00 -0500 (CDT)",
    "31 Mar 24 09:05 EST",
    "Sun Mar 31 14:05:00 2024",
    "Sun Mar 31 2024 16:05:00 GMT+0200 (Central European Summer Time)",
    "31/Mar/2024:14:05:00 +0000",
    "March 31st, 2024 at 2:05 p.m.",
    "03/31/2024 02:05:00 PM",
    "3/31/24 2:05\u202fPM",
    "31MAR2024:14:05:00",
    "1711893900",
]


@pytest.mark.parametrize("text", [*SPELLINGS, "31.03.2024, 14:05", "31.3.2024 14.05.00"])
def test_each_spelling_gives_the_same_instant(text):
    assert nanos(text) == [utc(2024, 3, 31, 14, 5)]


def test_spellings_may_be_mixed_in_one_column():
    assert set(nanos(*SPELLINGS)) == {utc(2024, 3, 31, 14, 5)}


@given(
    st.lists(st.datetimes(datetime(1972, 1, 1), datetime(2090, 1, 1)), min_size=1, max_size=9),
    st.sampled_from(["America/Chicago", "Australia/Lord_Howe", "Asia/Kolkata"]),
)
def test_local_times_agree_with_the_standard_library(moments, zone):
    expected = [since_1970(moment.replace(tzinfo=ZoneInfo(zone))) for moment in moments]
    assert nanos(*(moment.isoformat() for moment in moments), timezone=zone) == expected


@given(st.datetimes(datetime(1980, 1, 1), datetime(2090, 1, 1)))
def test_mail_dates_agree_with_the_standard_library(moment):
    moment = moment.replace(microsecond=0, tzinfo=ZoneInfo("America/St_Johns"))
    assert nanos(format_datetime(moment), timezone="Asia/Tokyo") == [since_1970(moment)]


def test_twelve_am_is_midnight_and_twelve_pm_is_noon():
    assert nanos("2024-03-31 12:00 AM", "2024-03-31 12 PM") == [
        utc(2024, 3, 31),
        utc(2024, 3, 31, 12),
    ]


def test_two_digit_years_run_from_1969_to_2068():
    assert nanos("1 Jan 69", "1 Jan 68") == [utc(1969, 1, 1), utc(2068, 1, 1)]


def test_clock_changes_lose_no_time():
    times = parse("2024-03-10 02:30", "2024-11-03 01:30", timezone="America/Chicago")
    assert times.nanos.to_list() == [utc(2024, 3, 10, 8, 30), utc(2024, 11, 3, 6, 30)]
    assert "skipped or showed twice (2)" in times.notes[0]


def test_one_date_settles_the_order_for_the_column():
    assert nanos("01/02/2024", "13/02/2024")[0] == utc(2024, 2, 1)
    assert nanos("01/02/2024", "02/13/2024")[0] == utc(2024, 1, 2)


def test_an_order_that_nothing_settles_is_a_fault_until_it_is_given():
    assert parse("01/01/2024", "01/02/2024").faults.to_list() == [None, TimeFault.UNDECIDED_ORDER]
    assert nanos("01/02/2024", date_order="mdy") == [utc(2024, 1, 2)]


def test_a_date_in_the_other_order_is_a_fault():
    faults = parse("13/01/2024", "14/01/2024", "01/15/2024").faults
    assert faults.to_list() == [None, None, TimeFault.OTHER_ORDER]


def test_dates_that_may_start_with_a_two_digit_year_are_faults():
    assert parse("24-03-15", "24-03-16").faults.to_list() == [TimeFault.YEAR_FIRST] * 2


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("31/02/2020", TimeFault.UNREADABLE),
        ("2024-03-31 25:00", TimeFault.UNREADABLE),
        ("2024-03-31 13:00 AM", TimeFault.UNREADABLE),
        ("2024-03-31 14:05 IST", TimeFault.UNREADABLE),
        ("14:05", TimeFault.UNREADABLE),
        ("17", TimeFault.UNREADABLE),
        ("0001-01-01", TimeFault.OUT_OF_RANGE),
        (" ", TimeFault.BLANK),
        (None, TimeFault.BLANK),
    ],
)
def test_a_bad_row_is_marked_and_spoils_no_other(text, fault):
    times = parse("2024-03-31", text)
    assert times.nanos.to_list() == [utc(2024, 3, 31), None]
    assert times.faults.to_list() == [None, fault]


def test_small_numbers_are_seconds():
    assert nanos("0", "2797", "-1.5", "1e3") == [0, 2797 * 10**9, -1_500_000_000, 10**12]


@pytest.mark.parametrize("zeros", [0, 3, 6, 9])
def test_the_size_of_an_epoch_number_gives_its_unit(zeros):
    assert nanos("1711893900" + "0" * zeros) == [1711893900 * 10**9]


def test_epoch_units_may_be_mixed():
    assert nanos("1711893900", "1711893900000") == [1711893900 * 10**9] * 2


def test_numbers_keep_every_nanosecond():
    assert nanos("1711893900123456789") == [1711893900123456789]
    assert nanos("1711893900.123456789") == [1711893900123456789]
    assert nanos("0.1", "0.3", time_unit="h") == [360 * 10**9, 1080 * 10**9]


@pytest.mark.parametrize(
    ("name", "seconds"), [("hours", 7200), ("t (min)", 120), ("timeMs", 0.002)]
)
def test_a_name_gives_the_unit_unless_one_is_set(name, seconds):
    assert nanos("2", name=name) == [seconds * 10**9]
    assert nanos("2", name=name, time_unit="s") == [2 * 10**9]


def test_the_column_decides_what_a_comma_means():
    assert nanos("1,234", "0,5") == [1_234_000_000, 500_000_000]
    assert nanos("1,234", "0.5") == [1234 * 10**9, 500_000_000]
    assert parse("1,234", "5").faults.to_list() == [TimeFault.DOUBTFUL_NUMBER, None]


def test_a_number_too_large_for_its_unit_is_a_fault():
    faults = parse("1", "1711893900", "1e99", time_unit="d").faults
    assert faults.to_list() == [None, TimeFault.OUT_OF_RANGE, TimeFault.OUT_OF_RANGE]


def test_dates_written_as_digits_are_not_taken_for_seconds():
    assert nanos("20240331", "20240401120000") == [utc(2024, 3, 31), utc(2024, 4, 1, 12)]


def test_spreadsheet_day_numbers_are_not_taken_for_seconds():
    assert nanos("44119.5", name="Date") == [utc(2020, 10, 15, 12)]
    assert parse("44119.38541667", name="time").faults.to_list() == [TimeFault.MAYBE_SERIAL]


@pytest.mark.parametrize(
    ("clocks", "expected"),
    [
        (["5", "2000"], [(0, 5), (20, 0)]),
        (["93000", "200000"], [(9, 30), (20, 0)]),
        (["5", "20"], [(5, 0), (20, 0)]),
        (["9:30", "8:00 PM"], [(9, 30), (20, 0)]),
    ],
)
def test_a_clock_column_completes_a_date_column(clocks, expected):
    found = nanos("10/15/2020 0:00", "2020-10-15", clocks=clocks)
    assert found == [utc(2020, 10, 15, *clock) for clock in expected]


def test_a_blank_or_impossible_clock_is_a_fault():
    assert nanos(*["2020-10-15"] * 3, clocks=["", "1275", "noonish"]) == [None] * 3


@pytest.mark.parametrize(
    ("setting", "flag"),
    [("timezone", "--timezone"), ("time_unit", "--time-unit"), ("date_order", "--date-order")],
)
def test_a_bad_setting_names_its_flag(setting, flag):
    with pytest.raises(InputError, match=flag):
        parse("2024-03-31", "1711893900", **{setting: "nonsense"})


CELLS = st.none() | st.sampled_from(SPELLINGS) | st.text("0123456789-/:., TZe+٣", max_size=22)


@given(st.lists(st.tuples(CELLS, CELLS), max_size=5), st.booleans())
def test_every_row_gets_either_a_time_or_a_fault(rows, with_clocks):
    clocks = [clock for _, clock in rows] if with_clocks else None
    times = parse(*(value for value, _ in rows), clocks=clocks, timezone="Europe/Paris")
    assert len(times.nanos) == len(rows)
    assert times.nanos.is_null().to_list() == times.faults.is_not_null().to_list()


@given(
    st.lists(
        st.tuples(
            st.datetimes(datetime(1900, 1, 1), datetime(2200, 1, 1)),
            st.sampled_from(["T", " "]),
            st.sampled_from(["seconds", "milliseconds", "microseconds"]),
            st.sampled_from(["", "Z", "+05:30", "-08:00"]),
        ),
        min_size=1,
        max_size=5,
    )
)
def test_a_long_column_of_iso_times_reads_as_python_reads_each(parts):
    texts = [moment.isoformat(mark, digits) + zone for moment, mark, digits, zone in parts]
    moments = [datetime.fromisoformat(text) for text in texts]
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    since = [moment.replace(tzinfo=moment.tzinfo or UTC) - epoch for moment in moments]
    found = parse_datetimes(pl.Series(texts * 200), "UTC", None).nanos
    assert found.to_list() == [gap // timedelta(microseconds=1) * 1000 for gap in since] * 200
