"""Weeks in other languages and calendars, and cells that are no plain counts."""

from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamnet_connectors.errors import InputError


def days(table):
    return table.times.astype("M8[ns]").astype("M8[D]").tolist()


@pytest.mark.parametrize(
    "label",
    [
        "2021-KW{:02}",
        "KW {}/2021",
        "2021-S{:02}",
        "SE {:02}/2021",
        "2021W{}",
        "Semana {} de 2021",
        "2021年第{}周",
    ],
)
def test_weeks_are_dated_in_any_language_down_or_across(counts, label):
    labels = [label.format(week) for week in (8, 9, 10)]
    down = counts("when,N,S\n" + "".join(f"{one},{at},7\n" for at, one in enumerate(labels)))
    across = counts(f"area,{','.join(labels)}\nN,0,1,2\nS,7,7,7\n")
    for table in (down, across):
        assert days(table) == [date.fromisocalendar(2021, week, 1) for week in (8, 9, 10)]
        assert (table.names, table.counts.tolist()) == (("N", "S"), [[0, 7], [1, 7], [2, 7]])


@pytest.mark.parametrize("node", [None, "1"])
@pytest.mark.parametrize("padding", ["", "\t\t"])
def test_survstats_cross_table_has_a_row_above_its_header(counts, node, padding):
    text = (
        f'"Bundesland"\t"Meldewoche"{padding}\r\n""\t"2021-KW01"\t"2021-KW02"\t"2021-KW03"\r\n'
        '"Hessen"\t"4"\t""\t"2"\r\n"Bremen"\t"1"\t"3"\t"5"\r\n'
    )
    table = counts(text.encode("utf-16"), node=node)
    assert table.names == ("Hessen", "Bremen")
    assert_array_equal(table.counts, [[4, 1], [np.nan, 3], [2, 5]])


@pytest.mark.parametrize(
    ("name", "weeks", "first"),
    [
        # The CDC's calendar ends week 52 of 2014 on 27 December, and week 1 of 2015 on 10 January.
        ("week", ["2014-W52", "2014-W53", "2015-W01"], date(2014, 12, 21)),
        ("week", ["2015-W52", "2015-W53", "2016-W01"], date(2015, 12, 21)),
        ("MMWR week", ["2015-W52", "2016-W01", "2016-W02"], date(2015, 12, 27)),
    ],
)
def test_a_week_53_shows_the_calendar(counts, name, weeks, first):
    table = counts(f"{name},N,S\n" + "".join(f"{week},1,2\n" for week in weeks))
    assert [(day - first).days for day in days(table)] == [0, 7, 14]


@pytest.mark.parametrize("cell", ["<5", "Suppressed", "-999999", "*", "1-4", "U"])
def test_a_withheld_count_is_one_missing_cell(counts, log, cell):
    wide = f"date,N,S\n2021-01-01,{cell},8\n2021-01-02,{cell},{cell}\n2021-01-03,6,9\n"
    with pytest.raises(InputError, match=r"line 2, column 2 .* such cells, pass --skip-bad-rows"):
        counts(wide)
    table = counts(wide, skip_bad_rows=True)
    assert_array_equal(table.counts, [[np.nan, 8], [np.nan, np.nan], [6, 9]])
    assert log.skipped == {"unreadable count": 3}


def test_a_long_table_may_be_mostly_withheld(counts):
    text = "date,county,deaths\n2021-01-01,N,Suppressed\n2021-01-01,S,Suppressed\n2021-01-02,N,12\n"
    assert_array_equal(counts(text, skip_bad_rows=True).counts, [[np.nan] * 2, [12, np.nan]])


def test_a_stretch_in_which_all_is_withheld_is_refused(counts):
    with pytest.raises(InputError, match="hold no counts"):
        counts("date,N,S\n2020-01-01,7,8\n2021-01-01,<5,<5\n", since="2021", skip_bad_rows=True)


def test_points_mark_thousands_among_counts_but_not_among_rates(counts):
    table = counts("date,N,S\n2021-01-04,1.250,7\n2021-01-11,870,2.000\n")
    assert table.counts.tolist() == [[1250, 7], [870, 2000]]
    with pytest.raises(InputError, match="not a count"):
        counts("date,N,S\n2021-01-04,1.250,7\n2021-01-11,8.125,2\n")


def test_weeks_across_the_top_are_pointed_to_counts(events):
    with pytest.raises(InputError, match=r"looks like counts.* pass --counts"):
        events("county,2021-w01,2021-w02,2021-w03\nN,1,0,2\nS,4,4,1\n")
