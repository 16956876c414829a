"""A decay of its own for one target, or for each of its sources."""

import numpy as np
import scipy  # it loads `optimize`, which is slow to import, on first use
from scipy import special

from streamnet.fits.design import Problem, dense_problem, traces_at
from streamnet.fits.solver import Penalty, intensities, objective, solve
from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.features import LIVE_TRACE
from streamnet.model.history import History

LOGIT_RANGE = (-7.0, 14.0)  # decays from 0.001 to half-lives of 800,000 bins


class OwnDecays:
    """One target's regression on some of its sources, as a function of their decays."""

    def __init__(
        self, history: History, target: int, shared: Problem, sources: Ints | Nodes
    ) -> None:
        self._shared = shared
        cells = (history.cells(source) for source in sources)
        self._cells = [(history.steps.bin[steps], counts) for steps, counts in cells]
        self._ends = np.column_stack(history.watched(target)).ravel()

    def problem(self, decays: Floats) -> tuple[Problem, Floats, Floats]:
        """The regression, and the derivatives of its features and exposures by the decays."""
        shared, width = self._shared, len(decays) + 1
        x, x_slope = np.zeros((2, len(shared.bins), width))
        exposure, exposure_slope = np.zeros((2, width))
        x[:, 0], exposure[0] = shared.x[shared.first], shared.exposure[0]
        for column, (cells, decay) in enumerate(zip(self._cells, decays, strict=True), 1):
            trace, slope, _ = traces_at(*cells, shared.bins, decay)
            x[:, column], x_slope[:, column] = (1 - decay) * trace, (1 - decay) * slope - trace
            # Over a range of bins, the exposure is what came in less what the trace gained.
            ends = traces_at(*cells, self._ends, decay)
            gained, gained_slope, events = (ends[:, 1::2] - ends[:, ::2]).sum(axis=1)
            exposure[column] = max(events - gained, LIVE_TRACE)
            exposure_slope[column] = -gained_slope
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
        """Improve `w` in place, from one shared decay. Returns the problem at the decays found.

        The weights are solved at each trial, so the gradient by a decay has no term through them.
        """
        sources, (c, d) = len(w) - 1, beta

        def loss(logits: Floats) -> tuple[float, Floats]:
            decays = special.expit(logits)
            problem, x_slope, exposure_slope = self.problem(np.resize(decays, sources))
            solve(problem, penalty, w, max_iterations)
            surprise = problem.counts / intensities(problem, w)
            price = 1 + penalty.sparsity / (1 + w * problem.exposure)
            slope = (w * ((surprise[:, None] * x_slope).sum(axis=0) - price * exposure_slope))[1:]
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
