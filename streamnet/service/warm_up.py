"""Chooses the time scale of a live feed, and again as its first events come in."""

from collections.abc import Callable

import numpy as np

from streamnet.ingest.binner import Binner
from streamnet.model.durations import WEEK
from streamnet.session.session import Session
from streamnet.state.schema.session import SavedScaleChoice
from streamnet.timescale.choice import MOST_EVENTS, TimeScale, earliest, sample_of
from streamnet_connectors.records import Events, Feed

_FIRST_EVENTS, _GROWTH = 64, 4
_ENOUGH_EVENTS, _ENOUGH_TIME = 1 << 14, 4 * WEEK


class WarmUp:
    """It chooses from the feed's first 64 events, its first 256, and so on, until that is final.

    The intake keeps the events until then, and each choice learns them all again. So the result
    does not depend on when they arrived.
    """

    def __init__(
        self, session: Session, tune: Callable[[Events], TimeScale], saved: SavedScaleChoice
    ) -> None:
        self._session, self._tune, self.saved = session, tune, saved
        session.ingest.kept = session.ingest.kept or Binner(1, False)

    def check(self) -> None:
        ingest, count = self._session.ingest, max(_GROWTH * self.saved.events_used, _FIRST_EVENTS)
        if not ingest.kept or ingest.kept.open_events - ingest.binner.open_events <= count:
            return
        events = ingest.kept.open_events_by_name()
        closed = events.take(ingest.binner.is_late(events))
        while not _is_enough(sample := earliest(closed, count), count) and _GROWTH * count < len(
            closed
        ):
            count *= _GROWTH
        self._session.rescale(self._tune(sample_of(Feed.of(sample))))
        self.saved.events_used = count
        if _is_enough(sample, count):
            ingest.kept = None


def _is_enough(sample: Events, count: int) -> bool:
    ripe = count >= _ENOUGH_EVENTS and int(np.ptp(sample.times)) >= _ENOUGH_TIME
    return ripe or count >= MOST_EVENTS
