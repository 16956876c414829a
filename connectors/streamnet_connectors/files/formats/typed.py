"""Parquet files and frames as tables. Values become text, to be read by the same rules."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl
from polars.datatypes import DataType, DataTypeClass

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.decompress import check_growth
from streamnet_connectors.files.table import SAMPLE_ROWS, NoRowsError, TextTable
from streamnet_connectors.frames import cell_text
from streamnet_connectors.recipients.arrays import MEMBER, identifiers_among

_BATCH_CELLS = 2_000_000  # turned into text at once
_EXACT_FLOATS = 2**53  # beyond it, a float skips whole numbers


def parquet_table(path: Path, label: str) -> TextTable:
    """Open a Parquet file, which is then read a batch at a time."""
    failure = "is a damaged or truncated Parquet file ({}). Fetch or write it again."
    with _explained(label, failure):
        scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        size = scan.select(pl.len()).collect().item()
    check_growth(size * 8, path, label)  # a time alone has 8 bytes
    return _text_table(scan, size, label, failure)


def frame_table(frame: pl.DataFrame, label: str) -> TextTable:
    """Open a frame. Only a batch of the wanted columns is held as text at a time."""
    failure = "has a column that cannot be read as text ({}). Cast it, or leave it out."
    table = _text_table(frame.lazy(), frame.height, label, failure)
    return replace(table, names=tuple(name.strip() for name in table.names))


def _text_table(scan: pl.LazyFrame, size: int, label: str, failure: str) -> TextTable:
    """Present `size` typed rows as text. Their `line` is their number from 1."""
    with _explained(label, failure):
        schema = scan.collect_schema()
        tops = [(name, pl.nth(at), kind) for at, (name, kind) in enumerate(schema.items())]
        fields = [leaf for top in tops for leaf in _leaves(*top)]
        lists = [one for top in tops for one in _lists(*top)]
    texts = [text for _, text in fields + lists]
    if not size or not fields:
        raise NoRowsError(label)

    def read(columns: Sequence[int], start: int, rows: int) -> pl.DataFrame:
        cells = [texts[column].alias(str(at)) for at, column in enumerate(columns)]
        with _explained(label, failure):
            return scan.slice(start, rows).select(cells).collect()

    def batches(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        rows = max(_BATCH_CELLS // len(columns), 1)
        line = pl.int_range(1, pl.len() + 1, dtype=pl.Int64)
        for start in range(0, size, rows):
            yield read(columns, start, rows).select((line + start).alias("line"), pl.all())

    sample = tuple(read(range(len(fields)), 0, SAMPLE_ROWS))
    names = tuple(name for name, _ in fields)
    return TextTable(label, names, sample, batches, lists=tuple(name for name, _ in lists))


def _leaves(
    name: str, value: pl.Expr, kind: DataType | DataTypeClass
) -> Iterator[tuple[str, pl.Expr]]:
    """Each field's dotted name and its text. Lists are left out, as in JSON."""
    if isinstance(kind, pl.Struct):
        for at, field in enumerate(kind.fields):
            yield from _leaves(f"{name}.{field.name}", value.struct[at], field.dtype)
    elif not kind.is_nested() and (text := _as_text(value, kind)) is not None:
        # pandas saves an index without a name under this one.
        yield "" if name == "__index_level_0__" else name, text.str.strip_chars().fill_null("")


def _lists(
    name: str, value: pl.Expr, kind: DataType | DataTypeClass
) -> Iterator[tuple[str, pl.Expr]]:
    """Each list's dotted name and its marked members. Structs in it give one for each field."""
    if isinstance(kind, pl.Struct):
        for at, field in enumerate(kind.fields):
            yield from _lists(f"{name}.{field.name}", value.struct[at], field.dtype)
    elif isinstance(kind, pl.Array):
        yield from _lists(name, value.arr.to_list(), pl.List(kind.inner))
    elif isinstance(kind, pl.List):
        members = dict(_leaves(name, pl.element(), kind.inner))
        by_key = {path.rpartition(".")[2]: text for path, text in members.items()}
        if keys := identifiers_among(by_key):
            members.setdefault(name, pl.coalesce(by_key[key].replace("", None) for key in keys))
        for path, text in members.items():
            yield path, (MEMBER + value.list.eval(text).list.join(MEMBER)).fill_null("")


def _as_text(value: pl.Expr, kind: DataType | DataTypeClass) -> pl.Expr | None:
    """Return the expression that spells a typed column, or None if its type has no text."""
    if kind.is_float():
        # pandas holds whole numbers as floats once one is missing, and 7.0 must stay the node 7.
        value = value.fill_nan(None)
        whole = (value == value.floor()) & (value.abs() <= _EXACT_FLOATS)
        digits = value.cast(pl.Int64, strict=False).cast(pl.String)
        return pl.when(whole).then(digits).otherwise(value.cast(pl.String))
    if isinstance(kind, pl.Datetime) and kind.time_zone:
        return value.dt.convert_time_zone("UTC").dt.replace_time_zone(None).cast(pl.String) + "Z"
    if kind == pl.Duration:  # which then reads like a number: so long after the start of 1970
        return value.dt.total_nanoseconds().cast(pl.Datetime("ns")).cast(pl.String) + "Z"
    if kind == pl.Time:
        return value.dt.to_string("%H:%M:%S%.f")
    if kind == pl.Binary:  # older writers do not mark text as text
        return value.map_batches(_binary_as_text, pl.String)
    if kind == pl.Object:
        return value.map_batches(_each_as_text, pl.String)
    return None if isinstance(kind, pl.BaseExtension) else value.cast(pl.String)


def _binary_as_text(values: pl.Series) -> pl.Series:
    try:
        return values.cast(pl.String)
    except pl.exceptions.PolarsError:
        return _each_as_text(values)


def _each_as_text(values: pl.Series) -> pl.Series:
    return pl.Series([None if one is None else cell_text(one) for one in values], dtype=pl.String)


@contextmanager
def _explained(label: str, failure: str) -> Iterator[None]:
    """Turn an error of Polars into an `InputError`. `failure` has a slot for its cause."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{label} {failure.format(cause)}") from None
