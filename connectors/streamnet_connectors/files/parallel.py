"""Spreads batches over a few threads. NumPy and Polars release the interpreter as they work."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
THREADS = 4  # each holds a batch in memory, and spends part of its time waiting on Polars' own


def in_parallel(
    work: Callable[[T], R], items: Iterable[T], ahead: int = 0
) -> Iterator[tuple[T, R]]:
    """Each item with its result, in order. Items are drawn on the caller's thread.

    One waits for each thread, and `ahead` more, which keep the threads busy while the caller is.
    """
    waiting: deque[tuple[T, Future[R]]] = deque()
    with ThreadPoolExecutor(THREADS) as pool:
        for item in items:
            waiting.append((item, pool.submit(work, item)))
            if len(waiting) > THREADS + ahead:
                first, result = waiting.popleft()
                yield first, result.result()
        for first, result in waiting:
            yield first, result.result()


def prefetch(items: Iterator[T]) -> Iterator[T]:
    """Yield the items, drawing each on another thread while the caller works on the last."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(lambda: next(items, None))
        while (item := coming.result()) is not None:
            coming = pool.submit(lambda: next(items, None))
            yield item
