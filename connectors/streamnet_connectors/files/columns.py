"""Finds the columns that the user named, and guesses those left out."""

import re
from collections.abc import Callable, Sequence

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.table import TextTable
from streamnet_connectors.numerals import is_number
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.selection import Selection
from streamnet_connectors.timestamps import has_time_of_day, is_clock, is_date, unit_in_name
from streamnet_connectors.wording import quoted

_TIME_NAMES = {"time", "timestamp", "datetime", "date", "ts", "t", "when", "epoch", "unixtime"}
# The first group with a match decides.
_NODE_NAMES = ({"node"}, {"sender", "from", "source", "src", "user", "author", "actor"})
_ADDRESSEE_NAMES = {"to", "target", "dst", "recipient", "receiver"}
_SITE_NAMES = {
    *("node", "variable", "sender", "source", "user", "site", "station", "location", "place"),
    *("area", "beat", "precinct", "ward", "district", "county", "region", "state", "zip", "fips"),
}
PLACE_NAMES = {"lat": {"lat", "latitude"}, "lon": {"lon", "long", "lng", "longitude"}}
_EPOCH_NUMBER = r"^1\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?$"  # the years 2001 to 2033, in any unit


class UnclearColumnError(InputError):
    """A column was left to a guess, and none or several fit."""


def normalise_name(name: str) -> str:
    """A name without its letter case, stray spaces or comment mark."""
    return " ".join(name.lstrip("#%@").casefold().split())


def is_time_name(name: str) -> bool:
    """Whether a column is named like "time", "date" or "event.timestamp"."""
    return re.sub("[ _-]", "", normalise_name(name).rpartition(".")[2]) in _TIME_NAMES


def is_node_name(name: str) -> bool:
    """Whether a column is named for who or where, and so holds no counts."""
    return _stem(name) in _SITE_NAMES.union(*_NODE_NAMES, _ADDRESSEE_NAMES)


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
    """Return the columns that --time names: none, one, or a date and a clock time."""
    if len(wanted) > 2:
        raise InputError("Give --time once, or twice for a date column and a clock column.")
    return [find_column(table, name, "--time", log) for name in wanted]


def as_time_roles(columns: Sequence[int]) -> dict[str, int]:
    """Give the role `time` to the first of some columns, and `clock` to any second."""
    return dict(zip(("time", "clock"), columns, strict=False))


def choose_roles(table: TextTable, layout: Layout, log: ReadLog) -> dict[str, int]:
    """The column for each role that the layout calls for."""
    extras = {
        role: find_extra(table, role, name, log) for role, name in extra_roles(layout).items()
    }
    return choose_time_and_node(table, layout, log) | extras


def choose_time_and_node(table: TextTable, layout: Layout, log: ReadLog) -> dict[str, int]:
    """Return the columns for `time`, any `clock`, and `node` unless a grid makes the nodes.

    A column that the layout leaves out is guessed, and the guess is noted in `log`.
    """
    times = find_time(table, layout.time, log)
    nodes = [] if layout.node is None else [find_column(table, layout.node, "--node", log)]
    everything = range(len(table.names))
    if not times:
        times = _guess_time(table, [column for column in everything if column not in nodes])
        _report_guess(table, times, "time", log)
    if layout.grid is not None:
        return as_time_roles(times)
    if not nodes:
        nodes = _guess_node(table, [column for column in everything if column not in times])
        _report_guess(table, nodes, "node", log)
    if nodes[0] in times:
        raise InputError(
            f"{table.label}: --time and --node both mean {table.title(nodes[0])}. "
            f"{table.listing()} Choose a column for each."
        )
    return as_time_roles(times) | {"node": nodes[0]}


def extra_roles(layout: Layout) -> dict[str, str | None]:
    """The column named for each other role, or None where it is left to a guess."""
    roles: dict[str, str | None] = {} if layout.id is None else {"id": layout.id}
    if layout.grid is not None:
        roles |= {"lat": layout.lat, "lon": layout.lon}
    return roles | {role: one.column for role, one in Selection(layout).conditions.items()}


def flag_of(role: str) -> str:
    """Return the flag that names a role's column, like --where for `where0`."""
    return "--" + role.rstrip("0123456789")


def find_extra(table: TextTable, role: str, wanted: str | None, log: ReadLog) -> int:
    """Return the column for a role of `extra_roles`. Only `lat` and `lon` can be guessed."""
    if wanted is not None:
        return find_column(table, wanted, flag_of(role), log)
    names = [normalise_name(name) for name in table.names]
    found = [at for at, name in enumerate(names) if name in PLACE_NAMES[role]] or [
        at for at, name in enumerate(names) if names_place(name, role)
    ]
    _report_guess(table, found if len(found) == 1 else [], role, log)
    return found[0]


def names_place(name: str, role: str) -> bool:
    """Whether a name ends in a word for the latitude or the longitude, like "geo.lat"."""
    return re.split("[ _.]", normalise_name(name))[-1] in PLACE_NAMES[role]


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


def _report_guess(table: TextTable, guess: Sequence[int], role: str, log: ReadLog) -> None:
    """Note which columns were guessed for a role, or raise if none was."""
    thing = {"lat": "latitude", "lon": "longitude"}.get(role, role)
    if not guess:
        raise UnclearColumnError(
            f"{table.label}: it is not clear which column holds the {thing}. {table.listing()} "
            f"Choose one with --{role}."
        )
    titles = " and ".join(map(table.title, guess))
    log.notes.append(f"The {thing} is taken from {titles}. Pass --{role} to choose another column.")


def _guess_time(table: TextTable, columns: Sequence[int]) -> list[int]:
    """Return the one likely time column with any clock column, or none if it is unclear."""
    if dates := date_columns(table, columns):
        dates = [column for column in dates if is_time_name(table.names[column])] or dates
        return with_clock(table, dates[0], columns) if len(dates) == 1 else []
    numbers = [column for column in columns if mostly(is_number, table.sample[column])]
    found = (
        [column for column in columns if is_time_name(table.names[column])]
        or [column for column in numbers if unit_in_name(table.names[column])]
        or [column for column in numbers if table.sample[column].str.contains(_EPOCH_NUMBER).all()]
        or (numbers if len(table.names) == 2 else [])
    )
    return found if len(found) == 1 else []


def _guess_node(table: TextTable, columns: Sequence[int]) -> list[int]:
    """Return the one likely node column, or none if it is unclear."""
    for names in _NODE_NAMES:
        if found := [
            c for c in columns if re.sub("[ _]?id$", "", normalise_name(table.names[c])) in names
        ]:
            break
    else:
        # Under a header, a column without a name holds row labels.
        found = [column for column in columns if table.names[column] or not any(table.names)]
    return found if len(found) == 1 else []
