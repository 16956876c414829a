"""Which rows are events, and at which node. Each row is judged alone, in a file or live."""

import re
from dataclasses import dataclass, field
from enum import StrEnum

import polars as pl

from streamnet_connectors.coordinates import projection, read_coordinates
from streamnet_connectors.errors import InputError
from streamnet_connectors.grid import Grid
from streamnet_connectors.names import MAX_NAME_BYTES, clean_names
from streamnet_connectors.records import DEGREES, ONLY_NODE, Layout
from streamnet_connectors.wording import quoted


class SkipReason(StrEnum):
    """Why a row has no node."""

    FILTERED = "filtered"
    BLANK_NODE = "blank node"
    NO_PLACE = "no coordinates"
    BAD_PLACE = "unreadable coordinates"
    SWAPPED = "swapped coordinates"
    PROJECTED = "projected coordinates"
    UNPROJECTED = "unprojected coordinates"
    LONG_NAME = "name too long"


# The reasons that are faults. Each text reads on from the quoted row.
PROBLEMS = {
    SkipReason.BAD_PLACE: (
        "has no latitude and longitude in decimal degrees. Check --lat and --lon."
    ),
    SkipReason.SWAPPED: (
        "has no latitude from -90 to 90 degrees, and looks swapped with its longitude. "
        "Check --lat and --lon."
    ),
    SkipReason.PROJECTED: (
        "is not in decimal degrees, and looks like a projected Y and X. Name their system with "
        "--crs, as in --crs EPSG:2263, or check --lat and --lon."
    ),
    SkipReason.UNPROJECTED: (
        "looks like degrees, and not like a projected Y and X. Leave out --crs, or check --lat "
        "and --lon."
    ),
    SkipReason.LONG_NAME: f"has a node of over {MAX_NAME_BYTES:,} bytes. Check --node.",
}
_SKIP = pl.Enum([skip.value for skip in SkipReason])


def counted_as(skip: str) -> str:
    """Return the reason under which a row is counted. All faults of coordinates share one."""
    causes = (SkipReason.SWAPPED, SkipReason.PROJECTED, SkipReason.UNPROJECTED)
    return SkipReason.BAD_PLACE.value if skip in causes else skip


@dataclass
class Condition:
    """All that --where asks of one column. Values are in lower case."""

    column: str
    wanted: list[str] = field(default_factory=list)  # any one will do
    unwanted: list[str] = field(default_factory=list)
    of_lists: bool = False  # whether a cell has a member on each line, any of which may match

    def holds(self, cells: pl.Expr) -> pl.Expr:
        """Whether each cell meets the condition, whatever its letter case."""
        return ~self.matches(cells, self.unwanted) & (
            self.matches(cells, self.wanted) if self.wanted else True
        )

    def matches(self, cells: pl.Expr, values: list[str]) -> pl.Expr:
        """Whether each cell is, or has as a member, one of the values."""
        text = lower_trimmed(cells)
        if self.of_lists:
            return text.str.split("\n").list.eval(pl.element().is_in(values)).list.any()
        return text.is_in(values)


def lower_trimmed(cells: pl.Expr) -> pl.Expr:
    """Return cells as --where compares them: trimmed, in lower case, and empty for null."""
    return cells.fill_null("").str.strip_chars().str.to_lowercase()


