"""Searches for the half-life that suits a feed."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from streamnet.fits.search import maximise_log2
from streamnet.ingest.input_summary import InputSummary
from streamnet.ingest.recording import Recording, bin_events
from streamnet.learn.calendar import watched_bins
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.learn.plan import DENSE, choose_season
from streamnet.model.bins import Bins
from streamnet.model.durations import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    format_duration,
)
from streamnet.model.features import decay_for
from streamnet.timescale.bin_width import ROUND_BINS, bin_for, describe_bin, resolution, usual_bin
from streamnet.timescale.by_edge_tests import Trial, half_life_by_edge_tests
from streamnet.timescale.by_mm import MOST_NODES, MMHalfLife, half_life_by_mm
from streamnet.timescale.sample import busiest
from streamnet.timescale.scale import TimeScale
from streamnet_connectors.records import Events

Criterion = Literal["edges", "likelihood"]

_MOST_CELLS = 1 << 19  # of a table, that the search looks at
_OVERLAPPING = 0.02  # a node's events within the mean life of a trace
_FEWEST_EVENTS = 50
_BEST = "it predicts the feed best"
_CLEAREST = (
    "edges stand out most clearly there. A longer one predicts better, but by following slow "
    "changes in the nodes' rates"
)
_CROWDED, _MUCH_TRIGGERED = 5.0, 0.3  # a node's events within a trace's mean life; a share
_CLEAR_GAIN = 10.0  # in log-likelihood
_HALF_LIVES_IN_THE_DATA = 30  # a trace that lasts longer cannot be told from a trend
# With one time scale, halving the best half-life loses 0.31 nats per triggered event where events
# are rare, and a ninth of the gain where they are not. Under half of that shows several scales.
_FLAT_PER_EVENT, _FLAT_SHARE = 0.31 / 2, 1 / 9 / 2


def tune_events(
    events: Events, bin_ns: int | None, dedupe: bool, config: Config, criterion: Criterion
) -> TimeScale:
    """`config` gives the season and the zone. A `bin_ns` that is given stays."""
    grain, span = resolution(events.times), int(np.ptp(events.times))
    finest = max((n for n in ROUND_BINS if n <= min(span / 1e5, SECOND)), default=1000)
    fine = bin_ns or max(grain, finest)
    bins = bin_events(events, fine, dedupe).bins
    found, why = _search(bins, replace(config, bin_ns=fine), criterion)
    each = bins.counts.sum() / bins.node_count / max(span, 1) / math.log(2)  # overlap per half-life
    found = found and found * fine
    warnings: tuple[str, ...] = ()
    if bins.counts.sum() >= _FEWEST_EVENTS and span and (not found or each * found >= _OVERLAPPING):
        few = busiest(events, MOST_NODES)

        def trial(half_life: float) -> tuple[Recording, Config]:
            width = bin_ns or bin_for(half_life, fine)
            scaled = replace(config, decay=decay_for(half_life / width), bin_ns=width)
            return bin_events(few, width, dedupe), scaled

        start = found or min(1 / each, span / _HALF_LIVES_IN_THE_DATA)
        for _ in range(3):  # again, while the bins turn out to have been too wide
            coarse = bin_ns or bin_for(start, grain)
            coarser = bin_events(few, coarse, dedupe).bins
            batch = half_life_by_mm(
                coarser, replace(config, bin_ns=coarse), max(start / coarse, 0.25)
            )
            start = coarse * batch.half_life
            if bin_ns or coarse == grain or batch.half_life > 3 or batch.gain < 0:
                break
        if found or batch.gain > _CLEAR_GAIN:
            found, why, warnings = _against_drift(trial, batch, coarse, fine, each, criterion)
    half_life = _rounded(found or 5 * (bin_ns or usual_bin(events.times, grain)))
    notes = [f"Chose a half-life of {format_duration(half_life)}: {why}."]
    if bin_ns is None:
        bin_ns = bin_for(half_life, grain, 10 if found and each * half_life < DENSE else 5)
        notes.append(describe_bin(bin_ns, grain))
    return TimeScale(bin_ns, decay_for(half_life / bin_ns), tuple(notes), warnings)


def _against_drift(
    trial: Trial, batch: MMHalfLife, unit: int, shortest: float, each: float, criterion: Criterion
) -> tuple[float, str, tuple[str, ...]]:
    """The half-life to take, why, and any warning. `batch` is of bins that are `unit` long."""
    found = batch.half_life * unit
    if criterion == "edges" and (clearest := half_life_by_edge_tests(trial, found, shortest)):
        return clearest, _CLEAREST, ()
    if each * found < _CROWDED or batch.triggered < _MUCH_TRIGGERED or found < 3 * shortest:
        return found, _BEST, ()
    warning = (
        f"At the chosen half-life, the effects of about {each * found:,.0f} of a node's events "
        "overlap. Over such a stretch, a rate that merely drifts or trends looks like triggering, "
        "to ensemble EM too. If reactions are quicker, give a shorter --half-life."
    )
    return found, _BEST, (warning,)


def tune_table(bins: Bins, config: Config, criterion: Criterion) -> TimeScale:
    first = bins[: max(int(bins.starts.searchsorted(_MOST_CELLS)), 1)]
    found, why = _search(first, config, criterion)
    each = first.totals().sum() / first.node_count / len(first) / math.log(2)
    enough = first.totals().sum() >= _FEWEST_EVENTS and first.node_count <= MOST_NODES
    warnings: tuple[str, ...] = ()

    def trial(half_life: float) -> tuple[Recording, Config]:
        plain = Config(decay_for(half_life), config.bin_ns, True, config.season, config.timezone)
        return Recording(first, config.bin_ns, InputSummary(("",) * first.node_count)), plain

    if enough and (not found or each * found >= _OVERLAPPING):
        batch = half_life_by_mm(first, config, found or 1)
        if found or batch.gain > _CLEAR_GAIN:
            found, why, warnings = _against_drift(trial, batch, 1, 1, each, criterion)
    half_life = float(f"{found or 1:.2g}")
    length = format_duration(half_life * config.bin_ns) if config.bin_ns else f"{half_life:g} rows"
    note = f"Chose a half-life of {length}: {why}."
    return TimeScale(config.bin_ns, decay_for(half_life), (note,), warnings)


def _rounded(nanoseconds: float) -> int:
    """To two figures, in the unit in which it is shown."""
    unit = max((n for n in (SECOND, MINUTE, HOUR, DAY) if n <= nanoseconds), default=1)
    return max(round(float(f"{nanoseconds / unit:.2g}") * unit), 1)


def _search(bins: Bins, config: Config, criterion: Criterion) -> tuple[float | None, str]:
    """The half-life in bins if the data shows one, and why."""
    if len(bins) < 2 or bins.totals().sum() < _FEWEST_EVENTS:
        return None, "there are too few events to show one, so this is a rule of thumb"
    watched = watched_bins(bins, config.bin_ns or DAY, config.tabular)
    season, _ = choose_season(bins, watched, config, final=False)
    config = Config(
        0.5, config.bin_ns, config.tabular, season, config.timezone, form="diagonal", checks=None
    )
    tried: dict[float, tuple[float, float]] = {}

    def gain(octave: float) -> float:
        """Of the filter's predictions over the rhythm's alone, at a half-life of 2^octave bins."""
        if octave not in tried:
            estimator = OnlineEstimator(replace(config, decay=decay_for(2**octave)))
            estimator.feed(bins)
            summary = estimator.summary(False)
            tried[octave] = (
                summary.scores.sum() - summary.null_model,
                summary.estimates.triggered.sum(),
            )
        return tried[octave][0]

    best = maximise_log2(gain, -2, max(math.log2(watched.sum() / _HALF_LIVES_IN_THE_DATA), 0))
    most, triggered = max(tried.values())
    if most < _CLEAR_GAIN:
        return None, "none predicts better than the rhythm alone, so this is a rule of thumb"
    loss = most - gain(best - 1)
    if (
        criterion == "edges"
        and best >= 1
        and loss < min(_FLAT_PER_EVENT * triggered, _FLAT_SHARE * most)
    ):
        why = (
            "one twice as long predicts best, but only just. The feed has several time scales, "
            "and the faster ones show who reacts to whom"
        )
        return 2 ** (best - 1), why
    return 2**best, _BEST
