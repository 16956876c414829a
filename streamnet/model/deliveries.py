"""Who received the events of closed bins.

With recipients, a source's term for a target counts only the messages that were addressed to it.
Those messages are the pair's channel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints, Nodes
from streamnet.model.estimates import places_among
from streamnet.model.slots import Shard


class Deliveries(NamedTuple):
    """One entry for each message and each other node that received it.

    They are sorted by bin, then by target, and then by source.
    """

    bins: Ints  # since the epoch
    sources: Nodes
    targets: Nodes

    def take(self, chosen: Flags | Ints | slice) -> "Deliveries":
        return Deliveries(self.bins[chosen], self.sources[chosen], self.targets[chosen])

    def within(self, index: Ints) -> "Deliveries":
        """Return those from the first of these rising bins to the last."""
        if not len(index):
            return self.take(slice(0))
        return self.take(slice(*self.bins.searchsorted((index[0], index[-1] + 1))))

    def into(self, shard: Shard) -> "Deliveries":
        """Return those to a shard's targets."""
        return self if shard.stride == 1 else self.take(self.targets % shard.stride == shard.first)

    def along(self, sources: Nodes, targets: Nodes) -> "Deliveries":
        """Return those that follow one of these edges."""
        ends = (self.sources, self.targets, sources, targets)
        return self.take(places_among(*(nodes.astype(np.int64) for nodes in ends)) >= 0)

    @classmethod
    def join(cls, parts: Sequence["Deliveries"]) -> "Deliveries":
        """Concatenate those of consecutive runs of bins."""
        none = cls(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.int32))
        return cls._make(map(np.concatenate, zip(none, *parts, strict=True)))


class Channels(NamedTuple):
    """The deliveries of each pair, sorted by target and then by source.

    Channel c has the messages `starts[c]:starts[c + 1]`, oldest first.
    """

    sources: Ints  # [channel]
    targets: Ints  # [channel]
    starts: Ints
    steps: Ints  # [message]; the place of its bin among the listed ones

    @classmethod
    def of(cls, deliveries: Deliveries, index: Ints) -> "Channels":
        """Sort the deliveries of the listed bins `index` by pair."""
        keys = deliveries.targets.astype(np.int64) << 32 | deliveries.sources
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        return cls(
            sources=keys[firsts] & 0xFFFFFFFF,
            targets=keys[firsts] >> 32,
            starts=np.append(firsts, len(keys)),
            steps=index.searchsorted(deliveries.bins)[order],
        )

    @property
    def messages(self) -> Ints:
        """How many each channel has, as [channel]."""
        return np.diff(self.starts)

    def find(self, sources: Ints, targets: Ints) -> Ints:
        """Return each pair's channel, or the number of channels for a pair that has none."""
        keys = np.append(self.targets << 32 | self.sources, np.iinfo(np.int64).max)
        wanted = targets << 32 | sources
        places = keys.searchsorted(wanted)
        return np.where(keys[places] == wanted, places, len(self.sources))

    def messages_between(self, sources: Ints, targets: Ints) -> Floats:
        """Return how many messages each of these pairs has."""
        return np.append(self.messages, 0.0)[self.find(sources, targets)]
