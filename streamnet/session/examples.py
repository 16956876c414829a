"""A few rows as they were understood, so that a user sees a misread at a glance."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from streamnet.model.durations import SECOND, zone_named
from streamnet_connectors.records import CountTable
from streamnet_connectors.wording import quoted

_FIRST_DATE = 10**8 * SECOND  # a time nearer to 1970 counts from the feed's own start
_CELLS_SHOWN = 3  # of a table's row


def event_notes(examples: Sequence[tuple[int, str]], zone: str) -> list[str]:
    """Return a note for each event, given as its time in nanoseconds and its node."""
    return [
        f"Read as an event: {_when(time, zone)}, node {quoted(node)}." for time, node in examples
    ]


def table_notes(table: CountTable, zone: str) -> list[str]:
    """Return a note for a table's first bin and its last, with the counts of its first nodes."""
    notes = []
    for row in sorted({0, len(table.counts) - 1}):
        when = f"bin {row + 1:,}" if table.times is None else _when(int(table.times[row]), zone)
        cells = [
            f"{quoted(name)} {'missing' if np.isnan(count) else f'{count:,.0f}'}"
            for name, count in zip(table.names[:_CELLS_SHOWN], table.counts[row], strict=False)
        ]
        more = " and so on" if len(table.names) > _CELLS_SHOWN else ""
        notes.append(f"Read as counts: {when}, {', '.join(cells)}{more}.")
    return notes


def _when(nanoseconds: int, zone: str) -> str:
    if abs(nanoseconds) < _FIRST_DATE:
        return f"{nanoseconds / SECOND:,.12g} s from the start"
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=nanoseconds // SECOND)
    return f"{moment.astimezone(zone_named(zone)):%a %Y-%m-%d %H:%M:%S %Z}"
