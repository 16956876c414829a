"""What became of the latest records."""

from collections import Counter, deque
from collections.abc import Mapping

_SECONDS = 30  # records are recent for this long
_RECORDS = 200  # and beyond it, until so many have come after them


class RecentRecords:
    """Counts records under "late", under a reason for rejecting them, or else under "other"."""

    def __init__(self) -> None:
        self._by_second: deque[tuple[int, Counter[str]]] = deque()
        self._counts = Counter[str]()

    def add(self, counts: Mapping[str, int], clock: float) -> None:
        """`clock` is monotonic, in seconds."""
        if not any(counts.values()):
            return
        if not self._by_second or self._by_second[-1][0] != int(clock):
            self._by_second.append((int(clock), Counter()))
        self._by_second[-1][1].update(counts)
        self._counts.update(counts)

    def counts(self, clock: float) -> Counter[str]:
        while self._by_second:
            second, oldest = self._by_second[0]
            if clock - second < _SECONDS or self._counts.total() - oldest.total() < _RECORDS:
                break
            self._counts -= oldest
            self._by_second.popleft()
        return self._counts.copy()
