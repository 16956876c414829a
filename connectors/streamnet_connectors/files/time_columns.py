"""Finds the columns that hold an event's time, whole or in pieces."""

import re
from collections.abc import Sequence

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import date_columns, is_time_name, mostly, words_of
from streamnet_connectors.files.label_columns import FEWEST_ROWS
from streamnet_connectors.files.table import TextTable
from streamnet_connectors.numerals import is_number
from streamnet_connectors.records import Layout
from streamnet_connectors.timestamps import is_clock, is_date, unit_in_name
from streamnet_connectors.timestamps.dates import MONTHS
from streamnet_connectors.timestamps.datetimes import only_clock, times_of_day, without_clock
from streamnet_connectors.timestamps.numeric import COMPACT_DATE, day_unit, parse_numbers
from streamnet_connectors.timestamps.zones import check_zone

_EPOCH_NUMBER = r"^1\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?$"  # the years 2001 to 2033, in any unit
_DAY_ZERO = r"\b(?:1899|1900|1904|0001)\b|^1970.0?1.0?1$|^0?1.0?1.1970$"  # where programs start
_HOUR = 3600 * 10**9
_BELOW_60 = r"[0-5]?\d"
# The words that name each piece of a time, and how its values are written.
_PIECES = {
    "year": ("year yr jahr année annee año ano anno", r"(?:1[6-9]|2[0-2])\d\d"),
    "month": ("month mon mo monat mois mes mês mese", rf"0?[1-9]|1[0-2]|{'|'.join(MONTHS)}"),
    "week": ("week wk woche kw semaine semana", r"[0-4]?\d|5[0-3]"),
    "day": ("day tag jour día dia giorno", r"[0-2]?\d|3[01]"),
    "clock": ("hour hr time stunde heure hora ora", r"\d{1,6}|0[.,]\d+"),
    "minute": ("minute min minuto", _BELOW_60),
    "second": ("second sec", _BELOW_60),
}
_RUN_TOGETHER = re.compile(r"(year|month|hour|minute)(?!s|ly)")  # as in HOUROCCURRED
_HALF = r"(?i)^[ap]\.?\s?m\.?$"

Roles = dict[str, int]


def named_time_roles(table: TextTable, columns: Sequence[int]) -> Roles:
    """Give a role to each column that --time names, and add an a.m./p.m. column if they need one.

    Names say which piece a column is, and failing those the order: year, month, day, hour and on.
    """
    halves = [column for column in columns[1:] if _holds_halves(table, column, named=True)]
    columns = [column for column in columns if column not in halves]
    order = ["time", "clock", "minute", "second"]
    roles: Roles = {}
    if len(columns) > 1 and any(_fits(table, column, "year") for column in columns):
        order[1:1] = ["month", "day"]
        roles = _date_pieces(table, columns)
        order = [role for role in order if role not in roles and (role != "day" or not roles)]
    rest = [column for column in columns if column not in roles.values()]
    if len(rest) > len(order) or len(halves) > 1 or len(set(columns)) < len(columns):
        raise InputError(
            "Give --time once, twice for a date and a clock time, or once for each of the year, "
            "month, day, hour, minute and second."
        )
    roles |= dict(zip(order, rest, strict=False))
    return roles | {"half": halves[0]} if halves else _with_half(table, roles)


def guess_time_roles(table: TextTable, columns: Sequence[int], layout: Layout) -> Roles:
    """Return the one likely reading of the time among some columns, or none if it is unclear."""
    dated = date_columns(table, columns)
    dummies = [column for column in dated if _has_dummy_date(table, column, dated)]
    real = [column for column in dated if column not in dummies]
    if dates := _well_filled(table, real or _compact_dates(table, columns)):
        dates = [column for column in dates if is_time_name(table.names[column])] or dates
        roles = {"time": dates[0]} if len(dates) == 1 else {}
    else:
        rest = [column for column in columns if column not in dummies]
        roles = _date_pieces(table, rest) or _numeric_time(table, rest)
        if not roles and len(dummies) == 1:
            return {"time": dummies[0]}
    if roles and (
        "day" in roles or (len(roles) == 1 and _holds_days(table, roles["time"], layout))
    ):
        rest = [column for column in columns if column not in roles.values()]
        clocks = [c for c in rest if c in dummies or _holds_clocks(table, c)]
        if len(clocks) > 1:
            return {}
        if clocks:
            roles |= _clock_pieces(table, clocks[0], rest)
    return roles and _with_half(table, roles)


