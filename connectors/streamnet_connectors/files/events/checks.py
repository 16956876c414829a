"""Tells from a table's first rows that it may not be what the flags take it for."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from streamnet_connectors.files.columns import is_node_name, mostly, normalise_name
from streamnet_connectors.files.label_columns import FEWEST_ROWS, are_counts
from streamnet_connectors.files.periods import holds_years, unit_of
from streamnet_connectors.files.table import TextTable
from streamnet_connectors.numerals import is_number
from streamnet_connectors.records import Layout
from streamnet_connectors.timestamps import is_date, parse_times, unit_in_name
from streamnet_connectors.timestamps.pieces import TIME_ROLES, join_pieces

_COUNT_NAME = (
    r"n|freq|frequency|cnt|counts?|"
    r"(?:(?:n|no|num|number|new|total|daily|weekly)(?: of)? )?(?:case|event|incident)(?:s|s? count)"
)
_EVEN_SHARE = 0.7  # of the gaps must be the usual one, as weekends may be left out
_SLACK = 0.15  # relative, in a gap, as months differ in length
_CURES = {"day": "Pass --time-unit d", "hour": "Pass --time-unit h"}


def counts_hint(table: TextTable) -> str:
    """A sentence to follow an error about the columns, if they could be those of a count table."""
    columns = range(len(table.names))
    numbers = [column for column in columns if are_counts(table.sample[column])]
    wide = any(table.names) and 2 * len(numbers) > len(columns)
    if _has_times_across(table):
        return " This looks like counts, with their times across the top: pass --counts."
    if (wide and not any(is_node_name(table.names[c]) for c in columns)) or any(
        _names_count(table.names[column]) for column in numbers
    ):
        return " If it is a table of counts, and not a row for each event, pass --counts."
    return ""


def _has_times_across(table: TextTable) -> bool:
    """Whether most columns are counts below a date. The dates may have been taken for a row."""
    below = 0 if any(table.names) else 1
    tops = pl.Series(
        [name or cells[0] for name, cells in zip(table.names, table.sample, strict=True)]
    )
    counted = pl.Series([are_counts(cells[below:]) for cells in table.sample])
    return 2 * (counted & is_date(tops) & ~is_number(tops)).sum() > len(tops)


def table_warnings(table: TextTable, roles: Mapping[str, int], layout: Layout) -> list[str]:
    """Warn if a table of events seems to hold counts, or periods in place of times."""
    return _counts_as_events(table, roles, layout) + _periods_as_seconds(table, roles, layout)


def _counts_as_events(table: TextTable, roles: Mapping[str, int], layout: Layout) -> list[str]:
    """Warn if the rows look like counts at regular times."""
    if "node" not in roles or "id" in roles:
        return []
    node = roles["node"]
    sample = table.sample
    rest = [c for c, name in enumerate(table.names) if c not in roles.values()]
    rest = [c for c in rest if table.names[c] or not any(table.names)]
    rest = [c for c in rest if not unit_of(table.names[c])]
    numbers = [c for c in rest if are_counts(sample[c]) and not is_node_name(table.names[c])]
    named = [column for column in numbers if _names_count(table.names[column])]
    rows = len(sample[node])
    pieces = join_pieces(
        pl.DataFrame({role: sample[roles[role]] for role in TIME_ROLES if role in roles})
    )
    times = pieces["time"] + " " + pieces["clock"] if "clock" in pieces else pieces["time"]
    bins = times.n_unique()
    enough = rows >= FEWEST_ROWS and numbers == rest

    coded = are_counts(sample[node]) and not is_node_name(table.names[node])
    wide = enough and coded and bins == rows and bool(rest or _names_count(table.names[node]))
    if wide and _are_even(times, layout):
        return [
            f"{table.label} looks like a table of counts, but each row is read as one event, and "
            f"the numbers in {table.title(node)} as names of nodes. If they are counts, pass "
            "--counts and leave out --node."
        ]
    # Every node has one row at nearly every time.
    full = rows == (times + "\n" + sample[node]).n_unique() > (bins - 1) * sample[node].n_unique()
    for column in named or (numbers if enough and full and len(rest) == 1 else []):
        varies = not sample[column].is_in(["1", "1.0", ""]).all()
        if varies and (2 * bins <= rows or _are_even(times, layout) or _are_days(times)):
            return [
                f"{table.label}: each row is read as one event, whatever {table.title(column)} "
                "says. If that column counts the events, pass --counts."
            ]
    return []


def _periods_as_seconds(table: TextTable, roles: Mapping[str, int], layout: Layout) -> list[str]:
    """Warn if the times look like numbers of years, weeks or days, and have no unit."""
    name = table.names[roles["time"]]
    cells = table.sample[roles["time"]]
    if layout.time_unit or unit_in_name(name) or roles.keys() & TIME_ROLES != {"time"}:
        return []
    if not mostly(lambda texts: texts.str.contains(r"^\d{1,6}(?:\.\d+)?$"), cells):
        return []
    recent = cells.str.contains(r"^(?:19|20)\d\d$").all() and holds_years(cells)
    crowded = len(cells) >= max(FEWEST_ROWS, 2 * cells.n_unique())
    unit = unit_of(name) or ("year" if recent and crowded else None)
    if unit is None:
        return []
    cure = _CURES.get(unit, f"Write each as a date, like 2024-01-01 for the start of a {unit}")
    return [
        f"The numbers in {table.title(roles['time'])} look like {unit}s but are read as seconds, "
        f"so the dates and durations in the result are wrong. {cure}, or choose another column "
        "with --time."
    ]


def _names_count(name: str) -> bool:
    return bool(re.fullmatch(_COUNT_NAME, re.sub("[_. ]+", " ", normalise_name(name))))


def _are_days(times: pl.Series) -> bool:
    return times.str.contains(r"^\d+[-/.]\w+[-/.]\d+$").all()


def _are_even(times: pl.Series, layout: Layout) -> bool:
    """Whether the times are a fixed step apart, with day and month in either order."""
    for order in ("dmy", "mdy"):
        nanos = parse_times(times, replace(layout, date_order=order)).nanos
        gaps = np.diff(nanos.drop_nulls().unique().sort().to_numpy().astype(np.float64))
        if len(gaps) > 1 and np.mean(abs(gaps / np.median(gaps) - 1) <= _SLACK) >= _EVEN_SHARE:
            return True
    return False
