"""Times written as numbers."""

import re

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.timestamps.result import ParsedTimes, TimeFault, fault_where, within_range

# Each unit's length in nanoseconds, and its names, the full one first.
_UNITS = {
    "ns": (1, ("nanoseconds", "nanos", "ns")),
    "us": (10**3, ("microseconds", "micros", "us", "usec")),
    "ms": (10**6, ("milliseconds", "millis", "ms", "msec")),
    "s": (10**9, ("seconds", "secs", "sec")),
    "m": (60 * 10**9, ("minutes", "mins", "min")),
    "h": (3600 * 10**9, ("hours", "hrs")),
    "d": (86400 * 10**9, ("days",)),
}
_EPOCH_UNITS = ("s", "ms", "us", "ns")
EPOCH_SIZE = 10**8  # seconds from 1970 to 1973: a smaller number counts from the feed's own start
_SCALE = 18  # decimal places kept, enough for a nanosecond in a day

COMPACT_DATE = (
    r"^((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:([01]\d|2[0-3])([0-5]\d)([0-5]\d)?)?$"
)
_SERIAL_1970 = 25569  # a spreadsheet's number for 1 January 1970
_SERIAL_2064 = 60000


def unit_in_name(name: str) -> str | None:
    """The unit that a column's name declares, as in "hours", "time_ms" or "t (h)"."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
    for unit, (_, spellings) in _UNITS.items():
        if set(words) & set(spellings) or (len(words) > 1 and words[-1] == unit):
            return unit
    return None


def could_be_serial(numbers: pl.Series) -> pl.Series:
    """Which numbers are a spreadsheet's day number for a year from 1970 to 2064."""
    return numbers.cast(pl.Float64).is_between(_SERIAL_1970, _SERIAL_2064)


def are_whole_seconds(numbers: pl.Series) -> pl.Series:
    """For each number with many decimals, whether it is a whole second if it counts days."""
    long = numbers.filter(numbers.cast(pl.String).str.contains(r"\.\d{5,}[1-9]"))
    seconds = long.cast(pl.Float64) * 86400
    return (seconds - seconds.round()).abs() < 0.005


def serials_as_dates(numbers: pl.Series) -> pl.Series:
    """Respell a spreadsheet's day numbers as dates and clock times, to the second."""
    # Spreadsheets keep too few digits for a fraction of a second to mean anything.
    seconds = ((numbers.cast(pl.Float64) - _SERIAL_1970) * 86400).round().cast(pl.Int64)
    return (seconds * 1000).cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%d %H:%M:%S")


def counts_as_dates(numbers: pl.Series, unit: str | None, zone: str) -> pl.Series:
    """Respell numbers that count from 1970 as their dates in a zone, to go with clock times.

    Midnight in UTC is that date in any zone, as many exports store a local date so. Without a
    unit, a number that is too small for a date gives null.
    """
    nanos = parse_numbers(numbers, unit).nanos
    if unit is None:
        nanos = nanos.set(is_small(nanos), None)
    utc = nanos.cast(pl.Datetime("ns", "UTC"))
    local = utc.dt.convert_time_zone(zone).dt.date()
    is_midnight = (nanos % _UNITS["d"][0] == 0).fill_null(False)
    return utc.dt.date().zip_with(is_midnight, local).cast(pl.String)


def day_unit(name: str) -> str | None:
    """Return the unit of numbered dates beside a clock column, if their name gives one."""
    is_days = re.search(r"(?i)(?:epoch|unix)[ _.-]?day", name)
    return "d" if is_days else unit_in_name(name)


def are_compact_dates(numbers: pl.Series) -> bool:
    """Whether every number is a date like 20240331, 202403311405 or 20240331140500."""
    return numbers.str.contains(COMPACT_DATE).all()


def compact_as_dates(numbers: pl.Series) -> pl.Series:
    """Respell numbers like 202403311405 as 2024-03-31 14:05."""
    return numbers.str.replace(COMPACT_DATE, "${1}-${2}-${3} ${4}:${5}:${6}").str.strip_chars(": ")


def parse_numbers(numbers: pl.Series, unit: str | None) -> ParsedTimes:
    """Reads integers or plain decimal text. Without a unit, each one's size gives it."""
    if unit is not None and unit not in _UNITS:
        raise InputError(f'"{unit}" is not a time unit. Give --time-unit {", ".join(_UNITS)}.')
    number = pl.col("number")
    by_size = 10**9 // pl.lit(1000, pl.Int64).pow(_size_step(number.cast(pl.Float64).abs()))
    length = (pl.lit(_UNITS[unit][0]) if unit else by_size).cast(pl.Int128)
    if numbers.dtype.is_integer():
        nanos = number.cast(pl.Int128) * length
    else:
        one = pl.lit(10**_SCALE, pl.Int128)
        scaled = number.cast(pl.Decimal(38, _SCALE), strict=False).to_physical()
        nanos = scaled // one * length + (scaled % one * length + one // 2) // one
    query = numbers.to_frame("number").lazy().select(within_range(nanos))
    result = query.collect(engine="streaming").to_series()
    faults = pl.select(fault_where(result.is_null(), TimeFault.OUT_OF_RANGE)).to_series()
    return ParsedTimes(result, faults)


def is_small(nanos: pl.Series) -> pl.Series:
    """Which times are too near 1970 to be dates."""
    return (nanos < EPOCH_SIZE * 10**9).fill_null(False)


def _size_step(size: pl.Expr) -> pl.Expr:
    """Return 0 to 3 for an epoch time with the size of seconds, ms, us or ns."""
    return pl.sum_horizontal(size >= EPOCH_SIZE * 1000.0**power for power in (1, 2, 3))


def count_sizes(numbers: pl.Series) -> pl.DataFrame:
    """How many numbers have the size of each unit, and whether all are then dates from 1973 on."""
    size = pl.col("number").cast(pl.Float64).abs()
    step = _size_step(size)
    is_recent = (size / pl.lit(1000.0).pow(step)).is_between(EPOCH_SIZE, 100 * EPOCH_SIZE)
    query = numbers.to_frame("number").lazy().drop_nulls().group_by(step=step)
    return query.agg(pl.len().cast(pl.Int64), recent=is_recent.all()).collect(engine="streaming")


def unit_of_sizes(sizes: pl.DataFrame) -> tuple[str | None, str]:
    """The unit of a column, or None if each number has its own, and a note that says so."""
    steps = sizes.group_by("step").agg(pl.sum("len"), pl.col("recent").all()).sort("step")
    # Rows may differ in unit only if each is then a date. Otherwise they are one count that grows
    # through the sizes.
    if not steps["recent"].all():
        steps = steps.filter(pl.col("len") == pl.col("len").max()).head(1)
    units = [_EPOCH_UNITS[step] for step in steps["step"]]
    names = " and ".join(_UNITS[unit][1][0] for unit in units)
    note = f"Numeric times are read as {names}. Pass --time-unit if they are not."
    return units[0] if len(units) == 1 else None, note
