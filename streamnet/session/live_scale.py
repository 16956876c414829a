"""Chooses the time scale of a live feed again and again, as its first events come in."""

from msgspec.structs import replace

from streamnet.session.session import Session
from streamnet.settings import Settings
from streamnet.state.schema.session import SavedScaleChoice
from streamnet.timescale.choice import scale_for_feed
from streamnet.timescale.sample import MOST_EVENTS, sample_size
from streamnet_connectors.records import Feed

_FEWEST_EVENTS = 16  # a choice from fewer could make bins so long that the next events wait
_GROWTH_WHILE_BEHIND = 4  # of the sample, between choices that further records will soon replace


class LiveScale:
    """Keeps a session at the time scale that a run would choose for the same events.

    The ingest keeps the events until the choice is final, and a new scale learns them all again.
    So the result does not depend on when they arrived.
    """

    def __init__(self, session: Session, choice: SavedScaleChoice) -> None:
        self.choice = choice
        self._session = session
        session.ingest.keep_events()

    @classmethod
    def resumed(
        cls, session: Session, choice: SavedScaleChoice, given: Settings
    ) -> "LiveScale | None":
        """Go on with a choice, under any half-life `given` now. Return None if that ends it."""
        half_life = given.half_life, given.decay
        if not any(half_life) or half_life == (choice.half_life, choice.decay):
            return cls(session, choice)
        if choice.bin_given:
            session.ingest.kept = None
            return None
        return cls(session, replace(cls.choice_for(given), bin_given=False))

    @staticmethod
    def choice_for(settings: Settings) -> SavedScaleChoice:
        """Return the state of a choice that has not begun."""
        return SavedScaleChoice(
            bin_given=bool(settings.bin),
            half_life=settings.half_life,
            decay=settings.decay,
            events_used=0,
        )

    def update(self, *, behind: bool) -> None:
        """Choose again if the sample has grown. `behind` says that more records are waiting."""
        ingest = self._session.ingest
        if not ingest.kept:
            return
        closed_rows = ingest.kept.open_events - ingest.binner.open_events
        size = sample_size(ingest.closed_events if self._session.settings.to else closed_rows)
        used = self.choice.events_used
        due = min(_GROWTH_WHILE_BEHIND * used, MOST_EVENTS) if behind else used + 1
        if size < max(due, _FEWEST_EVENTS):
            return
        kept = ingest.kept.open_events_by_name()
        closed = kept.take(ingest.binner.is_late(kept))
        self._session.rescale(scale_for_feed(Feed.of(closed), self._as_given()))
        self.choice.events_used = size
        if size == MOST_EVENTS:
            ingest.kept = None

    def _as_given(self) -> Settings:
        """Return the settings with the user's own part of the time scale, and no earlier choice."""
        settings = self._session.settings
        given = {
            "bin": settings.bin if self.choice.bin_given else None,
            "half_life": self.choice.half_life,
            "decay": self.choice.decay,
        }
        return settings.model_copy(update=given)
