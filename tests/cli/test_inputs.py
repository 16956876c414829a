"""One feed gives one network, however it was saved, and its names come through as text."""

import csv
import gzip
import io
import json
import zipfile
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from zoneinfo import ZoneInfo

import networkx as nx
import numpy as np
import polars as pl
import pytest
import xlsxwriter

from streamnet_connectors.files import spool, table
from streamnet_connectors.files.events import feed
from streamnet_connectors.files.formats import decompress

NAMES = ("007", "NA", "Zoë", "=1+1")
SCALE = "--bin", "10m", "--half-life", "1h", "--season", "none", "--all-edges"
CHICAGO = ZoneInfo("America/Chicago")


def incidents():
    """Each event sets off the next name. They span the day on which Chicago's clocks go forward."""
    start, random = datetime(2024, 3, 5, tzinfo=UTC), np.random.default_rng(0)
    for minute in np.sort(random.integers(0, 12 * 1440, 60)).tolist():
        first = int(random.integers(3))
        yield start + timedelta(minutes=minute), NAMES[first]
        yield start + timedelta(minutes=minute + 15), NAMES[first + 1]


EVENTS = list(incidents())
FRAME = pl.DataFrame(EVENTS, ["date", "node"], orient="row")


def text(spell=datetime.isoformat, header="date,node", events=EVENTS):
    return "\n".join([header, *(f"{spell(when)},{node}" for when, node in events)]) + "\n"


def written(write):
    content = io.BytesIO()
    write(content)
    return content.getvalue()


def workbook(content):
    with xlsxwriter.Workbook(content, {"strings_to_formulas": False}) as book:
        FRAME.with_columns(pl.col("date").dt.replace_time_zone(None)).write_excel(book)


def archive(content):
    with zipfile.ZipFile(content, "w") as packed:
        packed.writestr("feed.csv", text())


def serial(when):
    return (when - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1)


WAYS = {
    "utf-16 and tabs": (text().replace(",", "\t").encode("utf-16"),),
    "titled": ("Incidents\r\n\r\n# all\r\n" + text(header=" DATE , Node ").replace("\n", "\r\n"),),
    "decimal commas": (text(serial).replace(",", ";").replace(".", ",").encode("cp1252"),),
    "parquet": (written(FRAME.write_parquet),),
    "excel": (written(workbook),),
    "json array": (FRAME.write_json(),),
    "json lines": (FRAME.write_ndjson(),),
    "gzip": (gzip.compress(text().encode()),),
    "zstd": (decompress.zstd.compress(text().encode()),),
    "zip": (written(archive),),
    "backwards": (text(events=EVENTS[::-1]),),
    "rfc 2822": (text(lambda when: f'"{format_datetime(when.astimezone(CHICAGO))}"'),),
    "month names": (text("{:%d %B %y %I:%M %p}".format),),
    "day first": (text("{:%d/%m/%Y %H:%M}".format),),
    "milliseconds": (text(lambda when: int(when.timestamp()) * 1000),),
    "hhmm": (text(lambda w: f"{w:%m/%d/%y},{w.hour * 100 + w.minute}", "date,time,node"),),
    "mixed": (text(lambda when: when.ctime() if when.minute % 2 else when.timestamp()),),
    "local": (
        text(lambda when: f"{when.astimezone(CHICAGO):%m/%d/%Y %I:%M:%S %p}"),
        *("--timezone", "America/Chicago"),
    ),
    "repeated": (text(events=EVENTS * 2), "--dedupe"),
    "others": (text() + "2024-03-06,x\nsoon,007\n", "--where", "node!=x", "--skip-bad-rows"),
}


