"""How a source is cut into blocks, batches and parts never shows in the result."""

import csv
import errno
import gzip
import io
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamnet_connectors.errors import InputError
from streamnet_connectors.files import read_events, read_feed, spool, table
from streamnet_connectors.files.events import feed
from streamnet_connectors.files.formats import decompress, delimited
from streamnet_connectors.files.formats.regular import read_regular
from streamnet_connectors.files.formats.text import TextBlock
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.timestamps import encoding, parse_times


def shrink(patch, chunk):
    """Makes a small file take every path that a huge one does."""
    patch.setattr(decompress, "CHUNK_BYTES", chunk)
    patch.setattr(delimited, "FEWEST_FAST_BYTES", 1)
    patch.setattr(table, "BATCH_ROWS", max(chunk // 10, 1))
    patch.setattr(encoding, "FEWEST_TO_ENCODE", 1)
    patch.setattr(spool, "MEMORY_BYTES", 1)
    patch.setattr(feed, "PART_EVENTS", 250)
    patch.setattr(feed, "PAGE_EVENTS", 16)
    patch.setattr(feed, "IDS_AT_ONCE", 700)


def outcome(path, layout):
    log = ReadLog()
    try:
        found = read_events([str(path)], layout, log)
    except InputError as error:
        return str(error)
    return found.times.tolist(), [found.names[at] for at in found.nodes], log.skipped


@pytest.mark.parametrize("order", ["shuffled", "sorted", "reversed", "one instant"])
def test_a_spilled_feed_comes_in_time_order_with_the_first_of_each_id(
    save, log, monkeypatch, order
):
    random = np.random.default_rng(1)
    seconds = random.integers(0, 1 if order == "one instant" else 900, 2000)
    if order in ("sorted", "reversed"):
        seconds = np.sort(seconds)[:: 1 if order == "sorted" else -1]
    ids = [f"i{id}" if id % 9 else "" for id in random.integers(0, 2500, 2000)]
    rows = list(zip(seconds.tolist(), map(str, random.integers(0, 30, 2000)), ids, strict=True))
    firsts = {}
    for at, (second, node, id) in enumerate(rows):
        firsts.setdefault(id or at, (second * 10**9, node))
    shrink(monkeypatch, 2000)
    path = save("time,node,id\n" + "".join(f"{t},{node},{id}\n" for t, node, id in rows))
    found = read_feed([path], Layout(id="id"), log)
    for _ in range(2):
        parts = list(found.parts())
        events = [(t, found.names[n]) for p in parts for t, n in zip(p.times, p.nodes, strict=True)]
        assert sorted(events) == sorted(firsts.values())
        assert [time for time, _ in events] == sorted(time for time, _ in firsts.values())
        assert {len(part) for part in parts[:-1]} == {250}
    assert (found.size, log.skipped) == (len(firsts), {"duplicate id": 2000 - len(firsts)})


@pytest.mark.parametrize(
    ("usual", "last", "first"),
    [
        ("01/02/2020,", "13/02/2020,", datetime(2020, 2, 1)),
        ("01/02/2020 10:00,", "02/13/2020 10:00,", datetime(2020, 1, 2, 10)),
        ("2020-02-01,5", "2020-02-01,1405", datetime(2020, 2, 1, 0, 5)),
        ('"1,250",', '"1,5",', datetime(1970, 1, 1, 0, 0, 1, 250_000)),
    ],
)
def test_the_last_row_settles_how_the_first_is_read(events, monkeypatch, usual, last, first):
    shrink(monkeypatch, 500)
    text = "t,clock,node\n" + f"{usual},a\n" * 300 + f"{last},b\n"
    found = events(text, time=("t",) if usual.endswith(",") else ("t", "clock"))
    assert found[0] == (first.replace(tzinfo=UTC).timestamp(), "a")


ROWS = [(at, ["Zoë", 'a "b"', "c,\nd", "€"][at % 4]) for at in range(60)]


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows([("time", "node"), *rows])
    return text.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        as_csv(ROWS),
        as_csv(ROWS, quoting=csv.QUOTE_ALL, lineterminator="\r"),
        as_csv(ROWS).encode("utf-16"),
        as_csv(ROWS).encode("cp1252"),
        gzip.compress(gzip.compress(as_csv(ROWS).encode())),
        json.dumps([{"time": t, "node": n} for t, n in ROWS], indent=1, ensure_ascii=False),
        json.dumps({"data": [{"time": t, "node": n} for t, n in ROWS], "next": {"page": [2]}}),
    ],
    ids=["crlf", "cr", "utf-16", "cp1252", "gzip", "array", "wrapped array"],
)
def test_a_chunk_may_end_anywhere(events, monkeypatch, content):
    shrink(monkeypatch, 101)
    assert events(content) == ROWS


