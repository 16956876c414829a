"""Times written as a date, perhaps with a clock time and an offset."""

import threading
from weakref import WeakKeyDictionary

import polars as pl

from streamnet_connectors.timestamps.dates import candidate_days, read_days
from streamnet_connectors.timestamps.encoding import (
    EncodedTimes,
    TimeEncoder,
    TimeValues,
    as_text,
    dictionary_encoded,
    is_plain,
)
from streamnet_connectors.timestamps.result import (
    FAULT,
    ParsedTimes,
    TimeFault,
    fault_where,
    within_range,
)
from streamnet_connectors.timestamps.zones import ZONE_HOURS, to_utc

_CLOCK = (
    r"(?i)(?:^|[T\s,:_])(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>[0-5][0-9]|60)(?:[.,](?P<fraction>[0-9]+))?)?"
    r"(?:\s*(?P<half>[ap])\.?\s?m\.?)?"
    rf"(?:\s*(?P<zone>{'|'.join(sorted(ZONE_HOURS, key=len, reverse=True))}))?"
    r"(?:\s*(?P<sign>[+-])(?P<hours>[01]?[0-9])(?::?(?P<minutes>[0-5][0-9]))?)?"
    r"(?:\s*\([^)]*\)|\[[^\]]*\])?(?:\s|$)"
)
# Other ways to write a clock time, each with its usual form: T140500, T1405, 2 PM, 14.05.00,
# and git's, which has the year between the clock and its offset.
_RESPELLINGS = (
    (r"(\d)T(\d\d)(\d\d)(\d\d)", "${1}T${2}:${3}:${4}"),
    (r"(\d)T(\d\d)(\d\d)", "${1}T${2}:${3}"),
    (r"(?i)(^|\s)(\d\d?)\s*([ap]\.?m)", "${1}${2}:00 ${3}"),
    (r"(\d{4}\s+\d\d?)\.(\d\d)\.(\d\d)$", "${1}:${2}:${3}"),
    (r"(\d\d?:\d\d:\d\d) (\d{4}) ([+-]\d{4})$", "${2} ${1} ${3}"),
)
_ISO = (
    r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ](?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](?:\.[0-9]{1,9})?"
    r"(?:Z|[+-][01][0-9]:[0-5][0-9])?$"
)
_FEWEST_FOR_SLICING = 200  # values, before the quick path for ISO 8601 is tried
_LONGEST_DATE = 60  # characters; longer text is not worth a look
_ANY_DATE = "2000-01-01"
_ORDER_IS_CLEAR = r"(?i)^[0-9]{4}|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_THREE_NUMBERS = r"^[^0-9]*[0-9]{1,2}[^0-9]+[0-9]{1,2}[^0-9]+[0-9]{2,4}[^0-9]*$"
_DAY = 86400 * 10**9
_SAFE_DAYS = 100_000  # either side of 1970, and well inside the years that can be held
_PARSED_CODEBOOKS = WeakKeyDictionary[TimeEncoder, tuple[pl.Series, pl.DataFrame]]()
_PARSING_LOCK = threading.Lock()


def is_date(values: pl.Series) -> pl.Series:
    """Which values are dates in some order, with or without a clock time."""
    dates = _split(values)["date"]
    return dates.is_in([text for text in _distinct(dates) if candidate_days(text)]).fill_null(False)


def is_clock(values: pl.Series) -> pl.Series:
    """Which values are a clock time and nothing else."""
    return (values.str.contains(_CLOCK) & (without_clock(values) == "")).fill_null(False)


def has_time_of_day(values: pl.Series) -> bool:
    """Whether any value has a clock time other than midnight."""
    return (_split(values)["clock"] > 0).any()


def times_of_day(values: pl.Series) -> pl.Series:
    """Return each value's clock time as written, in nanoseconds, or 0 where it has none."""
    return _split(values)["clock"]


def only_clock(values: pl.Series) -> pl.Series:
    """Remove any date from each value that has a clock time."""
    clocks = values.str.extract(_CLOCK, 0).str.strip_chars_start("T,:_ ").str.strip_chars()
    return clocks.zip_with(clocks.is_not_null() & is_date(values), values)


def date_texts(values: pl.Series) -> pl.Series:
    """The part of each value that `candidate_days` takes; null where it is too long for a date."""
    dates = _split(values)["date"]
    return dates.set(dates.str.len_bytes().fill_null(0) > _LONGEST_DATE, None)


def unordered_dates(values: pl.Series) -> list[str]:
    """The distinct dates that may need an order of day and month, like 01/02/2024."""
    dates = date_texts(values.filter(~values.str.contains(_ORDER_IS_CLEAR)).unique()).unique()
    return dates.filter(dates.str.contains(_THREE_NUMBERS)).to_list()


def without_clock(values: pl.Series) -> pl.Series:
    """Remove any clock time and offset from each value."""
    return values.str.replace(_CLOCK, " ").str.strip_chars()


def parse_datetimes(
    values: TimeValues, zone: str, order: str | None, *, distinct: bool | pl.Series = False
) -> ParsedTimes:
    """Parse dates, with any clock time and offset, to nanoseconds since 1970 UTC.

    A value without an offset is in `zone`. `order` is as for `read_days`, and `distinct` as for
    `to_utc`.
    """
    values = dictionary_encoded(values)
    if isinstance(values, EncodedTimes):
        midnights, clocks = _parse_codebooks(values.encoder, order)
        wall = midnights.gather(values.date) + clocks["clock"].gather(values.rest)
        faults = pl.Series(dtype=FAULT).clear(len(values))
        offset = clocks["offset"].gather(values.rest)
        parts = pl.DataFrame({"wall": wall, "offset": offset, "fault": faults})
        if len(rows := parts["wall"].is_null().arg_true()):
            others = _read_each(as_text(values.gather(rows)), order)
            parts = pl.DataFrame([column.scatter(rows, others[column.name]) for column in parts])
    else:
        parts = _read_each(values, order)
    wall, offset, faults = parts
    if not offset.count():
        utc, unclear = to_utc(wall, zone, distinct=distinct)
        return ParsedTimes(utc, faults, unclear=unclear)
    utc, unclear = to_utc(wall.set(offset.is_not_null(), None), zone, distinct=distinct)
    return ParsedTimes(utc.fill_null(wall - offset), faults, unclear=unclear)


