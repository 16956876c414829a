"""Chooses the time scale of a live feed, and again as its first events come in."""

from collections.abc import Callable

import numpy as np

from streamnet.model.durations import WEEK
from streamnet.state.schema.session import SavedScaleChoice
from streamnet.stream.binner import Binner
from streamnet.stream.engine import Engine
from streamnet.stream.tuning import MOST_EVENTS, Scale, earliest, sample_of
from streamnet_connectors.records import Events, Feed

_FIRST_EVENTS, _GROWTH = 64, 4
_ENOUGH_EVENTS, _ENOUGH_TIME = 1 << 14, 4 * WEEK


class WarmUp:
    """It chooses from the feed's first 64 events, its first 256, and so on, until that is final.

    The intake keeps the events until then, and each choice learns them all again. So the result
    does not depend on when they arrived.
    """

    def __init__(
        self, engine: Engine, tune: Callable[[Events], Scale], saved: SavedScaleChoice
    ) -> None:
        self._engine, self._tune, self.saved = engine, tune, saved
        engine.intake.kept = engine.intake.kept or Binner(1, False)

    def check(self) -> None:
        intake, count = self._engine.intake, max(_GROWTH * self.saved.events_used, _FIRST_EVENTS)
        if not intake.kept or intake.kept.open_events - intake.binner.open_events <= count:
            return
        events = intake.kept.open_events_by_name()
        closed = events.take(intake.binner.is_late(events))
        while not _is_enough(sample := earliest(closed, count), count) and _GROWTH * count < len(
            closed
        ):
            count *= _GROWTH
        self._engine.rescale(self._tune(sample_of(Feed.of(sample))))
        self.saved.events_used = count
        if _is_enough(sample, count):
            intake.kept = None


def _is_enough(sample: Events, count: int) -> bool:
    ripe = count >= _ENOUGH_EVENTS and int(np.ptp(sample.times)) >= _ENOUGH_TIME
    return ripe or count >= MOST_EVENTS
