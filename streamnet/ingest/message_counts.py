"""How many messages each sender has addressed to each recipient, node or not."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamnet.ingest.recipients import Keys
from streamnet.model.arrays import Flags, Ints, Nodes
from streamnet.state.schema.session import SavedMessageCounts

MOST_PAIRS = 50_000_000  # past this, the pairs with the fewest messages are counted afresh
_SENDER_BITS = np.uint64(24)  # a pair's code is its recipient's key, with these for the sender


class _Run(NamedTuple):
    codes: Keys  # rising, each once
    counts: Nodes

    @classmethod
    def of(cls, codes: Keys, counts: Nodes) -> "_Run":
        order = np.argsort(codes, kind="stable")
        codes = codes[order]
        firsts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
        return cls(codes[firsts], np.add.reduceat(counts[order], firsts, dtype=np.int32))

    def senders(self) -> Ints:
        return (self.codes % (np.uint64(1) << _SENDER_BITS)).astype(np.int64)

    def is_to(self, recipients: Keys) -> Flags:
        return np.isin(self.codes >> _SENDER_BITS, recipients << _SENDER_BITS >> _SENDER_BITS)

    def take(self, chosen: Flags) -> "_Run":
        return _Run(self.codes[chosen], self.counts[chosen])


@dataclass(frozen=True)
class MessageCounts:
    """Sorted runs, each under half as long as the one before, so that adding to them is cheap."""

    runs: tuple[_Run, ...] = ()
    blank: int = 0  # messages with no recipient but their sender
    broadcasts: int = 0  # messages to more than the limit
    addressed: int = 0  # the other messages' recipients
    delivered: int = 0  # those among them who had sent something by then

    def runs_with(self, senders: Nodes, recipients: Keys) -> tuple[_Run, ...]:
        """Return the runs with one more message for each of these pairs."""
        if not len(senders):
            return self.runs
        runs = [*self.runs, _Run.of(_codes(senders, recipients), np.ones(len(senders), np.int32))]
        while len(runs) > 1 and 2 * len(runs[-1].codes) >= len(runs[-2].codes):
            last = runs.pop()
            codes = np.append(runs[-1].codes, last.codes)
            runs[-1] = _Run.of(codes, np.append(runs[-1].counts, last.counts))
        if len((oldest := runs[0]).codes) > MOST_PAIRS:
            busy = oldest.counts > np.median(oldest.counts)
            runs[0] = _Run(oldest.codes[busy], oldest.counts[busy])
        return tuple(run for run in runs if len(run.codes))

    def between(self, senders: Ints, recipients: Keys) -> Ints:
        """Return the messages of each of these pairs."""
        wanted = _codes(senders, recipients)
        messages = np.zeros(len(wanted), np.int64)
        for codes, counts in self.runs:
            places = codes.searchsorted(wanted) % len(codes)
            messages += counts[places] * (codes[places] == wanted)
        return messages

    def renumbered(self, numbers: Ints) -> "MessageCounts":
        """Return the counts with the senders' new, rising `numbers`, and none of those at −1."""
        runs = []
        for run in self.runs:
            senders = numbers[run.senders()]
            moved = _Run(_codes(senders.clip(0), run.codes >> _SENDER_BITS), run.counts)
            runs.append(moved.take(senders >= 0))
        return replace(self, runs=tuple(run for run in runs if len(run.codes)))

    def without(self, recipients: Keys) -> "MessageCounts":
        runs = (run.take(~run.is_to(recipients)) for run in self.runs)
        return replace(self, runs=tuple(run for run in runs if len(run.codes)))

    def has_recipient(self, key: Keys) -> bool:
        return any(run.is_to(key).any() for run in self.runs)

    def saved(self) -> SavedMessageCounts:
        return SavedMessageCounts(
            codes=[run.codes for run in self.runs],
            counts=[run.counts for run in self.runs],
            blank=self.blank,
            broadcasts=self.broadcasts,
            addressed=self.addressed,
            delivered=self.delivered,
        )

    @classmethod
    def restored(cls, saved: SavedMessageCounts) -> "MessageCounts":
        return cls(
            runs=tuple(map(_Run, saved.codes, saved.counts)),
            blank=saved.blank,
            broadcasts=saved.broadcasts,
            addressed=saved.addressed,
            delivered=saved.delivered,
        )


def _codes(senders: Ints | Nodes, recipients: Keys) -> Keys:
    codes: Keys = (recipients << _SENDER_BITS) + senders.astype(np.uint64)
    return codes
