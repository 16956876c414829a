"""Converts the data frames of other libraries to Polars. It imports neither pandas nor pyarrow."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from streamnet_connectors.errors import InputError

_CHUNK_ROWS = 500_000  # Python objects that are converted at once
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# What pandas infers for an index that says when each row is.
_TIME_INDEXES = {"date", "datetime", "datetime64", "period", "timedelta", "timedelta64"}


def as_polars(value: object) -> pl.DataFrame | None:
    """Convert a Polars, pandas or Arrow table to a Polars frame. Return None for anything else.

    A lazy frame is collected. A pandas index comes first among the columns if it has a name, or
    holds times, in which case an unnamed one is called "index". Periods become their start times,
    and Python objects become text. Polars allows a column name only once, so a repeat gains
    trailing spaces, which the readers strip.

    Raises `InputError` for a table that Polars cannot hold.
    """
    if isinstance(value, pl.DataFrame):
        return value
    pandas = sys.modules.get("pandas")
    try:
        if isinstance(value, pl.LazyFrame):
            return value.collect()
        if pandas and isinstance(value, pandas.DataFrame):
            return _from_pandas(value, pandas)
        is_column = isinstance(value, pl.Series) or (pandas and isinstance(value, pandas.Series))
        if hasattr(value, "__arrow_c_stream__") and not is_column and not isinstance(value, type):
            return _from_arrow(value)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"The frame cannot be converted to Polars: {cause}") from error
    return None


def cell_text(value: object) -> str:
    """Spell a Python object as the readers spell a typed value of its kind."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) <= 2**53:
        return str(int(value))  # 7.0 and 7 are one node
    if isinstance(value, np.ndarray):
        value = value.tolist()  # NumPy prints only the ends of a long one
    if isinstance(value, timedelta):
        return str(_EPOCH + value)
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    return str(value).encode(errors="backslashreplace").decode()


def _from_arrow(table: Any) -> pl.DataFrame | None:
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(table, arrow.Table | arrow.RecordBatch):
        columns = [_with_named_zone(column) for column in table.columns]
        table = arrow.table(columns, names=_distinct(table.column_names))
    rows = pl.Series(_ArrowStream(table))
    return rows.struct.unnest() if rows.dtype == pl.Struct else None


def _with_named_zone(column: Any) -> Any:
    """Put a pyarrow column in UTC if its zone is an offset like +05:30, which Polars refuses."""
    if (getattr(column.type, "tz", None) or "").startswith(("+", "-")):
        return column.cast(sys.modules["pyarrow"].timestamp(column.type.unit, "UTC"))
    return column


class _ArrowStream:
    """Shows Polars only an object's Arrow stream, so that it takes no library's own path."""

    def __init__(self, table: Any) -> None:
        self.__arrow_c_stream__ = table.__arrow_c_stream__


def _from_pandas(frame: Any, pandas: Any) -> pl.DataFrame:
    labelled = [*_index_columns(frame, pandas), *frame.items()]
    names = _distinct(_column_name(label) for label, _ in labelled)
    columns = (_series(column, pandas) for _, column in labelled)
    return pl.DataFrame(dict(zip(names, columns, strict=True)))


def _index_columns(frame: Any, pandas: Any) -> Iterator[tuple[object, Any]]:
    """Yield the name and values of each index level that is data, and is not a column already."""
    for number in range(frame.index.nlevels):
        level = frame.index.get_level_values(number)
        copies = (column for label, column in frame.items() if label == level.name)
        if level.name is None:
            if level.inferred_type in _TIME_INDEXES:
                yield "index", pandas.Series(level)
        elif not any(level.equals(pandas.Index(column)) for column in copies):
            yield level.name, pandas.Series(level)


def _column_name(label: object) -> str:
    """Spell a column's label. The levels of a nested one are joined by dots, as in JSON."""
    parts = label if isinstance(label, tuple) else (label,)
    return ".".join(filter(None, map(cell_text, parts)))


def _distinct(names: Iterable[str]) -> list[str]:
    distinct: dict[str, None] = {}
    for name in names:
        while name in distinct:
            name += " "
        distinct[name] = None
    return list(distinct)


def _series(column: Any, pandas: Any) -> pl.Series:
    """Convert one pandas column. Every kind of missing value becomes null."""
    dtype = column.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        categories = _series(pandas.Series(dtype.categories), pandas)
        return categories.gather(pl.Series(column.cat.codes.to_numpy()).replace(-1, None))
    if isinstance(dtype, pandas.SparseDtype):
        return _series(column.sparse.to_dense(), pandas)
    if isinstance(dtype, pandas.PeriodDtype):
        return _series(column.dt.start_time, pandas)
    if isinstance(dtype, pandas.DatetimeTZDtype):
        times = _series(column.dt.tz_convert(None), pandas).dt.replace_time_zone("UTC")
        with suppress(pl.exceptions.PolarsError):  # a zone without a name stays as UTC
            times = times.dt.convert_time_zone(str(dtype.tz))
        return times
    if isinstance(column.array, pandas.arrays.ArrowExtensionArray):
        return pl.Series(_ArrowStream(_with_named_zone(column.array.__arrow_array__())))
    if dtype.kind in "mM":
        return pl.Series((column.dt.as_unit("ms") if column.dt.unit == "s" else column).to_numpy())
    if dtype.kind not in "biuf":
        return _text_series(column)
    if isinstance(dtype, np.dtype):
        return pl.Series(column.to_numpy(dtype.newbyteorder("=")), nan_to_null=True)
    filled = pl.Series(column.to_numpy(dtype.numpy_dtype, na_value=dtype.type(0)))
    return filled.set(pl.Series(column.isna().to_numpy()), None)


def _text_series(column: Any) -> pl.Series:
    chunks = [pl.Series(dtype=pl.String)]
    for start in range(0, len(column), _CHUNK_ROWS):
        chunk = column.iloc[start : start + _CHUNK_ROWS]
        values = chunk.to_numpy(object, copy=True)
        values[chunk.isna().to_numpy()] = None
        texts = [
            value if value is None or (type(value) is str and value.isascii()) else cell_text(value)
            for value in values.tolist()
        ]
        chunks.append(pl.Series(texts, dtype=pl.String))
    return pl.concat(chunks)
