"""Finds the aliases and the main names in a table, whose rows may differ in length."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import words_of
from streamnet_connectors.files.formats.decompress import open_bytes
from streamnet_connectors.files.formats.dialect import COMMENT, guess_separator
from streamnet_connectors.files.formats.opening import PARQUET, WORKBOOK
from streamnet_connectors.files.formats.text import read_text
from streamnet_connectors.files.formats.typed import frame_table, parquet_table
from streamnet_connectors.files.table import SAMPLE_ROWS, ListColumn, TextTable
from streamnet_connectors.recipients.arrays import MEMBER, marked, members_at
from streamnet_connectors.recipients.cells import split_cells
from streamnet_connectors.records import ReadLog, Source
from streamnet_connectors.wording import located

# The words of a header. Of several columns that could hold the main name, the earliest word wins.
_ALIAS = {
    *("alias", "aliases", "aka", "also", "alt", "alternate", "alternative", "other", "others"),
    *("old", "former", "secondary", "variant", "variants", "nickname", "from"),
}
_MAIN = ("main", "canonical", "primary", "preferred", "real", "new", "to", "node", "person")
_EITHER = (
    *("name", "names", "user", "username", "login", "id", "sender"),
    *("email", "emails", "mail", "address", "addresses"),
)
_FILLERS = {"e", "full", "display", "known", "as", "of"}
_MOST_TITLES = 10  # rows above a header
_HOW = 'Give an alias and its main name in each row, as in "ann@home.org,ann@work.org".'
_SCHEMA = {"line": pl.Int64, "alias": pl.String, "name": pl.String, "several": pl.Boolean}


class _Row(NamedTuple):
    line: int
    cells: Sequence[str]


class _Columns(NamedTuple):
    main: int
    ignored: frozenset[int] = frozenset()
    plural: frozenset[int] = frozenset()  # where commas part names


def alias_pairs(source: Source) -> tuple[pl.DataFrame, str]:
    """Return the `line`, `alias` and `name` of each pair, and the source's label for messages."""
    with ExitStack() as stack:
        rows, label = _rows(source, stack)
    columns, rows = _columns([row for row in rows if any(row.cells)])
    pairs = pl.DataFrame(list(_pairs(rows, columns, label)), _SCHEMA, orient="row")
    if pairs.is_empty() and rows and max(len(row.cells) for row in rows) < 2:
        raise InputError(f"{label} has one column. {_HOW}")
    # Beside a sender with a comma, "Doe, Jane" is one name.
    senders = pairs["several"].replace_strict({True: "", False: ","}, return_dtype=pl.String)
    aliases = split_cells([pairs["alias"]], senders).filter(pl.col("text") != "")
    return pairs[aliases["row"]].select("line", "name", alias=aliases["text"]), label


def _pairs(
    rows: Sequence[_Row], columns: _Columns, label: str
) -> Iterator[tuple[int, str, str, bool]]:
    for line, cells in rows:
        name = "".join(cells[columns.main : columns.main + 1])
        for at, cell in enumerate(cells):
            if not cell or at == columns.main or at in columns.ignored:
                continue
            if name:
                yield line, cell, name, at in columns.plural
            elif sum(map(bool, cells)) > 1:
                raise InputError(f"{located(label, line)} has no main name. {_HOW}")


def _columns(rows: list[_Row]) -> tuple[_Columns, list[_Row]]:
    """Return what each column holds, and the rows below any header."""
    for top, row in enumerate(rows[:_MOST_TITLES]):
        if columns := _named_columns(row.cells):
            return columns, [below for below in rows[top:] if below.cells != row.cells]
    used = sorted({at for row in rows for at, cell in enumerate(row.cells) if cell}) or [0]
    has_lists = any(cell.startswith(MEMBER) for row in rows for cell in row.cells)
    return _Columns(used[1] if len(used) == 2 and not has_lists else used[0]), rows


def _named_columns(cells: Sequence[str]) -> _Columns | None:
    """Return the columns that a header names, or None if the row is no header."""
    known = {*_ALIAS, *_MAIN, *_EITHER}
    words = [set(words_of(re.sub("[0-9]+$|\\(e?s\\)", "", cell))) - _FILLERS for cell in cells]
    named = [at for at, own in enumerate(words) if own and own <= known and "@" not in cells[at]]
    aliases = [at for at in named if words[at] & _ALIAS]
    others = [at for at, cell in enumerate(cells) if cell and at not in aliases]
    ranked = [at for word in _MAIN + _EITHER for at in others if at in named and word in words[at]]
    if len(named) < 2 and not any(words[at] & {"alias", "aliases"} for at in aliases):
        return None
    if not (mains := ranked or others):
        return None
    # Beside "alias" and "main", a column like "name" only describes the person.
    wanted = aliases if aliases and words[mains[0]] & set(_MAIN) else named
    filled = len(cells) - next(at for at, cell in enumerate(reversed(cells)) if cell)
    plural = (at for at in wanted if cells[at].lower().rstrip(")").endswith(("es", "ls", "(s")))
    return _Columns(mains[0], frozenset(range(filled)).difference(wanted), frozenset(plural))


