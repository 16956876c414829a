"""Warns of events that read well and would still mislead the model."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.records import Events, Layout

_MINUTE = 60 * 10**9
_DAY = 1440 * _MINUTE
_FEWEST = 10  # events, before a pattern is more than chance
_REPEATED_SHARE = 0.05  # of the rows, from which repeats get a warning
_HEAPED_SHARE = 0.02  # of the events, from which a heap at one hour gets a warning
_STRAY_SHARE = 0.05  # of the events; more than this are an era, and not outliers
_STRAY_YEARS = 10  # without an event, which part two eras
_SCATTER = 0x1E3779B97F4A7C15  # an odd number that spreads nodes over all 64 bits


def event_warnings(batches: Iterable[Events], layout: Layout) -> list[str]:
    """Return a warning for each misleading pattern in the times of some batches of events."""
    found = EventChecks(layout)
    for events in batches:
        found.update(events.times, events.nodes)
    return found.warnings()


def case_warnings(names: Sequence[str]) -> list[str]:
    """Warn of node names that differ only in letter case.

    It gives no example, as the names may be meant to stay out of the results.
    """
    lowered = pl.Series(names, dtype=pl.String).str.to_lowercase()
    if not (twins := int(lowered.is_duplicated().sum())):
        return []
    return [
        f"{twins:,} node names differ from another only in letter case, and each is its own node. "
        "If they mean the same one, write them alike: otherwise its events are split."
    ]


class EventChecks:
    """Looks for repeated rows, heaped times and outlying years, a batch of events at a time."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._repeated = 0.0
        self._on_the_hour = np.zeros(24, np.int64)
        self._years = Counter[int]()

    def update(self, times: NDArray[np.int64], nodes: NDArray[np.integer]) -> None:
        """Count a batch of events. Repeated rows are looked for only in the first.

        `times` (events,) are nanoseconds since 1970 UTC, and `nodes` (events,) are node numbers.
        """
        if not len(times):
            return
        if not self._years and not self._layout.dedupe and self._layout.id is None:
            self._repeated = _repeated_share(times, nodes)
        self._on_the_hour += _on_the_hour(times, self._layout.timezone)
        self._years += _years(times)

    def warnings(self) -> list[str]:
        """Return a sentence for each pattern found so far."""
        size = self._years.total()
        warnings = []
        if self._on_the_hour[0] == size >= _FEWEST:
            return [
                "The times are dates without a time of day, so the order within a day is unknown. "
                "Use --bin 1d or longer, or name a clock column with a second --time.",
                *_outlier_warnings(self._years),
            ]
        if self._repeated:
            warnings.append(
                f"{self._repeated:.0%} of the rows repeat the node and time of another. If an "
                "event has a row for each recipient or victim, pass --dedupe or --id: "
                "otherwise it is counted several times."
            )
        return (
            warnings + _heaping_warnings(self._on_the_hour, size) + _outlier_warnings(self._years)
        )


def _repeated_share(times: NDArray[np.int64], nodes: NDArray[np.integer]) -> float:
    """The share of rows with the node and time of another, or 0 if chance could explain it.

    Chance is measured by the same clock time a day later, so that rounded times do not count.
    """
    keys = np.sort(times + nodes.astype(np.int64) * _SCATTER)
    distinct = keys[np.append(True, keys[1:] != keys[:-1])]
    later = distinct + _DAY
    nearest = distinct.take(distinct.searchsorted(later), mode="clip")
    repeats = len(keys) - len(distinct)
    by_chance = np.count_nonzero(nearest == later)
    striking = repeats >= max(_FEWEST, _REPEATED_SHARE * len(keys), 2 * int(by_chance))
    return repeats / len(keys) if striking else 0


def _years(times: NDArray[np.int64]) -> Counter[int]:
    """Count the events in each UTC year."""
    days = times // _DAY
    by_day = np.bincount(days - days.min())
    used = np.flatnonzero(by_day)
    years = (used + days.min()).astype("M8[D]").astype("M8[Y]").astype(np.int64) + 1970
    by_year = np.bincount(years, by_day[used])
    return Counter({int(year): int(by_year[year]) for year in np.flatnonzero(by_year)})


def _on_the_hour(times: NDArray[np.int64], zone: str) -> NDArray[np.int64]:
    """Events at each full hour of the local day. Some forms write 00:01 and 12:01 instead."""
    past = times % (15 * _MINUTE)  # every zone is whole quarter hours from UTC
    near = times[(past == 0) | (past == _MINUTE)]
    if zone != "UTC":
        local = pl.Series(near).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
        near = local.dt.replace_time_zone(None).cast(pl.Int64).to_numpy()
    hours, minutes = np.divmod(near % _DAY // _MINUTE, 60)
    return np.bincount(hours[minutes <= 1], minlength=24)


def _heaping_warnings(on_the_hour: NDArray[np.int64], size: int) -> list[str]:
    """Warn if too many of `size` events fall exactly on midnight or noon.

    People round to any hour, so a heap must stand out from the hours around it.
    """
    found = []
    for name, hour in (("midnight", 0), ("noon", 12)):
        usual = float(np.median(on_the_hour.take(np.add(hour, [-2, -1, 1, 2]), mode="wrap")))
        least = max(_FEWEST, _HEAPED_SHARE * size, 1.5 * usual + 4 * usual**0.5)
        if on_the_hour[hour] >= least:
            found.append(f"{on_the_hour[hour] / size:.1%} at {name}")
    if not found:
        return []
    return [
        f"Times are heaped: {' and '.join(found)}. These often stand for an unknown time, and "
        "make unrelated events look simultaneous. With --bin 1d or longer they do no harm."
    ]


def _outlier_warnings(years: Counter[int]) -> list[str]:
    """Warn of a few events that lie over a decade from the rest."""
    ordered = np.array(sorted(years))
    eras = np.split(ordered, np.flatnonzero(np.diff(ordered) > _STRAY_YEARS) + 1)
    sizes = [sum(years[year] for year in era) for era in eras]
    main = eras.pop(sizes.index(max(sizes)))
    strays = years.total() - max(sizes)
    if not 0 < strays <= max(1, _STRAY_SHARE * years.total()) < max(sizes):
        return []
    some = "One event is" if strays == 1 else f"A few events ({strays:,}) are"
    return [
        f"{some} dated {', '.join(map(_span, eras[:5]))}, far from the rest "
        f"({_span(main)}). Such dates are often placeholders or typing errors: fix or remove them."
    ]


def _span(era: NDArray[np.int64]) -> str:
    return str(era[0]) if len(era) == 1 else f"{era[0]} to {era[-1]}"
