"""Reads any part of a column of times, once its style is known."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import polars as pl

from streamnet_connectors.names import clean_names
from streamnet_connectors.numerals import is_number, plain_numbers
from streamnet_connectors.records import Layout
from streamnet_connectors.timestamps import numeric
from streamnet_connectors.timestamps.clocks import with_clocks
from streamnet_connectors.timestamps.datetimes import parse_datetimes
from streamnet_connectors.timestamps.encoding import EncodedTimes, TimeValues, as_text
from streamnet_connectors.timestamps.result import FAULT, ParsedTimes, TimeFault, fault_where
from streamnet_connectors.timestamps.weeks import sunday_weeks_as_dates


class NumberMeaning(Enum):
    """What the numbers in a column stand for."""

    NOTHING = auto()
    COUNTS = auto()  # of a unit
    DAYS = auto()  # counts of a unit, of which only the date is used
    COMPACT = auto()  # dates like 20240331
    SERIALS = auto()  # a spreadsheet's days
    DOUBTFUL = auto()  # seconds, or a spreadsheet's days


@dataclass(frozen=True)
class ColumnFormat:
    """How a column writes its times.

    All that one value cannot say about itself.
    """

    layout: Layout
    order: str | None  # "dmy", "mdy", or the fault of dates that need one
    clock_digits: int
    decimal_mark: str | None
    numbers: NumberMeaning = NumberMeaning.NOTHING
    unit: str | None = None  # of counts; None where each one's size gives it
    dates_prevail: bool | None = None  # over small numbers; None if the column has only numbers
    sunday_weeks: bool = False  # whether labels like 2014-W53 are the CDC's, and not ISO's
    notes: tuple[str, ...] = ()  # what was assumed, as sentences

    def numbers_in(self, values: pl.Series) -> pl.Series:
        """Integers or plain decimal text; null for other values."""
        numbers = values.cast(pl.Int64, strict=False)
        if numbers.count() == values.count():
            return numbers
        return plain_numbers(values, mark=self.decimal_mark)

    def read(
        self, values: TimeValues, clocks: pl.Series | None, *, distinct: bool | pl.Series
    ) -> ParsedTimes:
        """Parse a batch of the column. `clocks` has the clock times if `values` are dates.

        `distinct` is as for `to_utc`.
        """
        if (
            clocks is not None
            or self.numbers is not NumberMeaning.NOTHING
            or not isinstance(values, EncodedTimes)
        ):
            return self._read_text(as_text(values), clocks, distinct)
        times = parse_datetimes(values, self.layout.timezone, self.order, distinct=distinct)
        return replace(times, faults=self._name_faults(values, times))

    def _read_text(
        self, values: pl.Series, clocks: pl.Series | None, distinct: bool | pl.Series
    ) -> ParsedTimes:
        if self.numbers is NumberMeaning.DOUBTFUL:
            faults = pl.repeat(TimeFault.MAYBE_SERIAL.value, len(values), dtype=FAULT, eager=True)
            return ParsedTimes(pl.Series(dtype=pl.Int64).clear(len(values)), faults)
        if self.numbers is NumberMeaning.COMPACT:
            compact = values.str.contains(numeric.COMPACT_DATE).fill_null(False)
            values = numeric.compact_as_dates(values).zip_with(compact, values)
        elif self.numbers is NumberMeaning.SERIALS:
            numbers = self.numbers_in(values)
            serials = numbers.set(~numeric.could_be_serial(numbers).fill_null(False), None)
            values = numeric.serials_as_dates(serials).fill_null(values)
        elif self.numbers is NumberMeaning.DAYS:
            days = numeric.counts_as_dates(self.numbers_in(values), self.unit, self.layout.timezone)
            values = days.fill_null(values)
        if self.sunday_weeks:
            values = sunday_weeks_as_dates(values)
        if clocks is not None:
            values = with_clocks(values, clean_names(clocks), self.clock_digits)
        if self.numbers is NumberMeaning.COUNTS:
            times = self._counts_and_dates(values)
        else:
            times = parse_datetimes(values, self.layout.timezone, self.order, distinct=distinct)
        return replace(times, faults=self._name_faults(values, times))

    def _counts_and_dates(self, values: pl.Series) -> ParsedTimes:
        """Parse a column of numbers that may have dates among them.

        Small numbers count from an unknown start, so either they or the dates fail.
        """
        numbers = self.numbers_in(values)
        counted = numeric.parse_numbers(numbers, self.unit)
        if self.dates_prevail is None:
            return counted
        is_text = numbers.is_null()
        written = parse_datetimes(values.set(~is_text, None), self.layout.timezone, self.order)
        misfit = numeric.is_small(counted.nanos) if self.dates_prevail else is_text
        nanos = pl.when(~misfit).then(written.nanos.zip_with(is_text, counted.nanos))
        faults = pl.coalesce(
            fault_where(misfit, TimeFault.UNREADABLE),
            written.faults.zip_with(is_text, counted.faults),
        )
        return replace(
            written, nanos=pl.select(nanos).to_series(), faults=pl.select(faults).to_series()
        )

    def _name_faults(self, values: TimeValues, times: ParsedTimes) -> pl.Series:
        """Return each row's fault, telling blanks and doubtful numbers from other text."""
        if not times.nanos.has_nulls():
            return times.faults
        values = as_text(values)
        doubtful = times.nanos.is_null() & is_number(values) & self.numbers_in(values).is_null()
        return pl.select(
            pl.coalesce(
                fault_where(values.is_null(), TimeFault.BLANK),
                fault_where(doubtful, TimeFault.DOUBTFUL_NUMBER),
                times.faults,
            )
        ).to_series()