def test_an_error_far_into_a_file_has_its_line(events, monkeypatch):
    shrink(monkeypatch, 101)
    text = as_csv(ROWS)
    for row, message in (("soon,a", "is not a time"), ("1,a,b", "2 fields"), ('1,"a', "quote")):
        with pytest.raises(InputError, match=f"line {len(text.splitlines()) + 1}: .*{message}"):
            events(text + row + "\n2,b\n")


def test_a_quote_that_outruns_the_limit_spoils_only_its_own_line(events, log, monkeypatch):
    shrink(monkeypatch, 101)
    monkeypatch.setattr(delimited, "MAX_LINE_BYTES", 200)
    text = 'time,node\n1,a\n2,"b\n' + "3,c\n" * 100
    assert events(text, skip_bad_rows=True) == [(1, "a")] + [(3, "c")] * 100
    assert log.skipped == {"malformed row": 1}


def test_two_encodings_in_one_file_are_refused_however_far_apart(events, monkeypatch):
    shrink(monkeypatch, 101)
    with pytest.raises(InputError, match="line 2: the text is neither"):
        events(b"time,node\n1,Zo\xeb\n" + b"2,a\n" * 100 + "3,Zoë\n".encode())


CELLS = st.text('ab ,"\n\u00a0é', max_size=5)


@given(
    st.lists(st.tuples(CELLS.map("x{}".format), CELLS, CELLS), min_size=1, max_size=5),
    st.booleans(),
)
def test_the_fast_way_agrees_with_the_csv_module(rows, quote_all):
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    csv.writer(text, lineterminator="\n", quoting=quoting).writerows(rows)
    found, rest = read_regular(
        TextBlock(7, text.getvalue().encode() + b'x,"open\n'), ",", 3, [2, 1]
    )
    lines = 7 + np.cumsum([0] + [1 + "".join(row).count("\n") for row in rows])
    expected = [(at, c.strip(), b.strip()) for at, (_, b, c) in zip(lines, rows, strict=False)]
    assert (found.rows(), rest) == (expected, (lines[-1], b'x,"open\n'))


LINES = st.sampled_from(
    [
        *("5,a,x", "6, b ,", '7,"c,d",x', '8,"e\n#f",', "9,,x", ",,", "", "# note", "#g,1,x"),
        *("1,a", "1,a,b,c", "1,a,,", '1,5" x,y', '1, "h,i",x', '1,"open,x', "time,node,note"),
    ]
)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("generated") / "feed"


@settings(max_examples=20)
@given(st.lists(LINES, min_size=3, max_size=8), st.integers(24, 40))
def test_untidy_text_reads_the_same_in_small_blocks(scratch, lines, chunk):
    scratch.write_text("time,node,note\n" + "1,z,x\n" * 8 + "\n".join(lines))
    layout = Layout(skip_bad_rows=True)
    whole = outcome(scratch, layout)
    with pytest.MonkeyPatch.context() as patch:
        shrink(patch, chunk)
        assert outcome(scratch, layout) == whole


def test_a_packed_column_gives_the_same_times_and_faults(monkeypatch):
    dates = ["3/31/2024", "2024-03-10", "11/03/2024", "31/03/2024", "1600-01-01", "2261-12-01", "x"]
    rests = ["", " 2:30 AM", "T01:30:00.5", "T1405Z", " 14.05.00", " 25:00", " 9:05 -0500 ", "T"]
    values = pl.Series([date + rest for date in dates for rest in rests] + [None, " 2024-01-01"])
    layout = Layout(timezone="America/Chicago")
    plain = parse_times(values, layout)
    monkeypatch.setattr(encoding, "FEWEST_TO_ENCODE", 1)
    found = parse_times(values, layout)
    assert found.nanos.to_list() == plain.nanos.to_list()
    assert (found.faults.to_list(), found.notes) == (plain.faults.to_list(), plain.notes)


@pytest.mark.parametrize("zone", ["America/Chicago", "America/Sao_Paulo", "Australia/Lord_Howe"])
def test_a_year_of_local_times_agrees_with_the_standard_library(zone):
    moments = [datetime(2017, 1, 1) + timedelta(minutes=25 * step) for step in range(21_000)]
    texts = pl.Series([moment.strftime("%m/%d/%Y %I:%M %p") for moment in moments])
    found = parse_times(texts, Layout(timezone=zone)).nanos // 10**9
    assert found.to_list() == [one.replace(tzinfo=ZoneInfo(zone)).timestamp() for one in moments]


def test_a_full_disk_is_explained(events, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.SpooledTemporaryFile.write", full)
    with pytest.raises(InputError, match=r"No space left on device. Set TMPDIR"):
        events("time,node\n1,a\n", "time,node\n2,b\n")
