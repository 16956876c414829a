"""Warns of events that read well and would still mislead the model."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.grid import centres_of
from streamnet_connectors.records import ONLY_NODE, Events, Layout

_SECOND = 10**9
_MINUTE = 60 * _SECOND
_HOUR = 60 * _MINUTE
_DAY = 1440 * _MINUTE
_FEWEST = 10  # events, before a pattern is more than chance
_REPEATED_SHARE = 0.05  # of the rows, from which repeats get a warning
_HEAPED_SHARE = 0.02  # of the events, from which a heap at one hour gets a warning
_STRAY_SHARE = 0.05  # of the events; more than this are an era, and not outliers
_STRAY_YEARS = 10  # without an event, which part two eras
_CORE = (0.1, 0.9)  # the quantiles of time between which most events lie
_FENCE = 2  # times that stretch, beyond which an event is far from the rest
_FEWEST_A_NODE = 1.3  # events, on average
_DOMINANT_SHARE = 0.9  # of the events, from which one node has nearly everything
_ECHO = 5 * _SECOND  # within which a server logs the steps of one message
_ECHO_SHARE = 0.25  # of the rows
_HOURS_SAMPLED = 5000  # events of a batch
_TWELVE_HOURS = set(range(1, 13))
_FEWEST_HOURS = 8  # of the twelve, so that a morning's work is not taken for a lost p.m.
_ANTARCTIC = -63  # degrees of latitude; most American cities land beyond it when swapped
_EARTH_RADIUS = 6371  # km
_NEAR = 200  # km, within which no place is far off
_FAR = 20  # times the distance from the middle within which most events lie
_SCATTER = 0x1E3779B97F4A7C15  # an odd number that spreads nodes over all 64 bits
ONLY_DATES = (
    "The times are dates without a time of day, so the order within a day is unknown. "
    "If a column has the clock time, name it with a second --time. "
    "Otherwise bins under a day show nothing more."
)


def event_warnings(events: Events, layout: Layout) -> list[str]:
    """Return a warning for each misleading pattern in events that are all in memory."""
    found = EventChecks(layout)
    found.update(events.times, events.nodes)
    return found.warnings() + node_warnings(events.names, found.by_node, layout)


def examples_of(events: Events) -> list[tuple[int, str]]:
    """Return the time and node of the earliest event, a middle one and the latest.

    Ties go to the first name, so the order of the rows does not matter.
    """
    if not len(events):
        return []
    ranks = [0, len(events) // 2, len(events) - 1]
    times = dict.fromkeys(np.partition(events.times, ranks)[ranks].tolist())
    return [(time, events.names[events.nodes[events.times == time].min()]) for time in times]


def node_warnings(names: Sequence[str], counts: NDArray[np.int64], layout: Layout) -> list[str]:
    """Warn if the nodes look like ids or like a constant. `counts` (nodes,) are their events."""
    size = int(counts.sum())
    nodes = np.count_nonzero(counts)
    warnings = place_warnings(names, counts) if layout.grid else []
    if size < _FEWEST or tuple(names) == (ONLY_NODE,):
        return warnings
    if size < _FEWEST_A_NODE * nodes:
        cure = "Make --grid coarser" if layout.grid else "If these are ids or texts, change --node"
        warnings.append(
            f"There is about one event a node ({size:,} at {nodes:,}), from which no edge can be "
            f"learnt. {cure}."
        )
    elif counts.max() >= _DOMINANT_SHARE * size and not (nodes == 1 and layout.where):
        cure = "Make --grid finer" if layout.grid else "Check that --node says who or where"
        warnings.append(
            f"One node has {'all' if nodes == 1 else f'{counts.max() / size:.0%}'} of the events, "
            f"so there is little to learn of who sets off whom. {cure}."
        )
    return warnings


def place_warnings(names: Sequence[str], counts: NDArray[np.integer]) -> list[str]:
    """Warn of map cells in Antarctica, or far from the rest. Other names are passed over."""
    centres = centres_of(names)
    if not len(centres) or np.isnan(centres).any():
        return []
    if 2 * counts[centres[:, 0] < _ANTARCTIC].sum() > counts.sum():
        return [
            "Most events are in Antarctica, so the latitude and longitude look swapped. "
            "Check --lat and --lon."
        ]
    north, east = np.radians(centres).T
    points = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    middle = np.quantile(points, 0.5, axis=0, weights=counts, method="inverted_cdf")
    kilometres = np.linalg.norm(points - middle, axis=1) * _EARTH_RADIUS
    usual = np.quantile(kilometres, 0.7, weights=counts, method="inverted_cdf")
    if not (far := int(counts[kilometres > max(_NEAR, _FAR * usual)].sum())):
        return []
    return [
        f"Some events ({far:,}) are up to {kilometres.max():,.0f} km from the rest. Such "
        "coordinates often stand for an unknown place: leave them out with --where."
    ]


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
    """Looks for repeated rows and odd times, a batch of events at a time."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._repeated = 0.0
        self._echoed = 0.0
        self._on_the_hour = np.zeros(24, np.int64)
        self._hours = set[int]()  # of the local day, until one shows a 24-hour clock
        self._days = Counter[int]()
        self.by_node = np.zeros(0, np.int64)  # events

    def update(self, times: NDArray[np.int64], nodes: NDArray[np.integer]) -> None:
        """Count a batch of events. Repeated rows are looked for only in the first.

        `times` (events,) are nanoseconds since 1970 UTC, and `nodes` (events,) are node numbers.
        """
        if not len(times):
            return
        if not self._days and self._layout.id is None:
            self._repeated, self._echoed = _repeated_shares(times, nodes)
        if self._hours <= _TWELVE_HOURS:
            sample = _on_the_wall(times[:: len(times) // _HOURS_SAMPLED + 1], self._layout.timezone)
            self._hours.update(np.unique(sample % _DAY // _HOUR).tolist())
        self._on_the_hour += _on_the_hour(times, self._layout.timezone)
        self._days.update(_days(times))
        counts = np.bincount(nodes, minlength=len(self.by_node))
        counts[: len(self.by_node)] += self.by_node
        self.by_node = counts

    def warnings(self) -> list[str]:
        """Return a sentence for each pattern found so far."""
        size = self._days.total()
        warnings = []
        if self._on_the_hour[0] == size >= _FEWEST:
            return [ONLY_DATES, *_outlier_warnings(self._days)]
        if self._repeated and not self._layout.dedupe and self._layout.to:
            warnings.append(
                f"{self._repeated:.0%} of the rows repeat the sender and time of another. If a "
                "message has a row for each recipient, pass --dedupe or --id, which make it one "
                "event with all its recipients: otherwise each row is a message of its own."
            )
        elif self._repeated and not self._layout.dedupe:
            warnings.append(
                f"{self._repeated:.0%} of the rows repeat the node and time of another. If an "
                "event has a row for each recipient or victim, pass --dedupe or --id: "
                "otherwise it is counted several times."
            )
        if self._echoed:
            warnings.append(
                f"{self._echoed:.0%} of the rows come within seconds of another of their node, and "
                "then there is a pause. If an event has a row for each step, as in a tracking log, "
                "name the column of its id with --id: otherwise it seems to set itself off."
            )
        twelve = self._hours <= _TWELVE_HOURS and len(self._hours) >= _FEWEST_HOURS
        if twelve and size >= 2 * _FEWEST and len(self._days) > 1:
            warnings.append(
                "The hours run only from 1 to 12, as if a.m. and p.m. were lost. If a column has "
                "them, name it with another --time. If the times are right, check --timezone."
            )
        return warnings + _heaping_warnings(self._on_the_hour, size) + _outlier_warnings(self._days)


def _repeated_shares(times: NDArray[np.int64], nodes: NDArray[np.integer]) -> tuple[float, float]:
    """The shares of rows that repeat a node at the same time, and within seconds.

    Each is 0 if chance could explain it. For the first, chance is measured by the same clock time a
    day later, so that rounded times do not count. For the second, by the rest of the minute.
    """
    keys = np.sort(times + nodes.astype(np.int64) * _SCATTER)
    distinct = keys[np.append(True, keys[1:] != keys[:-1])]
    repeats = len(keys) - len(distinct)
    striking = repeats >= max(_FEWEST, _REPEATED_SHARE * len(keys))
    if striking:
        later = distinct + _DAY
        nearest = distinct.take(distinct.searchsorted(later), mode="clip")
        striking = repeats >= 2 * int(np.count_nonzero(nearest == later))
    gaps = np.diff(distinct)
    echoes = int(np.count_nonzero(gaps <= _ECHO))
    pauses = int(np.count_nonzero(gaps > _MINUTE))
    between = len(gaps) - echoes - pauses
    many = echoes >= max(_FEWEST, _ECHO_SHARE * len(distinct))
    # A neuron fires within seconds too, but seldom rests for a minute.
    echoing = many and echoes >= 5 * between and 20 * pauses >= echoes
    return (repeats / len(keys) if striking else 0, echoes / len(distinct) if echoing else 0)


def _days(times: NDArray[np.int64]) -> dict[int, int]:
    """Count the events on each UTC day since 1970."""
    days = times // _DAY
    by_day = np.bincount(days - days.min())
    used = np.flatnonzero(by_day)
    return dict(zip((used + days.min()).tolist(), by_day[used].tolist(), strict=True))


def _on_the_wall(times: NDArray[np.int64], zone: str) -> NDArray[np.int64]:
    """Return the times as a zone's clocks show them."""
    if zone == "UTC":
        return times
    local = pl.Series(times).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    return local.dt.replace_time_zone(None).cast(pl.Int64).to_numpy()


def _on_the_hour(times: NDArray[np.int64], zone: str) -> NDArray[np.int64]:
    """Events at each full hour of the local day. Some forms write 00:01 and 12:01 instead."""
    past = times % (15 * _MINUTE)  # every zone is whole quarter hours from UTC
    near = _on_the_wall(times[(past == 0) | (past == _MINUTE)], zone)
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


def _outlier_warnings(by_day: Counter[int]) -> list[str]:
    """Warn of a few events that lie far from the rest, and give the flags that leave them out."""
    if not by_day:
        return []
    days, counts = np.array(sorted(by_day.items())).T
    main = _main_era(days, counts)
    main[main] = _dense_stretch(days[main], counts[main])
    if not (strays := int(counts[~main].sum())):
        return []
    dates = days.astype("M8[D]")
    first = dates[main][0]
    last = dates[main][-1]
    sides = {f"--since {first}": dates[dates < first], f"--until {last + 1}": dates[dates > last]}
    sides = {flag: side for flag, side in sides.items() if len(side)}
    some = "One event is" if strays == 1 else f"A few events ({strays:,}) are"
    return [
        f"{some} dated {', '.join(map(_years_of, sides.values()))}, far from the rest "
        f"({_years_of(dates[main])}). Such dates are often placeholders, typing errors or old "
        f"cases that were reported late. To leave them out, pass {' '.join(sides)}."
    ]


def _main_era(days: NDArray[np.int64], counts: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Return which days are kept if a few events, over a decade from the rest, are left out."""
    eras = np.append(0, np.cumsum(np.diff(days) > 365 * _STRAY_YEARS))
    sizes = np.bincount(eras, counts)
    few = counts.sum() - sizes.max() <= max(1, _STRAY_SHARE * counts.sum()) < sizes.max()
    return np.asarray(eras == sizes.argmax()) if few else np.ones(len(days), bool)


def _dense_stretch(days: NDArray[np.int64], counts: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Return which days are kept if a thin tail that reaches far out is cut off.

    The stretch grows from where most events are, until a gap is much longer than those in it.
    """
    start, stop = np.searchsorted(np.cumsum(counts), np.multiply(_CORE, counts.sum()))
    span = days[stop] - days[start] + 1
    reach = _FENCE * max(span, 7)
    breaks = np.flatnonzero(np.diff(days) > 3 * span / (stop - start + 1))
    kept = np.ones(len(days), bool)
    if counts.sum() >= 5 * _FEWEST:
        if days[0] < days[start] - reach and (breaks < start).any():
            kept[: breaks[breaks < start][-1] + 1] = False
        if days[-1] > days[stop] + reach and (breaks >= stop).any():
            kept[breaks[breaks >= stop][0] + 1 :] = False
    return kept


def _years_of(dates: NDArray[np.datetime64]) -> str:
    first, last = dates[[0, -1]].astype("M8[Y]")
    return str(first) if first == last else f"{first} to {last}"
