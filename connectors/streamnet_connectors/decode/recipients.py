"""The recipients of live records. Each record is read alone, so batching changes nothing."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from streamnet_connectors.files.recipient_checks import mismatch
from streamnet_connectors.live import log
from streamnet_connectors.names import rank_names
from streamnet_connectors.recipients.cells import split_cells
from streamnet_connectors.recipients.spelling import spelt_recipients
from streamnet_connectors.records import Events, Layout, Recipients

# Among a million senders, so many events still have dozens of recipients who also send.
_WATCHED_EVENTS = 10_000


def recipients_in(columns: Sequence[pl.Series], senders: pl.Series) -> Recipients:
    """Return the recipients in some columns. `senders` are those of the same rows, as spelt."""
    pieces = split_cells(columns, senders)
    pieces = pieces.with_columns(spelt_recipients(pieces["text"])).drop_nulls()
    starts = pieces["row"].to_numpy().searchsorted(np.arange(len(senders) + 1, dtype=np.uint32))
    return Recipients(starts.astype(np.int64), *rank_names(pieces["text"]))


class MismatchWatch:
    """Logs a warning if no recipient of a stream's first events is a sender."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._left = _WATCHED_EVENTS
        self._senders = set[str]()
        self._recipients = set[str]()

    def see(self, events: Events) -> None:
        """Take the next events."""
        if self._left <= 0 or not events.recipients:
            return
        self._left -= len(events)
        self._senders.update(events.names)
        self._recipients.update(events.recipients.names)
        if self._left <= 0:
            if fault := mismatch(sorted(self._senders), sorted(self._recipients), self._layout):
                log.warning("%s", fault)
            self._senders.clear()
            self._recipients.clear()
