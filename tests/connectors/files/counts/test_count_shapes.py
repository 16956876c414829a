"""Count tables as they are published: newest first, with totals, or with times across the top."""

import calendar
from datetime import date, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamnet_connectors.errors import InputError

COUNTS = np.random.default_rng(0).poisson(2, (24, 3))
DAYS = [date(2020, 1, 1) + timedelta(at) for at in range(24)]
MONTHS = [(2020 + at // 12, at % 12 + 1) for at in range(24)]
WEEKS = [(2020, week) for week in range(42, 54)] + [(2021, week) for week in range(1, 13)]
SHUFFLED = np.random.default_rng(1).permutation(24)


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def wide(header, labels, order=range(24), values=COUNTS, names="abc"):
    return csv([header, *names], *([labels[at], *values[at]] for at in order))


def assert_clean(table, log):
    assert table.names == ("a", "b", "c")
    assert_array_equal(table.counts, COUNTS)
    assert not log.warnings


LABELS = {
    "year,week": [f"{year},{week}" for year, week in WEEKS],
    "MMWR Week,mmwr_year": [f"{week},{year}" for year, week in WEEKS],
    "Year,Month": [f"{year},{calendar.month_name[month]}" for year, month in MONTHS],
    "Jahr,Monat": [f"{year},{month}" for year, month in MONTHS],
    "year,quarter": [f"{2010 + at // 4},Q{at % 4 + 1}" for at in range(24)],
    "year,period": [f"{year},M{month:02}" for year, month in MONTHS],
    "day,month,year": [f"{at % 3 + 1},{at // 3 + 1},2020" for at in range(24)],
    "quarter": [f"Q{at % 4 + 1} {2010 + at // 4}" for at in range(24)],
    "label": [f"{year}M{month:02}" for year, month in MONTHS],
    "Year,Week": [f"{year:.3E},{week}.0" for year, week in WEEKS],
    "year": list(range(2000, 2024)),
}


@pytest.mark.parametrize("order", [range(24), range(23, -1, -1), SHUFFLED])
@pytest.mark.parametrize("header", LABELS)
def test_labels_with_a_year_put_the_rows_in_order(counts, log, header, order):
    assert_clean(counts(wide(header, LABELS[header], order)), log)
    assert any("put in order" in note for note in log.notes) == (order[0] != 0)


def test_labels_may_follow_the_counts(counts, log):
    rows = ([*COUNTS[at], *WEEKS[at]] for at in SHUFFLED)
    assert_clean(counts(csv(["a,b,c,year,week"], *rows)), log)


def test_a_year_in_merged_cells_holds_for_the_rows_below(counts, log):
    labels = [f"{year if month == 12 else ''},{month}" for year, month in MONTHS]
    assert_clean(counts(wide("year,month", labels, range(23, -1, -1))), log)


def test_labels_put_several_tables_in_order(counts, log):
    halves = (wide("year,week", LABELS["year,week"], o) for o in (range(12, 24), range(12)))
    assert_clean(counts(*halves), log)


def test_an_unreadable_label_is_not_sorted_as_a_number(counts):
    labels = ["2020,#DIV/0!", *LABELS["year,week"][1:]]
    with pytest.raises(InputError, match="a label is unreadable"):
        counts(wide("year,week", labels, range(23, -1, -1)))


def test_a_fiscal_year_is_not_sorted_from_january(counts, log):
    labels = [f"{year},{(month + 2) % 12 + 1}" for year, month in MONTHS]
    for order in (range(24), range(23, -1, -1)):
        assert_clean(counts(wide("year,month", labels, order)), log)
    with pytest.raises(InputError, match="start in January"):
        counts(wide("year,month", labels, [*range(12, 24), *range(12)]))


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("week", [week for _, week in WEEKS]),
        ("month", [f"{calendar.month_abbr[month]}-{year % 100}" for year, month in MONTHS]),
        ("name", [f"week {at}" for at in range(24)]),
        ("year", [year for year, _ in MONTHS]),
    ],
)
def test_labels_that_cannot_be_sorted_must_run_forwards(counts, log, header, labels):
    assert_clean(counts(wide(header, labels)), log)
    with pytest.raises(InputError, match="Put the oldest first"):
        counts(wide(header, labels, range(23, -1, -1)))


