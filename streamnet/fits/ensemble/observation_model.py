"""What the two links share: how a node's counts respond to its background and to the traces."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import scipy  # it loads `linalg`, which is slow to import, on first use

from streamnet.fits.ensemble.blocks import Blocks
from streamnet.fits.ensemble.drift import PathGradient
from streamnet.fits.ensemble.particles import Observations
from streamnet.model.arrays import Floats
from streamnet.model.history import History


class NodeFit(NamedTuple):
    """A node's terms, by column as in a `Posterior`, and draws of its expected events."""

    value: Floats
    deviation: Floats
    credit: Floats
    background: Floats  # [block, draw]
    triggered: Floats  # [block, draw]


class ObservationModel(ABC):
    """One target's weights and link. The EM loop improves them in place."""

    def __init__(self, history: History, blocks: Blocks, target: int, decay: float) -> None:
        self.history = history
        self.blocks = blocks
        self.target = target
        self.decay = decay
        self.first, self.stop = blocks.cut(*history.watched(target))
        self.bins = blocks.total(self.first, (self.stop - self.first).astype(np.float64))
        self.hours = history.hours_of(target)
        self.mass = blocks.total(self.first, self.hours.total(self.first, self.stop))
        steps, counts = history.cells(target)
        used = (counts > 0) & history.scored[steps]
        self.event_bins = history.steps.bin[steps[used]]
        self.event_counts = counts[used].astype(np.float64)
        self.events = blocks.total(self.event_bins, self.event_counts)
        self.weights = np.zeros(history.node_count)  # by source, inside the link
        self.triggered_events = 0.0  # as of the last M-step

    @abstractmethod
    def observations(self) -> Observations:
        """Return what the particle filter needs of this node, at the current parameters."""

    @abstractmethod
    def m_step(self, paths: Floats) -> PathGradient:
        """Improve the parameters, given paths of x as [block, path]. Return the gradient in x."""

    @abstractmethod
    def summarise(
        self, paths: Floats, own: float, noise: float, rng: np.random.Generator
    ) -> NodeFit:
        """Sum up the fit. `own` and `noise` are the node's, from its `DriftProcess`."""


def lost_to_drift(by_block: Floats, own: float, noise: float) -> Floats:
    """Return the information that some parameters lose because x is not known, as a matrix.

    `by_block[k, a]` is the information that block k's x shares with parameter a, and parameter 0
    is a shift of x. With C for that and P for the precision of x, the loss is Cᵀ·P⁻¹·C.
    """
    bands = np.outer([-own, 1 + own**2], np.ones(len(by_block)))
    bands[1, 0] -= own**2
    bands[1, -1] -= own**2
    bands /= noise**2
    bands[1] += by_block[:, 0]
    factor = scipy.linalg.cholesky_banded(bands), False
    lost: Floats = by_block.T @ scipy.linalg.cho_solve_banded(factor, by_block)
    return lost


def covariance_root(information: Floats, ridge: Floats) -> Floats:
    """Return R such that R·Rᵀ inverts the information, with `ridge` added to its diagonal."""
    scale = np.sqrt(np.maximum(information.diagonal(), 0) + ridge)
    values, vectors = np.linalg.eigh((information + np.diag(ridge)) / np.outer(scale, scale))
    root: Floats = vectors / np.sqrt(np.maximum(values, 1e-12)) / scale[:, None]
    return root
