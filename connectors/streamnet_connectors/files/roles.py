"""Gives each role of an event its column: the one that the user named, or else a guess."""

import re
from collections.abc import Iterable, Sequence

from streamnet_connectors.coordinates import is_point
from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import (
    ACTOR_NAMES,
    PLACE_NAMES,
    UnclearColumnError,
    extra_roles,
    find_column,
    flag_of,
    mostly,
    normalise_name,
    recipient_roles,
    words_of,
)
from streamnet_connectors.files.table import ListColumn, TextTable
from streamnet_connectors.files.time_columns import (
    could_hold_time,
    guess_time_roles,
    named_time_roles,
)
from streamnet_connectors.numerals import is_number
from streamnet_connectors.records import Layout, ReadLog

_ADDRESS = r"^<?[^\s@]+@[^\s@]+\.[^\s@]+$"
# What GeoJSON, ArcGIS and Elasticsearch put before the name of every field.
_WRAPPER = re.compile(r"^(?:properties|attributes|_source|fields)\.")
_DETAILS = ("address", "email", "mail", "name", "login", "username", "id")  # of an actor
_TWO_NUMBERS = re.compile(r"\d°?[,; ] ?[+-]?\d+(?:\.\d|\))")
_AXIS_NAMES = {
    "lat": re.compile(r"(?:.* )?(?:y(?: ?coord\w*(?: cd)?|block|pos)?|northing)"),
    "lon": re.compile(r"(?:.* )?(?:x(?: ?coord\w*(?: cd)?|block|pos)?|easting)"),
}


def choose_roles(
    table: TextTable, layout: Layout, log: ReadLog, *, needs_node: bool = True
) -> dict[str, int]:
    """Return the column for each role that the layout calls for."""
    extras = {role: find_extra(table, role, layout, log) for role in extra_roles(layout)}
    roles = choose_time_and_node(table, layout, log, needs_node=needs_node) | extras
    if any(roles[role] == roles.get("node") for role in recipient_roles(layout)):
        raise InputError(
            f"{table.label}: --node and --to both mean {table.title(roles['node'])}. "
            f"{table.listing()} Give --node the senders, and --to the recipients."
        )
    return roles


def choose_time_and_node(
    table: TextTable, layout: Layout, log: ReadLog, *, needs_node: bool = True
) -> dict[str, int]:
    """Return the columns for `time`, its other pieces, and `node` unless a grid makes the nodes.

    A column that the layout leaves out is guessed, and the guess is noted in `log`. Unless it
    `needs_node`, a table may have nothing but times.
    """
    named = [find_column(table, name, "--time", log) for name in layout.time]
    nodes = [] if layout.node is None else [find_column(table, layout.node, "--node", log)]
    everything = range(len(table.names))
    if named:
        times = named_time_roles(table, named)
        if "half" in times and times["half"] not in named:
            log.notes.append(f"A.m. and p.m. are taken from {table.title(times['half'])}.")
    else:
        times = guess_time_roles(table, [c for c in everything if c not in nodes], layout)
        if not times and not could_hold_time(table):
            raise UnclearColumnError(
                f"{table.label}: no column holds a time. {table.listing()} Export it again with "
                "the date of each row, or name the column with --time."
            )
        _report_guess(table, list(times.values()), "time", log)
    if layout.grid is not None:
        return times
    if not nodes:
        # Under a header, a column without a name holds row labels.
        rest = [c for c in everything if table.names[c] or not any(table.names)]
        rest = [column for column in rest if column not in times.values()]
        if not rest and not needs_node:
            log.notes.append("There are only times, so all events are at one node.")
            return times
        nodes = _guess_node(table, [c for c in rest if not _is_named(table, c, layout.to)])
        _report_guess(table, nodes, "node", log)
    if nodes[0] in times.values():
        raise InputError(
            f"{table.label}: --time and --node both mean {table.title(nodes[0])}. "
            f"{table.listing()} Choose a column for each."
        )
    return times | {"node": nodes[0]}


