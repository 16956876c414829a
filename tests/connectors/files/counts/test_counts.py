import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from streamnet_connectors.errors import InputError
from streamnet_connectors.files import read_counts
from streamnet_connectors.records import Layout, ReadLog

COUNTS = [[1, 0, 4], [3, 2, 0]]
DAY = 86400 * 10**9


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("a,b,c\n1,0,4\n3,2,0\n", "a b c"),
        ("Cases by week\na;b;c\n1,0;0,0;4,0\n3,0;2,0;0,0\n", "a b c"),
        (",a,b,c\n0,1,0,4\n1,3,2,0\n", "a b c"),
        ("year,week,a,b,c\n2020,53,1,0,4\n2021,1,3,2,0\n", "a b c"),
        ("t,a,b,c\n5,1,0,4\n6,3,2,0\n", "a b c"),
        ("name,a,b,c,remark\nw1,1,0,4,\nw2,3,2,0,checked\n", "a b c"),
        ("bin,a,b,c,Total\n1,1,0,4,5\n2,3,2,0,5\nTotal,4,2,4,10\n", "a b c"),
        ("# a b c\n1.0e+00 0.0e+00 4.0e+00\n3.0e+00 2.0e+00 0.0e+00\n", "a b c"),
        ('{"a": 1, "b": 0, "c": 4}\n{"c": 0, "b": 2, "a": 3}\n', "a b c"),
        ("1 0 4\n3 2 0\n", "1 2 3"),
        ("w1,1,0,4\nw2,3,2,0\n", "1 2 3"),
        ("0,1,2\n1,0,4\n3,2,0\n", "0 1 2"),
        ("Cases\n1,2,3\n1,0,4\n3,2,0\n", "1 2 3"),
        (",5,3,4\n0,1,0,4\n1,3,2,0\n", "5 3 4"),
        ("week,5,3,4\n1,1,0,4\n2,3,2,0\n", "5 3 4"),
        ('"5","3","4"\n1,0,4\n3,2,0\n', "5 3 4"),
        ("5 3 4\n1 1 0 4\n2 3 2 0\n", "5 3 4"),
        ("05,03,04\n1,0,4\n3,2,0\n", "05 03 04"),
        ("8336,8337,8315\n1,0,4\n3,2,0\n", "8336 8337 8315"),
    ],
)
def test_counts_are_told_from_names_and_labels(counts, text, names):
    table = counts(text)
    assert_array_equal(table.counts, COUNTS)
    assert table.names == tuple(names.split())
    assert table.times is None


@pytest.mark.parametrize(("first", "role"), [("0,1,2", "node names"), ("2,0,1", "counts")])
def test_the_reading_of_a_first_row_of_numbers_is_noted(counts, log, first, role):
    counts(f"{first}\n1,0,4\n3,2,0\n")
    assert f"line 1 are taken for {role}" in log.notes[0]


def test_an_unnamed_column_that_counts_the_rows_is_no_node(counts):
    table = counts("".join(f"{row},5,5\n" for row in range(10)))
    assert_array_equal(table.counts, np.full((10, 2), 5))


def test_one_column_is_one_node(counts):
    assert_array_equal(counts("cases\n1\n0\n4\n").counts, [[1], [0], [4]])


@pytest.mark.parametrize(
    "text",
    [
        "date,a,b,c\n1970-01-03,3,2,0\n1970-01-02,1,0,4\n",
        "a,b,c,week of\n1,0,4,2 Jan 1970\n3,2,0,3 Jan 1970\n",
        "1970-01-02,1,0,4\n1970-01-03,3,2,0\n",
        ",7,8,9\n1970-01-02,1,0,4\n1970-01-03,3,2,0\n",
        "date,a,b,c\n19700102,1,0,4\n19700103,3,2,0\n",
        "hours,a,b,c\n24,1,0,4\n48,3,2,0\n",
    ],
)
def test_dated_rows_come_oldest_first_with_their_times(counts, text):
    table = counts(text)
    assert_array_equal(table.counts, COUNTS)
    assert_array_equal(table.times, [DAY, 2 * DAY])


