"""The outcome of reading a column of times."""

from dataclasses import dataclass
from enum import StrEnum

import polars as pl


class TimeFault(StrEnum):
    """Why a value is not a time. Each reads on from the quoted value and ends with the cure."""

    BLANK = "is blank where a time should be. Fill it in, or remove the row."
    UNREADABLE = (
        "is not a time. Write it like 2024-03-31 14:05:00, or choose another column with --time."
    )
    UNDECIDED_ORDER = (
        "could be day-first or month-first, and no other date settles it. "
        "Pass --date-order dmy or --date-order mdy."
    )
    OTHER_ORDER = (
        "does not have its day and month in the order used for this column. "
        "Fix it, or check --date-order."
    )
    YEAR_FIRST = (
        "could start or end with its year. Write years with four digits, "
        "or pass --date-order if the year comes last."
    )
    DOUBTFUL_NUMBER = (
        "has a comma or point that could mark decimals or thousands. "
        "Write the column without thousands separators and with a decimal point."
    )
    MAYBE_SERIAL = (
        "could be seconds or a spreadsheet's day number. "
        'For day numbers, put "date" in the column\'s name, or format the cells as dates and save '
        "again. For seconds, pass --time-unit s."
    )
    OUT_OF_RANGE = "is outside the years 1678 to 2261. Fix it, or check --time-unit."


@dataclass(frozen=True)
class ParsedTimes:
    """A time or a fault for each row."""

    nanos: pl.Series  # Int64 since 1970-01-01 UTC; null where the row failed
    faults: pl.Series  # the text of a `TimeFault` where the row failed, else null
    notes: tuple[str, ...] = ()  # what was assumed, as sentences
    unclear: int = 0  # times that a change of the clocks skipped or showed twice


FAULT = pl.Enum([fault.value for fault in TimeFault])
_REACH = 9_214_560_000 * 10**9  # from 1970 back to 1678 and on to 2262, which Int64 just holds


def fault_where(condition: pl.Expr | pl.Series, fault: TimeFault) -> pl.Expr:
    """Return `fault` where a condition holds, and null elsewhere."""
    return pl.when(condition).then(pl.lit(fault.value, FAULT))


def within_range(nanos: pl.Expr) -> pl.Expr:
    """Wide integers as Int64, or null where they leave the supported years."""
    narrow = nanos.cast(pl.Int64, strict=False)
    return pl.when(narrow.is_between(-_REACH, _REACH)).then(narrow)
