"""Gives nodes and recipients other names: their main ones, or pseudonyms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamnet_connectors.records import CountTable, Events, Feed

Rename = Callable[[tuple[str, ...]], tuple[str, ...]]


class Renaming:
    """Applies some renamings in turn. Names that become the same are one node."""

    def __init__(self, steps: Sequence[Rename]) -> None:
        self._steps = steps
        # The parts of a file share their senders' names, and their recipients'.
        self._latest: list[tuple[tuple[str, ...], tuple[str, ...]]] = []

    def __call__(self, names: tuple[str, ...]) -> tuple[str, ...]:
        for before, after in self._latest:
            if before is names:
                return after
        renamed = names
        for step in self._steps:
            renamed = step(renamed)
        self._latest = [*self._latest[-2:], (names, renamed)]
        return renamed

    def over(self, feed: Feed) -> Feed:
        """Return the feed with every name replaced."""

        def parts() -> Iterator[Events]:
            return (part.renamed(self) for part in feed.parts())

        return replace(feed, names=tuple(dict.fromkeys(self(feed.names))), parts=parts)

    def over_table(self, table: CountTable) -> CountTable:
        """Return the table with every name replaced, and the columns of one node added up.

        A sum is missing only where all its cells are, so a node may change its name midway.
        """
        renamed = self(table.names)
        columns = {name: column for column, name in enumerate(dict.fromkeys(renamed))}
        if len(columns) == len(renamed):
            return replace(table, names=renamed)
        sums = np.full((len(table.counts), len(columns)), np.nan)
        for name, counts in zip(renamed, table.counts.T, strict=True):
            total = sums[:, columns[name]]
            total[:] = np.where(np.isnan(total), counts, total + np.nan_to_num(counts))
        return replace(table, counts=sums, names=tuple(columns))