def test_the_hour_that_clocks_repeat_makes_two_bins(counts):
    rows = "".join(f"2024-11-03 0{hour}:00,1\n" for hour in (0, 1, 1, 2))
    table = counts("time,a\n" + rows, timezone="America/Chicago")
    assert_array_equal(np.diff(table.times), [3600 * 10**9] * 3)


def test_an_empty_cell_is_missing_and_not_zero(counts):
    table = counts("a,b\n1,\nNA,0\n,\n2,nan\n,\n")
    assert_array_equal(table.counts, [[1, np.nan], [np.nan, 0], [np.nan] * 2, [2, np.nan]])


def test_thousands_separators_are_understood(counts):
    assert_array_equal(counts('a,b\n"1,200",3\n').counts, [[1200, 3]])


def test_several_tables_are_stacked_by_node_name(counts):
    assert_array_equal(counts("a,b,c\n1,0,4\n", "c,a,b\n0,3,2\n").counts, COUNTS)
    with pytest.raises(InputError, match='has the node "b"'):
        counts("a,b\n1,0\n", "a,c\n1,0\n")


@pytest.mark.parametrize("cell", ["-1", "2.5", "inf", "few", "1e30"])
def test_a_bad_count_is_refused_with_its_line_and_column(counts, cell):
    with pytest.raises(InputError, match=rf'line 4, column 3 \("b"\): "{cell}" is not a count'):
        counts(f"week,a,b\n1,1,2\n\n2,3,{cell}\n3,-5,0\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n", "no rows"),
        ("a,b\nNA,NA\n", "no counts"),
        ("week,a\n3,1\n2,1\n1,1\n", "Put the oldest first"),
        ("a,a\n1,2\n", '2 columns are named "a"'),
        ("a,,b\n1,2,3\n", "column 2 has no name"),
        ("a,b\n1,2\n3\n4,5\n", "line 3: .* 2 fields"),
        ("a;b\n1.000;2\n", "line 2, column 1"),
        ("1,2,2\n3,x,4\n5,6,7\n", "line 2, column 2"),
        ("x,2,2\n3,1,4\n5,6,7\n", '2 columns are named "2"'),
        ("date,a\n2024-01-01,1\n2024-01-01,2\n", "line 3: .* earlier row"),
        ("time,node\n2024-01-01,a\n", "Leave out --counts"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(counts, text, message):
    with pytest.raises(InputError, match=message):
        counts(text)


CELLS = st.sampled_from(["", "0", "1", "12", "-1", "1.5", "NA", "a", "week", "2024-03-31", '"'])


@given(st.lists(st.lists(CELLS, max_size=4), max_size=5), st.sampled_from(",; "))
def test_any_table_ends_in_counts_or_a_message_about_the_file(tmp_path_factory, rows, separator):
    path = tmp_path_factory.mktemp("generated") / "table"
    path.write_text("\n".join(separator.join(row) for row in rows))
    try:
        outcome = read_counts([str(path)], Layout(), ReadLog())
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert str(path) in outcome
    else:
        assert outcome.counts.shape[1] == len(outcome.names)
        assert np.nanmin(outcome.counts) >= 0


def long_form(header, row, by_node=False):
    cells = [(at, "abc"[node], COUNTS[at][node]) for at in (0, 1) for node in range(3)]
    cells = sorted(cells, key=lambda cell: cell[1]) if by_node else cells
    rows = (row.format(t=at + 2, node=node, n=n, code=ord(node)) for at, node, n in cells)
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("text", "layout", "dated"),
    [
        (long_form("date,node,count", "1970-01-0{t},{node},{n}"), {}, True),
        (long_form("flu,town,on", "{n},{node},{t} Jan 1970", by_node=True), {}, True),
        (long_form("", "1970-01-0{t},{node},{n}"), {}, True),
        (long_form("date,town,cases,deaths", "1970-01-0{t},{node},{n},0"), {}, True),
        (long_form("date,town,x,y", "1970-01-0{t},{node},0,{n}"), {"value": "y"}, True),
        (long_form("week,town,flu", "{t},{node},{n}"), {}, False),
        (long_form("week,year,town,flu", "5{t},2020,{node},{n}", by_node=True), {}, False),
        (long_form("period,town,flu", "w{t},{node},{n}"), {}, False),
        (long_form("node,count", "{node},{n}", by_node=True), {}, False),
    ],
)
def test_a_long_table_gives_the_same_counts_as_a_wide_one(counts, text, layout, dated):
    table = counts(text, **layout)
    assert_array_equal(table.counts, COUNTS)
    assert table.names == ("a", "b", "c")
    assert_array_equal(table.times, [DAY, 2 * DAY] if dated else None)


