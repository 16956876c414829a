"""The EM iteration for one node, or for a group whose backgrounds diffuse into each other."""

from collections.abc import Sequence

import numpy as np

from streamnet.fits.ensemble.drift import DriftProcess, refit
from streamnet.fits.ensemble.observation_model import NodeFit, ObservationModel
from streamnet.fits.ensemble.particles import Observations, ParticleHistory, draw_paths, run_filter

_WINDOW = 4  # iterations that are averaged to see through the sampling noise
# The factors by which a search for the drift's pace slows it: not at all, slower and faster.
_SLOWDOWNS = (1.0, 4.0, 0.25)


def path_count(particles: int) -> int:
    """Return the paths to draw for each M-step: the paper's quarter of the particles."""
    return max(particles // 4, 4)


class Ensemble:
    """The state of EM for a group: each node's link, and the drift of their backgrounds."""

    def __init__(
        self,
        links: Sequence[ObservationModel],
        drift: DriftProcess,
        particles: int,
        rng: np.random.Generator,
    ) -> None:
        self.links = links
        self.drift = drift
        self.particles = particles
        self.rng = rng
        self.scores: list[float] = []  # the log-likelihood before each iteration
        self._triggered: list[list[float]] = []

    def run(self, max_iterations: int, pace_searches: Sequence[int] = ()) -> None:
        """Iterate until settled. The iterations in `pace_searches` also search for the pace."""
        for iteration in range(max_iterations):
            self.iterate(search_pace=iteration in pace_searches)
            if self.settled:
                break

    def iterate(self, search_pace: bool = False) -> None:
        """Run one E-step and one M-step.

        With `search_pace`, first try a slower and a faster drift, which EM is slow to find.
        """
        observations = self._observations()
        steps = self.links[0].blocks.count
        drifts = (
            [self.drift.slowed(by, steps) for by in _SLOWDOWNS] if search_pace else [self.drift]
        )
        tried = (
            (run_filter(observations, drift, self.particles, self.rng), drift) for drift in drifts
        )
        filtered, drift = max(tried, key=lambda pair: pair[0].log_likelihood)
        paths = draw_paths(filtered, drift, path_count(self.particles), self.rng)
        gradients = [node.m_step(own) for node, own in zip(self.links, paths, strict=True)]
        self.drift = refit(drift, paths, gradients)
        self.scores.append(filtered.log_likelihood)
        self._triggered.append([node.triggered_events for node in self.links])

    @property
    def settled(self) -> bool:
        """Whether the likelihood has stopped rising, and each node's triggered events moving.

        Both compare the last two windows. Events may move by a fifth of their Poisson error, or
        by as much as the sampling noise explains.
        """
        if len(self.scores) < 3 * _WINDOW:
            return False
        earlier, later = np.reshape(self.scores[-2 * _WINDOW :], (2, _WINDOW))
        rising = later.mean() - earlier.mean() > 0.5 + later.std(ddof=1)
        before, after = np.reshape(self._triggered[-2 * _WINDOW :], (2, _WINDOW, -1))
        allowed = 0.5 + np.sqrt([node.events.sum() for node in self.links]) / 5
        moved = np.abs(after.mean(axis=0) - before.mean(axis=0))
        jitter = np.diff(np.vstack((before, after)), axis=0).std(axis=0)
        return not rising and bool((moved <= np.maximum(allowed, 3 * jitter)).all())

    def finish(self, draws: int) -> tuple[ParticleHistory, list[NodeFit]]:
        """Run a last E-step. Return its particles, and each node's fit from `draws` paths."""
        drift = self.drift
        filtered = run_filter(self._observations(), drift, self.particles, self.rng)
        paths = draw_paths(filtered, drift, draws, self.rng)
        return filtered, [
            node.summarise(paths[at], drift.own[at], drift.noise[at], self.rng)
            for at, node in enumerate(self.links)
        ]

    def _observations(self) -> Observations:
        return Observations.join([node.observations() for node in self.links])
