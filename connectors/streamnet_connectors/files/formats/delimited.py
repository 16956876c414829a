"""Delimited text as a table.

The first lines show its shape. After that, regular text in bulk takes the fast way, and any other
is split with Polars expressions, which cope with comments, stray quotes and runs of spaces.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.dialect import (
    COMMENT,
    FIELDS,
    MARKED,
    Dialect,
    guess_separator,
    modal_width,
)
from streamnet_connectors.files.formats.header import (
    HeaderRule,
    SampleRow,
    count_titles,
    describe_rows,
)
from streamnet_connectors.files.formats.text import MAX_LINE_BYTES, TextBlock
from streamnet_connectors.files.parallel import in_parallel
from streamnet_connectors.files.table import (
    MAX_COLUMNS,
    SAMPLE_ROWS,
    BadRows,
    ListColumn,
    NoRowsError,
    TextTable,
    check_width,
)
from streamnet_connectors.records import ReadLog
from streamnet_connectors.wording import counted

WRONG_WIDTH = (
    "does not have the {width} fields of the table. "
    "Complete or remove the row, or put quotes around a value that holds the separator."
)
_OPEN_QUOTE = "opens a quote that is not closed. Close it, or remove it."
_MALFORMED = "malformed row"
_HEAD_LINES = 500  # looked at to find the table's shape
_HEAD_BYTES = 4 << 20  # unless fewer lines already take this much
_FIRST_BYTES = 1 << 18  # of the first block, which is cut short
_BLOCKS_AHEAD = 6  # split on other threads before they are asked for
FEWEST_FAST_BYTES = 6 << 20  # a smaller file does not repay loading compiled code
_TEXT = pl.col("text")
_LINE = pl.col("line")
_FILLED = _TEXT.str.contains(r"\S")


@dataclass(frozen=True)
class _TableShape:
    """What the first lines showed, by which all the others are split."""

    label: str
    separator: str
    names: Sequence[str]
    first_line: int  # of the rows
    usual_fields: int  # in a line, counting any empty ones at its end
    header: str | None  # its text, if that can be told from a row when it comes again


def delimited_table(
    blocks: Iterator[TextBlock],
    label: str,
    is_header: HeaderRule,
    bad: BadRows,
    separator: str | None = None,
) -> TextTable:
    """Open delimited text, finding its separator, titles and header from the first lines.

    `blocks` end at line ends, and are read on only as the table's batches are asked for. Raises
    `NoRowsError` if there is no row below the header.
    """
    blocks = _split_first_block(blocks)
    held, lines = _head(blocks, label)
    if (declared := _field_directives(lines)).height:
        lines = lines.filter(declared["line"][0] < _LINE)
        separator = separator or guess_separator([declared["text"][0]])
    dialect, lines = _find_dialect(lines, separator, label)
    records, broken, _ = dialect.records(lines, final=True)
    others = records.filter(~_TEXT.str.contains(COMMENT)).head(SAMPLE_ROWS)
    check_width(others.select(dialect.most_fields(_TEXT).max()).item() or 0, label)
    widths = others.select(dialect.fields(_TEXT).list.len()).to_series().to_list() or [0]
    records, comments = _split_comments(records, dialect, modal_width(widths))
    rows = _first_rows(records.lazy().filter(~dialect.is_empty(_TEXT)), dialect)
    if rows and (titles := count_titles(rows)):
        rows = rows[titles:]
        bad.log.notes.append(f"{label}: the text above line {rows[0].line} is taken for a title.")
    header = rows.pop(0) if rows and is_header(rows[0], rows[1:]) else None
    bad.reject(
        broken.filter(rows[0].line > _LINE) if rows else broken, label, _OPEN_QUOTE, _MALFORMED
    )
    if not rows:
        raise NoRowsError(label)
    if declared.height and not header:
        names = _first_rows(declared.lazy(), Dialect(dialect.separator, plain=False))[0].cells
    elif header:
        names = _header_names(header, rows, label, bad.log)
    else:
        names = _commented_names(comments, rows, dialect, label, bad.log)

    def first_cells(column: int) -> pl.Series:
        return pl.Series([row.cells[column] if column < len(row.cells) else "" for row in rows])

    # Empty rows between the header and the first filled one are passed over with the header.
    repeatable = header.text if header and header.is_words else None
    shape = _TableShape(
        label=label,
        separator=dialect.separator,
        names=names,
        first_line=rows[0].line,
        usual_fields=modal_width(widths),
        header=repeatable,
    )
    sample = tuple(map(first_cells, range(len(names))))
    batches = partial(_batches, chain(held, blocks), shape, bad)
    return TextTable(label, tuple(names), sample, batches, dialect.separator)


def _split_first_block(blocks: Iterator[TextBlock]) -> Iterator[TextBlock]:
    """Yield the blocks, with the first cut in two at about `_FIRST_BYTES`.

    The head is split into lines twice, so it should be little more than is needed.
    """
    for line, data in islice(blocks, 1):
        cut = data.find(b"\n", _FIRST_BYTES) + 1 or len(data)
        yield TextBlock(line, data[:cut])
        if cut < len(data):
            yield TextBlock(line + data.count(b"\n", 0, cut), data[cut:])
    yield from blocks


def _head(blocks: Iterator[TextBlock], label: str) -> tuple[list[TextBlock], pl.DataFrame]:
    """Enough blocks to show the table's shape, and their first lines that are not blank."""
    held = []
    frames = []
    content = 0
    for block in blocks:
        lines = block.lines().lazy().filter(_FILLED)
        found = lines.filter(~_TEXT.str.contains(COMMENT)).head(_HEAD_LINES - content).collect()
        if not content and found.is_empty():
            continue
        content += found.height
        held.append(block)
        if content == _HEAD_LINES:
            lines = lines.filter(found["line"][-1] >= _LINE)
        frames.append(lines.collect())
        if content == _HEAD_LINES or (content > 1 and sum(len(b.data) for b in held) > _HEAD_BYTES):
            break
    if not content:
        raise NoRowsError(label)
    return held, pl.concat(frames)