def find_extra(table: TextTable, role: str, layout: Layout, log: ReadLog) -> int:
    """Return the column for a role of `extra_roles`. Only `lat` and `lon` can be guessed."""
    if role in (recipients := recipient_roles(layout)):
        return ListColumn(find_column(table.with_lists(), recipients[role], "--to", log))
    if (wanted := extra_roles(layout)[role]) is not None:
        return find_column(table, wanted, flag_of(role), log)
    if partner := layout.lat or layout.lon:
        column = find_column(table, partner, "--lat" if layout.lat else "--lon", ReadLog())
        if mostly(is_point, table.sample[column]):
            return column
    names = list(enumerate(table.names))
    exact = [at for at, name in names if normalise_name(name) in PLACE_NAMES[role]]
    degrees = [at for at, name in names if PLACE_NAMES[role] & set(words_of(name))]
    degrees = [at for at in degrees if not mostly(is_point, table.sample[at])]
    last = [at for at in degrees if words_of(table.names[at])[-1] in PLACE_NAMES[role]]
    geometry = [at for at in last if table.names[at].endswith("]")]
    axes = [at for at, name in names if _AXIS_NAMES[role].fullmatch(" ".join(words_of(name)))]
    axes = [at for at in axes if mostly(is_number, table.sample[at])]
    points = [at for at, _ in names if mostly(is_point, table.sample[at])]
    degrees = [at for at in degrees if mostly(is_number, table.sample[at])]
    choices = [exact, geometry, last, degrees, points]
    choices.insert(0 if layout.crs else len(choices), axes)
    found = next(filter(None, choices), [])
    _report_guess(table, found if len(found) == 1 else [], role, log)
    return found[0]


def may_hold_place(fields: Iterable[tuple[Sequence[str], str]]) -> bool:
    """A cheap test of a record's paths and values, which spares most the work of `find_extra`."""
    names = PLACE_NAMES["lat"] | {"y", "northing"}
    return any(
        names & set(words_of(path[-1])) or path[-1][:1] in "yY" or _TWO_NUMBERS.search(text[-200:])
        for path, text in fields
    )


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


def _is_named(table: TextTable, column: int, names: Sequence[str]) -> bool:
    """Whether one of the names or positions means this column."""
    own = {normalise_name(table.names[column]), str(column + 1)}
    return not own.isdisjoint(map(normalise_name, names))


def _guess_node(table: TextTable, columns: Sequence[int]) -> list[int]:
    """Return the one likely node column, or none if it is unclear.

    Of several that are named for who acted, the one with e-mail addresses wins. Otherwise they
    must all describe the same actor, as `user` and `user_name` do.
    """
    plain = {c: re.sub("[ _]?id$", "", normalise_name(table.names[c])) for c in columns}
    if found := [column for column in columns if plain[column] == "node"]:
        return found if len(found) == 1 else []
    actors = {c: actor for c in columns if (actor := _actor_in(table.names[c]))}
    filled = [column for column in actors if (table.sample[column] != "").any()] or list(actors)
    bare = [column for column in filled if plain[column] in ACTOR_NAMES]
    addresses = [
        c for c in filled if mostly(lambda one: one.str.contains(_ADDRESS), table.sample[c])
    ]
    if len({actors[column] for column in addresses or filled}) > 1:
        return []
    if addresses:
        bare = [column for column in bare if actors[column] == actors[addresses[0]]]
    found = bare or addresses or filled or list(columns)
    return found if len(found) == 1 else []


def _actor_in(name: str) -> str | None:
    """Return the actor that a name like "sender-address" or "creator.name" identifies."""
    words = "".join(words_of(_WRAPPER.sub("", name)))
    actors = "|".join([*ACTOR_NAMES, "creator"])
    match = re.fullmatch(f"({actors})(?:{'|'.join(_DETAILS)}){{0,2}}", words)
    return match[1] if match else None
