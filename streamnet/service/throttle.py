"""Paces work that recurs, such as refreshing results and writing checkpoints."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

_REST_PER_WORK = 9


class Throttle:
    """It takes about a tenth of the time at most, going by the quickest of its last three turns.

    So one that had to wait for the compiler is not put off for minutes.
    """

    def __init__(self, least_rest: float) -> None:
        self._least_rest, self._next = least_rest, 0.0
        self._took = deque([0.0], 3)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def turn(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            self._took.append(time.monotonic() - began)
            self._next = time.monotonic() + max(self._least_rest, _REST_PER_WORK * min(self._took))
