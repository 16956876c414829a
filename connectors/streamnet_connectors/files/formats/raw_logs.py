"""Recognises a program's raw log, whose lines are sentences and not the rows of a table."""

import re

from streamnet_connectors.errors import InputError
from streamnet_connectors.records import Layout

_ISO = r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d[\d.,:+Z-]*"
# These have no time that can be read: syslog's has no year, and a web server's is in brackets.
_UNTIMED = re.compile(
    r"(?:<\d+>)?[A-Z][a-z]{2} +\d\d? \d\d:\d\d:\d\d \S+ \S+:|\S+ \S+ \S+ \[\d\d/\w{3}/\d{4}:"
)
# Syslog with full dates, Exim's, and a level after the time.
_TIMED = re.compile(
    rf"\[?{_ISO}\]? (?:\S+ [\w/.-]+\[\d+\]: |[\w-]{{16,23}} (?:<=|=>|->|Completed)"
    r"|(?:- )?\S{0,20}?(?:DEBUG|INFO|WARN|WARNING|ERROR)\b\S* \S+ \S)"
)


def refuse_raw_log(lines: list[str], label: str, layout: Layout) -> None:
    """Refuse text that starts as a raw log, unless it has times and the flags name its fields."""
    shapes = [_UNTIMED] if layout.time and layout.node else [_UNTIMED, _TIMED]
    logged = sum(any(shape.match(line[:300]) for shape in shapes) for line in lines)
    if 2 * logged > len(lines):
        raise InputError(
            f"{label} is a raw log, not a table. Pick out the lines that are events, for example "
            "with grep and awk, and write each as a row with its full date and its node, like "
            "2024-03-31 14:05:00,ann."
        )
