"""Completes a time scale of which the settings give all, a part or nothing."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from streamnet.ingest.recording import Recording
from streamnet.learn.config import Config
from streamnet.model.durations import MINUTE, SECOND
from streamnet.model.errors import SettingsError
from streamnet.model.features import decay_for
from streamnet.settings import Settings
from streamnet.settings.lengths import nanoseconds
from streamnet.timescale.bin_width import bin_for, describe_bin, resolution, usual_bin
from streamnet.timescale.sample import sample_of
from streamnet.timescale.scale import TimeScale, given_decay
from streamnet.timescale.search import tune_events, tune_table
from streamnet_connectors.records import Feed

Searching = AbstractContextManager[Any]  # it is entered only if the half-life must be searched for
_QUIETLY: Searching = nullcontext()
_PROVISIONAL_HALF_LIFE = 5  # bins


def is_given(settings: Settings) -> bool:
    """Whether the settings leave nothing of the time scale to the events."""
    return bool(settings.bin and (settings.half_life or settings.decay))


def scale_for_feed(feed: Feed, settings: Settings, searching: Searching = _QUIETLY) -> TimeScale:
    """Return the time scale for these events. What the settings give stays."""
    if is_given(settings):
        return scale_before_events(settings)
    if not feed.size:
        raise SettingsError("There are no events to choose a time scale from.")
    sample = sample_of(feed)
    if not (settings.half_life or settings.decay):
        bin_ns = nanoseconds(settings.bin)
        config = Config(0.5, bin_ns or SECOND, season=settings.season, timezone=settings.timezone)
        with searching:
            return tune_events(sample, bin_ns, settings.dedupe, config, settings.tune)
    grain = resolution(sample.times)
    half_life = nanoseconds(settings.half_life)
    bin_ns = bin_for(half_life, grain) if half_life else usual_bin(sample.times, grain)
    decay = given_decay(settings, bin_ns)
    assert decay
    return TimeScale(bin_ns, decay, (describe_bin(bin_ns, grain),))


def scale_before_events(settings: Settings) -> TimeScale:
    """Return the time scale at which a service starts, with a guess for what is not given."""
    half_life = nanoseconds(settings.half_life)
    bin_ns = nanoseconds(settings.bin) or (bin_for(half_life, 1) if half_life else MINUTE)
    if decay := given_decay(settings, bin_ns):
        return TimeScale(bin_ns, decay)
    note = "The time scale is chosen once events have come."
    return TimeScale(bin_ns, decay_for(_PROVISIONAL_HALF_LIFE), (note,))


def scale_for_table(
    table: Recording, settings: Settings, searching: Searching = _QUIETLY
) -> TimeScale:
    """Return the time scale for a table of counts, whose rows are its bins."""
    if decay := given_decay(settings, table.bin_ns):
        return TimeScale(table.bin_ns, decay)
    config = Config(
        0.5, table.bin_ns, tabular=True, season=settings.season, timezone=settings.timezone
    )
    with searching:
        return tune_table(table.bins, config, settings.tune)


def scale_for_fit(table: Recording, settings: Settings) -> TimeScale:
    """Return where a batch fit of a table starts. It then estimates a decay that is not given."""
    return TimeScale(table.bin_ns, given_decay(settings, table.bin_ns) or 0.5)
