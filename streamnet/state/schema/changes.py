"""The saved form of the edges that started or stopped, and of those that are being followed."""

from typing import Self

from msgspec import Struct

from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.changes import Changes


class SavedChanges(Struct, kw_only=True):
    bin: Ints
    source: Ints
    target: Ints
    started: Flags

    @classmethod
    def of(cls, changes: Changes) -> Self:
        return cls(
            bin=changes.bin, source=changes.source, target=changes.target, started=changes.started
        )

    def restored(self) -> Changes:
        return Changes(self.bin, self.source, self.target, self.started)


class SavedSuspects(Struct, kw_only=True):
    source: Ints
    target: Ints
    cusums: Floats  # [pair, weight]; at the weights 0.08, 0.2, 0.4 and 0.8
    onsets: Ints  # the same
    gains: Floats  # the same
    retry_at: Floats


class SavedFollowedEdges(Struct, kw_only=True):
    source: Ints
    target: Ints
    since: Ints
    settled: Floats  # [pair, weight]; at the weights 0.0125 · √2^k
    onset: Ints
    recent: Floats  # the same
    cusum: Floats
    exposure: Floats
    evidence: Floats
    asymmetry: Floats
