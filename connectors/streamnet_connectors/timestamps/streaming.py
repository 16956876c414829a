"""Reads times as they arrive, so that no reading depends on the batch that it came in.

In a file the whole column settles a doubt. Here the first value that can settle it does, for
itself and every value after it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from streamnet_connectors.live import log
from streamnet_connectors.names import clean_names
from streamnet_connectors.numerals import decimal_marks, is_number, plain_numbers
from streamnet_connectors.records import Layout
from streamnet_connectors.timestamps import numeric
from streamnet_connectors.timestamps.clocks import (
    BARE_CLOCK,
    clock_digit_counts,
    infer_clock_digits,
    with_clocks,
)
from streamnet_connectors.timestamps.dates import candidate_days, read_days
from streamnet_connectors.timestamps.datetimes import date_texts, parse_datetimes
from streamnet_connectors.timestamps.result import FAULT, ParsedTimes, TimeFault
from streamnet_connectors.timestamps.zones import check_zone

_ISO = (
    r"^(?:19|20|21)[0-9]{2}-[0-9]{2}-[0-9]{2}T(?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9]"
    r"(?:\.[0-9]{1,9})?(?:Z|[+-][01][0-9]:[0-5][0-9])$"
)
# Saved positions hold these three texts, so they must not change.
_COUNTS = "counts of a unit"
_COMPACT = "dates like 20240331"
_SERIALS = "spreadsheet dates"


@dataclass
class TimeFormat:
    """How a feed writes its times. Each is None until a value shows it, and then never changes."""

    date_order: str | None = None
    decimal_mark: str | None = None
    numbers: str | None = None
    clock_digits: int | None = None

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Self:
        """Rebuild the format from what `saved` returned. An absent key is still undecided."""
        return cls(
            date_order=saved.get("date_order"),
            decimal_mark=saved.get("decimal_mark"),
            numbers=saved.get("numbers"),
            clock_digits=saved.get("clock_digits"),
        )

    def saved(self) -> dict[str, Any]:
        """Return the format as part of a position. Checkpoints hold these keys and values."""
        return {
            "date_order": self.date_order,
            "decimal_mark": self.decimal_mark,
            "numbers": self.numbers,
            "clock_digits": self.clock_digits,
        }


class StreamingTimeParser:
    """Parses a live feed's times, and fills in `time_format` as values settle it."""

    def __init__(self, layout: Layout, time_format: TimeFormat) -> None:
        self.time_format = time_format
        self._layout = layout
        # A bad zone, order or unit is refused now, and not at the first record that needs it.
        check_zone(layout.timezone)
        read_days([], layout.date_order)
        numeric.parse_numbers(pl.Series([0]), layout.time_unit)

    def read(self, values: pl.Series, clocks: pl.Series | None, name: str) -> ParsedTimes:
        """A time or a fault for each value. `name` is the field's, and may give a unit."""
        values = clean_names(values)
        nanos = _plain_iso(values) if clocks is None else pl.Series(dtype=pl.Int64)
        times = ParsedTimes(
            nanos.extend_constant(None, len(values) - len(nanos)),
            pl.Series(dtype=FAULT).clear(len(values)),
        )
        if not times.nanos.has_nulls():
            return times
        _fail(times, values.is_null().arg_true(), TimeFault.BLANK)
        rows = is_number(values).arg_true()
        if len(rows):
            dates = self._read_numbers(values.gather(rows), rows, times, name, clocks is not None)
            values = values.scatter(rows, dates)
        if clocks is not None:
            values = self._join(values, clean_names(clocks))
        rows = (times.nanos.is_null() & times.faults.is_null()).arg_true()
        if len(rows):
            self._read_dates(values.gather(rows), rows, times)
        return times

    def _read_numbers(
        self, values: pl.Series, rows: pl.Series, times: ParsedTimes, name: str, clocked: bool
    ) -> pl.Series:
        """Fills in the times that count a unit, and returns the others respelled as dates."""
        numbers = values.cast(pl.Int64, strict=False)
        if numbers.has_nulls():
            numbers = self._respell(values)
            _fail(times, rows.filter(numbers.is_null()), TimeFault.DOUBTFUL_NUMBER)
        unit = self._layout.time_unit or (numeric.day_unit if clocked else numeric.unit_in_name)(
            name
        )
        if not unit and self.time_format.numbers is None:
            doubtful = self._infer_number_meaning(
                values, numbers, clocked or "date" in name.lower()
            )
            _fail(times, rows.gather(doubtful), TimeFault.MAYBE_SERIAL)
            numbers = numbers.scatter(doubtful, None)
        if not unit and self.time_format.numbers == _COMPACT:
            compact = values.str.contains(numeric.COMPACT_DATE)
            return numeric.compact_as_dates(values).set(~compact, None)
        if not unit and self.time_format.numbers == _SERIALS:
            serial = numeric.could_be_serial(numbers).fill_null(False)
            return numeric.serials_as_dates(numbers.set(~serial, None))
        if clocked:
            return numeric.counts_as_dates(numbers, unit, self._layout.timezone).fill_null(values)
        rows = rows.filter(numbers.is_not_null())
        numbers = numbers.drop_nulls()
        _fill(times, rows, numeric.parse_numbers(numbers, unit))
        return values

    def _respell(self, values: pl.Series) -> pl.Series:
        """Respell numbers with a decimal point. The first that shows its mark settles it."""
        first = 0
        if self.time_format.decimal_mark is None:
            marks = decimal_marks(values)
            if not marks.count():
                return plain_numbers(values)
            first = marks.is_not_null().arg_true()[0]
            self.time_format.decimal_mark = marks[first]
        settled = plain_numbers(values[first:], mark=self.time_format.decimal_mark)
        return pl.concat([plain_numbers(values[:first]), settled]) if first else settled

    def _infer_number_meaning(
        self, values: pl.Series, numbers: pl.Series, dated: bool
    ) -> pl.Series:
        """Lets the first clear number say what numbers are. Returns the doubtful rows before it."""
        serial = numeric.could_be_serial(numbers)
        doubtful = serial & numbers.cast(pl.String).str.contains(r"\.\d{4}") & (not dated)
        clear = (~doubtful).fill_null(False).arg_true()
        if clear.is_empty():
            return doubtful.arg_true()
        first = clear[0]
        if numeric.are_compact_dates(values[first : first + 1]):
            self.time_format.numbers = _COMPACT
        else:
            self.time_format.numbers = _SERIALS if dated and serial[first] else _COUNTS
        meaning = self.time_format.numbers.replace(
            _COUNTS, "seconds, or ms, us or ns by their size"
        )
        log.info("Numeric times are read as %s. Pass --time-unit if they are not.", meaning)
        return doubtful[:first].arg_true()

    def _join(self, dates: pl.Series, clocks: pl.Series) -> pl.Series:
        bare = clocks.filter(clocks.str.strip_suffix(".0").str.contains(BARE_CLOCK))
        if self.time_format.clock_digits is None and len(bare):
            self.time_format.clock_digits = infer_clock_digits(clock_digit_counts(bare[:1]))
            log.info("Clock times are read as %s.", "HHMMSS"[: self.time_format.clock_digits])
        return with_clocks(dates, clocks, self.time_format.clock_digits or 4)

    def _read_dates(self, values: pl.Series, rows: pl.Series, times: ParsedTimes) -> None:
        """Parse dates into these `rows` of `times`."""
        doubts: dict[TimeFault, list[int]] = {}
        if not (self._layout.date_order or self.time_format.date_order):
            doubts = self._infer_date_order(date_texts(values))
        order = self._layout.date_order or self.time_format.date_order or "dmy"
        _fill(times, rows, parse_datetimes(values.fill_null("?"), self._layout.timezone, order))
        for fault, doubtful in doubts.items():
            _fail(times, rows.gather(doubtful), fault)

    def _infer_date_order(self, dates: pl.Series) -> dict[TimeFault, list[int]]:
        """Lets the first clear date give the order. Returns the doubtful rows before it."""
        options = {text: candidate_days(text) for text in dates.drop_nulls().unique()}
        unordered = [text for text, found in options.items() if found.keys() & {"dmy", "mdy"}]
        doubts: dict[TimeFault, list[int]] = {}
        for row in dates.is_in(unordered).arg_true() if unordered else ():
            found = options[dates[row]]
            if len(found) == 1:
                (self.time_format.date_order,) = found
                log.info("Dates are read in the order %s. Pass --date-order if not.", *found)
                break
            if len(set(found.values())) > 1:
                fault = TimeFault.YEAR_FIRST if "ymd" in found else TimeFault.UNDECIDED_ORDER
                doubts.setdefault(fault, []).append(row)
        return doubts


def _plain_iso(values: pl.Series) -> pl.Series:
    """The commonest spelling, read at a fraction of the general rules' cost. Others are null."""
    usual = values.set(~values.str.contains(_ISO).fill_null(False), None)
    return usual.str.to_datetime(
        "%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="ns", strict=False, cache=False
    ).cast(pl.Int64)


def _fill(times: ParsedTimes, rows: pl.Series, found: ParsedTimes) -> None:
    times.nanos.scatter(rows, found.nanos)
    times.faults.scatter(rows, found.faults)


def _fail(times: ParsedTimes, rows: pl.Series, fault: TimeFault) -> None:
    if len(rows):
        times.nanos.scatter(rows, None)
        times.faults.scatter(rows, fault.value)
