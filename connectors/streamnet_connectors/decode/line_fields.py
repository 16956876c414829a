"""Takes the chosen fields from lines, once the first ones have shown their format."""

import csv
import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import polars as pl

from streamnet_connectors.decode.fields import (
    DropReason,
    FieldValues,
    choose_and_log,
    has_time,
    list_fields,
    missing_fields,
    unclear_fields_error,
)
from streamnet_connectors.decode.json_fields import JsonFields
from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import flag_of, normalise_name
from streamnet_connectors.files.events.reader import is_header
from streamnet_connectors.files.formats.delimited import (
    WRONG_WIDTH,
    delimited_table,
    has_wrong_width,
)
from streamnet_connectors.files.formats.dialect import COMMENT, MARKED, Dialect
from streamnet_connectors.files.formats.json_lines import NOT_A_RECORD, OPENS_OBJECT
from streamnet_connectors.files.formats.text import TextBlock
from streamnet_connectors.files.recipient_checks import unused_recipients
from streamnet_connectors.files.roles import choose_roles
from streamnet_connectors.files.table import BadRows, ListColumn, NoRowsError
from streamnet_connectors.live import log
from streamnet_connectors.records import Layout, ReadLog

_MOST_HEADINGS = 30  # lines above the first row, comments apart
_TEXT = pl.col("text")
_COMMENT = DropReason("comment")
_HEADER = DropReason("header")
_EMPTY = DropReason("empty row")
_OPEN_QUOTE = DropReason(
    "malformed row", "opens a quote that it does not close. Keep a row on a line."
)
_NO_ROW = DropReason(
    "malformed row", "is not a row with a time and a node. Check --time and --node."
)


@dataclass(frozen=True)
class _Columns:
    """How delimited lines are split, and which column has each role."""

    separator: str
    names: list[str]
    chosen: dict[str, int]  # by role

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        return cls(saved["separator"], saved["names"], saved["chosen"])

    def read(self) -> list[int]:
        """Return the columns that are read."""
        return [
            ListColumn(at) if flag_of(role) == "--to" else at for role, at in self.chosen.items()
        ]

    def saved(self) -> dict[str, Any]:
        """Return the columns as part of a position. Checkpoints hold these keys."""
        return {"separator": self.separator, "names": list(self.names), "chosen": dict(self.chosen)}


