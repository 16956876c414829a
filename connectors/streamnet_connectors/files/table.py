"""The table of text that every format is opened as, and how its bad rows are reported."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.records import Layout, ReadLog
from streamnet_connectors.wording import located, quoted

SAMPLE_ROWS = 200  # from which columns are guessed
MAX_COLUMNS = 100_000
BATCH_ROWS = 500_000
_BATCH_BYTES = 32 << 20
TOTALS = ("total", "totals", "sum", "grand total")
_SHOWN_COLUMNS = 40


class NoRowsError(InputError):
    """A source holds nothing, or only a header."""

    def __init__(self, label: str) -> None:
        super().__init__(f"{label} has no rows. Check that the export is complete.")


class ListColumn(int):
    """A column that is read for recipients: a cell may be a list, and a row may end before it."""


@dataclass(frozen=True)
class TextTable:
    """One source's rows and columns. Columns are counted from 0 here, and from 1 in messages."""

    label: str
    names: tuple[str, ...]  # "" where a column has none
    sample: tuple[pl.Series, ...]  # each column's first cells, trimmed, to make guesses from
    # `line`, then those columns as text, named "0", "1" and so on. It can be called only once.
    batches: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    separator: str | None = None
    lists: tuple[str, ...] = ()  # more columns after `names`, which only a `ListColumn` can be

    def with_lists(self) -> "TextTable":
        """Return the table with its `lists` among the named columns, to look one of them up."""
        blanks = (pl.Series([""]),) * len(self.lists)
        return replace(self, names=self.names + self.lists, sample=self.sample + blanks, lists=())

    def take(self, columns: Sequence[int]) -> pl.DataFrame:
        """Return all rows in one frame: `line`, then the `columns`, named "0", "1" and so on."""
        return pl.concat(self.batches(columns))

    def by_role(self, roles: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        """`line` and a column for each role, in batches large enough to spread fixed costs."""
        held = []
        rows = 0
        size = 0.0
        for batch in self.batches(list(roles.values())):
            batch.columns = ["line", *roles]
            held.append(batch)
            rows = rows + batch.height
            size = size + batch.estimated_size()
            if rows >= BATCH_ROWS or size >= _BATCH_BYTES:
                yield pl.concat(held)
                held = []
                rows = 0
                size = 0
        if held:
            yield pl.concat(held)

    def title(self, column: int) -> str:
        """Name a column for a message, by its position if it has no name."""
        return quoted(self.names[column]) if self.names[column] else f"column {column + 1}"

    def listing(self) -> str:
        """The columns by position, each with its name or else an example."""
        shown = [
            f"{column + 1} {quoted(name)}" if name else f"{column + 1} (like {quoted(cells[0])})"
            for column, (name, cells) in enumerate(zip(self.names, self.sample, strict=True))
        ]
        more = ", ..." if len(shown) > _SHOWN_COLUMNS else ""
        return f"The columns are {', '.join(shown[:_SHOWN_COLUMNS])}{more}."


def table_of_frames(frames: Iterator[pl.DataFrame], label: str) -> TextTable:
    """Open frames of `line` and named columns of text. Raises `NoRowsError` if all are empty."""
    filled = (frame for frame in frames if frame.height)
    if (first := next(filled, None)) is None:
        raise NoRowsError(label)
    sample = first.drop("line").head(SAMPLE_ROWS)

    def batches(columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        chosen = {str(at): sample.columns[column] for at, column in enumerate(columns)}
        return (frame.select("line", **chosen) for frame in chain([first], filled))

    return TextTable(label, tuple(sample.columns), tuple(sample), batches)


def raise_for_first_row(rows: pl.DataFrame, label: str, problem: str) -> None:
    """Raises for the first of some bad rows, if there is one. They have a `line` and a `text`."""
    if rows.height:
        raise InputError(_describe_first(rows, label, problem))


def check_width(columns: int, label: str) -> None:
    """Refuse a table of more than `MAX_COLUMNS` columns."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{label} has more than {MAX_COLUMNS:,} columns. "
            "Check that it has a row on each line, or leave out the columns that are not needed."
        )


def _describe_first(rows: pl.DataFrame, label: str, problem: str) -> str:
    return f"{located(label, rows['line'][0])}: {quoted(rows['text'][0])} {problem}"


@dataclass(frozen=True)
class BadRows:
    """Stops at a row that cannot be read, or else counts it and shows the first of its kind."""

    log: ReadLog
    skip: bool | None = None  # None where the user has no such choice

    @classmethod
    def of(cls, layout: Layout, log: ReadLog) -> "BadRows":
        """Return the policy that --skip-bad-rows asks for."""
        return cls(log, layout.skip_bad_rows)

    def reject(self, rows: pl.DataFrame, label: str, problem: str, reason: str) -> None:
        """Report `rows`, which have a `line` and a `text`, if there are any.

        `problem` reads on from the quoted text, and `reason` is what they are counted under.
        """
        if rows.height:
            self.report(_describe_first(rows, label, problem), reason, rows.height)

    def report(self, first: str, reason: str, rows: int, what: str = "rows") -> None:
        """Raise `InputError` with the message `first`, or count so many skipped rows or cells."""
        if not self.skip:
            hint = "" if self.skip is None else f" To leave out such {what}, pass --skip-bad-rows."
            raise InputError(first + hint)
        if reason not in self.log.skipped:
            self.log.notes.append(f"Skipped, with any {what} like it: {first}")
        self.log.skip({reason: rows})
