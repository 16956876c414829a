"""What a record format hands to the decoder, and the messages for fields that it cannot find."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import (
    date_columns,
    extra_roles,
    flag_of,
    is_time_name,
    normalise_name,
)
from streamnet_connectors.files.table import TextTable
from streamnet_connectors.live import log
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.wording import quoted


class DropReason(NamedTuple):
    """Why a record is no event."""

    reason: str
    problem: str | None = None  # reads on from the quoted record; None if it is only filtered


@dataclass
class FieldValues:
    """The chosen fields of some records, as text."""

    rows: pl.DataFrame | None  # `row`, and a column for each role that has been found
    time_name: str = ""
    dropped: dict[int, DropReason] = field(default_factory=dict)  # by row; these are not in `rows`


def choose_and_log(
    rule: Callable[[TextTable, Layout, ReadLog], dict[str, int]], table: TextTable, layout: Layout
) -> dict[str, int]:
    """The column for each role, with any guess logged."""
    notes = ReadLog()
    chosen = rule(table, layout, notes)
    for note in notes.notes:
        log.info("%s", note)
    return chosen


def has_time(table: TextTable) -> bool:
    """Whether any column is named like a time, or holds dates."""
    return any(map(is_time_name, table.names)) or bool(date_columns(table, range(len(table.names))))


def list_fields(names: Sequence[str]) -> str:
    """Return a sentence that lists the fields, with a space before it.

    It has names and never values, as it ends up in a log.
    """
    return f" Its fields are {', '.join(map(quoted, names[:40]))}." if any(names) else ""


def missing_fields(layout: Layout, names: Sequence[str], *, extras: bool = False) -> str:
    """The fields that flags name in vain, like '"sendr" for --node'; empty if there is none."""
    asked = [*(("--time", name) for name in layout.time), ("--node", layout.node)]
    if extras:
        asked += [(flag_of(role), name) for role, name in extra_roles(layout).items()]
    present = {*map(normalise_name, names), *map(str, range(1, len(names) + 1))}
    return " or ".join(
        f"{quoted(name)} for {flag}"
        for flag, name in asked
        if name and normalise_name(name) not in present
    )


def unclear_fields_error(label: str, names: Sequence[str], lacking: str) -> InputError:
    """Build the error for records without a time and a node, from what `missing_fields` found."""
    if lacking:
        return InputError(
            f"{label} has no field {lacking}.{list_fields(names)} "
            "Give --time, --node and the like a name or a position from 1."
        )
    return InputError(
        f"{label}: it is not clear which fields hold the time and the node.{list_fields(names)} "
        "Give --time and --node a name or a position from 1, and check any other column named."
    )