def _field_directives(lines: pl.DataFrame) -> pl.DataFrame:
    """Return the lines like "#Fields: date time", each with only its names as `text`."""
    declared = lines.filter(_TEXT.str.contains(FIELDS))
    return declared.with_columns(_TEXT.str.replace(FIELDS, "").str.strip_chars())


def _check_directives(comments: pl.DataFrame, shape: _TableShape) -> None:
    """Refuse a log whose fields change on the way, as they do when its server is set up anew."""
    dialect = Dialect(shape.separator, plain=False)
    if (declared := _field_directives(comments)).height:
        for row in _first_rows(declared.unique("text", maintain_order=True).lazy(), dialect):
            if row.cells != list(shape.names):
                raise InputError(
                    f"{shape.label}, line {row.line}: the fields change here. Split the file at "
                    "this line, and name both parts."
                )


def _find_dialect(
    lines: pl.DataFrame, separator: str | None, label: str
) -> tuple[Dialect, pl.DataFrame]:
    """The dialect, and the lines without a spreadsheet's "sep=;" declaration."""
    head = lines.filter(~_TEXT.str.contains(COMMENT)).head(SAMPLE_ROWS)
    if head.is_empty():
        raise NoRowsError(label)
    if declared := re.fullmatch(r'(?i)"?sep=([^"])"?[\s,;]*', head["text"][0]):
        separator = separator or declared[1]
        lines = lines.filter(head["line"][0] < _LINE)
    return Dialect.of(lines["text"], separator or guess_separator(head["text"].to_list())), lines


