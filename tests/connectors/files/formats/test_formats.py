"""Parquet, workbooks and JSON documents, and the limits on any source."""

import bz2
import gzip
import io
import json
import zipfile
from datetime import UTC, date, datetime, time, timedelta

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from streamnet_connectors import names
from streamnet_connectors.errors import InputError
from streamnet_connectors.files import read_counts, read_feed, table
from streamnet_connectors.files.formats import decompress, text
from streamnet_connectors.records import Layout, ReadLog

MOMENT = datetime(2024, 3, 31, 14, 5)
SECONDS = MOMENT.replace(tzinfo=UTC).timestamp()


def parquet(**columns):
    content = io.BytesIO()
    pl.DataFrame(columns).write_parquet(content)
    return content.getvalue()


def workbook(corner=(0, 0), **sheets):
    content = io.BytesIO()
    options = {"default_date_format": "dd/mm/yy hh:mm", "strings_to_formulas": False}
    with xlsxwriter.Workbook(content, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(corner[0] + at, corner[1], row)
    return content.getvalue()


@pytest.mark.parametrize(
    "times",
    [
        {"time": [MOMENT]},
        {"time": pl.Series([MOMENT]).dt.convert_time_zone("Asia/Tokyo")},
        {"time": [int(SECONDS) * 10**9]},
        {"time": [SECONDS]},
        {"time": [timedelta(seconds=SECONDS)]},
        {"time": [b"31 March 2024 2:05 PM"]},
        {"day": [MOMENT.date()], "clock": [MOMENT.time()]},
        {"event": [{"tags": ["x"], "time": MOMENT}]},
    ],
    ids=["naive", "zoned", "integer", "float", "duration", "bytes", "two columns", "struct"],
)
def test_parquet_times_of_any_type_are_read(events, times):
    assert events(parquet(**times, node=["007"], shape=[b"\xff"])) == [(SECONDS, "007")]


def test_a_parquet_time_keeps_its_own_zone_and_a_naive_one_takes_the_given(events):
    zoned = pl.Series([MOMENT]).dt.replace_time_zone("UTC")
    contents = (parquet(time=times, node=["a"]) for times in (zoned, [MOMENT]))
    assert events(*contents, timezone="Asia/Tokyo") == [(SECONDS, "a"), (SECONDS - 9 * 3600, "a")]


def test_whole_floats_name_the_same_nodes_as_integers(events, log):
    content = gzip.compress(parquet(time=[1, 2, 3, 4], node=[7.0, float("nan"), None, 7.5]))
    assert (events(content), log.skipped) == ([(1, "7"), (4, "7.5")], {"blank node": 2})


def test_a_sheet_is_read_below_its_title_with_its_cells_as_shown(events):
    nodes = ["007", 7, "=1+1", "NA", 'a, "b"']
    rows = [["Incidents"], [], ["When", "Beat"], *([MOMENT, node] for node in nodes)]
    found = events(workbook((2, 1), Data=rows), time=("2",), node="beat")
    assert found == [(SECONDS, str(node)) for node in nodes]


def test_a_sheet_may_have_a_date_column_and_a_clock_column(events):
    rows = [["date", "time", "node"], [date(2024, 3, 31), time(14, 5), "a"]]
    assert events(workbook(Data=rows)) == [(SECONDS, "a")]


def test_the_first_sheet_with_a_table_is_read_unless_another_is_named(events, log):
    header = ["time", "node"]
    book = workbook(
        (3, 0),
        About=[["Exported"], ["by us"]],
        March=[header, [1, "a"]],
        April=[header, ["soon", "b"]],
    )
    assert events(book) == [(1, "a")]
    assert 'only the sheet "March" is read. Pass --sheet' in log.notes[0]
    with pytest.raises(InputError, match='sheet "April", line 5: "soon"'):
        events(book, sheet="april")
    with pytest.raises(InputError, match=r'no sheet "May".* "About", "March", "April"'):
        events(book, sheet="May")


def test_a_stray_cell_in_the_far_corner_is_refused(events):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "time")
        sheet.write("XFD1048576", "x")
    with pytest.raises(InputError, match="stray cells"):
        events(content.getvalue())


OBJECTS = [{"time": 1, "by": {"id": 7}, "to": [{"x": "]}"}]}, {"time": 2.5, "by": {"id": "007"}}]


@pytest.mark.parametrize(
    "content",
    [
        "// exported\n" + json.dumps(OBJECTS),
        json.dumps(OBJECTS, indent=2).encode("utf-16"),
        json.dumps({"meta": {"n": 2}, "results": OBJECTS, "more": False}, indent=1),
        "\n".join(json.dumps(one, indent=2) for one in OBJECTS),
        "\n".join(json.dumps([one]) for one in OBJECTS),
        "\n".join(json.dumps({"items": [{"time": 9}], **one}) for one in OBJECTS),
    ],
    ids=["array", "indented", "wrapped", "objects", "pages", "lines that hold arrays"],
)
def test_json_records_are_found_in_any_layout(events, content):
    assert events(content, time=("time",), node="by.id") == [(1, "7"), (2.5, "007")]


