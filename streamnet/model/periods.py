"""Every node's counts in periods of one length, which is how the pooled model reads a history."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.bins import MISSING
from streamnet.model.history import History

_MOST_CELLS = 40_000_000  # periods × nodes,
_AFFORDED = 100  # but so many periods are read of any number of nodes
_MOST_PERIODS = 20_000


class PeriodCounts(NamedTuple):
    """Period p has the bins `edges[p]:edges[p + 1]`. The last one ends with the history."""

    edges: Ints
    counts: sparse.csr_array  # [period, node]
    missing: sparse.csr_array  # [period, node]; the share of its bins that a table left blank
    observed: Floats  # [period]; the share of its bins that are in the history and in no outage

    @classmethod
    def of(cls, history: History, length: int) -> "PeriodCounts":
        """Count periods of `length` bins, as far back as the history goes or the cost allows."""
        steps = history.steps
        end = int(steps.bin[-1]) + 1
        most = min(max(_MOST_CELLS // history.node_count, _AFFORDED), _MOST_PERIODS)
        count = min(-((int(steps.bin[0]) - end) // length), most)
        edges = end + length * np.arange(-count, 1)

        first = int(steps.bin.searchsorted(edges[0]))
        periods = np.repeat((steps.bin[first:] - edges[0]) // length, np.diff(steps.starts[first:]))
        nodes = steps.nodes[steps.starts[first] :]
        counts = steps.counts[steps.starts[first] :]

        def summed(values: Floats, chosen: Flags) -> sparse.csr_array:
            at = periods[chosen], nodes[chosen]
            return sparse.csr_array((values[chosen], at), shape=(count, history.node_count))

        ends = np.column_stack(history.observed).ravel()
        so_far = np.append(0, np.cumsum(np.diff(ends) * (np.arange(1, len(ends)) % 2)))
        return cls(
            edges=edges,
            counts=summed(counts.astype(float), counts > 0),
            missing=summed(np.full(len(counts), 1 / length), counts == MISSING),
            observed=np.diff(np.interp(edges - end, ends - end, so_far)) / length,
        )

    @property
    def node_count(self) -> int:
        return int(self.counts.shape[1])

    def row(self, period: int) -> tuple[Floats, Floats]:
        """Return each node's count in a period, and the share of it in which it was watched."""
        watched = np.maximum(self.observed[period] - _dense_row(self.missing, period), 0)
        return _dense_row(self.counts, period), watched


def _dense_row(matrix: sparse.csr_array, row: int) -> Floats:
    own = slice(matrix.indptr[row], matrix.indptr[row + 1])
    dense = np.zeros(matrix.shape[1])
    dense[matrix.indices[own]] = matrix.data[own]
    return dense
