"""Decides how a column writes its times. It sees the whole column, but a batch at a time."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import polars as pl

from streamnet_connectors.names import clean_names
from streamnet_connectors.numerals import decimal_marks, is_number
from streamnet_connectors.records import Layout
from streamnet_connectors.timestamps import numeric
from streamnet_connectors.timestamps.clocks import clock_digit_counts, infer_clock_digits
from streamnet_connectors.timestamps.column import ColumnFormat, NumberMeaning
from streamnet_connectors.timestamps.dates import decide_order, is_ambiguous, misorder_warning
from streamnet_connectors.timestamps.datetimes import is_date, unordered_dates
from streamnet_connectors.timestamps.encoding import (
    EncodedTimes,
    TimeEncoder,
    TimeValues,
    as_text,
    dictionary_encoded,
    is_plain,
)
from streamnet_connectors.timestamps.result import ParsedTimes
from streamnet_connectors.timestamps.weeks import Week, start_on_sunday, weeks_in
from streamnet_connectors.timestamps.zones import check_zone, clock_change_notes

_FEWEST_LANDINGS = 8  # on whole seconds, each of which has a chance of one in a hundred

TimeBatch = tuple[TimeValues, pl.Series | None]  # times, or dates and their clock times
TimeColumn = Callable[[], Iterable[TimeBatch]]


def parse_times(
    values: pl.Series,
    layout: Layout,
    *,
    clocks: pl.Series | None = None,
    name: str = "",
    distinct: bool = False,
) -> ParsedTimes:
    """Reads a column of times. A bad row gets a fault; only a bad `layout` raises.

    `clocks` holds the clock times when `values` holds only dates. `name` is the column's name,
    which may give the unit of numbers. `distinct` says that no two rows share an instant.
    """
    column = dictionary_encoded(values)
    column_format = infer_format(lambda: [(column, clocks)], layout, name)
    times = column_format.read(column, clocks, distinct=distinct)
    return replace(
        times, notes=column_format.notes + clock_change_notes(times.unclear, layout.timezone)
    )


def infer_format(column: TimeColumn, layout: Layout, name: str) -> ColumnFormat:
    """Infer how a column writes its times, in one or more passes over its batches.

    `name` is the column's, and may give a unit. The outcome does not depend on how the column is
    cut into batches.
    """
    check_zone(layout.timezone)
    filled = 0
    numbers = 0
    clocked = False
    marks = Counter[str]()
    clock_signs = Counter[str]()
    dates = set[str]()
    weeks = set[Week]()
    encoders = set[TimeEncoder]()
    for values, clocks in column():
        if isinstance(values, EncodedTimes):
            texts = values.encoder.dates.texts
            plain = is_plain(texts)
            if values.encoder not in encoders:
                encoders.add(values.encoder)
                dates.update(texts.filter(plain).to_list())
            others = (~plain).gather(values.date).arg_true()
            filled += len(values) - len(others)
            values = values.gather(others)
        values = as_text(values)
        filled += values.count()
        if clocks is not None:
            clocked = True
            clock_signs.update(clock_digit_counts(clean_names(clocks)))
        if values.cast(pl.Int64, strict=False).count() == values.count():
            numbers += values.count()
            continue
        weeks |= weeks_in(values)
        numeral = is_number(values)
        numbers += int(numeral.sum())
        marks.update(dict(decimal_marks(values.filter(numeral)).value_counts().rows()))
        if layout.date_order is None:
            dates.update(unordered_dates(values.filter(~numeral)))
    order, notes = (layout.date_order, ()) if layout.date_order else decide_order(dates)
    mark = "," if marks[","] > marks["."] else "." if marks["."] else None
    column_format = ColumnFormat(layout, order, infer_clock_digits(clock_signs), mark, notes=notes)
    if start_on_sunday(weeks, name):
        note = "The weeks are read as the CDC's (MMWR), which start on Sunday."
        column_format = replace(column_format, sunday_weeks=True, notes=(*notes, note))
    if numbers:
        column_format = _with_numbers(column_format, column, name, filled, clocked)
    if column_format.numbers is NumberMeaning.COUNTS and numbers < filled:
        column_format = replace(column_format, dates_prevail=_dates_prevail(column_format, column))
    return column_format


def date_order_warning(column: TimeColumn, order: str) -> str | None:
    """A warning if a column cannot settle its own order of dates, and fits this one badly."""
    dates = set[str]()
    for values, _ in column():
        if isinstance(values, EncodedTimes):
            texts = values.encoder.dates.texts.gather(values.date.unique())
        else:
            texts = as_text(values)
        # A few rows are enough to show that most columns settle their own.
        for some in (texts.gather_every(len(texts) // 100 + 1), texts):
            dates.update(unordered_dates(some.filter(~is_number(some)).drop_nulls()))
            if not all(map(is_ambiguous, dates)):
                return None
    return misorder_warning(dates, order)


def _with_numbers(
    column_format: ColumnFormat, column: TimeColumn, name: str, filled: int, clocked: bool
) -> ColumnFormat:
    """Decide what a column's numbers stand for. `filled` counts its cells that are not blank."""

    def decided(
        numbers: NumberMeaning, note: str | None = None, unit: str | None = None
    ) -> ColumnFormat:
        notes = (note, *column_format.notes) if note else column_format.notes
        return replace(column_format, numbers=numbers, unit=unit, notes=notes)

    counts = NumberMeaning.DAYS if clocked else NumberMeaning.COUNTS
    if unit := column_format.layout.time_unit:
        return decided(counts, unit=unit)
    if unit := numeric.day_unit(name) if clocked else numeric.unit_in_name(name):
        note = f'The name "{name}" gives the unit of its times: --time-unit {unit}.'
        return decided(counts, note, unit)

    count = compact = serial = long = on_seconds = 0
    fine = False
    sizes = []
    for values, _ in column():
        values = as_text(values)
        numbers = column_format.numbers_in(values)
        count += numbers.count()
        compact += int(values.str.contains(numeric.COMPACT_DATE).sum())
        serials = numbers.filter(numeric.could_be_serial(numbers))
        serial += len(serials)
        if serial == count:
            landings = numeric.are_whole_seconds(serials)
            long = long + len(landings)
            on_seconds = on_seconds + int(landings.sum())
        fine |= not numbers.dtype.is_integer() and numbers.str.contains(r"\.\d{4}").any()
        sizes.append(numeric.count_sizes(numbers))
    if not count:
        return column_format
    # A majority decides, so that one placeholder is a bad row and does not recast the others.
    if 2 * compact > count:
        note = "Numbers like 20240331 are read as dates. Pass --time-unit if they are not."
        return decided(NumberMeaning.COMPACT, note)
    clock_times = serial == count and on_seconds >= max(_FEWEST_LANDINGS, 0.9 * long)
    if 2 * serial > count and (clocked or clock_times or "date" in name.lower()):
        note = f'"{name}" is read as spreadsheet dates. Pass --time-unit if it is not.'
        return decided(NumberMeaning.SERIALS, note)
    if serial == count and fine and 2 * count >= filled:
        return decided(NumberMeaning.DOUBTFUL)
    if clocked:
        return decided(NumberMeaning.DAYS)
    unit, note = numeric.unit_of_sizes(pl.concat(sizes))
    return decided(NumberMeaning.COUNTS, note, unit)


def _dates_prevail(column_format: ColumnFormat, column: TimeColumn) -> bool:
    """Whether dates are no rarer than small numbers, which cannot stand beside them."""
    small = dates = 0
    for values, _ in column():
        values = as_text(values)
        numbers = column_format.numbers_in(values)
        small += int(
            numeric.is_small(numeric.parse_numbers(numbers, column_format.unit).nanos).sum()
        )
        dates += int(is_date(values.filter(numbers.is_null())).sum())
    return dates >= small
