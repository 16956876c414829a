"""Joins a time that is spread over several columns into a date and a clock time."""

import polars as pl

# The roles besides `time` and `clock`. With a `month` or a `week`, `time` is the year. With a
# `minute`, `clock` is the hour. `half` is a.m. or p.m.
PIECES = ("month", "week", "day", "minute", "second", "half")
TIME_ROLES = ("time", "clock", *PIECES)


def join_pieces(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows with their `PIECES` written into `time` and any `clock`.

    A blank piece becomes a question mark, so that the time is unreadable and not wrong.
    """
    if not any(role in rows for role in PIECES):
        return rows
    if "month" in rows:
        day = _piece("day") if "day" in rows else pl.lit("01")
        rows = rows.with_columns(time=pl.format("{}-{}-{}", _piece("time"), _piece("month"), day))
    elif "week" in rows:
        rows = rows.with_columns(time=pl.format("{}-W{}", _piece("time"), _padded("week")))
    if "minute" in rows:
        smaller = [_padded(role) for role in ("minute", "second") if role in rows]
        rows = rows.with_columns(clock=pl.concat_str(_piece("clock"), *smaller, separator=":"))
    if "half" in rows:
        role = "clock" if "clock" in rows else "time"
        rows = rows.with_columns(_with_half(role).alias(role))
    return rows.drop(PIECES, strict=False)


def _piece(role: str) -> pl.Expr:
    return pl.col(role).fill_null("").str.strip_chars().str.strip_suffix(".0").replace("", "?")


def _padded(role: str) -> pl.Expr:
    return _piece(role).str.zfill(2)


def _with_half(role: str) -> pl.Expr:
    """Append a.m. or p.m. to a clock time, unless its hour is past 12 and so needs neither."""
    text = _piece(role)
    if role == "clock":
        text = text.str.replace(r"^(\d\d?)$", "${1}:00").str.replace(
            r"^(\d\d?)(\d\d)$", "${1}:${2}"
        )
    half = _piece("half").str.replace(r"(?i)^([ap])$", "${1}m")
    is_late = text.str.contains(r"(?:^|[T\s])(?:1[3-9]|2[0-4]):\d\d")
    return pl.when(is_late).then(text).otherwise(text + " " + half)
