"""What a sweep asks of a mailbox or a portal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from streamnet_connectors.files.columns import extra_roles
from streamnet_connectors.live import Rejected
from streamnet_connectors.polled.retry import RetryPolicy
from streamnet_connectors.records import Layout

Cursor = dict[str, Any]  # plain JSON; empty before the first sweep


class PolledRecord(NamedTuple):
    """One message or row, before it is decoded."""

    offset: int
    location: str  # where a user can find it, such as "line 12"
    key: str  # the same each time that this record is read
    fields: Mapping[str, Any]  # by the names in the reader's layout


RecordSink = Callable[[PolledRecord], None]


@dataclass(frozen=True)
class SweepResult:
    """Where a sweep ended, and what else it found out."""

    cursor: Cursor
    # Whether its records may have been read before, and if so whether they still have their keys.
    repeats: Literal["none", "same keys", "new keys"] = "none"
    filtered: Mapping[str, int] = field(default_factory=dict)  # records not taken, by reason
    notes: Sequence[str] = ()
    rejected: Sequence[Rejected] = ()  # records that the server would not hand over
    deleted: int = 0  # records of earlier sweeps that are gone, where that is known
    warnings: Sequence[str] = ()


class PolledReader(Protocol):
    """A mailbox or dataset that can be asked for what is new since a cursor.

    Making one checks its settings, and reads nothing.
    """

    label: str  # for messages
    layout: Layout
    poll_seconds: float  # seconds between sweeps, unless the user says otherwise
    usual_lateness: str
    revises: bool  # whether records are changed and published again

    def sweep(self, cursor: Cursor, take: RecordSink, retries: RetryPolicy) -> SweepResult:
        """Passes each record after the cursor to `take`, in any order."""

    def close(self) -> None:
        """Release any connection."""


def named_fields(layout: Layout) -> list[str]:
    """Every field that a layout reads."""
    names = [*layout.time, layout.node, *extra_roles(layout).values()]
    return list(dict.fromkeys(filter(None, names)))
