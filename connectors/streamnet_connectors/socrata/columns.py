"""Finds the columns that the user named among those of a dataset."""

import re
from collections.abc import Mapping
from typing import Any

from streamnet_connectors.errors import InputError
from streamnet_connectors.polled.reader import named_fields
from streamnet_connectors.records import Layout
from streamnet_connectors.socrata.portal import PortalResponse
from streamnet_connectors.wording import quoted

SYSTEM = (":id", ":created_at", ":updated_at")
_COLUMN = re.compile(r"(?::@?)?[a-z_][a-z0-9_]*")  # nothing else ever enters a query as a name

Paths = dict[str, list[str]]  # by the user's name: a column, then any keys inside it


def find_columns(label: str, layout: Layout, sample: PortalResponse) -> Paths:
    """Return the path in a row of each field that the layout names.

    A name is that of the API, or of a download's header: `Primary Type` is `primary_type`.
    """
    columns = sample.columns or list(dict.fromkeys(key for row in sample.rows for key in row))
    listing = f"Its columns are {', '.join(map(quoted, columns[:80]))}."
    if not (layout.time and (layout.node or layout.grid)):
        raise InputError(f"Give --time, and --node or --grid, for {label}. {listing}")
    paths = {}
    for name in named_fields(layout):
        first, *inside = name.strip().lower().split(".")
        column = first if first in columns else re.sub("[^a-z0-9:@]+", "_", first).strip("_")
        if name.isascii() and name.isdigit() and 0 < int(name[:9]) <= len(sample.columns or ()):
            column = columns[int(name) - 1]
        # Without the portal's own list, a column that is null in the whole sample is unseen.
        possible = column in (*columns, *SYSTEM) or sample.columns is None
        if not possible or not _COLUMN.fullmatch(column):
            raise InputError(f"There is no column {quoted(name)} in {label}. {listing} Name one.")
        paths[name] = [column, *inside]
    return paths


def cell(row: Mapping[str, Any], path: list[str]) -> Any:
    """A row's value, or blank. A point's `latitude` and `longitude` are among its keys."""
    value: Any = row
    for key in path:
        if not isinstance(value, dict):
            return ""
        if value.get("type") == "Point" and isinstance(value.get("coordinates"), list):
            value = value | dict(zip(("longitude", "latitude"), value["coordinates"], strict=False))
        value = value.get(key)
    return "" if value is None or isinstance(value, dict | list) else value
