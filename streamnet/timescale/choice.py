"""Completes a time scale of which the settings give all, a part or nothing."""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from streamnet.ingest.recording import Recording, bin_events
from streamnet.learn.config import Config
from streamnet.learn.plan import DENSE, is_small
from streamnet.model.bins import Bins
from streamnet.model.durations import DAY, HOUR, MINUTE, SECOND, format_duration
from streamnet.model.errors import SettingsError
from streamnet.model.features import decay_for
from streamnet.model.kernels import interpreting
from streamnet.settings import Settings
from streamnet.settings.lengths import nanoseconds
from streamnet.timescale.bin_width import bin_for, describe_bin, finest_bin, resolution, usual_bin
from streamnet.timescale.by_em import half_life_by_em
from streamnet.timescale.sample import MOST_SAMPLED, sample_of, sample_of_messages
from streamnet.timescale.scale import TimeScale, given_decay
from streamnet.timescale.search import HalfLives, find_half_life
from streamnet_connectors.records import Events, Feed

Searching = AbstractContextManager[Any]  # it is entered only if the half-life must be searched for
_QUIETLY: Searching = nullcontext()
_USUAL_HALF_LIFE = 5  # bins; where events show none, or have yet to come


def is_given(settings: Settings) -> bool:
    """Whether the settings leave nothing of the time scale to the events."""
    return bool(settings.bin and (settings.half_life or settings.decay))


def scale_for_feed(feed: Feed, settings: Settings, searching: Searching = _QUIETLY) -> TimeScale:
    """Return the time scale for these events. What the settings give stays."""
    if is_given(settings):
        return scale_before_events(settings)
    if not feed.size:
        raise SettingsError("There are no events to choose a time scale from.")
    sample = sample_of_messages(feed, settings.dedupe) if settings.to else sample_of(feed)
    if not (settings.half_life or settings.decay):
        with searching:
            return _search_events(sample, settings)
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
    return TimeScale(bin_ns, decay_for(_USUAL_HALF_LIFE), (note,))


def scale_for_table(
    table: Recording, settings: Settings, searching: Searching = _QUIETLY
) -> TimeScale:
    """Return the time scale for a table of counts, whose rows are its bins."""
    if decay := given_decay(settings, table.bin_ns):
        return TimeScale(table.bin_ns, decay)
    first = table.bins[: max(int(table.bins.starts.searchsorted(MOST_SAMPLED)), 1)]
    with searching:
        found = _search(first, table.bin_ns, settings, is_coarse=True)
    half_life = float(f"{found.best:.2g}") if found else 1
    length = format_duration(half_life * table.bin_ns) if table.bin_ns else f"{half_life:g} rows"
    return TimeScale(table.bin_ns, decay_for(half_life), (_describe(length, found),))


def scale_for_fit(table: Recording, settings: Settings) -> TimeScale:
    """Return the time scale for a batch fit of a table.

    MM estimates a decay that is not given, so that only needs a start. But moving levels take all
    that is much slower than the start, so it is searched for unless the model has none. Ensemble EM
    is for backgrounds that drift, which would mislead MM's estimate.
    """
    if settings.method == "em":
        return scale_for_table(table, settings)
    if settings.model == "wide":
        return TimeScale(table.bin_ns, scale_for_table(table, settings).decay)
    return TimeScale(table.bin_ns, given_decay(settings, table.bin_ns) or 0.5)


def _search_events(events: Events, settings: Settings) -> TimeScale:
    grain = resolution(events.times)
    span = int(np.ptp(events.times))
    bin_ns = nanoseconds(settings.bin)
    fine = bin_ns or finest_bin(span, grain)
    bins = bin_events(events, fine, settings.dedupe).bins
    with interpreting(is_small(bins, fine, is_table=False)):
        found = _search(bins, fine, settings, is_coarse=fine > max(finest_bin(span, 1), SECOND))
    usual = _USUAL_HALF_LIFE * (bin_ns or usual_bin(events.times, grain))
    half_life = _two_figures(found.best * fine if found else usual)
    notes = [_describe(format_duration(half_life), found)]
    if bin_ns is None:
        # Where effects overlap, the full filter will visit every bin, so it gets fewer.
        overlap = bins.counts.sum() / bins.node_count / max(span, 1) * half_life / math.log(2)
        bin_ns = bin_for(half_life, grain, 10 if found and overlap < DENSE else 5)
        if found:
            bin_ns = min(bin_ns, bin_for(found.quick * fine, grain, 2))
        if settings.has_places:  # their spread is read by the day
            bin_ns = min(bin_ns, max(grain, DAY))
        notes.append(describe_bin(bin_ns, grain))
    return TimeScale(bin_ns, decay_for(half_life / bin_ns), tuple(notes))


def _search(
    bins: Bins, bin_ns: int | None, settings: Settings, *, is_coarse: bool
) -> HalfLives | None:
    """`is_coarse` says that the data or the settings fix the bins, so that counts may be dense."""
    config = Config(
        0.5, bin_ns, tabular=settings.counts, season=settings.season, timezone=settings.timezone
    )
    found = find_half_life(bins, config, with_self=settings.tune == "likelihood")
    if found and is_coarse and settings.method == "em":
        return found._replace(best=half_life_by_em(bins, config, found))
    return found


def _describe(half_life: str, found: HalfLives | None) -> str:
    why = "no reaction stands out from the nodes' usual rates, so this is a rule of thumb"
    if found and found.from_edges:
        why = "it suits the clearest edges best"
    elif found:
        why = "it suits the nodes' own bursts best"
    return f"Chose a half-life of {half_life}: {why}."


def _two_figures(length: float) -> int:
    """Round nanoseconds to two figures, in the unit in which they are shown."""
    unit = max((n for n in (SECOND, MINUTE, HOUR, DAY) if n <= length), default=1)
    return max(round(float(f"{length / unit:.2g}") * unit), 1)
