"""Paces work that recurs, such as refreshing results and writing checkpoints."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

_REST_PER_WORK = 9  # seconds of rest for each second of work


class Throttle:
    """Keeps recurring work to about a tenth of the time.

    It goes by the quickest of the last three turns, so that work which once had to wait for the
    compiler is not put off for minutes.
    """

    def __init__(self, least_rest: float) -> None:
        self._least_rest = least_rest  # seconds
        self._next = 0.0  # on the monotonic clock
        self._took = deque([0.0], maxlen=3)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Time the block, and set when the next turn is due."""
        began = time.monotonic()
        try:
            yield
        finally:
            self._took.append(time.monotonic() - began)
            self._next = time.monotonic() + max(self._least_rest, _REST_PER_WORK * min(self._took))
