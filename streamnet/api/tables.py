"""Reads arrays, frames and mappings as named columns of counts, with their rows' times."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from streamnet.api.stamps import Stamps, stamps_of
from streamnet.model.arrays import Floats
from streamnet.model.errors import SettingsError

COUNT_EVENTS = (
    "If the rows are events, pass them to streamnet.run or streamnet.fit and name their columns, "
    'such as time="sent", node="sender".'
)
_INDEX = "The index"
_FEWEST_ROW_NUMBERS = 8


@dataclass(frozen=True)
class Dates:
    """The rows' times, and what a message needs to write a cure in the caller's own terms."""

    stamps: Stamps
    indexed: str  # code for the counts as a pandas frame with a DatetimeIndex, or a Polars frame
    polars_column: str | None = None


@dataclass(frozen=True)
class Table:
    names: tuple[str, ...]  # all so far
    counts: Floats  # [row, name]; NaN is missing
    dates: Dates | None = None


def read_table(counts: Any, known: tuple[str, ...], *, flat_is_row: bool) -> Table:
    """`flat_is_row` says whether undated values in one dimension are a bin, or else a node."""
    if isinstance(counts, pl.LazyFrame):
        counts = counts.collect()
    dates = _index_dates(counts)
    if isinstance(counts, pl.DataFrame):
        columns = list(counts.to_dict().items())
    elif _is_series(counts) and (dates or not flat_is_row):
        columns = [("0" if counts.name in (None, "") else str(counts.name), counts)]
    elif hasattr(counts, "items"):
        columns = [(str(key), values) for key, values in counts.items()]
        dates = dates or _dates_beside(counts, columns)
    elif hasattr(counts, "columns"):
        keys = getattr(counts, "column_names", counts.columns)
        columns = [(str(key), counts[key]) for key in keys]
    else:
        return _from_array(counts, known, flat_is_row)
    return _from_columns(counts, columns, known, dates)


def numbers_of(values: Any) -> Floats | None:
    """With NaN for whatever marks a missing value. None if they are not numbers."""
    try:
        if sparse.issparse(values):
            values = values.toarray()
        elif isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
            values = np.ma.stack(values)
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            return None
        if np.ma.isMaskedArray(values):
            array = np.where(np.ma.getmaskarray(values), np.nan, array)
        if array.dtype.kind == "O":
            cells = [None if type(cell).__name__ == "NAType" else cell for cell in array.flat]
            return np.array([np.nan if c is None else float(c) for c in cells]).reshape(array.shape)
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        return None


def _from_array(counts: Any, known: tuple[str, ...], flat_is_row: bool) -> Table:
    if counts is None or (table := numbers_of(counts)) is None:
        raise SettingsError(
            f"counts is a {type(counts).__name__} that is not a table of numbers. Pass an array, a "
            "data frame or a mapping, with a row per bin and a column per node."
        )
    shape, least = table.shape, max(len(known), 1)
    if table.ndim < 2:
        table = table.reshape(1, -1) if flat_is_row else table.reshape(-1, 1)
    if table.ndim != 2 or table.shape[1] < least:
        raise SettingsError(
            f"counts has shape {shape}, but it needs a row per bin and at least {least} "
            f"column{'s' * (least > 1)}, one per node."
        )
    return Table(known + tuple(map(str, range(len(known), table.shape[1]))), table)


def _from_columns(
    counts: Any, columns: list[tuple[str, Any]], known: tuple[str, ...], dates: Dates | None
) -> Table:
    given: dict[str, Floats] = {}
    holder = _INDEX
    for name, values in columns:
        what = f'Column "{name}"'
        if name in given:
            raise SettingsError(f"{what} appears twice. Give each node a name of its own.")
        timed = getattr(getattr(values, "dtype", None), "kind", None) == "M"
        if not timed and (numbers := numbers_of(values)) is not None:
            if numbers.size not in (1, *numbers.shape):
                raise SettingsError(f"{what} has shape {numbers.shape}. Give one count per bin.")
            given[name] = numbers.reshape(-1)
            if _numbers_rows(given[name]):
                doubt = f"{what} seems to number the rows, but is read as a node. If so, drop it."
                warnings.warn(doubt, stacklevel=4)
        elif (stamps := stamps_of(values, what)) is None:
            raise SettingsError(f"{what} holds neither counts nor times. Drop it. {COUNT_EVENTS}")
        elif dates is None:
            dates, holder = _column_dates(counts, name, values, stamps), what
        elif not np.array_equal(stamps.wall, dates.stamps.wall):
            raise SettingsError(
                f'{holder} and column "{name}" both hold times. Keep only those at which the bins '
                "start."
            )
    if not given:
        only = f' "{columns[0][0]}" holds times, and' if columns else ""
        raise SettingsError(f"In counts,{only} no column holds counts. Give one for each node.")
    lengths = {len(values) for values in given.values()}
    if len(lengths | ({len(dates.stamps.wall)} if dates else set())) != 1:
        raise SettingsError("counts needs columns of one length. Use NaN where a count is missing.")
    names = tuple(dict.fromkeys((*known, *given)))
    missing = np.full(lengths.pop(), np.nan)
    return Table(names, np.column_stack([given.get(name, missing) for name in names]), dates)


def _numbers_rows(column: Floats) -> bool:
    long = len(column) >= _FEWEST_ROW_NUMBERS
    return long and column[-1] - column[0] == len(column) - 1 and bool((np.diff(column) == 1).all())


def _is_pandas(counts: Any) -> bool:
    return hasattr(getattr(counts, "index", None), "nlevels")


def _is_series(counts: Any) -> bool:
    return isinstance(counts, pl.Series) or (_is_pandas(counts) and counts.ndim == 1)


def _index_dates(counts: Any) -> Dates | None:
    if not _is_pandas(counts):
        return None
    index = counts.index
    for level in range(index.nlevels):
        labels = index.get_level_values(level)
        if labels.dtype.kind == "m" and not _rise_evenly(np.asarray(labels)):
            raise SettingsError(
                "The index holds elapsed times that do not rise evenly. Make them times, as in "
                'counts.set_axis(pd.Timestamp("2024-01-01") + counts.index).'
            )
        if stamps := stamps_of(labels, _INDEX):
            if index.nlevels > 1 and labels.has_duplicates:
                raise SettingsError(
                    "The index has several rows for one time. Give each node a column: "
                    "counts.unstack(fill_value=0)."
                )
            frame = "counts" if index.nlevels == 1 else _level_only(level)
            return Dates(stamps, _with_datetimes(frame, labels, stamps))
    if counts.ndim == 2 and str(counts.columns.dtype).startswith(("datetime", "period")):
        raise SettingsError("The columns are times, but the rows must be the bins. Pass counts.T.")
    return None


def _level_only(level: int) -> str:
    return f"counts.set_axis(counts.index.get_level_values({level}))"


def _rise_evenly(times: Any) -> bool:
    gaps = np.diff(times).astype(np.int64)
    return bool(((gaps == gaps[:1]) & (gaps > 0)).all())


def _dates_beside(counts: Any, columns: list[tuple[str, Any]]) -> Dates | None:
    """Those of a row taken from a frame, which is named by its time, or of a mapping's Series."""
    if _is_pandas(counts):
        stamps = stamps_of([counts.name], "The row") if counts.ndim == 1 else None
        return Dates(stamps, "counts") if stamps else None
    series = [values for _, values in columns if _is_pandas(values)]
    if all(values.index.equals(series[0].index) for values in series):
        dates = _index_dates(series[0]) if series else None
        return dates and Dates(
            dates.stamps, dates.indexed.replace("counts", "pd.DataFrame(counts)")
        )
    if any(map(_index_dates, series)):
        raise SettingsError(
            "The Series in counts have different times. Line them up with pd.DataFrame(counts), "
            "and add .fillna(0) if a time that one lacks had no events."
        )
    return None


def _column_dates(counts: Any, name: str, values: Any, stamps: Stamps) -> Dates:
    if _is_pandas(counts):
        return Dates(stamps, _with_datetimes(f'counts.set_index("{name}")', values, stamps))
    frame = "counts" if isinstance(counts, pl.DataFrame) else "pl.DataFrame(counts)"
    if any(isinstance(first, str) for first in np.asarray(values).flat[:1]):
        frame += f'.with_columns(pl.col("{name}").str.to_datetime())'
    return Dates(stamps, frame, name)


def _with_datetimes(frame: str, labels: Any, stamps: Stamps) -> str:
    if stamps.periods:
        return f"{frame}.to_timestamp()"
    return (
        frame
        if getattr(labels, "dtype", np.dtype("O")).kind == "M"
        else (f"{frame}.rename(index=pd.Timestamp)")
    )
