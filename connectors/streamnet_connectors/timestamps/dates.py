"""Calendar dates. A feed has few distinct ones, so each is read once, in plain Python."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from streamnet_connectors.errors import InputError
from streamnet_connectors.timestamps.result import TimeFault
from streamnet_connectors.timestamps.weeks import first_day, week_of

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, 9)
}
_ORDERS = {"dmy": "day-first", "mdy": "month-first"}
_FAR_CLOSER = 4  # times; swapping day and month stretches a run of days about thirtyfold
_EPOCH = date(1970, 1, 1).toordinal()

_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|\b(at|of)\b")
_SHAPES = [
    re.compile(shape, re.ASCII)
    for shape in (
        r"(?P<y>\d{4}) (?P<m>\d\d?|[a-z]+) (?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<d>\d\d?) ?(?P<m>[a-z]+) ?(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]+) (?P<d>\d\d?) (?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-z]+) (?P<y>\d{4})",
    )
]
_MONTH_ONLY = re.compile(r"(?P<y>\d{4})-(?P<m>\d\d)", re.ASCII)
_ISO_WEEKDAY = re.compile(r"(\d{4}) ?w(\d\d) ?(\d)", re.ASCII)
_UNORDERED = re.compile(r"(\d\d?) (\d\d?) (\d{4}|\d\d)", re.ASCII)


@dataclass(frozen=True)
class ParsedDays:
    """What some distinct dates mean. A text that is no date is in neither mapping."""

    days: dict[str, int]  # since 1970-01-01, by the date's text
    faults: dict[str, TimeFault]  # for dates that are well formed and still unusable


@lru_cache(maxsize=1 << 15)
def candidate_days(text: str) -> dict[str, int]:
    """The days that a text can mean, under "dmy", "mdy" and "ymd", or "any" if order is moot.

    A week that only the CDC's calendar has is under "mmwr".
    """
    words = " ".join(re.sub("[-/.,]", " ", _FILLER.sub(" ", text.lower())).split())
    found: dict[str, int | None] = {}
    if match := _UNORDERED.fullmatch(words):
        a, b, c = match.groups()
        found = {"dmy": _day(c, b, a), "mdy": _day(c, a, b), "ymd": _day(a, b, c)}
    elif match := _ISO_WEEKDAY.fullmatch(words):
        found = {"any": _week_day(*map(int, match.groups()))}
    elif week := week_of(text):
        if monday := first_day(week, from_sunday=False):
            found = {"any": monday.toordinal() - _EPOCH}
        elif sunday := first_day(week, from_sunday=True):
            found = {"mmwr": sunday.toordinal() - _EPOCH}
    elif match := _MONTH_ONLY.fullmatch(text) or next(
        filter(None, (shape.fullmatch(words) for shape in _SHAPES)), None
    ):
        found = {"any": _day(match["y"], match["m"], match.groupdict().get("d", "1"))}
    return {order: day for order, day in found.items() if day is not None}


def decide_order(texts: Iterable[str]) -> tuple[str | None, tuple[str, ...]]:
    """The order that fits more of some distinct dates, or why none does, and a note."""
    options = [found for found in map(candidate_days, texts) if found.keys() & _ORDERS]
    if not options:
        return None, ()
    fits = {name: sum(name in found for found in options) for name in _ORDERS}
    order = max(fits, key=fits.__getitem__)
    if _tighter_year_first(options, order):
        return TimeFault.YEAR_FIRST, ()
    if min(fits.values()) == len(options):
        return TimeFault.UNDECIDED_ORDER, ()
    return order, (f"Dates are read {_ORDERS[order]}, the only order that fits the column.",)


def is_ambiguous(text: str) -> bool:
    """Whether a text leaves the order open: it is a date in both, or in neither."""
    return len(candidate_days(text).keys() & _ORDERS) != 1


def misorder_warning(texts: Iterable[str], order: str) -> str | None:
    """Says how much closer together some ambiguous dates lie in the other order, if far closer."""
    options = [found for found in map(candidate_days, texts) if _ORDERS.keys() <= found.keys()]
    if not options:
        return None
    other = "dmy" if order == "mdy" else "mdy"
    used, unused = (_span(options, name) + 1 for name in (order, other))
    if used < _FAR_CLOSER * unused:
        return None
    return (
        f"its dates are read {_ORDERS[order]}, as in the other files, and so span {used:,} days. "
        f"Read {_ORDERS[other]} they would span {unused:,}. If that is right, write this file's "
        "dates like 2024-03-31, or in the order of the others."
    )


def read_days(texts: Iterable[str], order: str | None) -> ParsedDays:
    """Reads distinct dates in an order that was given, or that `decide_order` gave."""
    if order is not None and order not in _ORDERS and not isinstance(order, TimeFault):
        raise InputError(f'"{order}" is not a date order. Give --date-order dmy or mdy.')
    days = {}
    faults = {}
    for text in texts:
        found = candidate_days(text)
        if "any" in found:
            days[text] = found["any"]
        elif not found.keys() & _ORDERS:
            continue
        elif order in found:
            days[text] = found[order]
        elif order in _ORDERS:
            faults[text] = TimeFault.OTHER_ORDER
        elif order != TimeFault.YEAR_FIRST and found.get("dmy") == found.get("mdy"):
            days[text] = found["dmy"]
        else:
            faults[text] = TimeFault(order or TimeFault.UNDECIDED_ORDER)
    return ParsedDays(days, faults)


def _tighter_year_first(options: list[dict[str, int]], order: str) -> bool:
    """Whether the dates lie closer together as 24-03-15 for 2024, than with the year last."""
    return all("ymd" in one for one in options) and _span(options, "ymd") < _span(options, order)


def _span(options: list[dict[str, int]], order: str) -> int:
    """Return the days between the first and last of some dates, read in one order."""
    days = [found[order] for found in options if order in found]
    return max(days) - min(days)


def _day(year: str, month: str, day: str) -> int | None:
    """Return a date's days since 1970-01-01, or None if there is no such date."""
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    number = int(month) if month.isdigit() else MONTHS.get(month, 0)
    try:
        return date(century + int(year), number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def _week_day(year: int, week: int, weekday: int) -> int | None:
    try:
        return date.fromisocalendar(year, week, weekday).toordinal() - _EPOCH
    except ValueError:
        return None