@pytest.fixture
def run(command, tmp_path):
    """Returns the folder of results."""

    def run(contents, *flags):
        paths = [tmp_path / f"feed{at}" for at in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        outcome = command("streamnet", "run", *paths, *flags, "--out", tmp_path / "out")
        assert outcome.status == 0, outcome.err
        return tmp_path / "out"

    return run


def edges(folder):
    return (folder / "edges.csv").read_bytes()


def test_a_feed_gives_identical_edges_however_it_was_saved(run):
    clean = edges(run([text()], *SCALE))
    assert clean.count(b"\n") == 1 + 4 * 3
    found = {way: edges(run([content], *flags, *SCALE)) for way, (content, *flags) in WAYS.items()}
    found["two files"] = edges(run([FRAME[70:].write_json(), text(events=EVENTS[:70])], *SCALE))
    assert [way for way in found if found[way] != clean] == []


def test_a_feed_that_spills_to_disk_gives_identical_edges(run, monkeypatch):
    order = np.random.default_rng(1).permutation(len(EVENTS))
    rows = FRAME.with_row_index("ref")[np.concatenate([order, order[:40]])].write_csv()
    whole = edges(run([text()], *SCALE))
    monkeypatch.setattr(decompress, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(table, "BATCH_ROWS", 20)
    monkeypatch.setattr(spool, "MEMORY_BYTES", 1)
    monkeypatch.setattr(feed, "PART_EVENTS", 25)
    monkeypatch.setattr(feed, "PAGE_EVENTS", 4)
    out = run([rows], "--id", "ref", *SCALE)
    assert edges(out) == whole
    assert json.loads((out / "summary.json").read_text())["skipped"] == {"duplicate id": 40}


def test_wide_and_long_counts_give_identical_edges(run):
    long = FRAME.group_by(pl.col("date").dt.date(), "node").len("count").sort("date", "node")
    wide = long.pivot("node", index="date").fill_null(0)
    flags = "--counts", "--decay", "0.5", "--season", "none", "--all-edges"
    tables = wide, long, wide.unpivot(index="date")
    assert len({edges(run([one.write_csv()], *flags)) for one in tables}) == 1


def test_names_are_text_in_every_output_and_never_a_formula(run):
    out = run([WAYS["excel"][0]], *SCALE)
    checked = set()
    for path in out.glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        for column in {"node", "source", "target"} & set(rows[0] if rows else ()):
            checked.add(path.stem)
            assert {row[column] for row in rows} <= {"007", "NA", "Zoë", "'=1+1"}
            assert path.stem not in ("edges", "nodes") or len({row[column] for row in rows}) == 4
    assert checked >= {"edges", "nodes", "forecast"}
    assert set(nx.read_graphml(out / "network.graphml")) == set(NAMES)
    report = (out / "report.html").read_text("utf-8")
    data = report.partition('<script type="application/json" id="data">')[2].partition("</")[0]
    assert set(json.loads(data)["nodes"]["name"]) == set(NAMES)


def test_dates_in_an_order_that_nothing_settles_are_refused(command, tmp_path):
    early = [event for event in EVENTS if event[0].day <= 12]
    (path := tmp_path / "feed").write_text(text("{:%d/%m/%Y %H:%M}".format, events=early), "utf-8")
    outcome = command("streamnet", "run", path, "--skip-bad-rows", "--out", tmp_path / "out")
    assert outcome.status == 2
    assert "--date-order" in outcome.err


def test_the_service_takes_the_same_rows_and_cells_as_a_run(run, live, tmp_path):
    rows = "".join(
        f"{when},{kind},{41.8 + NAMES.index(node) / 100},-87.6\n"
        for when, node in EVENTS
        for kind in ("THEFT", "ARSON")
    )
    flags = "--where", "kind=theft", "--grid", "500m"
    out = run(["date,kind,lat,lon\n" + rows], *flags, *SCALE)
    expected = dict(pl.read_csv(out / "nodes.csv")["node", "events"].rows())
    assert sorted(expected.values()) == sorted(FRAME["node"].unique_counts())
    with live(tmp_path / "feed0", where=("kind=theft",), grid="500m") as client:
        client.wait_for("events_total", len(EVENTS))
        assert {row["node"]: row["events"] for row in client.api("nodes")} == expected


@pytest.mark.parametrize("verb", ["run", "fit"])
def test_what_could_mislead_is_a_warning_in_every_output(command, tmp_path, verb):
    (path := tmp_path / "feed").write_text(text(events=EVENTS * 2), "utf-8")
    outcome = command("streamnet", verb, path, *SCALE, "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    warning = "50% of the rows repeat"
    assert f"Warning: {warning}" in outcome.out
    assert warning in " ".join(summary["warnings"])
    assert warning not in " ".join(summary["notes"])
    assert warning in (tmp_path / "out" / "report.html").read_text("utf-8")
