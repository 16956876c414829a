"""Gives each row of counts its bin, by the rows' own times where they have them."""

from dataclasses import dataclass, replace

import numpy as np

from streamnet.api.stamps import Stamps, shown
from streamnet.api.tables import COUNT_EVENTS, Dates, Table
from streamnet.ingest.row_spacing import FRAME_SLACK, day_of_month, spacing_of_frame
from streamnet.model.arrays import Ints
from streamnet.model.bins import Bins
from streamnet.model.durations import DAY, HOUR, MINUTE, MONTH, SECOND, format_duration
from streamnet.model.errors import SettingsError
from streamnet_connectors.wording import counted

_UNITS = (  # with the names that pandas and Polars give them
    *((DAY, "D", "d"), (HOUR, "h", "h"), (MINUTE, "min", "m"), (SECOND, "s", "s")),
    *((10**6, "ms", "ms"), (1000, "us", "us"), (1, "ns", "ns")),
)


@dataclass(frozen=True)
class Clock:
    """Where the rows so far have got to. Times are pairs: real, and on the wall."""

    timezone: str
    bin_ns: int | None
    start: tuple[int, int] | None = None  # of the first row
    last: tuple[int, int] | None = None  # of the latest row
    next_bin: int | None = None  # None before the first row

    @classmethod
    def of(cls, timezone: str, bin_ns: int | None, start: Stamps | None) -> "Clock":
        first = (int(start.in_zone(timezone)[0][0]), int(start.wall[0])) if start else None
        return cls(timezone, bin_ns, first)

    def place(self, table: Table) -> tuple[Bins, "Clock"]:
        """The rows as bins, oldest first, and the clock after them."""
        bins = Bins.from_table(table.counts, np.arange(len(table.counts)))
        if not len(bins):
            return bins, self
        if table.dates:
            return self._place_dated(table, table.dates, bins)
        if (self.start or self.last) and not self.bin_ns:
            what = "A row without a time, after a single one with," if self.last else "start"
            raise SettingsError(f'{what} needs a bin too, such as bin="1h".')
        first = self._bin_at(self.start) if self.next_bin is None else self.next_bin
        last, known = None, self.last or self.start
        if known and self.bin_ns:
            passed = (len(bins) - (self.last is None)) * self.bin_ns
            last = known[0] + passed, known[1] + passed
        after = replace(self, last=last, next_bin=first + len(bins))
        return replace(bins, index=first + bins.index), after

    def _bin_at(self, time: tuple[int, int] | None) -> int:
        return (time[0] + self.bin_ns // 2) // self.bin_ns if time and self.bin_ns else 0

    def _place_dated(self, table: Table, dates: Dates, bins: Bins) -> tuple[Bins, "Clock"]:
        if self.next_bin is not None and self.last is None:
            raise SettingsError(
                "These rows have times, but the earlier ones had none, so the gap between them is "
                "unknown. Give the Filter a start and a bin, or leave the times out."
            )
        stamps = dates.stamps
        real, skipped = stamps.in_zone(self.timezone)
        rows = np.argsort(stamps.wall if stamps.real is None else real, kind="stable")
        times = np.array([real[rows], stamps.wall[rows]])
        bin_ns = self.bin_ns or _spacing_of(stamps, self._after_last(times))
        if skipped.any() and bin_ns and bin_ns <= HOUR:
            # Filling in a grid of local times makes empty rows for the hour that the clocks skip.
            if len(busy := stamps.wall[skipped & (bins.totals() > 0)]):
                raise SettingsError(
                    f"The row at {shown(busy[0])} has events, but the clocks of {self.timezone} "
                    'skipped that time. Give the times their own zone, as with .tz_localize("UTC").'
                )
            rows, times = rows[~skipped[rows]], times[:, ~skipped[rows]]
            if not len(rows):
                return bins[:0], self
        first, last = _pair(times[:, 0]), _pair(times[:, -1])
        clock = replace(self, bin_ns=bin_ns, start=self.start or first)
        steps = clock._steps(times, dates)
        if self.next_bin is None:
            self._check_start(first, bin_ns)
            origin = clock._bin_at(clock.start)
        elif self.bin_ns is None:  # after a single row, whose bin is known only now
            origin = clock._bin_at(clock.start)
        else:
            origin = self.next_bin - 1
        index = origin + np.cumsum(steps if self.last else np.append(0, steps))
        if not np.array_equal(rows, bins.index):
            bins = Bins.from_table(table.counts[rows], index)
        return replace(bins, index=index), replace(clock, last=last, next_bin=int(index[-1]) + 1)

    def _after_last(self, times: Ints) -> Ints:
        return np.column_stack([self.last, times]) if self.last else times

    def _check_start(self, first: tuple[int, int], bin_ns: int | None) -> None:
        if self.start and abs(first[0] - self.start[0]) > FRAME_SLACK * (bin_ns or 0):
            raise SettingsError(
                f"start is {shown(self.start[0])} UTC, but the first row is at {shown(first[0])} "
                "UTC. Leave start out: the rows' times are used."
            )

    def _steps(self, own: Ints, dates: Dates) -> Ints:
        """How many bins each row comes after the one before."""
        times = self._after_last(own)
        (real, wall), labels = np.diff(times), times[1]
        if self.last and real[0] <= 0:
            raise SettingsError(
                f"These rows start at {shown(labels[1])}, but the filter has already learnt up to "
                f"{shown(labels[0])}. Pass only later rows, or start a new Filter."
            )
        if (real == 0).any():
            raise SettingsError(
                f"Several rows are at {shown(labels[(real == 0).argmax()])}. Give a row per bin "
                f"and a column per node. {COUNT_EVENTS}"
            )
        ones = np.ones(len(real), np.int64)
        if not self.bin_ns:
            return ones
        local = dates.stamps.real is None or self.bin_ns > HOUR
        fits = abs(real / self.bin_ns - 1) <= FRAME_SLACK
        fits |= (
            local & (abs(wall / self.bin_ns - 1) <= FRAME_SLACK) & (abs(real - wall) <= 2 * HOUR)
        )
        if not fits.all():
            # A fault among the new rows comes first, as its cure may move the first of them.
            wrong = np.flatnonzero(~fits)
            at = int(wrong[1] if self.last and not wrong[0] and len(wrong) > 1 else wrong[0])
            raise SettingsError(self._explain(times, at, own, dates))
        # Times without a zone list the hour that the clocks repeat once, so its twin is missing.
        steps: Ints = np.maximum(real // self.bin_ns, 1)
        return steps if self.bin_ns <= HOUR else ones

    def _explain(self, times: Ints, at: int, own: Ints, dates: Dates) -> str:
        assert self.bin_ns
        width, gaps = format_duration(self.bin_ns), np.diff(own[0])
        lengths = np.diff(times[:, at : at + 2]).ravel() / self.bin_ns
        length = min(lengths, key=lambda bins: abs(bins - round(bins)) if bins > 0 else 1)
        between = f"from {shown(times[1, at])} to {shown(times[1, at + 1])}"
        if (
            len(gaps) > 2
            and (gaps == gaps[0]).all()
            and abs(gaps[0] / self.bin_ns - 1) > FRAME_SLACK
        ):
            return (
                f"The bin is {width}, but there is a row every {format_duration(gaps[0])}. Each "
                "row is a bin: leave bin out, or resample the counts to it."
            )
        if round(length) < 2 or abs(length - round(length)) > FRAME_SLACK:
            return (
                f"The rows are not evenly spaced: the bin is {width}, but they go {between}. If "
                f"the bin is wrong, give the right one. {COUNT_EVENTS}"
            )
        count = round(length) - 1
        skips = f"The times skip {counted(count, 'bin')} of {width}, {between}."
        if self.last and not at:
            zeros, unknown = (f"update(np.full(({count}, nodes), {x}))" for x in ("0", "np.nan"))
            return (
                f"{skips} If nothing happened since the last update, first call {zeros}. If the "
                f"counts are unknown, first call {unknown}."
            )
        zeros, unknown = _fillers(dates, self.bin_ns, own[1])
        return f"{skips} If nothing happened then, pass {zeros}. If it is unknown, pass {unknown}."


def _pair(time: Ints) -> tuple[int, int]:
    return int(time[0]), int(time[1])


def _spacing_of(stamps: Stamps, times: Ints) -> int | None:
    """The length of a bin. None if a single time is all there is to go by."""
    if stamps.periods:
        times = np.array([stamps.periods.wall] * 2)
    return spacing_of_frame(times)


def _fillers(dates: Dates, bin_ns: int, wall: Ints) -> tuple[str, str]:
    """Code that fills in the skipped rows as zeros, and as missing."""
    size, pandas, polars = next(unit for unit in _UNITS if bin_ns % unit[0] == 0)
    pandas, polars = f'"{bin_ns // size}{pandas}"', f'"{bin_ns // size}{polars}"'
    if bin_ns >= 28 * DAY and (day := day_of_month(wall)) is not None:
        months = round(bin_ns / MONTH)
        named = {0: f'"{months}MS"', -1: f'"{months}ME"'}
        pandas, polars = named.get(day, f"pd.DateOffset(months={months})"), f'"{months}mo"'
    if column := dates.polars_column:
        filled = f'{dates.indexed}.sort("{column}").upsample("{column}", every={polars})'
        return f"{filled}.fill_null(0)", filled
    return f"{dates.indexed}.asfreq({pandas}, fill_value=0)", f"{dates.indexed}.asfreq({pandas})"
