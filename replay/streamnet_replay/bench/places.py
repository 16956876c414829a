"""The spread over places and their forecasts, on real and simulated cities, and their cost."""

import tempfile
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import streamnet
from streamnet_replay.bench.experiment import Context, MissingData, Row, Table
from streamnet_replay.bench.process import measured_run
from streamnet_replay.cities import City

BURGLARIES = "chicago_burglaries_2016.csv"
SHOOTINGS = "nypd_shootings_2006_2019.csv"
WEST_LA = "la_westla_2020_2021.csv"
FLU = "counts_flu_BYBW.txt"
FLU_BORDERS = "neighbourhood_BYBW.txt"

FORECASTS: dict[str, dict[str, Any]] = {
    BURGLARIES: {"grid": "500m", "horizon": "14d"},
    SHOOTINGS: {"grid": "500m", "horizon": "28d", "id": "INCIDENT_KEY"},
    WEST_LA: {"grid": "250m", "horizon": "14d", "time": ["DATE OCC", "TIME OCC"]},
}
_FORECASTERS = "forecast", "past_counts"
PLANTED = 0.1, 0.15, 0.05
CITIES = {
    "planted": City(spread=PLANTED),
    "planted, drifting": City(spread=PLANTED, movement="drift"),
    "drifting": City(movement="drift"),
    "jumping": City(movement="jump"),
    "flaring": City(movement="flare", hot_days=45),
}
# The spread depends on neither the half-life nor the edges, so they can be made cheap.
SPREAD_ONLY: dict[str, Any] = {"bin": "1d", "half_life": "2d", "within": "1m", "model": "paper"}


def spread_of(incidents: pl.DataFrame) -> pl.DataFrame:
    """Return the spread over cells of 250 m."""
    spread = streamnet.run(incidents, grid="250m", refit_every="never", **SPREAD_ONLY).spread
    assert spread is not None
    return spread


def city_scores(city: City, seed: int) -> dict[str, int]:
    """Count the bands, those that are significant, and those whose interval holds the truth."""
    spread = spread_of(city.incidents(seed))
    truth = pl.Series(np.pad(np.array(city.spread, float), (0, len(spread) - len(city.spread))))
    return {
        "bands": len(spread),
        "significant": int(spread["significant"].sum()),
        "inside": int(truth.is_between(spread["low"], spread["high"]).sum()),
    }


def forecast_scores(path: Path, horizons: int = 8) -> dict[str, float]:
    """Return the scores of a real city's backtest, beside those of past counts."""
    settings = FORECASTS[path.name]
    found = streamnet.run(path, within="1km", backtest=horizons, **settings).summary["backtest"]
    return {
        "top tenth": found["forecast"]["top_tenth"],
        "by past counts": found["past_counts"]["top_tenth"],
        "log score": found["forecast"]["log_score"],
        "of past counts": found["past_counts"]["log_score"],
    }


def dated_flu(path: Path) -> pl.DataFrame:
    """Return the weekly table with its weeks dated from the first of 2001."""
    names = path.read_text().partition("\n")[0].replace('"', "").split()
    counts = np.loadtxt(path, np.int64, skiprows=1, usecols=range(1, len(names) + 1))
    weeks = pl.date_range(date(2001, 1, 1), date(2010, 1, 1), "1w", eager=True).head(len(counts))
    return pl.DataFrame(counts, names, orient="row").insert_column(0, weeks.alias("date"))


def places(context: Context) -> list[Table]:
    """Score the simulated cities, and the real feeds that are at hand."""
    seeds = range(1 if context.quick else 10)
    cities: list[Row] = []
    for name, city in list(CITIES.items())[: 1 if context.quick else None]:
        sized = replace(city, days=90, side=8) if context.quick else city
        scores = pl.DataFrame([city_scores(sized, seed) for seed in seeds])
        cities.append({"city": name, **scores.sum().row(0, named=True)})
    tables = [Table(f"Simulated cities, over {len(seeds)} seeds", cities)]
    if context.quick:
        return tables
    try:
        real: list[Row] = [
            {"feed": name[:12], **forecast_scores(context.file(name))} for name in FORECASTS
        ]
        flu = flu_backtest(context.file(FLU), context.file(FLU_BORDERS))
    except MissingData:
        return tables
    weekly: list[Row] = [{"by": by, **flu.summary["backtest"][by]} for by in _FORECASTERS]
    return [*tables, Table("Eight horizons", real), Table("104 weeks of flu", weekly)]


def flu_backtest(counts: Path, borders: Path) -> streamnet.Result:
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "flu.csv")
        dated_flu(counts).write_csv(table)
        return streamnet.run(table, counts=True, neighbours=borders, backtest=104)


def many_incidents(context: Context) -> list[Table]:
    """Time the whole command on a city of 10,000 cells, and on ten times its span."""
    large = City(days=365, daily_events=250, side=99, hot_spots=200, spread=(0.03, 0.06))
    small = replace(large, days=60, daily_events=10, side=6, hot_spots=2)
    # The first run only fills the cache of compiled loops.
    cities = [small] if context.quick else [small, large, replace(large, days=3650)]
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "incidents.csv")
        for city in cities:
            city.incidents(0).write_csv(file)
            rows.append(measured_run(file, "--grid", "250m", "--within", "1km"))
    return [Table("Incidents on cells of 250 m", rows[-2:])]
