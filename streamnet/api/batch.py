"""Batch fits, over arrays and data frames."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from streamnet.api.arguments import (
    Duration,
    check_words,
    clock_of,
    decay_of,
    listed_of,
    names_of,
    number,
    optional_pair,
    optional_whole,
    whole,
)
from streamnet.api.tables import read_table
from streamnet.ingest.input_summary import InputSummary
from streamnet.ingest.recording import Recording
from streamnet.learn.batch import batch_options, fit_recording
from streamnet.learn.candidates import check_names
from streamnet.learn.config import Checks, Config
from streamnet.model.dating import Dating
from streamnet.model.network import Network


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` returns. The constructor is not public."""

    network: Network
    log_likelihood: float
    converged: bool
    drift: pl.DataFrame | None  # from EM: each node's parameters
    bands: pl.DataFrame | None  # from EM: each node's intensity over time


def fit(
    counts: Any,
    method: Literal["mm", "em"] = "mm",
    *,
    half_life: float | Duration | None = None,
    decay: float | None = None,
    bin: Duration | None = None,
    start: datetime | None = None,
    season: Literal["auto", "none", "day", "week", "year"] = "auto",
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
) -> Fit:
    """Fit a network to all the counts at once: a row per bin and a column per node.

    >>> from streamnet import simulate
    >>> counts = simulate([0.2, 0.1], [[0, 0.6], [0, 0]], bins=20_000, decay=0.7, seed=1)
    >>> round(fit(counts).network.decay, 1)
    0.7

    The counts, their times and the time scale are as for `Filter`, but counts in one dimension
    are one node. With neither `half_life` nor `decay`, the decay is estimated. A fit that does not
    converge, or finds an unstable network, warns.
    """
    check_words(method=method, season=season, prior=prior, link=link)
    table = read_table(counts, (), flat_is_row=False)
    bins, clock = clock_of(bin, start, timezone).place(table)
    bin_ns, listed = clock.bin_ns, listed_of(candidates)
    if listed:
        check_names(listed, table.names, "candidates")
    unknown = half_life is None and decay is None
    config = Config(
        decay_of(0.5 if unknown else decay, half_life, bin_ns),
        bin_ns,
        tabular=True,
        season=season,
        timezone=clock.timezone,
        shards=optional_whole("shards", shards),
        checks=Checks(number("fdr", fdr)),
        allowed=listed.over(table.names) if listed else None,
    )
    options = batch_options(
        scale_given=not unknown,
        method=method,
        fit_decay=fit_decay,
        prior=prior,
        baseline_prior=optional_pair("baseline_prior", baseline_prior),
        decay_prior=optional_pair("decay_prior", decay_prior),
        max_iterations=optional_whole("max_iterations", max_iterations),
        warm_start=warm_start,
        link=link,
        diffuse=names_of(diffuse),
        particles=optional_whole("particles", particles),
        seed=whole("seed", seed),
    )
    input_summary = InputSummary(table.names)
    if table.dates and bin_ns and len(bins):
        times = np.sort(table.dates.stamps.in_zone(clock.timezone)[0])
        dating = Dating.of_rows(bin_ns, int(bins.index[0]), times)
        input_summary = InputSummary(table.names, (int(times[0]), int(times[-1])), dating=dating)
    recording = Recording(bins, bin_ns, input_summary)
    with threadpool_limits(1, "blas"):  # its threads would only fight ours
        result = fit_recording(recording, config, options, all_edges)
    for warning in result.all_warnings():
        warnings.warn(warning, stacklevel=2)
    drift, bands = result.tables.get("drift"), result.tables.get("bands")
    return Fit(result.network, result.log_likelihood, bool(result.converged), drift, bands)
