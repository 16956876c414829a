"""A decay of its own for one target, or for each of its sources."""

import numpy as np
import scipy  # it loads `optimize`, which is slow to import, on first use
from scipy import special

from streamnet.fits.design import Problem, dense_problem
from streamnet.fits.solver import Penalty, intensities, objective, solve
from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.features import (
    BASELINE,
    MIN_EXPOSURE,
    SOURCES,
    column_count,
    column_of,
    events_of,
    exposures_over,
    features_at,
)
from streamnet.model.history import History

LOGIT_RANGE = (-7.0, 14.0)  # decays from 0.001 to half-lives of 800,000 bins


class OwnDecays:
    """One target's regression on some of its sources, as a function of their decays."""

    def __init__(
        self, history: History, target: int, shared: Problem, sources: Ints | Nodes
    ) -> None:
        self._shared = shared
        self._events = [events_of(history.source_events, source) for source in sources.tolist()]
        self._watched = history.watched(target)

    def problem(self, decays: Floats) -> tuple[Problem, Floats, Floats]:
        """Return the regression at `decays` [source], and two derivatives by those decays.

        They are of its features, as [row, slot], and of its exposures, as [slot].
        """
        shared = self._shared
        width = column_count(len(decays))
        x, x_slope = np.zeros((2, len(shared.bins), width))
        exposure, exposure_slope = np.zeros((2, width))
        x[:, BASELINE] = shared.x[shared.first]
        exposure[BASELINE] = shared.exposure[BASELINE]
        for place, (events, decay) in enumerate(zip(self._events, decays, strict=True)):
            slot = column_of(place)
            x[:, slot], x_slope[:, slot] = features_at(*events, shared.bins, decay)
            exposures, slopes = exposures_over(*events, *self._watched, decay)
            exposure[slot] = max(exposures.sum(), MIN_EXPOSURE)
            exposure_slope[slot] = slopes.sum()
        return dense_problem(x, shared.counts, exposure, shared.bins), x_slope, exposure_slope

    def fit(
        self,
        w: Floats,
        decay: float,
        per_pair: bool,
        penalty: Penalty,
        beta: tuple[float, float],
        max_iterations: int,
    ) -> tuple[Problem, Floats, bool]:
        """Fit the decays by L-BFGS from one shared `decay`, and improve `w` [slot] in place.

        Returns the problem at the decays found, those decays as [source], and whether it converged.
        `beta` is each decay's Beta prior. The weights are solved at each trial, so the gradient by
        a decay has no term through them.
        """
        sources = len(w[SOURCES])
        c, d = beta

        def loss(logits: Floats) -> tuple[float, Floats]:
            decays = special.expit(logits)
            problem, x_slope, exposure_slope = self.problem(np.resize(decays, sources))
            solve(problem, penalty, w, max_iterations)
            count_ratio = problem.counts / intensities(problem, w)
            price = 1 + penalty.sparsity / (1 + w * problem.exposure)
            by_slot = w * ((count_ratio[:, None] * x_slope).sum(axis=0) - price * exposure_slope)
            slope = by_slot[SOURCES]
            slope = (slope if per_pair else slope.sum()) * decays * (1 - decays)
            prior = ((c - 1) * np.log(decays) + (d - 1) * np.log1p(-decays)).sum()
            slope += (c - 1) * (1 - decays) - (d - 1) * decays
            return -objective(problem, penalty, w) - prior, -slope

        start = np.full(sources if per_pair else 1, special.logit(decay))
        found = scipy.optimize.minimize(
            loss,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[LOGIT_RANGE] * len(start),
            options={"maxiter": max_iterations, "ftol": 1e-11, "gtol": 1e-3},
        )
        decays = np.resize(special.expit(found.x), sources)
        problem = self.problem(decays)[0]
        _, solved = solve(problem, penalty, w, max_iterations)
        # The line search gives up at kinks, where an edge enters or leaves; that is an optimum too.
        return problem, decays, solved and found.nit < max_iterations
