"""Finds the columns that the user named, and says what a column's name or cells suggest."""

import re
from collections.abc import Callable, Sequence

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.table import TextTable
from streamnet_connectors.numerals import is_number
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.selection import Selection
from streamnet_connectors.timestamps import has_time_of_day, is_clock, is_date
from streamnet_connectors.wording import quoted

_TIME_NAMES = {"time", "timestamp", "datetime", "date", "ts", "t", "when", "epoch", "unixtime"}
ACTOR_NAMES = {"sender", "from", "source", "src", "user", "author", "actor"}
_ADDRESSEE_NAMES = {"to", "target", "dst", "recipient", "receiver"}
_SITE_NAMES = {
    *("node", "variable", "sender", "source", "user", "site", "station", "location", "place"),
    *("area", "beat", "precinct", "ward", "district", "county", "region", "state", "zip", "fips"),
}
PLACE_NAMES = {"lat": {"lat", "latitude"}, "lon": {"lon", "long", "lng", "longitude"}}


class UnclearColumnError(InputError):
    """A column was left to a guess, and none or several fit."""


def normalise_name(name: str) -> str:
    """A name without its letter case, stray spaces or comment mark."""
    return " ".join(name.lstrip("#%@").casefold().split())


def words_of(name: str) -> list[str]:
    """Return the words of a name like "OCC_HOUR", "HourOccurred" or "From: (Name)"."""
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_time_name(name: str) -> bool:
    """Whether a column is named like "time", "date" or "event.timestamp"."""
    return re.sub("[ _-]", "", normalise_name(name).rpartition(".")[2]) in _TIME_NAMES


def is_node_name(name: str) -> bool:
    """Whether a column is named for who or where, and so holds no counts."""
    return _stem(name) in _SITE_NAMES | ACTOR_NAMES | _ADDRESSEE_NAMES


def is_site_name(name: str) -> bool:
    """Whether a column is named as the nodes of a long count table usually are."""
    return _stem(name) in _SITE_NAMES


def _stem(name: str) -> str:
    return re.sub("[ _.]?(id|code|name)$", "", normalise_name(name))


def mostly(test: Callable[[pl.Series], pl.Series], cells: pl.Series) -> bool:
    """Whether at least half of the filled cells pass a test."""
    filled = cells.filter(cells != "")
    return len(filled) > 0 and 2 * test(filled).sum() >= len(filled)


def date_columns(table: TextTable, columns: Sequence[int]) -> list[int]:
    """Return those of `columns` whose sampled cells are mostly dates, and not numbers."""
    sample = table.sample
    texts = (c for c in columns if sample[c].cast(pl.Float64, strict=False).has_nulls())
    return [c for c in texts if not mostly(is_number, sample[c]) and mostly(is_date, sample[c])]


def find_column(table: TextTable, wanted: str, flag: str, log: ReadLog) -> int:
    """The column with this name, or else at this position from 1."""
    found = [column for column, name in enumerate(table.names) if name and name == wanted] or [
        column
        for column, name in enumerate(table.names)
        if name and normalise_name(name) == normalise_name(wanted)
    ]
    if len(found) > 1:
        log.notes.append(
            f"{len(found)} columns are named {quoted(wanted)}, and the first is used. "
            f"Pass {flag} {found[1] + 1} for the next."
        )
    if found:
        return found[0]
    if re.fullmatch("[0-9]{1,9}", wanted.strip()) and 1 <= int(wanted) <= len(table.names):
        return int(wanted) - 1
    raise InputError(
        f"{table.label} has no column {quoted(wanted)}. {table.listing()} "
        f"Give {flag} a name or a position from 1."
    )


def find_time(table: TextTable, wanted: Sequence[str], log: ReadLog) -> list[int]:
    """Return the columns that --time names for counts: none, one, or a date and a clock time."""
    if len(wanted) > 2:
        raise InputError("For counts, give --time once, or twice for a date and a clock column.")
    return [find_column(table, name, "--time", log) for name in wanted]


def as_time_roles(columns: Sequence[int]) -> dict[str, int]:
    """Give the role `time` to the first of some columns, and `clock` to any second."""
    return dict(zip(("time", "clock"), columns, strict=False))


def extra_roles(layout: Layout) -> dict[str, str | None]:
    """The column named for each other role, or None where it is left to a guess."""
    roles: dict[str, str | None] = {} if layout.id is None else {"id": layout.id}
    roles |= recipient_roles(layout)
    if layout.grid is not None:
        roles |= {"lat": layout.lat, "lon": layout.lon}
    return roles | {role: one.column for role, one in Selection(layout).conditions.items()}


def recipient_roles(layout: Layout) -> dict[str, str]:
    """Return each column that --to names, as `to0`, `to1`..."""
    return {f"to{at}": name for at, name in enumerate(layout.to)}


def flag_of(role: str) -> str:
    """Return the flag that names a role's column, like --where for `where0`."""
    return "--" + role.rstrip("0123456789")


def where_roles(table: TextTable, layout: Layout, log: ReadLog) -> dict[str, int]:
    """Return the column that each --where condition tests, as `where0`, `where1`..."""
    conditions = Selection(layout).conditions.items()
    return {role: find_column(table, one.column, "--where", log) for role, one in conditions}


def with_clock(table: TextTable, date: int, columns: Sequence[int]) -> list[int]:
    """A date column and the clock column that completes it, if any; nothing if several could."""
    if has_time_of_day(table.sample[date]):
        return [date]

    def holds_clocks(column: int) -> bool:
        cells = table.sample[column]
        if mostly(is_number, cells):
            return bool(
                {"time", "hour"} & set(re.split("[ _.]", normalise_name(table.names[column])))
            )
        return mostly(is_clock, cells)

    clocks = [column for column in columns if column != date and holds_clocks(column)]
    return [date, *clocks] if len(clocks) <= 1 else []