@pytest.mark.parametrize("header", ["Year,Month", "quarter", "day,month,year"])
def test_a_long_table_is_put_in_order_by_its_labels(counts, log, header):
    rows = ([LABELS[header][at], "abc"[n], COUNTS[at, n]] for at in SHUFFLED for n in range(3))
    assert_clean(counts(csv([header, "node,count"], *rows)), log)


@pytest.mark.parametrize("name", ["Total", "All", "All regions", "Hungary"])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_column_that_sums_the_others_is_no_node(counts, log, name, place):
    values, names = np.insert(COUNTS, place, COUNTS.sum(1), 1), list("abc")
    names.insert(place, name)
    assert_clean(counts(wide("date", DAYS, values=values, names=names)), log)
    assert f'"{name}" is the sum' in log.notes[-1]


@pytest.mark.parametrize("label", ["All", "", "Whole period"])
@pytest.mark.parametrize("order", [range(25), range(-1, 24)])
def test_margins_are_neither_a_node_nor_a_bin(counts, log, label, order):
    values = np.vstack([COUNTS, COUNTS.sum(0)])
    values = np.column_stack([values, values.sum(1)])
    assert_clean(counts(wide("date", [*DAYS, label], order, values, [*"abc", "All"])), log)
    assert log.skipped == {"total row": 1}


def test_the_margins_of_a_long_table_are_left_out(counts, log):
    rows = [[DAYS[at], "abc"[n], COUNTS[at, n]] for at in range(24) for n in range(3)]
    rows += [[day, "All", total] for day, total in zip(DAYS, COUNTS.sum(1), strict=True)]
    rows += [["All", node, total] for node, total in zip("abc", COUNTS.sum(0), strict=True)]
    assert_clean(counts(csv(["date,node,count"], *rows)), log)


def test_a_sum_by_chance_is_no_total(counts):
    assert counts("a,b,c\n1,1,2\n2,1,3\n3,2,5\n").counts.shape == (3, 3)
    assert counts(wide("date", DAYS, values=COUNTS[:, [0, 0]], names="ab")).names == ("a", "b")


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        [f"{day.month}/{day.day}/20" for day in DAYS],
        [f"{day:%Y%m%d}" for day in DAYS],
        range(43831, 43855),
        LABELS["year"],
        LABELS["quarter"],
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_times_may_run_across_the_top(counts, log, times, step):
    values = np.column_stack([COUNTS, COUNTS.sum(1)])
    rows = ([n, *values[::step, at], values[:, at].sum()] for at, n in enumerate([*"abc", "Total"]))
    assert_clean(counts(csv(["region", *times[::step], "Total"], *rows)), log)


def test_rows_are_named_by_the_columns_that_tell_them_apart(counts):
    text = csv(
        ["Province/State,Country/Region,Lat,1/22/20,1/23/20,1/24/20"],
        [",Chad,15.4,1,0,2"],
        ["Ontario,Canada,51.2,3,,4"],
        ["Quebec,Canada,52.9,5,6,0"],
    )
    table = counts(text)
    assert table.names == ("Chad", "Ontario, Canada", "Quebec, Canada")
    assert_array_equal(table.counts.T, [[1, 0, 2], [3, np.nan, 4], [5, 6, 0]])
    assert table.times[0] == np.datetime64("2020-01-22", "ns").astype(np.int64)
    assert counts(text, where=("Country/Region=canada",)).names == ("Ontario", "Quebec")
    with pytest.raises(InputError, match=r'line 4: "Canada" .* --where'):
        counts(text, node="Country/Region")
    with pytest.raises(InputError, match=r'line 3, column 6 \("1/24/20"\): "x"'):
        counts(text.replace(",4\n", ",x\n"))
    with pytest.raises(InputError, match='"1/32/20" among them'):
        counts("node,1/22/20,1/32/20,1/24/20\na,1,2,3\n")


def test_codes_that_look_like_years_are_still_nodes(counts):
    assert counts("week,2011,2012,2013\nfirst,1,0,4\nlast,3,2,0\n").names[0] == "2011"