def _parse_codebooks(encoder: TimeEncoder, order: str | None) -> tuple[pl.Series, pl.DataFrame]:
    """By code, each plain date's midnight, and each `clock` and `offset`. Others are null.

    They are worked out once, since all the batches of a column are encoded before any is read.
    """
    with _PARSING_LOCK:
        if encoder not in _PARSED_CODEBOOKS:
            dates = encoder.dates.texts
            found = read_days(dates.filter(is_plain(dates)).to_list(), order).days
            days = dates.replace_strict(found, default=None, return_dtype=pl.Int64)
            midnights = days.set(days.abs().fill_null(0) > _SAFE_DAYS, None) * _DAY
            clock = pl.when(pl.col("date") == _ANY_DATE).then("clock")
            _PARSED_CODEBOOKS[encoder] = (
                midnights,
                _split(_ANY_DATE + encoder.rests.texts).with_columns(clock),
            )
        return _PARSED_CODEBOOKS[encoder]


def _read_each(values: pl.Series, order: str | None) -> pl.DataFrame:
    """Each value's time on the `wall`, its `offset` if it has one, and any `fault`."""
    parts = _split(values)
    found = read_days(_distinct(parts["date"]), order)
    day = pl.col("date").replace_strict(found.days, default=None, return_dtype=pl.Int64)
    wide = pl.col("wide")
    faults = {text: fault.value for text, fault in found.faults.items()}
    return parts.with_columns(wide=day.cast(pl.Int128) * _DAY + pl.col("clock")).select(
        wall=within_range(wide),
        offset="offset",
        fault=pl.coalesce(
            pl.col("date").replace_strict(faults, default=None, return_dtype=pl.String).cast(FAULT),
            fault_where(wide.is_null(), TimeFault.UNREADABLE),
            fault_where(within_range(wide).is_null(), TimeFault.OUT_OF_RANGE),
        ),
    )


def _distinct(dates: pl.Series) -> list[str]:
    dates = dates.unique()
    return dates.filter(dates.str.len_bytes() <= _LONGEST_DATE).to_list()


def _split_iso(values: pl.Series) -> pl.DataFrame:
    """`_split` by position, which is far quicker than capturing groups."""

    def number(text: pl.Expr, at: int) -> pl.Expr:
        return text.str.slice(at, 2).cast(pl.Int64, strict=False)

    text = pl.col("text")
    in_utc = text.str.ends_with("Z")
    sign = text.str.slice(-6, 1)
    shifted = (sign == "+") | (sign == "-")
    digits = text.str.len_bytes().cast(pl.Int64) - 20 - in_utc - 6 * shifted.cast(pl.Int64)
    fraction = text.str.slice(20, digits.clip(0)).cast(pl.Int64, strict=False).fill_null(0)
    seconds = number(text, 11) * 3600 + number(text, 14) * 60 + number(text, 17)
    distance = number(text, -5) * 3600 + number(text, -2) * 60
    shift = pl.when(sign == "-").then(-distance).otherwise(distance)
    return (
        values.to_frame("text")
        .lazy()
        .select(
            date=text.str.head(10),
            clock=seconds * 10**9 + fraction * pl.lit(10, pl.Int64).pow(9 - digits.clip(0)),
            offset=pl.when(shifted).then(shift * 10**9).when(in_utc).then(0),
        )
        .collect()
    )


def _split(values: pl.Series) -> pl.DataFrame:
    """Each value's date as text, and its clock time and UTC offset in nanoseconds.

    The clock is 0 where there is none and null where it is impossible. A missing offset is null.
    """
    if len(values) >= _FEWEST_FOR_SLICING and values.str.contains(_ISO).fill_null(False).all():
        return _split_iso(values)

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64).fill_null(0)

    text = pl.col("text")
    for pattern, usual in _RESPELLINGS:
        text = text.str.replace(pattern, usual)
    hour = number("hour")
    meridiem = pl.col("half").str.to_lowercase()
    hour = (
        pl.when(meridiem.is_null())
        .then(hour)
        .when(hour <= 12)
        .then(hour % 12 + 12 * (meridiem == "p").cast(pl.Int64))
    )
    fraction = pl.col("fraction").str.head(9).str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    clock = (hour * 3600 + number("minute") * 60 + number("second")) * 10**9 + fraction
    sign = pl.col("sign").replace_strict({"+": 1, "-": -1}, default=None, return_dtype=pl.Int64)
    named = pl.col("zone").str.to_uppercase()
    offset = pl.coalesce(
        sign * (number("hours") * 3600 + number("minutes") * 60),
        named.replace_strict(ZONE_HOURS, default=None, return_dtype=pl.Int64) * 3600,
    )
    return (
        values.to_frame("text")
        .lazy()
        .select(text)
        .select(
            date=pl.col("text").str.replace(_CLOCK, " ").str.strip_chars(),
            groups=pl.col("text").str.extract_groups(_CLOCK),
        )
        .unnest("groups")
        .select("date", clock=pl.when(clock <= _DAY).then(clock), offset=offset * 10**9)
        .collect(engine="streaming")
    )
