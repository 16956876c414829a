"""The moments at which edges were found to have started or stopped."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Ints


class Changes(NamedTuple):
    """Each array is [change]."""

    bin: Ints  # since the epoch; the bin before which the evidence was complete
    source: Ints
    target: Ints
    started: Flags  # or else stopped

    @classmethod
    def join(cls, parts: Iterable["Changes"] = ()) -> "Changes":
        """Concatenate tables of changes. No parts give an empty table."""
        numbers = np.zeros(0, np.int64)
        none = cls(numbers, numbers, numbers, np.zeros(0, bool))
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))

    def take(self, chosen: Flags | Ints) -> "Changes":
        return Changes._make(column[chosen] for column in self)

    def distinct(self) -> "Changes":
        """Return the changes oldest first, without any that only repeats its pair's last one."""
        by_pair = self._by_pair()
        is_news = by_pair._starts_pair()
        is_news[1:] |= by_pair.started[1:] != by_pair.started[:-1]
        news = by_pair.take(is_news)
        return news.take(np.argsort(news.bin, kind="stable"))

    def stopped_pairs(self) -> tuple[Ints, Ints]:
        """Return the sources and targets of the edges whose last change is that they stopped."""
        by_pair = self._by_pair()
        stopped = np.roll(by_pair._starts_pair(), -1) & ~by_pair.started
        return by_pair.source[stopped], by_pair.target[stopped]

    def renumbered(self, numbers: Ints) -> "Changes":
        """Return the changes under new `numbers` [old node], which are −1 for a node that left."""
        moved = self._replace(source=numbers[self.source], target=numbers[self.target])
        return moved.take((moved.source >= 0) & (moved.target >= 0))

    def _by_pair(self) -> "Changes":
        return self.take(np.lexsort((self.started, self.bin, self.target, self.source)))

    def _starts_pair(self) -> Flags:
        return np.asarray(np.diff(self.source << 32 | self.target, prepend=-1) != 0)
