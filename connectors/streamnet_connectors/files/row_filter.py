"""Applies the selection to the rows of files, and accounts for those that it leaves out."""

from collections import Counter
from collections.abc import Iterator, Mapping

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.table import BadRows, TextTable
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.selection import PROBLEMS, Selection, SkipReason, lower_trimmed
from streamnet_connectors.wording import quoted

_EXAMPLES = 8  # values shown for a --where that no row meets


class RowFilter:
    """Applies --where and --grid to tables, and counts the rows left out by reason."""

    def __init__(self, layout: Layout, log: ReadLog) -> None:
        self.selection = Selection(layout)
        self.log = log
        self._bad = BadRows.of(layout, log)
        self._kept = 0
        self._skipped = Counter[str]()
        conditions = self.selection.conditions
        self._unmet = {role: list(one.wanted) for role, one in conditions.items()}
        self._examples: dict[str, list[str]] = {}
        self._last: tuple[TextTable, Mapping[str, int]] | None = None

    def batches(self, table: TextTable, roles: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        """Yield a table's rows as `line` and a column of text for each role.

        A row that is filtered out stays, with a null `node`, to show how the times are written.
        """
        self._last = table, roles
        for rows in table.by_role(roles):
            rows = rows.filter(pl.any_horizontal(pl.col(list(roles)) != ""))
            self._track_where_values(rows)
            judged = self.selection.assign_nodes(rows)
            self._kept += judged["node"].count()
            for skip, count in judged["skip"].drop_nulls().value_counts().sort("skip").rows():
                self._skipped[skip] += count
                if skip in PROBLEMS:
                    shown = ["lat", "lon"] if self.selection.grid else ["node"]
                    text = pl.concat_str(shown, separator=", ").alias("text")
                    faulty = rows.filter(judged["skip"] == skip).select("line", text)
                    self._bad.reject(faulty, table.label, PROBLEMS[skip], skip)
                else:
                    self.log.skip({skip: count})
            yield judged.filter(pl.col("skip").ne_missing(SkipReason.BLANK_NODE.value)).drop("skip")

    def finish(self) -> None:
        """Warns of a --where value that no row has, and refuses a feed with nothing left."""
        unmet = [
            f"No row has {quoted(value)} in {quoted(self.selection.conditions[role].column)}, "
            f"whose values are like {', '.join(map(quoted, self._examples.get(role, ())))}."
            for role, values in self._unmet.items()
            for value in values
        ]
        self.log.notes.extend(unmet)
        if self._kept or not self._last:
            return
        table, roles = self._last
        if not self._skipped and self.log.skipped.keys() & {"malformed row", "not a JSON object"}:
            why = "no row can be read. Leave out --skip-bad-rows to see the first."
        elif self._skipped.keys() == {SkipReason.FILTERED}:
            why = " ".join(["--where leaves no row.", *unmet, "Change it."])
        elif self.selection.grid:
            why = f"no row has coordinates. {table.listing()} Check --lat and --lon."
        else:
            why = (
                f"{table.title(roles['node'])} is blank in every row. {table.listing()} "
                "Choose another with --node."
            )
        raise InputError(f"{table.label}: {why}")

    def _track_where_values(self, rows: pl.DataFrame) -> None:
        for role, values in self._unmet.items():
            if values and rows.height:
                counted = rows.group_by(role).len().sort("len", role, descending=[True, False])
                present = counted.select(lower_trimmed(pl.col(role))).to_series()
                values[:] = [value for value in values if value not in present]
                self._examples.setdefault(role, counted[role].head(_EXAMPLES).to_list())
