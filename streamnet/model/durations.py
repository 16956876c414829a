"""Lengths of time, in nanoseconds and as people write them."""

import re
from datetime import UTC, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamnet.model.errors import SettingsError

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 31_556_952 * SECOND  # the Gregorian mean
MONTH = YEAR // 12

# The words for each unit, by its nanoseconds. A plural's "s" is accepted too.
_SPELLINGS = {
    1_000: "us microsecond",
    1_000_000: "ms millisecond",
    SECOND: "s sec second",
    MINUTE: "m min minute",
    HOUR: "h hr hour",
    DAY: "d day",
    WEEK: "w wk week",
    MONTH: "mo month",
    YEAR: "y yr year",
}
_UNITS = {word: size for size, words in _SPELLINGS.items() for word in words.split()}
# One number with its unit.
_PART = r"(\d+\.?\d*|\.\d+)\s*([A-Za-z]+)\s*"
_LONGEST = 200 * YEAR  # nanoseconds in 64 bits end at 292 years


def parse_duration(text: str) -> int:
    """Return the nanoseconds in a duration such as "90s", "0.1h" or "1h30m"."""
    mistake = SettingsError(
        f'"{text}" is not a duration. Give a number and a unit, such as 30s, 5m, 1.5h or 7d.'
    )
    if text.strip() == "0":
        return 0
    if not re.fullmatch(f"(?:{_PART})+", text.strip()):
        raise mistake
    total = Decimal(0)
    for number, word in re.findall(_PART, text):
        size = _UNITS.get(word.lower()) or _UNITS.get(word.lower().removesuffix("s"))
        if size is None or word == "M":  # a capital M often means months
            raise mistake
        total += Decimal(number) * size
    if total > _LONGEST:
        raise SettingsError(f'"{text}" is too long. The longest duration is 200y.')
    return round(total)


def months_in(duration: str | None) -> int:
    """Return the calendar months in a duration such as "3mo", or 0 if it is written otherwise."""
    if not re.search(r"(?i)\d\s*mo", duration or ""):
        return 0
    months, rest = divmod(parse_duration(duration or ""), MONTH)
    return 0 if rest else months


def format_duration(nanoseconds: float, figures: int = 4) -> str:
    """Write a duration for people to read, to so many figures."""
    if 0 < nanoseconds < YEAR and not nanoseconds % MONTH:
        return f"{nanoseconds // MONTH:.0f}mo"
    for size, unit in ((DAY, "d"), (HOUR, "h"), (MINUTE, "m"), (SECOND, "s")):
        if nanoseconds >= size:
            return f"{float(f'{nanoseconds / size:.{figures}g}'):g}{unit}"
    return f"{float(f'{nanoseconds / 1e6:.{figures}g}'):g}ms"


def zone_named(name: str) -> tzinfo:
    """Return the time zone with an IANA name, such as Europe/London."""
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise SettingsError(
            f'The timezone "{name}" is not known. Use a name such as Europe/London.'
        ) from None
