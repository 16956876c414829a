"""The model that a network has to beat: each node at its own rate, under the shared rhythm."""

import math

import numpy as np
from scipy.special import gammaln

from streamnet.model.arrays import Floats, Nodes, kernel, with_room
from streamnet.model.bins import MISSING, Steps

# The shape of each rate's Gamma prior: its starting value is worth half an event.
_PRIOR_SHAPE = 0.5


class NullModel:
    """Each rate is a Gamma that learns bin by bin. Its predictive likelihood has a closed form."""

    def __init__(self, rates: Floats) -> None:
        """Start from prior means `rates`: the events per bin of the nodes in the warm-up."""
        self._rates = rates
        self._nodes = 0
        self._by_node = np.zeros((0, 2))  # events, and the exposure that the node did not have
        self._totals = np.zeros(2)  # the exposure, and Σ log(levelⁿ / n!)

    def learn(self, steps: Steps, known: Nodes) -> None:
        """Take in some steps. `known` [step] is how many nodes have appeared by each."""
        self._by_node = with_room(self._by_node, int(known[-1]))
        _accumulate(steps, known, self._nodes, self._by_node, self._totals)
        self._nodes = int(known[-1])

    def log_likelihood(self) -> float:
        """Return the one-step predictive log-likelihood of all the bins so far, in nats."""
        events, unseen = self._by_node[: self._nodes].T
        start = np.full(self._nodes, _PRIOR_SHAPE / self._rates.mean())
        start[: len(self._rates)] = _PRIOR_SHAPE / self._rates[: self._nodes]
        shape = _PRIOR_SHAPE + events
        rate = start + self._totals[0] - unseen
        each = (
            gammaln(shape)
            - gammaln(_PRIOR_SHAPE)
            + _PRIOR_SHAPE * np.log(start)
            - shape * np.log(rate)
        )
        return float(each.sum() + self._totals[1])

    def statistics(self) -> tuple[Floats, Floats]:
        """Return all that it has learnt: [node, events | exposure missed], and the two totals."""
        return self._by_node[: self._nodes], self._totals

    def restore(self, by_node: Floats, totals: Floats) -> None:
        """Carry on from what `statistics` returned."""
        self._by_node = by_node.copy()
        self._totals = totals.copy()
        self._nodes = len(by_node)


@kernel
def _accumulate(steps: Steps, known: Nodes, seen: int, by_node: Floats, totals: Floats) -> None:
    """Add some steps to the sufficient statistics. `seen` nodes had appeared before them."""
    level = 1.0
    log_level = 0.0
    for k in range(len(steps.bin)):
        for node in range(seen, known[k]):
            by_node[node, 1] = totals[0]
        seen = known[k]
        totals[0] += steps.elapsed[k]
        if steps.level[k] != level:
            level = steps.level[k]
            log_level = math.log(steps.level[k])
        for cell in range(steps.starts[k], steps.starts[k + 1]):
            n = steps.counts[cell]
            if n == MISSING:
                by_node[steps.nodes[cell], 1] += level
            else:
                by_node[steps.nodes[cell], 0] += n
                totals[1] += n * log_level - (math.lgamma(n + 1.0) if n > 1 else 0.0)
