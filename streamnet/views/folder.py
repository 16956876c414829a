"""The files in `--out`."""

import json
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from streamnet.model.errors import SettingsError
from streamnet.model.places import Places
from streamnet.results.changes import changes_table
from streamnet.results.hot_spots import hot_spots
from streamnet.results.result import Result
from streamnet.views.geojson import geojson
from streamnet.views.graphml import graphml
from streamnet.views.leftovers import RECORD, own_tables, record_of
from streamnet.views.report.content import content_of
from streamnet.views.report.page import page

File = pl.DataFrame | str | Iterable[bytes]
# The files that every result has.
RESULTS = "edges.csv", "nodes.csv", "changes.csv", "summary.json", "report.html", "network.graphml"
# The tables that only some results have: with the checks, from an EM fit, and from EM refits.
_FORECAST_TABLES = ("forecast.csv",)
_ASKED_FOR = "spread.csv", "backtest.csv"
_EM_FIT_TABLES = "drift.csv", "bands.csv"
_EM_REFIT_TABLES = "drift.csv", "drift_edges.csv"
_PLACE_FILES = "near_repeat.csv", "map.geojson"  # where nodes have places
OPTIONAL = tuple(
    dict.fromkeys(
        (*_PLACE_FILES, *_FORECAST_TABLES, *_ASKED_FOR, *_EM_REFIT_TABLES, *_EM_FIT_TABLES)
    )
)
_FORMULA = r"^[=+\-@\t\r]"  # a spreadsheet runs a cell that starts like this
_PLAIN_NUMBER = r"^-\d+(\.\d+)?$"  # unless it is only a negative number


def files_written(method: str | None, refit: str | None) -> list[str]:
    """Return the names of the files that a result may write to its folder.

    `method` is that of a batch fit and `refit` that of an online run. The other is None.
    """
    names = [*RESULTS, *_FORECAST_TABLES]
    if method == "em":
        names += _EM_FIT_TABLES
    if refit == "em":
        names += _EM_REFIT_TABLES
    return list(dict.fromkeys(names))


def spreadsheet_safe(frame: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return frame.with_columns(
        pl.when(text.str.contains(_FORMULA) & ~text.str.contains(_PLAIN_NUMBER))
        .then(pl.lit("'") + text)
        .otherwise(text)
        .alias(name)
        for name, kind in frame.schema.items()
        if kind == pl.String
        for text in [pl.col(name)]
    )


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, before any work is spent."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise SettingsError(f"--out needs a folder, but {nearest} is a file. Name another.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise SettingsError(f"The folder {nearest} is not writable. Give another --out.")


def check_inputs_kept(folder: Path, names: Iterable[str], inputs: Sequence[str]) -> None:
    """Refuse to write files of these names over any of the inputs."""
    for name in names:
        if (source := _input_at(folder / name, inputs)) is not None:
            what = "standard input" if source == "-" else f"the input {source}"
            raise SettingsError(
                f"The results would replace {what}: {name} is one of the files written to "
                f"{folder.absolute()}. Give another --out."
            )


def _input_at(path: Path, inputs: Sequence[str]) -> str | None:
    """Return the input that is the same file as `path`, if any. "-" is standard input."""
    for source in inputs:
        with suppress(OSError, ValueError):
            if os.path.samestat(path.stat(), os.fstat(0) if source == "-" else Path(source).stat()):
                return source
    return None


def write_results(
    folder: Path,
    result: Result,
    summary: Mapping[str, Any],
    places: Places,
    inputs: Sequence[str] = (),
) -> list[str]:
    """Write a result's files, and remove the optional tables that an earlier run left.

    Returns the names of files that look like results, are not of this run, and had to stay.
    """
    network = result.network
    parts = {"forecast": result.forecast, "spread": result.spread, "backtest": result.backtest}
    tables = {name: part.table for name, part in parts.items() if part} | dict(result.tables)
    files: dict[str, File] = {
        "edges.csv": network.to_frame(),
        "nodes.csv": network.nodes_frame(),
        "changes.csv": changes_table(result),
        **{f"{name}.csv": table for name, table in tables.items()},
        "summary.json": json.dumps(summary, indent=2, ensure_ascii=False) + "\n",
        "report.html": page(content_of(result, places)),
        "network.graphml": graphml(network, places),
    }
    if result.near_repeats:
        files["near_repeat.csv"] = result.near_repeats.table
    if len(spots := hot_spots(result, places)):
        files["map.geojson"] = geojson(spots, places)
    check_inputs_kept(folder, files, inputs)
    others = [
        name for name in OPTIONAL if name not in files and not _input_at(folder / name, inputs)
    ]
    stale = own_tables(folder, others)
    write_files(folder, files, recorded=True)
    for name in stale:
        with suppress(OSError):
            (folder / name).unlink()
    return [name for name in others if (folder / name).is_file()]


def write_files(folder: Path, files: Mapping[str, File], recorded: bool = False) -> None:
    """Write every file in full beside the old ones, and only then move them all into place.

    If they are `recorded`, a later run can tell that they are streamnet's own.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
            for name, content in files.items():
                if (folder / name).is_dir():
                    raise IsADirectoryError(f"{name} is a folder")
                with (Path(scratch) / name).open("wb") as file:
                    if isinstance(content, str):
                        file.write(content.encode("utf-8", "backslashreplace"))
                    elif isinstance(content, pl.DataFrame):
                        spreadsheet_safe(content).write_csv(file)
                    else:
                        file.writelines(content)
                    file.flush()
                    os.fsync(file.fileno())
            if recorded:
                optional = [name for name in files if name in OPTIONAL]
                (Path(scratch) / RECORD).write_bytes(record_of(Path(scratch), optional))
            for name in [RECORD, *files] if recorded else files:
                (Path(scratch) / name).replace(folder / name)
    except OSError as error:
        raise SettingsError(
            f"Could not write to {folder}: {error.strerror or error}. "
            "Earlier results there are unchanged."
        ) from None
