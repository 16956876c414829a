"""Batch fits of counts or events."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from os import PathLike
from typing import Any, Literal

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from streamnet.api.arguments import (
    Duration,
    clock_of,
    length_in_rows,
    mistake,
    settings_of,
    sources_of,
)
from streamnet.api.messages import naming_arguments, with_arguments_named
from streamnet.api.result import Fit
from streamnet.api.tables import read_table
from streamnet.ingest.input_summary import InputSummary
from streamnet.ingest.recording import Recording
from streamnet.model.dating import Dating
from streamnet.session.backtest import backtest_table
from streamnet.session.progress import no_progress
from streamnet.session.recorded import FinishedRun, finish, fit_recorded
from streamnet.session.session import Session
from streamnet.settings import Settings
from streamnet.settings.input import InputSettings
from streamnet.timescale.choice import scale_for_fit
from streamnet_connectors.frames import as_polars
from streamnet_connectors.records import ReadLog


def fit(
    counts: Any,
    method: Literal["mm", "em"] = "mm",
    *,
    half_life: float | Duration | None = None,
    decay: float | None = None,
    bin: Duration | None = None,
    start: datetime | None = None,
    season: Literal["auto", "none", "day", "week", "year"] = "auto",
    model: Literal["wide", "paper"] = "wide",
    timezone: str = "UTC",
    shards: int | None = None,
    fit_decay: Literal["no", "network", "node", "pair"] | None = None,
    prior: Literal["none", "sparse", "paper"] = "none",
    baseline_prior: tuple[float, float] | None = None,
    decay_prior: tuple[float, float] | None = None,
    max_iterations: int | None = None,
    warm_start: bool = False,
    link: Literal["lgcp", "logistic"] = "lgcp",
    diffuse: str | Sequence[str] = (),
    particles: int | None = None,
    seed: int = 0,
    all_edges: bool = False,
    candidates: Any = None,
    fdr: float = 0.05,
    **settings: Any,
) -> Fit:
    """Fit a network to a whole feed at once, as the command `streamnet fit` does.

    >>> from streamnet import simulate
    >>> counts = simulate([0.2, 0.1], [[0, 0.6], [0, 0]], bins=20_000, decay=0.7, seed=1)
    >>> round(fit(counts).network.decay, 1)
    0.7

    `counts` has a row per bin and a column per node. Its times and the time scale are as for
    `Filter`, but counts in one dimension are one node. With neither `half_life` nor `decay`, the
    decay is estimated.

    In place of counts it takes events, as `run` does: a path, or a frame whose columns `time` and
    `node` or `grid` name. A fit that does not converge, or finds an unstable network, warns.
    """
    keywords = settings | {
        "method": method,
        "half_life": half_life,
        "decay": decay,
        "bin": bin,
        "season": season,
        "model": model,
        "timezone": timezone,
        "shards": shards,
        "fit_decay": fit_decay,
        "prior": prior,
        "baseline_prior": baseline_prior,
        "decay_prior": decay_prior,
        "max_iterations": max_iterations,
        "warm_start": bool(warm_start),
        "link": link,
        "diffuse": diffuse,
        "particles": particles,
        "seed": seed,
        "all_edges": bool(all_edges),
        "candidates": candidates,
        "fdr": fdr,
    }
    are_events = _are_events(counts, settings)
    with naming_arguments(), threadpool_limits(1, "blas"):  # its threads would only fight ours
        if not are_events:
            keywords |= {"counts": True, "half_life": length_in_rows("half_life", half_life)}
        elif start is not None:
            raise mistake("start", start, "it only for counts: events have their own times")
        checked = settings_of("fit", keywords)
        out = checked.out if "out" in checked.model_fields_set else None
        if are_events:
            finished = fit_recorded(sources_of(counts), checked, out)
        else:
            finished = _fit_counts(counts, checked, start)
            if out:
                finished.write(out)
    found = Fit(finished)
    for warning in found.summary["warnings"] if are_events else finished.result.all_warnings():
        warnings.warn(with_arguments_named(warning), stacklevel=2)
    return found


def _are_events(data: Any, settings: dict[str, Any]) -> bool:
    """Whether the data is a path, has its columns named, or has no column that could be counts."""
    several = isinstance(data, list | tuple) and len(data) > 0
    if isinstance(data[0] if several else data, str | PathLike):
        return True
    if settings.keys() & InputSettings.model_fields.keys():
        return True
    frame = as_polars(data)
    if frame is None or frame.width < 2:
        return False
    return all(map(_holds_no_number, frame))


def _holds_no_number(column: pl.Series) -> bool:
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        return not column.cast(pl.String).cast(pl.Float64, strict=False).count()
    return column.dtype.is_temporal()


def _fit_counts(counts: Any, settings: Settings, start: Any) -> FinishedRun:
    table = read_table(counts, (), flat_is_row=False)
    bins, clock = clock_of(settings, start).place(table)
    summary = InputSummary(table.names)
    if table.dates and clock.bin_ns and len(bins):
        times = np.sort(table.dates.stamps.in_zone(clock.timezone)[0])
        dating = Dating.of_rows(clock.bin_ns, int(bins.index[0]), times)
        summary = InputSummary(table.names, (int(times[0]), int(times[-1])), dating=dating)
    recording = Recording(bins, clock.bin_ns, summary)
    session = Session(settings)
    result = session.fit(recording, scale_for_fit(recording, settings))
    result = replace(result, backtest=backtest_table(session, recording, no_progress))
    return finish(session, result, "fit", [], ReadLog())