def could_hold_time(table: TextTable) -> bool:
    """Whether any column has mostly numbers or dates."""
    return any(mostly(is_number, cells) or mostly(is_date, cells) for cells in table.sample)


def _well_filled(table: TextTable, columns: Sequence[int]) -> list[int]:
    """Drop the mostly blank columns, like the time of an edit, unless all of them are."""
    filled = [c for c in columns if 2 * (table.sample[c] != "").sum() >= len(table.sample[c])]
    return filled or list(columns)


def _compact_dates(table: TextTable, columns: Sequence[int]) -> list[int]:
    """Return the columns that are named as dates and hold numbers like 20240331."""
    named = (column for column in columns if "date" in words_of(table.names[column]))
    return [
        c for c in named if mostly(lambda cells: cells.str.contains(COMPACT_DATE), table.sample[c])
    ]


def _numeric_time(table: TextTable, columns: Sequence[int]) -> Roles:
    """Return the one column that is named as a time, or whose numbers look like times."""
    names = table.names
    numbers = [column for column in columns if mostly(is_number, table.sample[column])]
    epochs = [column for column in numbers if _are_epochs(table.sample[column])]
    named = [column for column in columns if is_time_name(names[column])]
    if epochs:  # beside them, "time" may be only the clock
        named = [column for column in named if not _holds_clocks(table, column)]
    found = _well_filled(
        table,
        named
        or [column for column in numbers if day_unit(names[column])]
        or epochs
        or (
            numbers
            if len(names) == 2 or (len(names) == 1 and _are_moments(table.sample[0]))
            else []
        ),
    )
    return {"time": found[0]} if len(found) == 1 else {}


def _are_epochs(cells: pl.Series) -> bool:
    """Whether the numbers among some cells all count from 1970."""
    return cells.filter(is_number(cells)).str.contains(_EPOCH_NUMBER).all()


def _are_moments(cells: pl.Series) -> bool:
    """Whether a lone column's numbers are in order or have fractions, as counts would not."""
    numbers = cells.cast(pl.Float64, strict=False).drop_nulls()
    return len(numbers) > 1 and (numbers.is_sorted() or (numbers != numbers.floor()).any())


def _fits(table: TextTable, column: int, piece: str) -> bool:
    shape = rf"(?i)^(?:{_PIECES[piece][1]})(?:\.0)?$"
    return mostly(lambda cells: cells.str.contains(shape), table.sample[column])


def _holds_piece(table: TextTable, column: int, piece: str) -> bool:
    """Whether a column is named for a piece and has its values. A day of the week is no piece."""
    name = " ".join(words_of(table.names[column]))
    name = _RUN_TOGETHER.sub(r" \1 ", name)
    words = set(re.sub(r"\bday of (?:the )?month\b", "day", name).split())
    named = {other for other, (names, _) in _PIECES.items() if words & set(names.split())}
    if piece == "clock":
        named.discard("day")  # as in "hour of day"
    elif piece in ("month", "week"):
        named.discard("year")
    return named == {piece} and _fits(table, column, piece)


def _only(table: TextTable, columns: Sequence[int], piece: str) -> int | None:
    found = [column for column in columns if _holds_piece(table, column, piece)]
    return found[0] if len(found) == 1 else None


def _date_pieces(table: TextTable, columns: Sequence[int]) -> Roles:
    """Return the columns of the year with its month and any day, or else with its week."""
    year = _only(table, columns, "year")
    month = _only(table, columns, "month")
    days = [column for column in columns if _holds_piece(table, column, "day")]
    if year is None or len(days) > 1:
        return {}
    if month is not None and days:
        return {"time": year, "month": month, "day": days[0]}
    if days:
        return {}
    if (week := _only(table, columns, "week")) is not None:
        return {"time": year, "week": week}
    return {} if month is None else {"time": year, "month": month}


