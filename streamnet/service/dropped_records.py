"""Warns of records that the filter will not see, with their number and the remedy."""

import logging
import math
import time
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from streamnet.ingest.input_summary import FUTURE
from streamnet_connectors.wording import counted

TOO_MANY = "too many nodes"  # the reason under which a node past the limit is rejected
_GATHER_SECONDS = 2.0  # a warning waits this long, so that it covers a whole burst
_REST_SECONDS = 60.0  # the least time between two warnings
_USUAL_LATE_SHARE = 0.01  # no warning up to this, since any feed has a few stragglers
_CURES = {  # by the reason for a rejection
    FUTURE: "If the times are local, give --timezone. Otherwise check --time-unit and the "
    "sender's clock.",
    TOO_MANY: "Raise --max-nodes, or check that --node is not a field of ids.",
    "missing field": "Check --time and --node.",
    "unreadable time": "Check --time, --time-unit and --date-order.",
    "unreadable coordinates": "Check --lat and --lon.",
    "name too long": "Check --node.",
}
LATE_CURE = (  # where no cause is known
    "If the feed is out of order, sort it or raise --lateness. If its senders pause or take turns, "
    "raise --idle."
)
_log = logging.getLogger("streamnet.service")


def cure_for(reason: str) -> str:
    """Return what to do about records that were rejected for this reason."""
    return _CURES.get(reason, "Mend the sender.")


class DroppedRecordLog:
    """Logs the records dropped since its last warning, once a minute at most."""

    def __init__(self, letters: Path) -> None:
        self.late_cause = ""  # why events are late, and the cure, where that is known
        self._letters = letters
        self._warned_at = -math.inf  # on the monotonic clock
        self._reset()

    def _reset(self) -> None:
        self._events = 0
        self._late = 0
        self._old = 0
        self._rejected = Counter[str]()
        self._due = math.inf

    def binned(self, events: int, late: int, old: int) -> None:
        """Count events. Of them, `late` were new but late, and `old` of a time read before."""
        self._events += events
        self._late += late
        self._old += old

    def rejected(self, by_reason: Mapping[str, int]) -> None:
        self._rejected.update(by_reason)

    def report(self, *, final: bool = False) -> None:
        """Log a warning if one is due. With `final`, do not wait for it to be."""
        now = time.monotonic()
        if not (self._late or self._old or self._rejected):
            self._events = 0
            return
        self._due = min(self._due, max(now + _GATHER_SECONDS, self._warned_at + _REST_SECONDS))
        if final or now >= self._due:
            self._warn()
            self._warned_at = now
            self._reset()

    def _warn(self) -> None:
        if self._late > _USUAL_LATE_SHARE * self._events:
            _log.warning(
                "%s came late, of %s, so only refits can use them. %s",
                counted(self._late, "event"),
                f"{self._events:,}",
                self.late_cause or LATE_CURE,
            )
        if self._old:
            _log.warning(
                "Left out %s from a time that was read before, as late or duplicate. That is "
                "right if the source repeats it. If not, give --id, or for another feed another "
                "--state.",
                counted(self._old, "event"),
            )
        for reason, count in self._rejected.most_common():
            _log.warning(
                "Rejected %s: %s. %s The dead letters are in %s.",
                counted(count, "record"),
                reason,
                cure_for(reason),
                self._letters,
            )