@pytest.mark.parametrize(
    ("values", "names", "warning"),
    [
        (COUNTS.cumsum(0), "abc", "The counts hardly ever fall"),
        (np.column_stack([COUNTS, (COUNTS[:, 0] + 1).cumsum()]), "abcd", "1 of the 4 nodes"),
        (np.where(COUNTS > 1, (COUNTS - 1).astype(str), ""), "abc", "blank and none is 0"),
        (np.where(COUNTS > 1, (COUNTS + 90).astype(str), ""), "abc", None),
        (np.where(COUNTS > 1, (COUNTS - 2).astype(str), ""), "abc", None),
        (np.column_stack([COUNTS, COUNTS.sum(1) + 1]), [*"abc", "Total"], "not the exact sum"),
        (COUNTS, "abA", "letter case"),
    ],
)
def test_counts_that_would_mislead_are_kept_with_a_warning(counts, log, values, names, warning):
    table = counts(wide("date", DAYS, values=values, names=names))
    assert_array_equal(
        table.counts, np.where(values == "", "nan", values.astype(str)).astype(float)
    )
    assert [warning in one for one in log.warnings] == [True] * bool(warning)


SEASON = [*range(41, 53), *range(1, 13)]
TURNING = {
    "year,week": [f"2019,{week}" for week in SEASON],
    "ISO year,ISO week": [f"{2019 + (at > 12)},{week}" for at, week in enumerate(SEASON)],
    "year,month": [f"{year},{(month + 2) % 12 + 1}" for year, month in MONTHS],
    "season,week": [f"2019/20,{week}" for week in SEASON],
    "Season,Week": [f"2011/12,{week}" for week in SEASON],
    "epiweek": [f"{year}{week:02}" for year, week in WEEKS],
    "yearweek": [f"{year}{week:02}" for year, week in WEEKS],
    "year_week": [f"{year}-{week:02}" for year, week in WEEKS],
    "week": SEASON,
    "hour": [(at + 18) % 24 for at in range(24)],
    "month,day": [f"{day.month},{day.day}" for day in (one - timedelta(9) for one in DAYS)],
}


def long(header, labels, cells):
    return csv([header, "node,count"], *([labels[at], "abc"[n], COUNTS[at, n]] for at, n in cells))


@pytest.mark.parametrize("header", TURNING)
def test_labels_that_start_again_keep_their_order_in_any_shape(counts, log, header):
    assert_clean(counts(wide(header, TURNING[header])), log)
    by_bin = [(at, n) for at in range(24) for n in range(3)]
    for cells in (by_bin, sorted(by_bin, key=lambda cell: cell[1])):
        assert_clean(counts(long(header, TURNING[header], cells)), log)
    newest_first = sorted(by_bin, key=lambda cell: -cell[0])
    assert_clean(counts(long(header, TURNING[header], newest_first)), log)


@pytest.mark.parametrize("header", ["year,week", "season,week", "epiweek", "week"])
def test_a_season_without_its_zeros_is_in_order_or_refused(counts, log, header):
    cells = [(at, n) for at in range(24) for n in range(3) if COUNTS[at, n]]
    table = counts(long(header, TURNING[header], cells))
    assert_array_equal(table.counts[:, np.argsort(table.names)], COUNTS)
    by_node = long(header, TURNING[header], sorted(cells, key=lambda cell: cell[1]))
    if header == "epiweek":
        assert_clean(counts(by_node), log)
    else:
        with pytest.raises(InputError, match="Sort the rows by time"):
            counts(by_node)


def test_a_week_without_rows_keeps_its_place_in_a_season(counts):
    table = counts("week,node,count\n50,a,0\n51,a,2\n1,a,3\n3,a,4\n")
    assert_array_equal(table.counts[:, 0], [0, 2, np.nan, 3, np.nan, 4])


def test_a_shuffled_season_is_not_sorted_in_silence(counts, log):
    cells = [(at, n) for at in SHUFFLED for n in range(3)]
    with pytest.raises(InputError, match="start in January"):
        counts(long("season,week", TURNING["season,week"], cells))
    counts(long("week", SEASON, cells))
    assert "put the oldest row first" in log.warnings[0]


def test_weeks_that_are_written_like_months_are_not_dates(counts):
    assert (
        counts(wide("year_week", [f"2020-{n + 1:02}" for n in range(12)], range(12))).times is None
    )