def _holds_days(table: TextTable, column: int, layout: Layout) -> bool:
    """Whether a column's times are whole days: midnights, here or on some other clock."""
    cells = table.sample[column]
    cells = cells.filter(cells != "")
    if _compact_dates(table, [column]):
        return (cells.str.len_bytes() <= len("20240331")).all()
    if mostly(is_number, cells):
        unit = layout.time_unit or day_unit(table.names[column])
        if not (unit == "d" or _are_epochs(cells)):
            return False
        check_zone(layout.timezone)
        nanos = parse_numbers(
            cells.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False), unit
        ).nanos
        local = nanos.cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(layout.timezone)
        if (local.dt.time().cast(pl.Int64) == 0).all():
            return True
        clocks = nanos % (24 * _HOUR)
    else:
        clocks = times_of_day(cells)
    distinct = clocks.drop_nulls().unique().sort().to_list() or [0]
    # Summer time moves a foreign midnight by an hour.
    steady = distinct[-1] - distinct[0] in (0, _HOUR) and len(distinct) <= 2
    foreign = steady and len(cells) >= FEWEST_ROWS and distinct[0] % (_HOUR // 2) == 0
    return distinct == [0] or foreign


def _has_dummy_date(table: TextTable, column: int, dated: Sequence[int]) -> bool:
    """Whether a column is clock times, to all of which a program has added one date."""
    cells = table.sample[column]
    dates = without_clock(cells.filter(cells != "")).unique()
    if len(dates) != 1 or not mostly(is_clock, only_clock(cells)):
        return False
    others = (table.sample[other] for other in dated if other != column)
    varies = times_of_day(cells).n_unique() > 1
    beside_days = any(one.n_unique() > 1 and not (times_of_day(one) > 0).any() for one in others)
    return bool(re.search(_DAY_ZERO, dates[0])) or (varies and beside_days)


def _holds_clocks(table: TextTable, column: int) -> bool:
    cells = table.sample[column]
    if mostly(is_number, cells):
        return _holds_piece(table, column, "clock") and not unit_in_name(table.names[column])
    return mostly(is_clock, cells)


def _clock_pieces(table: TextTable, clock: int, columns: Sequence[int]) -> Roles:
    """Return a clock column, with the minute and the second if it has only the hour."""
    roles = {"clock": clock}
    if table.sample[clock].str.contains(r"^(?:\d\d?(?:\.0)?)?$").all():
        for piece in ("minute", "second"):
            if (column := _only(table, columns, piece)) is None:
                break
            roles[piece] = column
    return roles


def _holds_halves(table: TextTable, column: int, *, named: bool = False) -> bool:
    """Whether a column says a.m. or p.m. A bare A or P needs a name to back it."""
    named = named or bool(re.search("(?i)a.?m.?p.?m|meridi", table.names[column]))
    shape = f"{_HALF}|^[ap]$" if named else _HALF
    return mostly(lambda cells: cells.str.contains(shape), table.sample[column])


def _with_half(table: TextTable, roles: Roles) -> Roles:
    """Add the one a.m./p.m. column, if the clock times could be from a 12-hour clock."""
    cells = table.sample[roles.get("clock", roles["time"])]
    bare = r"|^(0?[1-9]|1[0-2])(?:\d\d)?(?:\.0)?$" if "clock" in roles else ""
    early = rf"(?:^|[T\s])(?:0?[1-9]|1[0-2]):\d\d(?::\d\d(?:\.\d+)?)?${bare}"
    past_noon = cells.str.contains(r"(?:^|[T\s])(?:1[3-9]|2[0-3])(?::\d\d|\d\d$|$)").any()
    if past_noon or not mostly(lambda texts: texts.str.contains(early), cells):
        return roles
    halves = [
        c for c in range(len(table.names)) if c not in roles.values() and _holds_halves(table, c)
    ]
    return roles | {"half": halves[0]} if len(halves) == 1 else roles
