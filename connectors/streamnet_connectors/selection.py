"""Which rows are events, and at which node. Each row is judged alone, in a file or live."""

import re
from dataclasses import dataclass, field
from enum import StrEnum

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.grid import Grid
from streamnet_connectors.names import MAX_NAME_BYTES, clean_names
from streamnet_connectors.numerals import MISSING
from streamnet_connectors.records import Layout


class SkipReason(StrEnum):
    """Why a row has no node."""

    FILTERED = "filtered"
    BLANK_NODE = "blank node"
    NO_PLACE = "no coordinates"
    BAD_PLACE = "unreadable coordinates"
    LONG_NAME = "name too long"


# The reasons that are faults. Each text reads on from the quoted row.
PROBLEMS = {
    SkipReason.BAD_PLACE: (
        "has no latitude and longitude in decimal degrees. Check --lat and --lon."
    ),
    SkipReason.LONG_NAME: f"has a node of over {MAX_NAME_BYTES:,} bytes. Check --node.",
}
_SKIP = pl.Enum([skip.value for skip in SkipReason])


@dataclass
class Condition:
    """All that --where asks of one column. Values are in lower case."""

    column: str
    wanted: list[str] = field(default_factory=list)  # any one will do
    unwanted: list[str] = field(default_factory=list)

    def holds(self, cells: pl.Expr) -> pl.Expr:
        """Whether each cell meets the condition, whatever its letter case."""
        value = lower_trimmed(cells)
        return ~value.is_in(self.unwanted) & (value.is_in(self.wanted) if self.wanted else True)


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

    def wanted(self) -> pl.Expr:
        """Whether a row meets every --where condition."""
        tests = (one.holds(pl.col(role)) for role, one in self.conditions.items())
        return pl.all_horizontal(True, *tests)

    def assign_nodes(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Sets `node`, and `skip` to the reason where a row has none."""
        if self.grid:
            rows, faults = _with_cells(rows, self.grid, self.wanted())
        else:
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
                "or COL!=VALUE, once for each value. To keep a range, cut the input first."
            )
        if not equals or not column:
            raise InputError(
                f'"{clause}" is not a condition. Give --where COL=VALUE or COL!=VALUE.'
            )
        one = found.setdefault(" ".join(column.casefold().split()), Condition(column))
        (one.unwanted if left.endswith("!") else one.wanted).append(value.strip().lower())
    return list(found.values())


def _with_cells(
    rows: pl.DataFrame, grid: Grid, wanted: pl.Expr
) -> tuple[pl.DataFrame, dict[SkipReason, pl.Expr]]:
    """The rows with their cells as `node`, and tests for those without one."""
    texts = [pl.col(role).fill_null("").str.strip_chars() for role in ("lat", "lon")]
    # No angle has thousands, so a comma can only mark decimals.
    lat, lon = (
        text.str.replace(",", ".", literal=True)
        .str.replace("−", "-", literal=True)
        .cast(pl.Float64, strict=False)
        for text in texts
    )
    blank = pl.any_horizontal(text.str.to_uppercase().is_in(MISSING) for text in texts)
    places = (
        rows.lazy()
        .select(
            lat,
            lon,
            unknown=blank | ((lat == 0) & (lon == 0)).fill_null(False),
            usable=(lat.is_between(-90, 90) & lon.is_between(-180, 360)).fill_null(False),
        )
        .collect()
    )
    unknown = pl.lit(places["unknown"])
    usable = pl.lit(places["usable"])
    used = rows.select(wanted & usable & ~unknown).to_series().arg_true()
    cells = grid.cells(places["lat"][used].to_numpy(), places["lon"][used].to_numpy())
    node = pl.Series(dtype=pl.String).clear(rows.height).scatter(used, cells)
    return rows.with_columns(node=node), {
        SkipReason.NO_PLACE: unknown,
        SkipReason.BAD_PLACE: ~usable,
    }