def across(header, nodes, times):
    return csv([header, *times], *([node, *COUNTS[:, at]] for at, node in enumerate(nodes)))


@pytest.mark.parametrize(
    "times",
    [
        LABELS["year"],
        range(1900, 2020, 5),
        TURNING["epiweek"],
        TURNING["year_week"],
        [f"{year}{month:02}" for year, month in MONTHS],
        [f"{month:02}/{year}" for year, month in MONTHS],
        [f"{calendar.month_abbr[month]}-{year % 100}" for year, month in MONTHS],
        [f"{year}/{year % 100 + 1:02}" for year in range(2000, 2024)],
        [f"Week {week}" for week in SEASON],
    ],
)
@pytest.mark.parametrize(
    ("header", "nodes"),
    [("unit", ("District 1", "District 2", "A01")), ("fips", ("1001", "1003", "1005"))],
)
def test_times_across_the_top_are_never_counted(counts, log, times, header, nodes):
    for layout in ({}, {"node": header}):
        table = counts(across(header, nodes, times), **layout)
        assert table.names == nodes
        assert_array_equal(table.counts, COUNTS)
    assert not log.warnings


@pytest.mark.parametrize("nodes", [("7", "12", "31"), ("D1", "D2", "D3")])
def test_a_table_that_could_be_either_way_round_asks_for_its_nodes(counts, log, nodes):
    text = across("store", nodes, LABELS["year"])
    assert_array_equal(counts(text, node="store").counts, COUNTS)
    assert not log.warnings
    assert counts(text).names[-1] == "2023"
    assert "with --node" in log.warnings[0]


def test_months_across_the_top_may_not_run_from_a_to_z(counts):
    times = sorted(f"{calendar.month_abbr[month]}-{year % 100}" for year, month in MONTHS)
    with pytest.raises(InputError, match='"Aug-20" is out of order'):
        counts(across("region", "abc", times))


@pytest.mark.parametrize("layout", [{}, {"time": ("date",)}])
@pytest.mark.parametrize("names", [("1.2.10", "1.3.11", "2.1.12"), ("April", "May", "June")])
def test_nodes_beside_a_column_of_dates_may_look_like_times(counts, log, names, layout):
    table = counts(wide("date", DAYS, names=names), **layout)
    assert table.names == names
    assert_array_equal(table.counts, COUNTS)
    assert not log.warnings


@pytest.mark.parametrize("name", ["Time Warner", "Happy Hour", "Full time", "Time", "Day"])
@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("date", DAYS),
        ("year,week", LABELS["year,week"]),
        ("date,hour", [f"{DAYS[at // 2]},{at % 2 * 12}" for at in range(24)]),
    ],
)
def test_counts_that_are_named_like_a_clock_or_a_label_are_a_node(counts, name, header, labels):
    table = counts(wide(header, labels, names=[name, "b", "c"]))
    assert table.names == (name, "b", "c")
    assert_array_equal(table.counts, COUNTS)


def test_a_name_that_is_overruled_without_dates_gets_a_warning(counts, log):
    assert_array_equal(counts(csv(["Day,Evening,Night"], *COUNTS)).counts, COUNTS)
    assert '"Day" is taken for a node' in log.warnings[0]


@pytest.mark.parametrize("order", [range(24), SHUFFLED])
@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("day", date.weekday),
        ("day", lambda day: day.day),
        ("day", date.toordinal),
        ("week", lambda day: day.isocalendar().week),
        ("hour", lambda day: 12),
    ],
)
def test_a_part_of_the_date_is_no_node(counts, log, name, part, order):
    days = [DAYS[0] + timedelta(at * at) for at in range(24)]
    assert_clean(counts(wide(f"date,{name}", [f"{d},{part(d)}" for d in days], order)), log)


def test_a_total_needs_two_other_columns(counts):
    names = ("Total Oil", "BP")
    assert counts(wide("date", DAYS, values=COUNTS[:, [0, 0]], names=names)).names == names


@pytest.mark.parametrize("header", ["epiweek", "week"])
def test_weeks_after_the_counts_are_no_node(counts, log, header):
    rows = ([*COUNTS[at], TURNING[header][at]] for at in range(24))
    assert_clean(counts(csv(["a,b,c", header], *rows)), log)
