"""The fast way through delimited text that is regular: RFC 4180, with every row complete.

Polars' CSV reader gives no line numbers, and overlooks surplus fields when it reads only some
columns. So a compiled loop checks every row, and passes on just the fields that are wanted.
"""

import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import polars as pl
from numba import njit
from numpy.typing import NDArray

from streamnet_connectors.files.formats.text import MAX_LINE_BYTES, TextBlock

_QUOTE, _LINE_FEED = b'"\n'
_MAY_START_A_COMMENT = tuple(b"#% \t")
_ONE = np.uint64(1)  # with unsigned positions, no index is tested for being negative
_THREAD = threading.local()


class _Workspace(NamedTuple):
    """Working arrays. A thread keeps its own from block to block, as fresh memory is slow."""

    marks: NDArray[np.uint32]  # where the separators, quotes and line feeds are
    fields: NDArray[np.uint8]  # the wanted fields, each after a separator
    starts: NDArray[np.uint32]  # each record's line, from 0

    @classmethod
    def for_block(cls, size: int, width: int) -> "_Workspace":
        records = size // width + 1
        needed = (size + 1, size + records, records + 1)
        workspace: _Workspace | None = getattr(_THREAD, "workspace", None)
        if (
            workspace is None
            or np.less(
                [len(workspace.marks), len(workspace.fields), len(workspace.starts)], needed
            ).any()
        ):
            marks, fields, starts = (need + need // 64 for need in needed)
            workspace = _THREAD.workspace = cls(
                np.empty(marks, np.uint32), np.empty(fields, np.uint8), np.empty(starts, np.uint32)
            )
        return workspace


def read_regular(
    block: TextBlock, separator: str, width: int, columns: Sequence[int]
) -> tuple[pl.DataFrame, TextBlock] | None:
    """Split a block of regular text with `width` fields a row. Return None if it is irregular.

    The result is a frame of `line` and the chosen `columns`, and the text of any unfinished last
    record.
    """
    raw = np.frombuffer(block.data, np.uint8)
    distinct = sorted(set(columns))
    wanted = np.zeros(width, bool)
    wanted[distinct] = True
    workspace = _Workspace.for_block(len(raw), width)
    records, written, taken, padded = _extract_fields(
        raw, ord(separator), wanted, MAX_LINE_BYTES, *workspace
    )
    if not records:
        return None
    schema = dict.fromkeys(["empty", *map(str, distinct)], pl.String)
    texts = [pl.col(str(column)).fill_null("").alias(str(at)) for at, column in enumerate(columns)]
    cells = [text.str.strip_chars() for text in texts] if padded else texts
    text = workspace.fields[:written].tobytes()
    scan = pl.scan_csv(text, has_header=False, separator=separator, schema=schema)
    rows = scan.select(cells).collect(engine="in-memory")
    lines = workspace.starts[: records + 1].astype(np.int64) + block.line
    rows.insert_column(0, pl.Series("line", lines[:-1]))
    return rows, TextBlock(int(lines[-1]), block.data[taken:])


@njit(nogil=True)  # type: ignore[untyped-decorator]
def _extract_fields(
    raw: NDArray[np.uint8],
    separator: int,
    wanted: NDArray[np.bool_],
    longest: int,
    marks: NDArray[np.uint32],
    fields: NDArray[np.uint8],
    starts: NDArray[np.uint32],
) -> tuple[int, int | np.int64, int | np.int64, bool]:
    """Returns the records, the bytes written and taken, and whether a field may need trimming.

    There are no records if one is irregular. `raw` ends with a line feed, so every field
    outside quotes ends at a mark.
    """
    is_mark = np.zeros(256, np.uint8)
    is_mark[separator] = is_mark[_QUOTE] = is_mark[_LINE_FEED] = 1
    size = np.uint64(len(raw))
    found = np.uint64(0)
    for place in range(size):  # without a branch, which the processor would often guess wrong
        marks[found] = place
        found += is_mark[raw[place]]

    at = np.uint64(0)
    mark = np.uint64(0)
    out = np.uint64(0)
    records = line = starts[0] = 0
    padded = False
    while at < size:
        taken = at
        written = out
        if raw[at] in _MAY_START_A_COMMENT:
            return 0, 0, 0, False
        for column in range(len(wanted)):
            start = at
            while raw[at] == _QUOTE:  # a doubled quote closes and opens again
                mark += _ONE
                while mark < found and raw[marks[mark]] != _QUOTE:
                    line += raw[marks[mark]] == _LINE_FEED
                    mark += _ONE
                if mark == found:
                    return records, np.int64(written), np.int64(taken), padded
                at = marks[mark] + _ONE
                mark = mark + _ONE
            if at == start:
                at = np.uint64(marks[mark])
            if raw[at] != (_LINE_FEED if column == len(wanted) - 1 else separator):
                return 0, 0, 0, False
            if wanted[column]:
                inset = np.uint64(raw[start] == _QUOTE)
                if at > start:
                    padded |= not (
                        32 < raw[start + inset] < 128 and 32 < raw[at - _ONE - inset] < 128
                    )
                fields[out] = separator
                for source in range(start, at):
                    out += _ONE
                    fields[out] = raw[source]
                out += _ONE
            at = at + _ONE
            mark = mark + _ONE
        if at - taken > longest:
            return 0, 0, 0, False
        fields[out] = _LINE_FEED
        out = out + _ONE
        records = records + 1
        line = line + 1
        starts[records] = line
    return records, np.int64(out), np.int64(at), padded


with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
    _extract_fields.enable_caching()