class Selection:
    """Applies a layout's --where and --grid.

    Works on rows with a text column for each role: `node` or `lat` and `lon`, and `where0`...
    """

    def __init__(self, layout: Layout) -> None:
        self.conditions = {f"where{at}": one for at, one in enumerate(_conditions(layout))}
        self.grid = None if layout.grid is None else Grid(layout.grid)
        if self.grid and layout.node is not None:
            raise InputError("With --grid each node is a map cell. Leave out --node or --grid.")
        if not self.grid and (layout.lat is not None or layout.lon is not None):
            raise InputError("--lat and --lon need a cell size. Add one, like --grid 500m.")
        if layout.crs and not self.grid:
            raise InputError("--crs needs a cell size, like --grid 500m, or else --places.")
        if layout.crs:
            projection(layout.crs)  # a wrong code is refused before the first record
        self._layout = layout
        # The values of --where that no row has had yet. A blank is often asked for just in case.
        self.unmatched = {
            role: [*one.wanted, *filter(None, one.unwanted)]
            for role, one in self.conditions.items()
        }

    def where_warnings(self) -> list[str]:
        """Return a warning for each column with a --where value that no row so far has had."""
        warnings = []
        for role, values in self.unmatched.items():
            if values:
                shown = "a value" if self._layout.hides_names else " or ".join(map(quoted, values))
                warnings.append(
                    f"--where matched nothing for {shown} in "
                    f"{quoted(self.conditions[role].column)}. It compares whole values: check "
                    "the spelling."
                )
        return warnings

    def wanted(self) -> pl.Expr:
        """Whether a row meets every --where condition."""
        tests = (one.holds(pl.col(role)) for role, one in self.conditions.items())
        return pl.all_horizontal(True, *tests)

    def assign_nodes(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Sets `node`, and `skip` to the reason where a row has none. A grid adds `DEGREES`."""
        self._note_matches(rows)
        if self.grid:
            rows, faults = _with_cells(rows, self.grid, self._layout.crs, self.wanted())
            if self._layout.hides_names:  # a point would give away the cell behind a pseudonym
                rows = rows.drop(DEGREES)
        else:
            if "node" not in rows:
                rows = rows.with_columns(node=pl.lit(ONLY_NODE))
            rows = rows.with_columns(clean_names(rows["node"]))
            node = pl.col("node")
            faults = {
                SkipReason.BLANK_NODE: node.is_null(),
                SkipReason.LONG_NAME: node.str.len_bytes() > MAX_NAME_BYTES,
            }
        tests = {SkipReason.FILTERED: ~self.wanted()} | faults
        reasons = (pl.when(test).then(pl.lit(skip.value, _SKIP)) for skip, test in tests.items())
        rows = rows.with_columns(skip=pl.coalesce(reasons))
        return rows.with_columns(pl.when(pl.col("skip").is_null()).then("node"))

    def _note_matches(self, rows: pl.DataFrame) -> None:
        for role, values in self.unmatched.items():
            if values:
                cells = rows.select(pl.col(role).unique())
                test = self.conditions[role].matches
                found = (cells.select(test(pl.col(role), [one]).any()).item() for one in values)
                values[:] = [one for one, met in zip(values, found, strict=True) if not met]


def _conditions(layout: Layout) -> list[Condition]:
    """Parse the --where clauses into one condition for each column."""
    found: dict[str, Condition] = {}
    for clause in layout.where:
        left, equals, value = clause.partition("=")
        column = left.removesuffix("!").strip()
        # A name in angle brackets, like <DATE>, is no comparison.
        compares = re.fullmatch(r"[^<]*[<>~]", column) or (not equals and re.search("[<>]", clause))
        if compares:
            raise InputError(
                f'--where cannot compare as "{clause}" does. It only matches text: give COL=VALUE '
                "or COL!=VALUE, once for each value. For a range of times, pass --since and "
                "--until."
            )
        if not equals or not column:
            raise InputError(
                f'"{clause}" is not a condition. Give --where COL=VALUE or COL!=VALUE.'
            )
        new = Condition(column, of_lists=layout.where_lists)
        one = found.setdefault(" ".join(column.casefold().split()), new)
        (one.unwanted if left.endswith("!") else one.wanted).append(value.strip().lower())
    return list(found.values())


def _with_cells(
    rows: pl.DataFrame, grid: Grid, crs: str | None, wanted: pl.Expr
) -> tuple[pl.DataFrame, dict[SkipReason, pl.Expr]]:
    """The rows with their cells as `node`, and tests for those without one."""
    places = read_coordinates(rows["lat"], rows["lon"], crs)
    unknown = pl.lit(places["unknown"])
    usable = pl.lit(places["usable"])
    used = rows.select(wanted & usable & ~unknown).to_series().arg_true()
    cells = grid.cells(places["lat"][used].to_numpy(), places["lon"][used].to_numpy())
    node = pl.Series(dtype=pl.String).clear(rows.height).scatter(used, cells)
    degrees = places.select("lat", "lon").rename(dict(zip(("lat", "lon"), DEGREES, strict=True)))
    return rows.with_columns(*degrees, node=node), {
        SkipReason.NO_PLACE: unknown,
        SkipReason.SWAPPED: pl.lit(places["swapped"]),
        SkipReason.PROJECTED: pl.lit(places["projected"]),
        SkipReason.UNPROJECTED: pl.lit(places["unprojected"]),
        SkipReason.BAD_PLACE: ~usable,
    }
