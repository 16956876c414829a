"""Lets a source be read again from its start, while none of its records has been an event."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from streamnet.ingest.ingest import Ingest
from streamnet.state.schema.session import Outcome, SavedRewindPoint
from streamnet_connectors.live import Position


@dataclass
class RewindPoint:
    """The source's position before its first record.

    If every record was rejected or filtered, a restart rewinds to here.
    """

    position: Position = field(default_factory=dict)  # just before the first record
    letter_bytes: int = 0  # the size of the dead letters at that point
    skipped: dict[Outcome, Mapping[str, int]] = field(default_factory=dict)  # since, by reason

    @property
    def records(self) -> int:
        """The number of records skipped since this point."""
        return sum(sum(reasons.values()) for reasons in self.skipped.values())

    def skip(self, outcome: Outcome, by_reason: Mapping[str, int]) -> None:
        self.skipped[outcome] = Counter(self.skipped.get(outcome)) + Counter(by_reason)

    def take_back(self, ingest: Ingest) -> None:
        """Remove the skipped records from the ingest's counts, since they will come again."""
        for outcome, reasons in self.skipped.items():
            ingest.skip(outcome, {reason: -count for reason, count in reasons.items()})
        self.skipped = {}

    def saved(self) -> SavedRewindPoint:
        skipped = {outcome: dict(reasons) for outcome, reasons in self.skipped.items()}
        return SavedRewindPoint(
            position=self.position, dead_letter_bytes=self.letter_bytes, skipped=skipped
        )

    @classmethod
    def restored(cls, saved: SavedRewindPoint) -> "RewindPoint":
        return cls(saved.position, saved.dead_letter_bytes, dict(saved.skipped))
