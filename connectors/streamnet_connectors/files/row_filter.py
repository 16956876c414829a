"""Applies the selection to the rows of files, and accounts for those that it leaves out."""

from collections import Counter
from collections.abc import Iterator, Mapping

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.table import BadRows, TextTable
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.selection import PROBLEMS, Selection, SkipReason, counted_as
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
        self._hides_names = layout.hides_names
        self._examples: dict[str, list[str]] = {}
        self._last: tuple[TextTable, Mapping[str, int]] | None = None

    def batches(self, table: TextTable, roles: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        """Yield a table's rows as `line` and a column of text for each role.

        A row that is filtered out stays, with a null `node`, to show how the times are written.
        """
        self._last = table, roles
        for rows in table.by_role(roles):
            rows = rows.filter(pl.any_horizontal(pl.col(list(roles)) != ""))
            self._keep_examples(rows)
            judged = self.selection.assign_nodes(rows)
            self._kept += judged["node"].count()
            for skip, count in judged["skip"].drop_nulls().value_counts().sort("skip").rows():
                self._skipped[skip] += count
                if skip in PROBLEMS:
                    shown = ["lat", "lon"] if self.selection.grid else ["node"]
                    text = pl.concat_str(shown, separator=", ").alias("text")
                    faulty = rows.filter(judged["skip"] == skip).select("line", text)
                    self._bad.reject(faulty, table.label, PROBLEMS[skip], counted_as(skip))
                else:
                    self.log.skip({skip: count})
            yield judged.filter(pl.col("skip").ne_missing(SkipReason.BLANK_NODE.value)).drop("skip")

    def finish(self) -> None:
        """Warns of a --where value that no row has, and refuses a feed with nothing left."""
        unmet = [
            f"No row has {quoted(value)} in {quoted(self.selection.conditions[role].column)}, "
            f"whose values are like {', '.join(map(quoted, self._examples.get(role, ())))}."
            for role, values in self.selection.unmatched.items()
            for value in values
        ]
        if not self._hides_names:
            self.log.notes.extend(unmet)
        self.log.warnings += self.selection.where_warnings()
        if self._kept or not self._last:
            return
        table, roles = self._last
        if not self._skipped and self.log.skipped.keys() & {"malformed row", "not a JSON object"}:
            why = "no row can be read. Leave out --skip-bad-rows to see the first."
        elif self._skipped.keys() == {SkipReason.FILTERED}:
            why = " ".join(["--where leaves no row.", *unmet, "Change it."])
        elif "node" not in roles and not self.selection.grid:
            why = "no row has a time. Check --time."
        elif self.selection.grid:
            why = f"no row has coordinates. {table.listing()} Check --lat and --lon."
        else:
            why = (
                f"{table.title(roles['node'])} is blank in every row. {table.listing()} "
                "Choose another with --node."
            )
        raise InputError(f"{table.label}: {why}")

    def _keep_examples(self, rows: pl.DataFrame) -> None:
        """Remember the commonest values that --where sees in the first rows."""
        for role in self.selection.conditions.keys() - self._examples.keys():
            if rows.height:
                counted = rows.group_by(role).len().sort("len", role, descending=[True, False])
                self._examples[role] = counted[role].head(_EXAMPLES).to_list()