class LineFields:
    """The `FieldExtractor` for lines, which are JSON objects or delimited text."""

    def __init__(self, label: str, layout: Layout, saved: dict[str, Any]) -> None:
        self._label = label
        self._layout = layout
        self._json = JsonFields(label, layout, saved["json"]) if "json" in saved else None
        self._columns = _Columns.restored(saved["columns"]) if "columns" in saved else None
        self._above: list[str] = list(saved.get("above", ()))
        self._lacking = ""  # a sentence on the named fields that the latest line did not have

    def state(self) -> dict[str, Any]:
        """Return the inferred format, or the lines read so far while there is none."""
        if self._json:
            return {"json": self._json.state()}
        return {"columns": self._columns.saved()} if self._columns else {"above": self._above[:]}

    def restore_compatible(self, former: dict[str, Any], roles: Collection[str]) -> None:
        """Keep what still holds from a state that was saved under other flags.

        The header is behind the position, so it is put back to choose the columns anew.
        """
        if "json" in former:
            self._json = JsonFields(self._label, self._layout, {})
            self._json.restore_compatible(former["json"], roles)
        elif "columns" not in former:
            self._above = list(former.get("above", ()))
        elif any((columns := _Columns.restored(former["columns"])).names):
            header = io.StringIO()
            csv.writer(header, delimiter=columns.separator[0]).writerow(columns.names)
            self._above = [header.getvalue().rstrip("\r\n")]

    @property
    def settled(self) -> bool:
        """Whether the format is known."""
        return bool(self._json or self._columns)

    def reset_on_header(self, line: str) -> None:
        """Lets the first line of a new file, if it is a header, put the columns in a new order."""
        if self._columns:
            names = [
                normalise_name(self._columns.names[at]) for at in self._columns.chosen.values()
            ]
            cells = re.split(rf"[{re.escape(self._columns.separator)}\t\ufeff\"]", line)
            if all(names) and set(names) <= set(map(normalise_name, cells)):
                self._columns = None
                self._above = []

    def extract(self, records: pl.DataFrame) -> FieldValues:
        """Return the text of each role's field, and why any line is dropped."""
        dropped: dict[int, DropReason] = {}
        for row, text in () if self.settled else records.select("row", "text").iter_rows():
            if drop := self._infer(text):
                dropped[row] = drop
            else:
                break
        records = records.slice(len(dropped))
        if self._json:
            comments = records["text"].str.contains(NOT_A_RECORD)
            dropped |= dict.fromkeys(records["row"].filter(comments), _COMMENT)
            cells = self._json.extract(records.filter(~comments))
        else:
            cells = _split(records, self._columns) if self._columns else FieldValues(None)
        cells.dropped |= dropped
        return cells

    def _infer(self, text: str) -> DropReason | None:
        """Try to infer the format from one more line. Return why the line is no record, or None."""
        if re.match(OPENS_OBJECT, text):
            self._json = JsonFields(self._label, self._layout, {})
            return None
        if text.lstrip().startswith("//"):
            return _COMMENT
        # A comment can name the columns, but only the one just above the rows.
        if self._above and re.match(COMMENT, self._above[-1]) and re.match(COMMENT, text):
            self._above.pop()
        self._above.append(text)
        if re.match(COMMENT, text):
            return _COMMENT
        if len(self._above) > _MOST_HEADINGS:
            raise InputError(
                f"{self._label}: none of the first {_MOST_HEADINGS} lines has a time and a node. "
                f"{self._lacking}Send JSON Lines or delimited text, and check --time and --node."
            )
        blocks = iter([TextBlock(1, "\n".join([*self._above, ""]).encode())])
        rule = partial(is_header, self._layout)
        try:
            table = delimited_table(blocks, self._label, rule, BadRows(ReadLog()))
        except NoRowsError:
            return _HEADER
        except InputError:
            self._above.pop()
            return _OPEN_QUOTE
        if len(table.names) < 2 or not any(re.search("[0-9]", cell[-1]) for cell in table.sample):
            return _NO_ROW
        try:
            chosen = choose_and_log(choose_roles, table, self._layout)
        except InputError:
            lacking = missing_fields(self._layout, table.names, extras=True)
            if len(self._above) > 1 and has_time(table) and all(c[-1] for c in table.sample):
                raise unclear_fields_error(self._label, table.names, lacking) from None
            self._lacking = lacking and f"There is no field {lacking}.{list_fields(table.names)} "
            return _NO_ROW
        for note in unused_recipients(table, chosen, self._layout):
            log.info("%s", note)
        chosen = {role: int(column) for role, column in chosen.items()}
        self._columns = _Columns(table.separator or ",", list(table.names), chosen)
        return None


def _split(records: pl.DataFrame, columns: _Columns) -> FieldValues:
    """Split delimited lines into the chosen columns, dropping comments, headers and bad rows."""
    dialect = Dialect.of(records["text"], columns.separator)
    width = len(columns.names)
    fields = pl.col("fields")
    cells = {
        role: dialect.cell(fields.list.get(at, null_on_oob=True))
        for role, at in columns.chosen.items()
    }
    rows = records.with_columns(fields=dialect.fields(_TEXT)).with_columns(**cells)
    odd = fields.list.len() != width
    repeats = [pl.col(role) == columns.names[at] for role, at in columns.chosen.items()]
    tests = {
        _COMMENT: _TEXT.str.contains(COMMENT) | (_TEXT.str.contains(MARKED) & odd),
        _EMPTY: dialect.is_empty(_TEXT),
        _HEADER: pl.all_horizontal(repeats) & any(columns.names),
        _OPEN_QUOTE: pl.lit(False) if dialect.plain else dialect.leaves_quote_open(_TEXT),
        DropReason("malformed row", WRONG_WIDTH.format(width=width)): has_wrong_width(
            dialect, width, columns.read()
        ),
    }
    dropped: dict[int, DropReason] = {}
    for drop, test in reversed(tests.items()):  # the earlier test has the last word
        dropped |= dict.fromkeys(rows.filter(test)["row"], drop)
    rows = rows.filter(~pl.col("row").is_in(list(dropped))).select("row", *cells)
    return FieldValues(rows, columns.names[columns.chosen["time"]], dropped)
