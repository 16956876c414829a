"""The rules for times, shared by every source. They work on a whole column of text."""

from streamnet_connectors.timestamps.datetimes import has_time_of_day, is_clock, is_date
from streamnet_connectors.timestamps.inference import parse_times
from streamnet_connectors.timestamps.numeric import unit_in_name
from streamnet_connectors.timestamps.result import ParsedTimes, TimeFault

__all__ = [
    "ParsedTimes",
    "TimeFault",
    "has_time_of_day",
    "is_clock",
    "is_date",
    "parse_times",
    "unit_in_name",
]
