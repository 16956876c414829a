"""`--backtest`: which horizons are forecast again, and at which time scale.

Nothing from the first of them on has a say in that scale.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamnet.ingest.recording import Recording, bin_feed
from streamnet.learn.backtest import past_forecasts
from streamnet.model.dating import Dating
from streamnet.model.durations import DAY
from streamnet.model.errors import SettingsError
from streamnet.results.backtest import Backtest
from streamnet.results.summary import iso_time
from streamnet.session.progress import Progress
from streamnet.session.session import Session
from streamnet.settings.lengths import nanoseconds
from streamnet.timescale.choice import scale_for_feed, scale_for_table
from streamnet.timescale.scale import TimeScale
from streamnet_connectors.records import Events, Feed

_LEARNT_FIRST = 3  # horizons that must come before the first forecast
_MOST_ROWS = 20_000_000
_ANY_DECAY = 0.5  # forecasts of places try every half-life for themselves


def backtest_table(session: Session, table: Recording, progress: Progress) -> Backtest | None:
    """Return the backtest of a table of counts, if the settings ask for one."""
    settings = session.settings
    if not settings.backtest:
        return None
    bins = table.bins
    scale = TimeScale(table.bin_ns, _ANY_DECAY)
    horizon = session.config_for(scale, ()).horizon
    end = int(bins.index[-1]) + 1
    first = _first_start(settings.backtest, int(bins.index[0]), end, horizon)
    if not session.geography:
        earlier = replace(table, bins=bins[: int(bins.index.searchsorted(first))])
        scale = scale_for_table(earlier, settings)
    return _backtest(session, table, scale, end, table.input_summary.dates(table.bin_ns), progress)


def backtest_feed(
    session: Session, feed: Feed, bin_ns: int, dating: Dating | None, progress: Progress
) -> Backtest | None:
    """Return the backtest of a feed whose own bins are this long, if the settings ask for one.

    The horizons end at the end of a day, or of a part of one, that is nearest to the feed's.
    `dating` is that of bins that are months.
    """
    settings = session.settings
    if not settings.backtest:
        return None
    if not feed.size:
        raise SettingsError("--backtest needs events to forecast, and there are no new ones.")
    is_fixed = bool(settings.bin) or bin_ns >= DAY
    horizon = nanoseconds(settings.horizon) or DAY
    unit = math.gcd(horizon, DAY)
    if is_fixed and unit % bin_ns:
        unit = bin_ns
    horizon = max(round(horizon / unit), 1) * unit
    spans = [(int(part.times.min()), int(part.times.max())) for part in feed.parts() if len(part)]
    end = ((spans[-1][1] // bin_ns + 1) * bin_ns + unit // 2) // unit * unit
    first = _first_start(settings.backtest, spans[0][0], end, horizon)

    scale = TimeScale(unit, _ANY_DECAY)
    if not session.geography:
        given = settings.model_copy(update={"bin": f"{dating.months}mo"}) if dating else settings
        scale = scale_for_feed(_before(feed, first), given)
    assert scale.bin_ns
    recording = bin_feed(feed, scale.bin_ns, settings.dedupe, recipients=bool(settings.to))
    last = -(-end // scale.bin_ns)
    return _backtest(session, recording, scale, last, dating or Dating(scale.bin_ns), progress)


def _first_start(count: int, first: int, end: int, horizon: int) -> int:
    """Return when the first of the last `count` horizons starts, or refuse so many."""
    most = (end - first) // horizon - _LEARNT_FIRST
    if count > most:
        cure = f"Give --backtest {most} or less, or" if most > 0 else "Give"
        raise SettingsError(
            f"--backtest {count} needs {count + _LEARNT_FIRST} horizons of data, and there are "
            f"{most + _LEARNT_FIRST}. {cure} a shorter --horizon."
        )
    return end - count * horizon


def _before(feed: Feed, time: int) -> Feed:
    def parts() -> Iterator[Events]:
        for part in feed.parts():
            if (earlier := part.times < time).any():
                yield part.take(earlier)

    return Feed(feed.names, sum(map(len, parts())), parts)


def _backtest(
    session: Session,
    recording: Recording,
    scale: TimeScale,
    end: int,
    dating: Dating | None,
    progress: Progress,
) -> Backtest:
    count = session.settings.backtest
    assert count
    names = recording.input_summary.names
    if count * len(names) > _MOST_ROWS:
        raise SettingsError(
            f"--backtest {count} for {len(names):,} nodes would write over {_MOST_ROWS:,} rows. "
            f"Give {_MOST_ROWS // len(names)} or less."
        )
    config = session.config_for(scale, names)
    first_bin = int(recording.bins.index[0])
    first = _first_start(count, first_bin, end, config.horizon)

    def label(start: int) -> str:
        if dating:
            return iso_time(int(dating.starts(np.array([start]))[0]))
        return str(start - first_bin + 1)

    horizons = []
    with progress("Backtesting", count) as advance:
        edges = range(first, end + 1, config.horizon)
        for forecast in past_forecasts(recording.bins, config, edges, label):
            horizons.append(forecast)
            advance(len(horizons))
    return Backtest(names, horizons)
