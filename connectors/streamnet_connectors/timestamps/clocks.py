"""A column of clock times beside a column of dates."""

from collections import Counter

import polars as pl

from streamnet_connectors.timestamps.datetimes import only_clock, without_clock

BARE_CLOCK = "^[0-9]{1,6}$"
_SHARE_OF_A_DAY = "^0[.,][0-9]+$"


def clock_digit_counts(clocks: pl.Series) -> Counter[str]:
    """Counts that add up over batches, for `infer_clock_digits`."""
    clocks = clocks.str.strip_suffix(".0")
    digits = clocks.filter(clocks.str.contains(BARE_CLOCK))
    length = digits.str.len_bytes()
    hours = (length <= 2) & (digits.cast(pl.Int32) <= 24)
    return Counter(bare=len(digits), long=int((length > 4).sum()), hours=int(hours.sum()))


def infer_clock_digits(evidence: Counter[str]) -> int:
    """How bare digits are meant: 6 for HHMMSS, 4 for HHMM, or 2 for hours if none is over 24."""
    if 2 * evidence["long"] > evidence["bare"]:
        return 6
    return 2 if evidence["hours"] == evidence["bare"] else 4


def with_clocks(dates: pl.Series, clocks: pl.Series, digits: int) -> pl.Series:
    """Dates joined to their clock times, whose bare digits may lack leading zeros.

    A clock time may be a share of the day, or have a dummy date, as spreadsheets write it.
    """
    distinct = clocks.drop_nulls().unique()
    written = distinct.str.strip_suffix(".0")
    if digits == 6:
        spelled = written.str.zfill(6).str.replace("(..)(..)(..)", "${1}:${2}:${3}")
    elif digits == 4:
        spelled = written.str.zfill(4).str.replace("(..)(..)", "${1}:${2}")
    else:
        spelled = written + ":00"
    spelled = spelled.zip_with(written.str.contains(BARE_CLOCK), only_clock(written))
    if (shares := written.str.contains(_SHARE_OF_A_DAY)).any():
        seconds = (written.str.replace(",", ".").cast(pl.Float64, strict=False) * 86400).round()
        nanos = seconds.clip(0, 86399).cast(pl.Int64, strict=False) * 10**9
        spelled = nanos.cast(pl.Time).dt.to_string("%H:%M:%S").zip_with(shares, spelled)
    days = dates.drop_nulls().unique()
    return (
        _respelled(dates, days, without_clock(days)) + " " + _respelled(clocks, distinct, spelled)
    )


def _respelled(values: pl.Series, old: pl.Series, new: pl.Series) -> pl.Series:
    return values if old.equals(new) else values.replace(old, new)