def test_a_code_page_can_be_named(events):
    content = "time,node\n1,Тверь\n".encode("cp1251")
    assert events(content, encoding="cp1251") == [(1, "Тверь")]
    for wrong in ("klingon", "base64"):
        with pytest.raises(InputError, match="is not an encoding"):
            events(content, encoding=wrong)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[{"time": 1, "node": "a"},\n{"time": 2, "no', "line 2: .* not a whole JSON object"),
        ('[{"time": 1, "node": "a"},', "ends inside its JSON array"),
        ('[{"time": 1, "node": "a"},\n\n{"time": "soon", "node": "a"}]', 'line 3: "soon"'),
        ('{"data": [{"time": 1, "node": "a"}], "next": 2', "not a whole JSON object"),
        ('[[1, "a"]]', "Give an array of objects"),
        ("[" + '{"a":' * 5000 + "1" + "}" * 5000 + "]", "JSON object"),
        ("[]", "has no rows"),
        ("<!DOCTYPE html>\n<p>Not found", "is a web page"),
        (parquet(time=[1], node=["a"])[:-9], "truncated Parquet"),
        (parquet(time=[], node=[]), "has no rows"),
        (b"\xd0\xcf\x11\xe0 and no more", "damaged or locked workbook"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_broken_document_is_refused_with_its_cause(events, content, message):
    with pytest.raises(InputError, match=message):
        events(content)


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("feed", content)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, decompress.zstd.compress, zipped])
def test_an_archive_may_be_large_or_dense_but_not_both(events, monkeypatch, pack):
    dense = pack(b"time,node\n1,a\n" + b" " * 200_000)
    assert events(dense) == [(1, "a")]
    monkeypatch.setattr(decompress, "FREE_BYTES", 1000)
    assert len(events(pack("".join(f"{at},a\n" for at in range(999)).encode()))) == 999
    with pytest.raises(InputError, match="more than 1,000 bytes and over 200 times"):
        events(dense)


def test_a_line_may_be_as_long_as_the_limit(events):
    row = "1,a," + "x" * (text.MAX_LINE_BYTES - 4)
    assert events(f"time,node,note\n2,b,\n{row}\n") == [(2, "b"), (1, "a")]
    with pytest.raises(InputError, match="line 3 is longer than 8,388,608 bytes"):
        events(f"time,node,note\n2,b,\n{row}x\n")


def test_too_many_nodes_or_columns_or_too_long_a_name_is_refused(events, monkeypatch):
    monkeypatch.setattr(names, "MAX_NODES", 2)
    assert len(events("time,node\n1,a\n2,b\n")) == 2
    with pytest.raises(InputError, match="more than 2 nodes"):
        events("time,node\n1,a\n2,b\n", "time,node\n3,c\n")
    with pytest.raises(InputError, match="more than 100,000 columns"):
        events("a," * table.MAX_COLUMNS + "b\n")
    with pytest.raises(InputError, match=r"line 2: .* over 1,024 bytes"):
        events("time,node\n1," + "a" * 1025)


FRAME = {"date": [date(2024, 3, day) for day in (1, 1, 2)], "node": list("aba"), "count": [1, 0, 2]}
SAMPLES = [
    parquet(**FRAME),
    pl.DataFrame(FRAME).write_json().encode(),
    pl.DataFrame(FRAME).write_ndjson().encode(),
    pl.DataFrame(FRAME).write_csv().encode(),
    pl.DataFrame(FRAME).write_csv().encode("utf-16"),
    zipped(pl.DataFrame(FRAME).write_csv()),
]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.sampled_from(b'\0\n",:[]{}09a\xff')), max_size=3)


@pytest.mark.parametrize("read", [read_feed, read_counts])
@given(st.sampled_from(SAMPLES), EDITS, st.booleans())
def test_a_damaged_file_ends_in_a_result_or_a_message(tmp_path_factory, read, sample, edits, skip):
    path, content = tmp_path_factory.mktemp("generated") / "feed", bytearray(sample)
    for place, byte in edits:
        content[int(place * (len(content) - 1))] = byte
    path.write_bytes(content)
    try:
        outcome = read([str(path)], Layout(skip_bad_rows=skip), ReadLog()).names
    except InputError as error:
        outcome = str(error)
    assert (str(path) in outcome and edits) if isinstance(outcome, str) else outcome