def test_the_nodes_of_a_long_table_may_be_numbers(counts):
    table = counts(long_form("date,unit,count", "1970-01-0{t},0{code},{n}"))
    assert (table.names, table.counts.tolist()) == (("097", "098", "099"), COUNTS)


def test_a_label_that_varies_does_not_make_a_table_long(counts):
    table = counts("date,weekday,cases\n1970-01-01,Thu,1\n1970-01-02,Fri,2\n1970-01-08,Thu,3\n")
    assert table.names == ("cases",)


def test_an_absent_row_is_zero_only_where_the_counts_stop_at_one(counts, log):
    text = "date,node,count\n1970-01-01,a,1\n1970-01-01,b,\n1970-01-02,b,2\n1970-01-04,a,{}\n"
    sparse = counts(text.format(3))
    assert_array_equal(sparse.counts, [[1, np.nan], [0, 2], [0, 0], [3, 0]])
    assert_array_equal(sparse.times, np.arange(4) * DAY)
    assert "(4) are taken to be zero" in log.notes[-1]
    assert_array_equal(counts(text.format(0)).counts, [[1, np.nan], [np.nan, 2], [0, np.nan]])
    assert_array_equal(counts(text.replace("a,1", "a,9").format(8)).counts[1], [np.nan, 2])


def test_long_tables_may_each_hold_some_nodes_and_repeat_an_hour(counts):
    tables = (
        "time,node,n\n" + "".join(f"2024-11-03 0{h}:00,{node},{n}\n" for n, h in enumerate("0112"))
        for node in "ab"
    )
    table = counts(*tables, timezone="America/Chicago")
    assert_array_equal(table.counts.T, [range(4)] * 2)


def test_where_chooses_rows_of_either_layout(counts):
    wide = "date,kind,a,b\n1970-01-01,flu,1,2\n1970-01-01,mumps,3,4\n"
    long = "date,kind,town,n\n1970-01-01,flu,a,1\n1970-01-01,mumps,a,3\n1970-01-01,mumps,b,4\n"
    for text, layout in ((wide, {}), (long, {"node": "town"})):
        assert_array_equal(counts(text, where=("kind=mumps",), **layout).counts, [[3, 4]])


def test_a_skipped_count_is_one_missing_cell(counts, log):
    table = counts("a,b\n1,2\n3,-4\n5,6\n", skip_bad_rows=True)
    assert_array_equal(table.counts, [[1, 2], [3, np.nan], [5, 6]])
    assert log.skipped == {"unreadable count": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,node,n\n1970-01-01,a,1\n1 Jan 1970,a,2\n", 'line 3: "a" has an earlier count'),
        ("date,node,n\n1970-01-01,a,1\n1970-01-02,a,1.5\n", "line 3, column 3 .* not a count"),
        ("week,town,flu,mumps\n1,a,1,2\n1,b,3,4\n", "holds the count.* --value"),
        ("node,count\na,1\nb,2\na,3\n", "different numbers of rows"),
        ("week,node,n\n1,a,1\n999999999,a,1\n", "over 100,000,000 cells"),
    ],
)
def test_a_bad_long_table_is_refused_with_its_cause(counts, text, message):
    with pytest.raises(InputError, match=message):
        counts(text)
