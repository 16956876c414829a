"""Forecasts of real feeds, out of sample, beside those of the rhythm alone."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from streamnet.checks.forecast import interval_coverage, node_forecasts, upper_tail
from streamnet.ingest.recording import bin_events, bin_table
from streamnet.learn.config import Checks, Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.bins import Bins
from streamnet.model.durations import DAY, HOUR, WEEK, format_duration
from streamnet.model.features import half_life_for
from streamnet.settings import Settings
from streamnet.timescale.choice import scale_for_feed, scale_for_table
from streamnet.timescale.scale import TimeScale
from streamnet_connectors.files import read_counts, read_events
from streamnet_connectors.records import Feed, Layout, ReadLog
from streamnet_replay import datasets
from streamnet_replay.bench.experiment import Context, MissingData, Row, Table

_ORIGINS = 100
_EU_OUTAGE = 525 * DAY
# Each file's columns, or None for a table of counts, and the horizons to try.
_FEEDS = {
    datasets.EU: (Layout(("3",), "1"), (HOUR, DAY)),
    datasets.RADOSLAW: (Layout(("4",), "1"), (HOUR, DAY)),
    "chicago_homicides.csv": (Layout(("Date",), "District"), (WEEK,)),
    "nypd_shootings_2006_2019.csv": (Layout(("OCCUR_DATE", "OCCUR_TIME"), "PRECINCT"), (DAY, WEEK)),
    "hungary_chickenpox.csv": (None, (WEEK,)),
}


def forecasts(context: Context) -> list[Table]:
    present = [name for name in _FEEDS if context.data and (context.data / name).is_file()]
    if not present:
        raise MissingData(f"It needs some of {', '.join(_FEEDS)} in the folder that --data names.")
    rows = [row for name in present for row in _rows(context.file(name), context.quick)]
    return [Table("Forecasts over the second half of each feed", rows)]


def _rows(path: Path, quick: bool) -> Iterator[Row]:
    """The time scale is chosen on the first half."""
    layout, horizons = _FEEDS[path.name]
    if layout:
        events = read_events([str(path)], layout, ReadLog())
        order = np.argsort(events.times, kind="stable")
        events = events.take(order[: 2000 if quick else None])
        if path.name == datasets.EU:
            events = events.take(events.times < _EU_OUTAGE)
        early = events.take(slice(len(events) // 2))
        scale = scale_for_feed(Feed.of(early), Settings(dedupe=True))
        assert scale.bin_ns
        bins = bin_events(events, scale.bin_ns, dedupe=True).bins
    else:
        recording = bin_table(read_counts([str(path)], Layout(), ReadLog()), None)
        bins = recording.bins
        scale = scale_for_table(
            replace(recording, bins=bins[: len(bins) // 2]), Settings(counts=True)
        )
    assert scale.bin_ns
    for length in horizons:
        horizon = max(length // scale.bin_ns, 1)
        yield {
            "feed": path.name.removeprefix("out.")[:12],
            "half-life": format_duration(half_life_for(scale.decay) * scale.bin_ns),
            "horizon": format_duration(horizon * scale.bin_ns),
        } | _scores(bins, scale, not layout, horizon, 3 if quick else _ORIGINS)


def _scores(bins: Bins, scale: TimeScale, tabular: bool, horizon: int, origins: int) -> Row:
    """Each forecast is made from the bins before it alone. Both models get the same widening."""
    estimator = OnlineEstimator(
        Config(scale.decay, scale.bin_ns, tabular, checks=Checks(horizon=horizon))
    )
    last = bins.index.searchsorted(bins.index[-1] - horizon, "right")
    gains, held, events, fed = [], [], 0, 0
    for stop in np.unique(
        np.linspace(len(bins) // 2, max(last, len(bins) // 2), origins).astype(int)
    ):
        estimator.feed(bins[fed:stop])
        diagnostics, fed = estimator.summary(False).diagnostics, stop
        assert diagnostics
        assert diagnostics.overview
        recent, nodes = diagnostics.overview.recent, len(diagnostics.priorities)
        coming = bins[stop : bins.index.searchsorted(bins.index[stop - 1] + 1 + horizon)]
        counts = np.bincount(coming.nodes, coming.counts, nodes)[:nodes].astype(float)
        scores = []
        for weights in (sparse.csr_array((nodes, nodes)), diagnostics.network(nodes)):
            moments = node_forecasts(recent, weights, scale.decay)[:2]
            chance = upper_tail(counts, *moments) - upper_tail(counts + 1, *moments)
            scores.append(np.log(np.maximum(chance, 1e-12)).sum())
        gains.append(scores[1] - scores[0])
        held.append(interval_coverage(counts, *moments).mean())
        events += int(counts.sum())
    each = len(gains) / max(events, 1)
    return {
        "gain": float(np.mean(gains) * each),
        "its error": float(np.std(gains) / len(gains) ** 0.5 * each),
        "held": float(np.mean(held)),
    }