def _split_comments(
    records: pl.DataFrame, dialect: Dialect, usual_fields: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The records that are not blank lines or comments, and the comments.

    A line like "#general,12" is a record if it has as many fields as the others.
    """
    if not records["text"].str.contains(r"^(?:[\s#%]|$)").any():
        return records, records.clear()
    records = records.filter(
        _TEXT.str.contains(r"[\S\t]") if dialect.separator == "\t" else _FILLED
    )
    marked = records.filter(_TEXT.str.contains(MARKED))
    if marked.is_empty():
        return records, marked
    odd = dialect.fields(_TEXT).list.len() != usual_fields
    comments = marked.filter(_TEXT.str.contains(COMMENT) | odd)
    return records.filter(~_LINE.is_in(comments["line"].implode())), comments


def _first_rows(records: pl.LazyFrame, dialect: Dialect) -> list[SampleRow]:
    cells = dialect.fields(_TEXT).list.eval(dialect.cell(pl.element()))
    return describe_rows(records.head(SAMPLE_ROWS).with_columns(cells=cells).collect())


def _header_names(
    header: SampleRow, rows: Sequence[SampleRow], label: str, log: ReadLog
) -> list[str]:
    """Return the columns' names, allowing for a header that is one field short."""
    width = len(header.cells)
    # R leaves out the name of its first column, whose labels are all different.
    if (
        modal_width([len(row.cells) for row in rows]) == width + 1
        and any(any(row.cells[width:]) for row in rows)
        and len({row.cells[0] for row in rows}) == len(rows)
    ):
        log.notes.append(f"{label}: the header is one field short, so column 1 has no name.")
        return ["", *header.cells]
    return header.cells[: _used_width([header, *rows], width)]


def _commented_names(
    comments: pl.DataFrame, rows: Sequence[SampleRow], dialect: Dialect, label: str, log: ReadLog
) -> list[str]:
    """The names in a comment just above the rows, as NumPy writes them, or else blanks."""
    width = _used_width(rows, modal_width([len(row.cells) for row in rows]))
    above = comments.lazy().filter(rows[0].line == _LINE + 1)
    for comment in _first_rows(above.with_columns(_TEXT.str.strip_chars_start("#% ")), dialect):
        if comment.is_words and comment.filled == len(comment.cells) == width > 1:
            log.notes.append(f"{label}: the comment on line {comment.line} names the columns.")
            return comment.cells
    return [""] * width


def _used_width(rows: Sequence[SampleRow], width: int) -> int:
    """The width without the empty columns that trailing separators make."""
    while width > 1 and not any(any(row.cells[width - 1 : width]) for row in rows):
        width -= 1
    return width


def _batches(
    blocks: Iterator[TextBlock], shape: _TableShape, bad: BadRows, columns: Sequence[int]
) -> Iterator[pl.DataFrame]:
    """Yield `line` and the chosen `columns` as text, a block at a time."""
    simple = len(shape.names) > 1 and shape.separator in tuple(",;|\t")

    def below_header() -> Iterator[tuple[TextBlock, int]]:
        size = 0
        for block in blocks:
            size += len(block.data)
            yield block.starting_at(shape.first_line), size

    def regular(block: TextBlock, bytes_so_far: int) -> tuple[pl.DataFrame, TextBlock] | None:
        if not simple or bytes_so_far < FEWEST_FAST_BYTES:
            return None
        from streamnet_connectors.files.formats.regular import read_regular

        found = read_regular(block, shape.separator, len(shape.names), columns)
        may_repeat_header = (
            found and shape.header and (found[0]["0"] == shape.names[columns[0]]).any()
        )
        return None if may_repeat_header else found

    rest = TextBlock(0, b"")  # the start of a record that the next block completes
    # Each block is read ahead as if it started with a record, which it nearly always does.
    ahead = in_parallel(lambda item: regular(*item), below_header(), _BLOCKS_AHEAD)
    for (block, size), found in ahead:
        if rest.data:
            may_close = b'"' in block.data
            block = TextBlock(rest.line, rest.data + block.data)
            if not may_close and len(block.data) <= MAX_LINE_BYTES:
                rest = block
                continue
            if not may_close:
                opener = TextBlock(block.line, block.data[: block.data.index(b"\n") + 1])
                bad.reject(opener.lines(), shape.label, _OPEN_QUOTE, _MALFORMED)
                block = block.starting_at(block.line + 1)
            found = regular(block, size)
        rows, rest = found or _read_irregular(block, shape, bad, columns, final=False)
        yield rows
    if rest.data:
        yield _read_irregular(rest, shape, bad, columns, final=True)[0]


def _read_irregular(
    block: TextBlock, shape: _TableShape, bad: BadRows, columns: Sequence[int], *, final: bool
) -> tuple[pl.DataFrame, TextBlock]:
    """Split a block the slow way. Return its rows, and any record that it leaves unfinished."""
    lines = block.lines()
    dialect = Dialect.of(lines["text"], shape.separator)
    records, broken, unfinished = dialect.records(lines, final=final)
    bad.reject(broken, shape.label, _OPEN_QUOTE, _MALFORMED)
    records, comments = _split_comments(records, dialect, shape.usual_fields)
    _check_directives(comments, shape)
    bad.log.skip({"comment": comments.height})
    if shape.header and (repeats := records["text"] == shape.header).any():
        bad.log.skip({"repeated header": int(repeats.sum())})
        records = records.filter(~repeats)
    rest = block.starting_at(unfinished["line"][0]) if unfinished.height else TextBlock(0, b"")
    return _split(records, dialect, shape, bad, columns), rest


def _split(
    records: pl.DataFrame,
    dialect: Dialect,
    shape: _TableShape,
    bad: BadRows,
    columns: Sequence[int],
) -> pl.DataFrame:
    """Split whole records into `line` and the chosen `columns`, rejecting those that do not fit."""
    width = len(shape.names)
    if (records["text"].str.len_bytes() > MAX_COLUMNS).any():
        vast = dialect.most_fields(_TEXT) > MAX_COLUMNS
        bad.reject(records.filter(vast), shape.label, _wrong_width(width), _MALFORMED)
        records = records.filter(~vast)
    fields = pl.col("fields")
    rows = (
        records.lazy()
        .with_columns(fields=dialect.fields(_TEXT))
        .select(
            "line",
            *(
                dialect.cell(fields.list.get(column, null_on_oob=True)).alias(str(at))
                for at, column in enumerate(columns)
            ),
            width=fields.list.len(),
        )
        .collect(engine="streaming")
    )
    odd = ~rows["width"].is_between(_min_fields(dialect, width, columns), width)
    if odd.any():
        misfits = records.filter(odd).filter(has_wrong_width(dialect, width, columns))
        bad.reject(misfits, shape.label, _wrong_width(width), _MALFORMED)
        rows = rows.filter(~_LINE.is_in(misfits["line"].implode()))
    return rows.drop("width")


def _wrong_width(width: int) -> str:
    return WRONG_WIDTH.replace("{width} fields", counted(width, "field"))


def has_wrong_width(dialect: Dialect, width: int, columns: Sequence[int]) -> pl.Expr:
    """Whether a record's `text` has filled fields past the table's width, or too few to use."""
    cells = dialect.fields(_TEXT)
    surplus = cells.list.slice(width).list.eval(dialect.cell(pl.element()) != "").list.any()
    short = cells.list.len() < _min_fields(dialect, width, columns)
    return surplus | (short & ~dialect.is_empty(_TEXT))


def _min_fields(dialect: Dialect, width: int, columns: Sequence[int]) -> int:
    # A row may drop empty fields from its end, but between spaces any field could be the lost one.
    needed = [column for column in columns if not isinstance(column, ListColumn)]
    return width if dialect.separator == " " else max(needed) + 1