def _rows(source: Source, stack: ExitStack) -> tuple[list[_Row], str]:
    if isinstance(source, pl.DataFrame):
        label = "the frame of aliases"
        return _table_rows(frame_table(source, label)) if source.height else [], label
    content = open_bytes(source, stack)
    label = content.label
    if re.match(PARQUET, content.start):
        return _table_rows(parquet_table(content.as_file(stack), label)), label
    separator = None
    if re.match(WORKBOOK, content.start):
        from streamnet_connectors.files.formats.workbook import sheet_as_csv

        content = sheet_as_csv(content, None, stack, ReadLog())
        separator = ","
    text = b"".join(block.data for block in read_text(content, None, ReadLog())).decode()
    if re.match(r"\s*(?:\{|\[\s*[\[{\]])", text):
        return _json_rows(text, label), label
    return _text_rows(text, separator, label), label


def _table_rows(table: TextTable) -> list[_Row]:
    names = table.names + table.lists
    cells = table.take([ListColumn(at) for at in range(len(names))]).fill_null("")
    rows = [_Row(line, row) for line, *row in cells.rows()]
    return [_Row(0, names), *rows] if _named_columns(names) else rows


def _json_rows(text: str, label: str) -> list[_Row]:
    """Read records, lists of names, or one object of `alias: name` or `name: [aliases]`."""
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        try:
            found = [json.loads(line) for line in text.splitlines() if line.strip()]
        except (ValueError, RecursionError):
            raise InputError(f"{label} is not valid JSON. Mend it, or save it as CSV.") from None
    if isinstance(found, dict) and not _named_columns(list(found)):
        found = [
            {"name": key, "alias": value}
            if isinstance(value, list)
            else {"name": value, "alias": key}
            for key, value in found.items()
        ]
    records = found if isinstance(found, list) else [found]
    if records and all(isinstance(record, dict) for record in records):
        keys = list(dict.fromkeys(key for record in records for key in record))
        header = [_Row(0, keys)] if _named_columns(keys) else []
        records = [[record.get(key) for key in keys] for record in records]
    elif all(isinstance(record, list) for record in records):
        header = []
    else:
        raise InputError(f"{label} is not a list of objects or of lists. Save it as CSV.")
    return header + [_Row(line, list(map(_cell, row))) for line, row in enumerate(records, 1)]


def _cell(value: object) -> str:
    members = members_at(value, ())
    return marked(members) if isinstance(value, list) else next(members, "")


def _text_rows(text: str, separator: str | None, label: str) -> list[_Row]:
    lines = ["" if re.match(COMMENT, line) else line for line in text.rstrip("\x1a").split("\n")]
    if declared := re.fullmatch(r'(?i)"?sep=([^"])"?[\s,;]*', lines[0]):
        separator = declared[1]
        lines[0] = ""
    if not (filled := [line for line in lines if line.strip()]):
        return []
    separator = separator or guess_separator(filled[:SAMPLE_ROWS])
    if separator == " ":
        # Spaces part only addresses or ids: "Ann Lee" is one name.
        words = [line.split() for line in filled]
        names = [word for row in words if not _named_columns(row) for word in row]
        if all(re.search("[@0-9]", name) and "<" not in name for name in names):
            return [_Row(number, line.split()) for number, line in enumerate(lines, 1)]
        separator = ","
    return _split_lines(lines, separator, label)


def _split_lines(lines: Sequence[str], separator: str, label: str) -> list[_Row]:
    # An open quote swallows the empty line at the end, which is otherwise the last row.
    reader = csv.reader(
        [*(line + "\n" for line in lines), "\n"], delimiter=separator, skipinitialspace=True
    )
    rows: list[_Row] = []
    line = 1
    with suppress(csv.Error):
        for cells in reader:
            if line > len(lines):
                return rows
            rows.append(_Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
        line = rows[-1].line
    raise InputError(f"{located(label, line)} opens a quote that is not closed. Close it.")
