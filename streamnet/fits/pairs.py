"""The batch fit for events that have recipients: MM over the pairs that exchange messages."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from streamnet.model.arrays import Floats, Ints
from streamnet.model.features import LIVE_TRACE, MIN_EXPOSURE
from streamnet.model.history import History
from streamnet.model.pair_posterior import PairPosterior
from streamnet.model.posterior import EVIDENCE_EVENTS
from streamnet.model.slots import WHOLE

BYTES_PER_ENTRY = 60  # that building the design takes
_ENOUGH_GAIN = 1e-7  # in log-likelihood per event, of one more step


class PairFit(NamedTuple):
    posterior: PairPosterior
    log_likelihood: float
    converged: bool


class PairDesign:
    """Which of its target's cells each message reaches. A node's own events reach it too.

    A term is one of `History.series`: first each node's self-weight, and then each channel's.
    """

    def __init__(self, history: History, decay: float) -> None:
        assert history.channels
        self.history = history
        self.decay = decay
        nodes = np.arange(history.node_count)
        self.sources = np.append(nodes, history.channels.sources)
        self.targets = np.append(nodes, history.channels.targets)
        series = history.series
        self._terms = np.repeat(np.arange(len(self.sources)), np.diff(series.starts[:-1]))
        self._sent = series.step_bins[series.steps]
        self.cell_targets = self._terms[: len(history.by_node.steps)]

        steps = len(series.step_bins)
        cells = self.cell_targets * steps + history.by_node.steps
        before = self.targets[self._terms] * steps
        life = int(np.log(LIVE_TRACE) / np.log(decay)) + 1
        self._first: Ints = cells.searchsorted(before + series.steps, "right")
        stop = cells.searchsorted(
            before + series.step_bins.searchsorted(self._sent + life, "right")
        )
        self._reached: Ints = stop - self._first

    @property
    def entries(self) -> int:
        return int(self._reached.sum())

    def features(self) -> sparse.csr_array:
        """Return the features as [cell, term], with the cells of `History.by_node`."""
        messages = np.repeat(np.arange(len(self._sent)), self._reached)
        offsets = self._first - (np.cumsum(self._reached) - self._reached)
        cells = np.arange(len(messages)) + offsets[messages]
        delays = self._sent[cells] - self._sent[messages]
        values = (
            self.history.series.counts[messages] * (1 - self.decay) * self.decay ** (delays - 1)
        )
        shape = len(self.cell_targets), len(self.sources)
        return sparse.csr_array((values, (cells, self._terms[messages])), shape)

    def exposures(self) -> Floats:
        """Return each term's feature summed over all bins, as [term]."""
        spent = 1 - self.decay ** (self.history.steps.bin[-1] - self._sent)
        return np.maximum(
            np.bincount(self._terms, self.history.series.counts * spent), MIN_EXPOSURE
        )


def fit_pairs(design: PairDesign, max_iterations: int) -> PairFit:
    """Maximise the likelihood by the steps weight ← weight · Σ n·feature/λ / exposure.

    While the steps gain they are stretched, by a growing power of that ratio.
    """
    history = design.history
    nodes = history.node_count
    counts = history.by_node.counts
    cells = np.arange(len(counts))
    baselines = sparse.csr_array((history.cell_levels, (cells, design.cell_targets)))
    features = sparse.hstack((baselines, design.features()), format="csr")
    transposed = features.T.tocsr()
    exposures = np.append(np.maximum(history.exposures, MIN_EXPOSURE), design.exposures())

    def likelihood(weights: Floats) -> tuple[float, Floats]:
        rates = features @ weights + 1e-300
        return float((counts * np.log(rates)).sum() - (exposures * weights).sum()), rates

    weights = np.append(history.node_events / exposures[:nodes], np.full(len(design.sources), 0.1))
    score, rates = likelihood(weights)
    stretch = 1.0
    converged = False
    for _ in range(max_iterations):
        ratios = transposed @ (counts / rates) / exposures
        before = score
        score, rates = likelihood(stepped := weights * np.minimum(ratios**stretch, 1e6))
        if score < before:
            stretch = 1.0
            score, rates = likelihood(stepped := weights * ratios)
        elif converged := bool(score - before < _ENOUGH_GAIN * counts.sum()):
            weights = stepped
            break
        stretch = min(1.5 * stretch, 16)
        weights = stepped

    credit = weights * (transposed @ (counts / rates))
    information = transposed.power(2) @ (counts / rates**2)
    posterior = PairPosterior(
        shard=WHOLE,
        baselines=weights[:nodes],
        baseline_credit=credit[:nodes],
        sources=design.sources,
        targets=design.targets,
        value=weights[nodes:],
        shape=(weights**2 * information)[nodes:],
        credit=credit[nodes:],
        evidence_shape=EVIDENCE_EVENTS,
    )
    return PairFit(posterior, score - float(special.gammaln(counts + 1).sum()), converged)
