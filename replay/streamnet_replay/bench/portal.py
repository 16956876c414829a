"""How fast, and in how much memory, a city's whole crime export is read and binned."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from streamnet.ingest.recording import bin_feed
from streamnet.model.durations import HOUR
from streamnet_connectors.files import read_feed
from streamnet_connectors.records import Layout, ReadLog
from streamnet_replay.bench.experiment import Context, Row, Table

_ROWS, _QUICK_ROWS, _ROWS_AT_ONCE = 8_000_000, 20_000, 250_000
_ZONE, _SPELLING = "America/Chicago", "%m/%d/%Y %I:%M:%S %p"
_START, _MINUTES = 978_307_200, 24 * 365 * 1440  # from 2001
_CRIMES = (
    ("0820", "THEFT", "$500 AND UNDER", "STREET", "06"),
    ("0486", "BATTERY", "DOMESTIC BATTERY SIMPLE", "APARTMENT", "08B"),
    ("1320", "CRIMINAL DAMAGE", "TO VEHICLE", "PARKING LOT / GARAGE (NON RESIDENTIAL)", "14"),
    ("0610", "BURGLARY", "FORCIBLE ENTRY", "SCHOOL, PUBLIC, BUILDING", "05"),
)


def portal(context: Context) -> list[Table]:
    size, repeats = (_QUICK_ROWS, 1) if context.quick else (_ROWS, 3)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "crimes.csv"
        write_export(path, size)
        # The readers take turns, so that other load on the machine falls on them alike.
        rounds = [{name: _measure(name, path) for name in _READERS} for _ in range(repeats)]
        title = f"A portal's export of {size:,} rows and {path.stat().st_size / 1e6:,.0f} MB"
    best = {name: min((one[name] for one in rounds), key=_seconds) for name in _READERS}
    rows: list[Row] = []
    for name, found in best.items():
        peak = max(one[name]["peak MiB"] for one in rounds)
        ratio = _seconds(found) / _seconds(best["Polars"])
        rows.append({"reader": name, **found, "peak MiB": peak, "times Polars": ratio})
    return [Table(title, rows)]


def write_export(path: Path, size: int) -> None:
    """Made-up incidents in no order, with the columns and spellings of Chicago's export."""
    random = np.random.default_rng(0)
    with path.open("wb") as file:
        for start in range(0, size, _ROWS_AT_ONCE):
            rows = _incidents(random, start, min(_ROWS_AT_ONCE, size - start))
            rows.write_csv(file, include_header=not start, datetime_format=_SPELLING)


def _incidents(random: np.random.Generator, start: int, size: int) -> pl.DataFrame:
    def whole(low: int, high: int) -> pl.Series:
        return pl.Series(random.integers(low, high, size))

    def code(numbers: pl.Series, digits: int) -> pl.Series:
        return numbers.cast(pl.String).str.zfill(digits)

    # One time in ten has seconds, as where a report is made by machine.
    seconds = _START + whole(0, _MINUTES) * 60 + whole(0, 60) * (whole(0, 10) == 0)
    when = (seconds * 1000).cast(pl.Datetime("ms"))
    district, ids = whole(1, 26), pl.Series(np.arange(start, start + size) + 10**7)
    iucr, kind, description, where, fbi = pl.DataFrame(_CRIMES, orient="row")[whole(0, 4)]
    lat, lon = (pl.Series(random.normal(mid, 0.07, size)).round(9) for mid in (41.84, -87.67))
    return pl.DataFrame(
        {
            "ID": ids,
            "Case Number": "JC" + code(ids % 10**6, 6),
            "Date": when,
            "Block": code(whole(0, 130), 3) + "XX S MICHIGAN AVE",
            "IUCR": iucr,
            "Primary Type": kind,
            "Description": description,
            "Location Description": where,
            "Arrest": whole(0, 4) == 0,
            "Domestic": whole(0, 6) == 0,
            "Beat": code(district * 100 + whole(1, 4) * 10 + whole(1, 5), 4),
            "District": code(district, 3),
            "Ward": whole(1, 51),
            "Community Area": whole(1, 78),
            "FBI Code": fbi,
            "X Coordinate": whole(1_100_000, 1_205_000),
            "Y Coordinate": whole(1_813_000, 1_951_000),
            "Year": when.dt.year(),
            "Updated On": when.dt.offset_by("7d"),
            "Latitude": lat,
            "Longitude": lon,
            "Location": "(" + lat.cast(pl.String) + ", " + lon.cast(pl.String) + ")",
        }
    )


def _with_polars(path: str) -> tuple[int, int]:
    """It is told the format, and checks nothing else. The times stay on the local clock."""
    columns = pl.scan_csv(path, infer_schema=False).select("Date", "Beat")
    rows = columns.with_columns(pl.col("Date").str.to_datetime(_SPELLING)).collect()
    return rows.height, rows["Beat"].n_unique()


def _with_streamnet(path: str) -> tuple[int, int]:
    feed = read_feed([path], Layout(("Date",), "Beat", timezone=_ZONE), ReadLog())
    return int(bin_feed(feed, HOUR, False).bins.counts.sum()), len(feed.names)


_READERS: dict[str, Callable[[str], tuple[int, int]]] = {
    "Polars": _with_polars,
    "streamnet": _with_streamnet,
}


def _seconds(found: dict[str, float]) -> float:
    return found["seconds"]


def _measure(reader: str, path: Path) -> dict[str, float]:
    """In a process of its own, so that its peak of memory is the reader's."""
    command = [sys.executable, "-m", __name__, reader, str(path)]
    return dict(json.loads(subprocess.check_output([sys.executable, "-c", _LAUNCH, *command])))


# A process inherits its parent's peak, so a small one stands between the benchmark and the reader.
_LAUNCH = "import subprocess, sys; subprocess.run(sys.argv[1:], check=True)"


def _main(reader: str, path: str) -> None:
    import resource

    began, worked = time.perf_counter(), time.process_time()
    events, nodes = _READERS[reader](path)
    found = {"seconds": time.perf_counter() - began, "CPU seconds": time.process_time() - worked}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    mebibytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(json.dumps({"events": events, "nodes": nodes, **found, "peak MiB": mebibytes}))


if __name__ == "__main__":
    _main(*sys.argv[1:])
