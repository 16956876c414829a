import subprocess
import sys
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamnet_connectors.errors import InputError
from streamnet_connectors.files import read_counts
from streamnet_connectors.files.formats import typed
from streamnet_connectors.frames import as_polars
from streamnet_connectors.live import SourceOptions
from streamnet_connectors.recorded import open_feed
from streamnet_connectors.records import Layout, ReadLog

DAY = 86_400
START = 1_704_067_200  # 2024-01-01 UTC
SECONDS = [START, START + DAY, START + 2 * DAY]
DAYS = [datetime(2024, 1, day) for day in (1, 2, 3)]
NODES = ["a", "b", "a"]
INDEX = pd.date_range("2024-01-01", periods=3)
IST = timezone(timedelta(hours=5, minutes=30))


def events_in(*sources, **layout):
    sources = [source if isinstance(source, str) else as_polars(source) for source in sources]
    feed = open_feed(sources, Layout(**layout), SourceOptions(), {}, ReadLog())
    return [
        (time / 1e9, part.names[node])
        for part in feed.parts()
        for time, node in zip(part.times.tolist(), part.nodes, strict=True)
    ]


@pytest.mark.parametrize(
    "times",
    [
        *(pl.Series(DAYS, dtype=pl.Datetime(unit)) for unit in ("ms", "us", "ns")),
        pl.Series(DAYS).dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Kolkata"),
        pl.Series(DAYS).dt.date(),
        pl.Series(DAYS).cast(pl.String).cast(pl.Categorical),
        pl.Series(SECONDS, dtype=pl.UInt32),
        pl.Series(SECONDS, dtype=pl.Float64),
        pl.Series([Decimal(second) for second in SECONDS]),
        pl.Series([timedelta(seconds=second) for second in SECONDS]),
        pl.Series(DAYS, dtype=pl.Object),
    ],
    ids=lambda times: str(times.dtype),
)
def test_polars_times_of_every_type_are_the_same_instants(times):
    frame = pl.DataFrame({"time": times, "node": NODES})
    assert events_in(frame) == list(zip(SECONDS, NODES, strict=True))


@pytest.mark.parametrize(
    "times",
    [
        *(INDEX.as_unit(unit) for unit in ("s", "ms", "us", "ns")),
        INDEX.tz_localize("UTC").tz_convert("America/Chicago"),
        INDEX.tz_localize("UTC").tz_convert(IST),
        INDEX.to_period("D"),
        INDEX.date,
        pd.Categorical(INDEX),
        pd.to_timedelta(SECONDS, unit="s"),
        pd.array(SECONDS, "Int64"),
        pd.array(DAYS, "timestamp[s][pyarrow]"),
        pd.Series([timedelta(seconds=second) for second in SECONDS], dtype=object),
        [date(2024, 1, 1), "2024-01-02", DAYS[2].replace(tzinfo=UTC).astimezone(IST)],
    ],
)
def test_pandas_times_of_every_type_are_the_same_instants(times):
    frame = pd.DataFrame({"time": times, "node": NODES})
    assert events_in(frame) == list(zip(SECONDS, NODES, strict=True))


@pytest.mark.parametrize(
    ("library", "nodes"),
    [
        (pl, pl.Series(["7", None, "8"], dtype=pl.Categorical)),
        (pl, pl.Series(["7", None, "8"], dtype=pl.Enum(["8", "7"]))),
        (pl, pl.Series([7, float("nan"), 8], dtype=pl.Float32)),
        (pl, pl.Series([b"7", None, b"8"])),
        (pd, pd.Series(["7", np.nan, "8"], dtype=object)),
        (pd, pd.Series([7.0, pd.NaT, "8"], dtype=object)),
        (pd, pd.array(["7", None, "8"], "string[python]")),
        (pd, pd.array(["7", None, "8"], "string[pyarrow]")),
        (pd, pd.array([7, None, 8], "UInt8")),
        (pd, pd.array([7, None, 8], "Float64")),
        (pd, pd.Categorical([7, None, 8])),
        (pd, pd.arrays.SparseArray([7, np.nan, 8])),
        (pd, np.array([7, np.nan, 8], np.float16)),
    ],
)
def test_nodes_of_every_type_have_the_same_names_and_a_missing_one_is_skipped(library, nodes):
    frame = library.DataFrame({"time": SECONDS, "node": nodes})
    assert events_in(frame) == [(SECONDS[0], "7"), (SECONDS[2], "8")]


def test_a_time_without_a_zone_is_in_the_layouts_zone():
    frame = pl.DataFrame({"time": DAYS[:1], "node": ["a"]})
    assert events_in(frame, timezone="Europe/Berlin") == [(START - 3600, "a")]


