"""Reads the time columns of several sources as one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.parallel import in_parallel
from streamnet_connectors.files.table import BadRows, raise_for_first_row
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.timestamps import ParsedTimes, TimeFault
from streamnet_connectors.timestamps.encoding import TimeEncoder, as_text
from streamnet_connectors.timestamps.inference import TimeBatch, date_order_warning, infer_format
from streamnet_connectors.timestamps.time_range import OUT_OF_RANGE, TimeRange
from streamnet_connectors.timestamps.zones import clock_change_notes

# These are doubts about a whole column, which skipping rows would only hide.
_DOUBTS = (
    TimeFault.UNDECIDED_ORDER,
    TimeFault.YEAR_FIRST,
    TimeFault.DOUBTFUL_NUMBER,
    TimeFault.MAYBE_SERIAL,
)


@dataclass(frozen=True)
class TimeCells:
    """One source's rows, with times that are still text."""

    label: str
    name: str  # of the time column
    clocked: bool
    batches: Callable[[], Iterable[pl.DataFrame]]  # `line`, `time`, any `clock`, and others
    encoder: TimeEncoder = field(default_factory=TimeEncoder)  # which any encoded `time` came from
    clock_title: str = "its clock column"

    @classmethod
    def of(cls, label: str, name: str, rows: pl.DataFrame) -> "TimeCells":
        """Wrap rows that are all in memory as one batch."""
        return cls(label, name, "clock" in rows, lambda: [rows])

    @property
    def kind(self) -> tuple[str, bool]:
        """What sources must have in common for their time format to be inferred together."""
        return self.name.casefold(), self.clocked

    def cells(self, rows: pl.DataFrame) -> TimeBatch:
        """Return a batch's times, and its clock times if it has any."""
        return self.encoder.decode_struct(rows["time"]), rows.get_column("clock", default=None)


def time_text() -> pl.Expr:
    """A row's time as it was written."""
    return pl.concat_str(pl.col("^(time|clock)$"), separator=" ", ignore_nulls=True).alias("text")


def parse_time_columns(
    parts: Sequence[TimeCells], layout: Layout, log: ReadLog, *, distinct: bool = False
) -> Iterator[tuple[TimeCells, pl.DataFrame]]:
    """Each batch with its `nanos`, less the rows that are skipped or have a null `node`.

    Like columns are surveyed together, so one source can settle another. `distinct` says that no
    two rows of a batch share an instant, or no two of one node.
    """
    formats = {}
    for part in parts:
        if part.kind not in formats:
            alike = [other for other in parts if other.kind == part.kind]
            formats[part.kind] = infer_format(partial(_cells, alike), layout, part.name)
            log.notes.extend(formats[part.kind].notes)
            order = formats[part.kind].order
            if len(alike) > 1 and not layout.date_order and order in ("dmy", "mdy"):
                for one in alike:
                    if doubt := date_order_warning(partial(_cells, [one]), order):
                        log.warnings.append(f"{one.label}: {doubt}")
    bad = BadRows.of(layout, log)
    ranges = {part.name: TimeRange.of(layout, part.name) for part in parts}
    unclear = 0
    kept = 0

    def read(batch: tuple[TimeCells, pl.DataFrame]) -> ParsedTimes:
        part, rows = batch
        within = distinct and rows.get_column("node", default=True)
        return formats[part.kind].read(*part.cells(rows), distinct=within)

    batches = (
        (part, rows.drop_nulls("node") if "node" in rows else rows)
        for part in parts
        for rows in part.batches()
    )
    for (part, rows), times in in_parallel(read, batches):
        rows = rows.with_columns(nanos=times.nanos)
        unclear = unclear + times.unclear
        if times.nanos.has_nulls():
            failed = rows.with_columns(fault=times.faults).filter(times.nanos.is_null())
            failed = failed.with_columns(time=as_text(part.cells(failed)[0])).with_columns(
                time_text()
            )
            if part.clocked:
                failed = _reject_blank_clocks(failed, part, bad)
            for (fault,), alike_rows in failed.group_by("fault", maintain_order=True):
                if fault in _DOUBTS:
                    raise_for_first_row(alike_rows, part.label, fault)
                bad.reject(alike_rows, part.label, fault, "unreadable time")
        rows = rows.drop_nulls("nanos")
        if time_range := ranges[part.name]:
            outside = time_range.excludes(rows["nanos"])
            log.skip({OUT_OF_RANGE: int(outside.sum())})
            rows = rows.filter(~outside)
        kept += rows.height
        yield part, rows
    if not kept and OUT_OF_RANGE in log.skipped:
        raise InputError(f"{parts[0].label}: --since and --until leave no row. Change them.")
    log.notes.extend(clock_change_notes(unclear, layout.timezone))


def _reject_blank_clocks(failed: pl.DataFrame, part: TimeCells, bad: BadRows) -> pl.DataFrame:
    """Report the rows that have a date and no clock time, and return the others."""
    blank = (pl.col("clock").fill_null("") == "") & pl.col("time").is_not_null()
    problem = (
        f"has no clock time: {part.clock_title} is blank. Fill it in, or give --time only the "
        "column of dates."
    )
    bad.reject(
        failed.filter(blank).with_columns(text="time"), part.label, problem, "unreadable time"
    )
    return failed.filter(~blank)


def _cells(parts: Sequence[TimeCells]) -> Iterator[TimeBatch]:
    return (part.cells(rows) for part in parts for rows in part.batches())
