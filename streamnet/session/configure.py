"""From settings to the pipeline's configuration."""

from collections.abc import Callable

import polars as pl

from streamnet.cli.app import progress_bar
from streamnet.filters.base import Prior
from streamnet.ingest.recording import Recording
from streamnet.learn.candidates import Candidates, ListedEdges, NearbyEdges
from streamnet.learn.config import Checks, Config
from streamnet.model.durations import SECOND
from streamnet.model.errors import SettingsError
from streamnet.model.features import decay_for
from streamnet.model.places import Places
from streamnet.session.inputs import nanoseconds, pseudonyms_of
from streamnet.settings import Settings
from streamnet.timescale.choice import (
    TimeScale,
    bin_for,
    describe_bin,
    resolution,
    sample_of,
    tune_events,
    tune_table,
    usual_bin,
)
from streamnet_connectors.files.lists import read_pairs, read_places
from streamnet_connectors.grid import metres_in
from streamnet_connectors.records import Events, Feed, ReadLog


def places_of(settings: Settings) -> Places:
    if settings.places is None:
        return Places()
    table = read_places(str(settings.places), ReadLog())
    names = _as_in_feed(table["node"], settings).to_list()
    return Places(names, table["latitude", "longitude"].to_numpy(order="c"))


def candidates_of(settings: Settings) -> Candidates | None:
    if settings.candidates:
        pairs = read_pairs(str(settings.candidates), ReadLog())
        return ListedEdges.of(pl.DataFrame([_as_in_feed(names, settings) for names in pairs]))
    if settings.within is None:
        return None
    if (metres := metres_in(settings.within)) is None:
        raise SettingsError(
            f'"{settings.within}" is not a distance. Give --within one like 500m or 2km.'
        )
    return NearbyEdges(metres, places_of(settings))


def _as_in_feed(names: pl.Series, settings: Settings) -> pl.Series:
    if not (pseudonyms := pseudonyms_of(settings)):
        return names
    distinct = tuple(names.unique())
    return names.replace(distinct, pseudonyms(distinct))


def given_scale(settings: Settings, bin_ns: int | None) -> TimeScale | None:
    """None if it is left to the data."""
    half_life = _in_bins("--half-life", settings.half_life, bin_ns)
    decay = decay_for(half_life) if half_life else settings.decay
    return TimeScale(bin_ns, decay) if decay else None


def feed_scale(feed: Feed, settings: Settings) -> TimeScale:
    bin_ns, half_life = nanoseconds(settings.bin), nanoseconds(settings.half_life)
    if bin_ns and (scale := given_scale(settings, bin_ns)):
        return scale
    if not feed.size:
        raise SettingsError("There are no events to choose a time scale from.")
    sample = sample_of(feed)
    if half_life or settings.decay:
        grain = resolution(sample.times)
        bin_ns = bin_for(half_life, grain) if half_life else usual_bin(sample.times, grain)
        decay = settings.decay or decay_for((half_life or 0) / bin_ns)
        return TimeScale(bin_ns, decay, (describe_bin(bin_ns, grain),))
    with progress_bar("Choosing a time scale", None):
        return tuner(settings)(sample)


def tuner(settings: Settings) -> Callable[[Events], TimeScale]:
    bin_ns = nanoseconds(settings.bin)
    config = Config(0.5, bin_ns or SECOND, season=settings.season, timezone=settings.timezone)
    return lambda events: tune_events(events, bin_ns, settings.dedupe, config, settings.tune)


def table_scale(recording: Recording, settings: Settings) -> TimeScale:
    if scale := given_scale(settings, recording.bin_ns):
        return scale
    config = config_of(settings, TimeScale(recording.bin_ns, 0.5))
    with progress_bar("Choosing a time scale", None):
        return tune_table(recording.bins, config, settings.tune)


def config_of(settings: Settings, scale: TimeScale) -> Config:
    horizon = _in_bins("--horizon", settings.horizon, scale.bin_ns)
    return Config(
        scale.decay,
        scale.bin_ns,
        tabular=settings.counts,
        season=settings.season,
        timezone=settings.timezone,
        memory=_in_bins("--memory", settings.memory, scale.bin_ns),
        form=settings.filter,
        prior=Prior(settings.initial_weight, settings.initial_variance, settings.drift),
        checks=Checks(settings.fdr, max(round(horizon), 1) if horizon else None),
        shards=settings.shards,
    )


def _in_bins(flag: str, duration: str | None, bin_ns: int | None) -> float | None:
    length = nanoseconds(duration)
    if length and bin_ns is None:
        raise SettingsError(
            f"{flag} needs to know how long a row is, and the table has no dates. "
            "Add --bin, such as --bin 1d."
        )
    return length / bin_ns if length and bin_ns else None