def test_lazy_frames_and_arrow_tables_are_converted():
    columns = {"time": DAYS, "node": NODES}
    table = pa.table(columns)
    for other in (pl.LazyFrame(columns), table, table.to_batches()[0], table.to_reader()):
        assert as_polars(other).to_dict(as_series=False) == columns


def test_an_arrow_time_with_a_fixed_offset_keeps_its_instant():
    times = pa.array(SECONDS, pa.timestamp("s", "+05:30"))
    assert events_in(pa.table({"time": times, "node": NODES})) == list(
        zip(SECONDS, NODES, strict=True)
    )


@pytest.mark.parametrize(
    "other",
    [
        "a.csv",
        None,
        [1],
        {"a": [1]},
        np.eye(2),
        pl.Series([1]),
        pd.Series([1]),
        pa.chunked_array([[1]]),
        pd.DataFrame,
    ],
)
def test_other_things_are_not_frames(other):
    assert as_polars(other) is None


def test_an_index_is_a_column_if_it_is_named_or_holds_times():
    frame = pd.DataFrame({"node": NODES}, index=[5, 3, 4])
    assert as_polars(frame).columns == ["node"]
    assert as_polars(frame.rename_axis("id")).columns == ["id", "node"]
    assert as_polars(frame.set_index("node", drop=False)).columns == ["node"]
    timed = frame.set_index(INDEX)
    for indexed in (timed, timed.set_index("node", append=True), timed.to_period("D")):
        assert events_in(indexed) == list(zip(SECONDS, NODES, strict=True))


def test_odd_column_names_are_read_as_in_a_file():
    repeated = pd.DataFrame([[START, "a", "b"]], columns=[0, "who", "who"])
    arrow = pa.table([[START], ["a"], ["b"]], names=["0", "who", "who"])
    for frame in (repeated, arrow):
        assert events_in(frame, time=("0",), node="who") == [(START, "a")]
        assert events_in(frame, time=("0",), node="3") == [(START, "b")]
    nested = pd.DataFrame({("time", ""): [START], ("user", "^n.*$"): ["a"], ("*", ""): [[1]]})
    assert events_in(nested, node="user.^n.*$") == [(START, "a")]
    with pytest.raises(InputError, match='2 columns are named "a"'):
        read_counts([as_polars(pd.DataFrame([[1, 2]], columns=["a", "a"]))], Layout(), ReadLog())


def test_a_frame_of_counts_keeps_its_dates_and_its_gaps():
    frame = pd.DataFrame({10: [1, np.nan, 0], 20: [4, 0, 2]}, index=INDEX)
    table = read_counts([as_polars(frame[::-1])], Layout(), ReadLog())
    assert table.names == ("10", "20")
    assert (table.times // 10**9).tolist() == SECONDS
    np.testing.assert_array_equal(table.counts, frame.to_numpy())


def test_a_bad_value_is_reported_by_its_row_in_any_batch(monkeypatch):
    monkeypatch.setattr(typed, "_BATCH_CELLS", 2)
    frame = pl.DataFrame({"time": ["2024-01-01", "2024-01-02", "soon"], "node": NODES})
    with pytest.raises(InputError, match='the frame, row 3: "soon" is not a time'):
        events_in(frame)
    with pytest.raises(InputError, match="the frame at position 2, row 3"):
        events_in(frame.head(2), frame)
    with pytest.raises(InputError, match="the frame, row 2, column 2"):
        read_counts([pl.DataFrame({"a": [1, 2], "b": [3, -1]})], Layout(), ReadLog())
    with pytest.raises(InputError, match="the frame has no rows"):
        events_in(pd.DataFrame({"time": [], "node": pd.Categorical([])}))


def test_a_frame_joins_files_but_not_mail(save):
    frame = pl.DataFrame({"time": [START], "node": ["a"]})
    assert events_in(frame, save(f"time,node\n{START + 1},b\n")) == [(START, "a"), (START + 1, "b")]
    mbox = save("From a@example.org Mon Jan  1 00:00:00 2024\nFrom: a@example.org\n\nHello\n")
    with pytest.raises(InputError, match="A frame cannot join a mailbox"):
        events_in(frame, mbox)


def test_pandas_is_converted_without_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
import pandas as pd
from streamnet_connectors.frames import as_polars
times = pd.date_range("2024-01-01", periods=2, tz="Europe/Berlin")
columns = {"a": ["x", None], "b": pd.array([True, None]), "c": pd.Categorical(["y", None])}
frame = pd.DataFrame(columns, times)
print(*as_polars(frame).row(0), *as_polars(frame).row(1)[1:])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout == "2024-01-01 00:00:00+01:00 x True y None None None\n"
