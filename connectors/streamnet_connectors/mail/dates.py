"""The dates in mail headers."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from email.utils import parsedate_to_datetime

from streamnet_connectors.timestamps.zones import ZONE_HOURS

# "-0000" is UTC from a sender who does not say where they are.
_ZONES = {**ZONE_HOURS, "MET": 1, "MEST": 2, "MEZ": 1, "MESZ": 2, "JST": 9, "-0000": 0}
_AFTER_CLOCK = re.compile(r"[0-9]:[0-9]{2} +([A-Za-z]+|-0000)\b")
_HALF_DAY = re.compile(r"(?i)(?<=:[0-9]{2}) ?([ap])m\b")
_SPLIT_OFFSET = re.compile(r"(?<=:[0-9]{2}) (?:GMT|UTC)?([+-][0-9]{2}):?([0-9]{2})\b")
# A clock that was never set says 1970, and spam dates itself ahead to stay on top of the list.
_FIRST_YEAR = 1971
_MOST_AHEAD = timedelta(days=2)


def read_date(text: str) -> datetime | None:
    """Parse a header's date, or return None if it is unreadable or implausible.

    The result has no zone if the text has none that is known.
    """
    text = text[:200]
    found = None
    with suppress(ValueError):
        found = datetime.fromisoformat(text)
    with suppress(ValueError, OverflowError, IndexError):
        found = found or _read_mail_date(text)
    if found and found.year >= _FIRST_YEAR and found.date() <= date.today() + _MOST_AHEAD:
        return found
    return None


def _read_mail_date(text: str) -> datetime:
    """RFC 5322, and the departures from it that the standard library would misread."""
    half = _HALF_DAY.search(text)
    text = _SPLIT_OFFSET.sub(r" \1\2", _HALF_DAY.sub("", text))
    found = parsedate_to_datetime(text)
    if half:
        first_hour = 12 if half[1] in "pP" else 0
        found = found.replace(hour=first_hour + found.hour % 12)
    if found.year < 1000:
        found = found.replace(year=found.year + 1900)
    zone = _AFTER_CLOCK.search(text)
    if found.tzinfo is None and zone and zone[1].upper() in _ZONES:
        return found.replace(tzinfo=timezone(timedelta(hours=_ZONES[zone[1].upper()])))
    return found
