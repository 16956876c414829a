"""What a source is told, and what it hands over."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

# A path, an address, "-" for standard input, or a frame in memory.
Source = str | pl.DataFrame
ONLY_NODE = "all"  # of a feed that has nothing but times
DEGREES = ("north", "east")  # the columns in which rows carry their coordinates


@dataclass(frozen=True)
class Layout:
    """How to read a record. A column is a name or a position from 1; one left out is guessed."""

    time: tuple[str, ...] = ()  # one column, or its pieces, such as a date and a clock time
    node: str | None = None
    time_unit: str | None = None  # of numeric times: ns, us, ms, s, m, h or d
    timezone: str = "UTC"  # of times written without an offset
    date_order: str | None = None  # "dmy" or "mdy", where the column cannot settle it
    id: str | None = None  # never guessed
    to: tuple[str, ...] = ()  # the columns or headers that hold recipients; never guessed
    # The table of names that are one node. Readers only allow for it in their checks and notes.
    aliases: Path | pl.DataFrame | None = field(default=None, compare=False)
    where: tuple[str, ...] = ()  # each COL=VALUE or COL!=VALUE
    grid: str | None = None  # the size of map cells that are the nodes, like "500m"
    lat: str | None = None
    lon: str | None = None
    crs: str | None = None  # of coordinates that are not degrees, like "EPSG:2263"
    since: str | None = None  # the earliest time that is kept
    until: str | None = None  # the first time that is no longer kept
    where_lists: bool = False  # whether a cell that `where` tests is a list, a member on each line
    hides_names: bool = False  # whether notes and warnings must quote no value that may be a name
    # The rest matter only to files.
    value: str | None = None  # the counts, in a table with a row for each bin and node
    sheet: str | None = None
    encoding: str | None = None
    skip_bad_rows: bool = False
    dedupe: bool = False  # whether repeated rows will be counted once, and so need no warning


Selection = NDArray[np.bool_] | NDArray[np.int64] | slice


@dataclass(frozen=True)
class Recipients:
    """Who received each event. Event e has `addresses[starts[e]:starts[e + 1]]`.

    That may be none, hold repeats, or hold the sender. A name is spelt as a sender's would be.
    """

    starts: NDArray[np.int64]  # (events + 1,); from 0
    addresses: NDArray[np.int32]  # positions in `names`
    names: tuple[str, ...]
    # Where the names are forgotten, their `hash_ids` stand in their place, and `names` is empty.
    keys: NDArray[np.uint64] | None = None

    def take(self, chosen: Selection) -> "Recipients":
        """Return those of the events that a mask, some indices or a slice selects."""
        sizes = np.diff(self.starts)[chosen]
        starts = np.append(0, np.cumsum(sizes))
        places = np.arange(starts[-1]) + np.repeat(self.starts[:-1][chosen] - starts[:-1], sizes)
        return Recipients(starts, self.addresses[places], self.names, self.keys)


@dataclass(frozen=True)
class Events:
    """Events in any order. Each array is shaped (events,)."""

    times: NDArray[np.int64]  # nanoseconds since 1970-01-01 UTC
    nodes: NDArray[np.int32]  # positions in `names`
    names: tuple[str, ...]
    ids: NDArray[np.uint64] | None = None  # a lasting hash of each id, or 0 where it is blank
    recipients: Recipients | None = None  # None unless the layout names their columns
    # (events, 2): latitude and longitude. Only with a grid, and never where names are hidden.
    coordinates: NDArray[np.float64] | None = None

    def take(self, chosen: Selection) -> "Events":
        """Return the events that a mask, some indices or a slice selects, with all the names."""
        ids = None if self.ids is None else self.ids[chosen]
        recipients = self.recipients.take(chosen) if self.recipients else None
        coordinates = None if self.coordinates is None else self.coordinates[chosen]
        return Events(
            self.times[chosen], self.nodes[chosen], self.names, ids, recipients, coordinates
        )

    def renamed(self, rename: Callable[[tuple[str, ...]], tuple[str, ...]]) -> "Events":
        """Return the events with other names for their nodes and recipients. Names may merge."""
        names = rename(self.names)
        nodes = self.nodes
        if len(set(names)) < len(names):
            place: dict[str, int] = {}
            nodes = np.array([place.setdefault(name, len(place)) for name in names], np.int32)[
                nodes
            ]
            names = tuple(place)
        recipients = self.recipients
        if recipients:
            recipients = replace(recipients, names=rename(recipients.names))
        return replace(self, nodes=nodes, names=names, recipients=recipients)

    def with_own_names(self) -> "Events":
        """Return the events with only the names that occur in them."""
        nodes, names = _renumbered(self.nodes, self.names)
        recipients = self.recipients
        if recipients:
            addresses, own = _renumbered(recipients.addresses, recipients.names)
            recipients = Recipients(recipients.starts, addresses, own)
        return replace(self, nodes=nodes, names=names, recipients=recipients)

    def __len__(self) -> int:
        return len(self.times)


def coordinates_in(rows: pl.DataFrame) -> NDArray[np.float64] | None:
    """Return the `DEGREES` of some rows as (rows, 2), or None if they have none."""
    if DEGREES[0] not in rows or rows[DEGREES[0]].has_nulls():
        return None
    return np.column_stack([rows[name].to_numpy() for name in DEGREES])


def joined_coordinates(parts: Sequence[Events]) -> NDArray[np.float64] | None:
    """Return the coordinates of several parts in turn, with NaN for a part that has none."""
    if all(part.coordinates is None for part in parts):
        return None
    return np.concatenate(
        [np.full((len(p), 2), np.nan) if p.coordinates is None else p.coordinates for p in parts]
    )


def _renumbered(
    numbers: NDArray[np.int32], names: tuple[str, ...]
) -> tuple[NDArray[np.int32], tuple[str, ...]]:
    used, places = np.unique(numbers, return_inverse=True)
    own = names if len(used) == len(names) else tuple(map(names.__getitem__, used.tolist()))
    return places.astype(np.int32), own


@dataclass(frozen=True)
class Feed:
    """Recorded events, which need not fit in memory."""

    names: tuple[str, ...]  # of every node
    size: int  # events
    # Each call starts afresh. A part is in any order, but is no earlier than the part before it.
    parts: Callable[[], Iterator[Events]]
    # From a source that can be read on from where this ended: its name, and that position.
    resume: tuple[str, dict[str, Any]] | None = None

    @classmethod
    def of(cls, events: Events) -> "Feed":
        """Wrap events that are in memory as a feed of one part."""
        return cls(events.names, len(events), lambda: iter([events]))


@dataclass(frozen=True)
class CountTable:
    """Counts with a row per bin, oldest first, and a column per node."""

    counts: NDArray[np.float64]  # whole numbers; NaN where a cell is missing
    names: tuple[str, ...]
    times: NDArray[np.int64] | None  # each row's start in nanoseconds, rising; None without dates


@dataclass
class ReadLog:
    """What a reader did that its user should know."""

    skipped: dict[str, int] = field(default_factory=dict)  # rows by reason
    notes: list[str] = field(default_factory=list)  # guesses, as sentences
    warnings: list[str] = field(default_factory=list)  # what could mislead, as sentences
    examples: list[tuple[int, str]] = field(default_factory=list)  # a few events: time and node

    def skip(self, rows: Mapping[str, int]) -> None:
        """Add to the counts of skipped rows, by reason."""
        for reason, count in rows.items():
            if count:
                self.skipped[reason] = self.skipped.get(reason, 0) + count

    def drop_repeated_messages(self) -> None:
        """Drop the notes and warnings that repeat an earlier one, as from several files."""
        self.notes[:] = dict.fromkeys(self.notes)
        self.warnings[:] = dict.fromkeys(self.warnings)
