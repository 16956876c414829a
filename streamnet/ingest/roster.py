"""When each node was last heard, and so which nodes retire, at bins that event time alone fixes."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Ints
from streamnet.model.bins import Bins
from streamnet.state.schema.session import SavedRoster

# The recent bins are learnt again at each retirement, so nodes retire in groups. There are at most
# so many in each `--forget-after`, and up to one in so many nodes may make way at a time.
_GROUPS = 4


class Tenure(NamedTuple):
    """When nodes retire. None sets no such limit."""

    max_nodes: int | None = None
    forget_after: int | None = None  # nanoseconds


class Roster:
    """Times each node's silence, in bins.

    An outage is not silence, so a gap in the whole feed counts for only a part of `forget_after`.
    """

    def __init__(self, tenure: Tenure, bin_ns: int) -> None:
        self.tenure = tenure
        self.retired = 0
        self.made_way_after: int | None = None  # the shortest silence in the latest such group
        self._limit = tenure.forget_after and -(-tenure.forget_after // bin_ns)
        self._pause = max(self._limit // _GROUPS, 1) if self._limit else 2**62
        self._last_bin: int | None = None
        self._clock = 0  # at that bin. The next two are on this clock
        self._heard = np.zeros(0, np.int64)  # [node]
        self._retired_at = 0

    def _clocks(self, index: Ints) -> Ints:
        """Return the clock at each of these coming, rising bins."""
        gaps = np.diff(index, prepend=index[0] if self._last_bin is None else self._last_bin)
        return np.asarray(self._clock + np.cumsum(np.minimum(gaps, self._pause)))

    def hear(self, bins: Bins) -> None:
        """Take the bins that have just closed."""
        if len(bins):
            clocks = self._clocks(bins.index)
            self.grow(bins.node_count)
            np.maximum.at(self._heard, bins.nodes, clocks[bins.cell_bins()])
            self._clock = int(clocks[-1])
            self._last_bin = int(bins.index[-1])

    def grow(self, nodes: int) -> None:
        if nodes > len(self._heard):
            self._heard = np.pad(self._heard, (0, nodes - len(self._heard)))

    def may_retire(self, names: int) -> bool:
        """Return whether a retirement can be due, with so many names in open and closed bins."""
        return bool(self._limit) or names > (self.tenure.max_nodes or names)

    def next_check(self, index: Ints, first_bins: Ints) -> int | None:
        """Return the first coming bin before which a node may have to retire.

        `index` has the coming bins, and `first_bins` the first of each new node. Both rise.
        """
        due: list[int] = []
        if most := self.tenure.max_nodes:
            room = most - len(self._heard)
            due += (index if room < 0 else first_bins[room:])[:1].tolist()
        if self._limit:
            clocks = self._clocks(index)
            longest_ago = self._heard.min(initial=clocks[0])
            deadline = max(longest_ago + self._limit, self._retired_at + self._pause)
            due += index[clocks >= deadline][:1].tolist()
        return min(due, default=None)

    def retire(self, bin: int, present: Ints, newcomers: int) -> Ints | None:
        """Return the nodes that stay for the next bin, in which those `present` have events.

        It is None if all of them stay.
        """
        clock = int(self._clocks(np.array([bin]))[0])
        silences = clock - self._heard
        silences[present] = 0
        leaving = np.zeros(len(silences), bool)
        most = self.tenure.max_nodes
        excess = len(silences) + newcomers - most if most else 0
        if self._limit and (excess > 0 or clock >= self._retired_at + self._pause):
            leaving = silences >= self._limit
        if most and excess > leaving.sum() and silences.any():
            longest = np.argsort(-silences, kind="stable")[: max(excess, most // _GROUPS)]
            # Beyond those that must go, only nodes that are about as long silent go with them.
            longest = longest[2 * silences[longest] > silences[longest[:excess]].min()]
            leaving[longest] = True
            self.made_way_after = int(silences[longest].min())
        if not leaving.any():
            return None
        self.retired += int(leaving.sum())
        self._retired_at = clock
        staying = np.flatnonzero(~leaving)
        self.keep(staying)
        return staying

    def keep(self, nodes: Ints) -> None:
        self._heard = self._heard[nodes]

    def saved(self) -> SavedRoster:
        return SavedRoster(
            last_bin=self._last_bin,
            clock=self._clock,
            heard=self._heard,
            retired_at=self._retired_at,
            retired=self.retired,
            made_way_after=self.made_way_after,
        )

    def restore(self, saved: SavedRoster) -> None:
        self._last_bin = saved.last_bin
        self._clock = saved.clock
        self._heard = saved.heard
        self._retired_at = saved.retired_at
        self.retired = saved.retired
        self.made_way_after = saved.made_way_after
