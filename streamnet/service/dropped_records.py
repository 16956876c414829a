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
_GATHER_SECONDS, _REST_SECONDS = 2.0, 60.0
_USUAL_LATE_SHARE = 0.01  # any feed has a few stragglers
_CURES = {
    FUTURE: "If the times are local, give --timezone. Otherwise check --time-unit and the "
    "sender's clock.",
    TOO_MANY: "Raise --max-nodes, or check that --node is not a field of ids.",
    "missing field": "Check --time and --node.",
    "unreadable time": "Check --time, --time-unit and --date-order.",
    "unreadable coordinates": "Check --lat and --lon.",
    "name too long": "Check --node.",
}
_log = logging.getLogger("streamnet.service")


class DroppedRecordLog:
    """It speaks once a minute at most, of all since the last time."""

    def __init__(self, letters: Path) -> None:
        self._letters = letters
        self._events = self._late = self._old = 0
        self._rejected = Counter[str]()
        self._due, self._spoke = math.inf, -math.inf

    def binned(self, events: int, late: int, old: int) -> None:
        """Of the events, some were `late` news, and some as `old` as what was read before."""
        self._events += events
        self._late += late
        self._old += old

    def rejected(self, by_reason: Mapping[str, int]) -> None:
        self._rejected.update(by_reason)

    def report(self, *, final: bool = False) -> None:
        now = time.monotonic()
        if not (self._late or self._old or self._rejected):
            self._events = 0
            return
        self._due = min(self._due, max(now + _GATHER_SECONDS, self._spoke + _REST_SECONDS))
        if final or now >= self._due:
            self._speak()
            self._events = self._late = self._old = 0
            self._rejected, self._due, self._spoke = Counter(), math.inf, now

    def _speak(self) -> None:
        if self._late > _USUAL_LATE_SHARE * self._events:
            _log.warning(
                "%s came late, of %s, so only refits can use them. If the feed is out of order, "
                "sort it or raise --lateness. If its senders pause or take turns, raise --idle.",
                counted(self._late, "event"),
                f"{self._events:,}",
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
                _CURES.get(reason, "Mend the sender."),
                self._letters,
            )
