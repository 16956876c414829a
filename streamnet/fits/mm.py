"""The batch fit by majorisation-minimisation (MM), after the paper's section 3.

It finds the baselines and weights, and the decays if they are unknown.
"""

import math
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
import scipy  # it loads `optimize`, which is slow to import, on first use
from scipy import special

from streamnet.fits.design import Problem, design_bytes, design_for
from streamnet.fits.own_decays import LOGIT_RANGE, OwnDecays
from streamnet.fits.search import parabola_vertex
from streamnet.fits.solver import ROUGH, TIGHT, Penalty, objective, solve
from streamnet.fits.terms import describe, log_likelihood
from streamnet.model.arrays import Floats
from streamnet.model.errors import SettingsError
from streamnet.model.features import (
    BASELINE,
    SOURCES,
    column_of,
)
from streamnet.model.history import History
from streamnet.model.kernels import usable_threads
from streamnet.model.posterior import Posterior
from streamnet.model.slots import Slots

# The strengths of the sparse prior that are tried, in events charged to an edge.
_SPARSITIES = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
# The tolerance of a fit that only lets in the terms that the next one prunes.
_SEEDING_TOLERANCE = 2.0
# To choose the sparsity, the steps are cut into this many blocks,
_BLOCKS = 50
# and one in so many of those is held out.
_HELD_OUT_EVERY = 5
# The chosen sparsity reaches this share of the best held-out gain. The rest of the gain would cost
# many true edges.
_ENOUGH_GAIN = 0.9
_BASELINE_EVENTS = 0.5  # under the sparse prior, so that no event is ever impossible
_DECAY_EVENTS = 3.0  # how firmly a node's or pair's own decay is tied to the network's
# A price on weights makes the loss jump as they come and go. A parabola this wide, in the decay's
# logit, finds the peak beneath the jumps.
_SMOOTHED_OVER = 0.35
_FEW_NODES = 32  # up to here, every source gets a chance at its own decay
_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class MMOptions:
    """The settings of an MM fit."""

    fit_decay: Literal["no", "network", "node", "pair"] = "no"
    prior: Literal["none", "sparse", "paper"] = "none"
    baseline_prior: tuple[float, float] | None = None  # Gamma(shape, rate), per bin
    decay_prior: tuple[float, float] | None = None  # Beta(c, d)
    max_iterations: int = 500
    threads: int = 1
    sparsity: float | None = None  # of the sparse prior; chosen from the data if None
    tolerance: float = TIGHT
    # In the search for a decay, what each positive weight costs in log-likelihood. Where edges are
    # weak, a short half-life would otherwise win by fitting more of the noise.
    weight_price: float = 0.0

    def __post_init__(self) -> None:
        if self.fit_decay not in ("no", "network", "node", "pair"):
            raise SettingsError(f'fit_decay is "{self.fit_decay}". Use no, network, node or pair.')
        if self.prior not in ("none", "sparse", "paper"):
            raise SettingsError(f'prior is "{self.prior}". Use none, sparse or paper.')
        if self.max_iterations < 1:
            raise SettingsError("max_iterations must be at least 1.")
        gamma = self.baseline_prior
        beta = self.decay_prior
        if gamma and not (1 <= gamma[0] < math.inf and 0 <= gamma[1] < math.inf):
            raise SettingsError(
                "baseline_prior needs a shape of 1 or more and a rate of 0 or more."
            )
        if beta and not all(1 <= number < math.inf for number in beta):
            raise SettingsError("decay_prior needs two numbers of 1 or more.")
        if beta and self.fit_decay == "no":
            raise SettingsError("decay_prior has no use while the decay is fixed. Set fit_decay.")


@dataclass(frozen=True)
class MMFit:
    """The result of an MM fit. Arrays are [row, slot], as in a `Posterior`."""

    slots: Slots
    value: Floats
    deviation: Floats
    credit: Floats
    decay: float  # the network's
    decays: Floats | None  # where nodes or pairs have their own
    sparsity: float
    log_likelihood: float
    converged: bool

    def posterior(self) -> Posterior:
        return Posterior.fitted(self.slots, self.value, self.deviation, self.credit, self.decays)


def fit_mm(
    history: History,
    decay: float,
    options: MMOptions,
    start: Floats | None = None,
    progress: Callable[[int], None] | None = None,
) -> MMFit:
    """Fit each target of `history` by penalised maximum likelihood.

    `decay` is fixed, or else where its search begins. `start` [row, slot] is a first guess at the
    terms. `progress` is called with the number of targets finished.
    """
    fitter = _MMFitter(history, options, start)
    if options.fit_decay != "no":
        decay = fitter.best_decay(decay)
    if options.prior == "sparse":
        fitter.sparsity = options.sparsity or fitter.best_sparsity(decay)
    return fitter.finish(decay, progress)


def mm_bytes(history: History, decay: float) -> int:
    """Return about how many bytes `fit_mm` will take."""
    return design_bytes(history, decay) + 48 * history.slots.rows * history.slots.width


class _MMFitter:
    """The stages of a fit. It keeps the latest terms, so that each solve starts from the last."""

    def __init__(self, history: History, options: MMOptions, start: Floats | None) -> None:
        self.history = history
        self.options = options
        self.slots = slots = history.slots
        self.targets = slots.targets.tolist()
        self.value = np.zeros((slots.rows, slots.width)) if start is None else start.copy()
        self.sparsity = 0.0
        self.search_converged = True  # False if the search for the decay was cut short
        self.bins = float(history.steps.elapsed[history.scored].sum())

    def map_rows(self, work: Callable[[int], _Answer]) -> Generator[_Answer, None, None]:
        """Yield `work(row)` for each row in order, computed on the options' threads."""
        if usable_threads(self.options.threads) == 1:
            yield from map(work, range(self.slots.rows))
        else:
            with ThreadPoolExecutor(self.options.threads) as pool:
                yield from pool.map(work, range(self.slots.rows))

    def penalty(self, problem: Problem, sparsity: float) -> Penalty:
        """Return a target's log prior.

        The paper's prior holds the baseline at half the node's rate, as firmly as its data.
        """
        if self.options.baseline_prior:
            shape, rate = self.options.baseline_prior
        elif self.options.prior == "paper":
            shape = max(float(problem.counts.sum()) / 2, 1.0)
            rate = float(problem.exposure[BASELINE])
        elif self.options.prior == "sparse" and len(problem.counts):
            shape = 1 + _BASELINE_EVENTS
            rate = 0.0
        else:
            shape = 1.0
            rate = 0.0
        return Penalty(shape - 1, rate, sparsity)

    def decay_beta(self, otherwise: tuple[float, float]) -> tuple[float, float]:
        """Return the decay's Beta(c, d) prior: the user's, the paper's, or `otherwise`."""
        paper = 2.5 * self.bins, 12.5 * self.bins
        return self.options.decay_prior or (paper if self.options.prior == "paper" else otherwise)

    def best_decay(self, decay: float) -> float:
        """Return the decay that maximises the profile likelihood, searching from `decay`.

        It walks uphill in the logit to bracket the maximum, and refines that by Brent's method.
        """
        c, d = self.decay_beta((1.0, 1.0))
        losses: dict[float, float] = {}
        price = self.options.weight_price

        def loss(logit: float) -> float:
            if logit not in losses:
                trial = float(special.expit(logit))
                design = design_for(self.history, trial)

                def fitted(row: int) -> float:
                    problem = design.problem(self.targets[row])
                    w = self.value[row]
                    penalty = self.penalty(problem, 0.0)
                    solve(problem, penalty, w, self.options.max_iterations, self.options.tolerance)
                    return objective(problem, penalty, w) - price * np.count_nonzero(w[SOURCES])

                prior = (c - 1) * math.log(trial) + (d - 1) * math.log1p(-trial)
                losses[logit] = -sum(self.map_rows(fitted)) - prior
            return losses[logit]

        # A trace that outlives a tenth of the data cannot be told from a trend.
        low = LOGIT_RANGE[0]
        high = min(LOGIT_RANGE[1], max(math.log(self.bins / 10), 1.0))
        at = min(max(float(special.logit(decay)), low), high)
        for stride in (1.0, -1.0):
            while loss(further := min(max(at + stride, low), high)) < loss(at):
                at = further
        found = scipy.optimize.minimize_scalar(
            loss,
            bounds=(max(at - 1, low), min(at + 1, high)),
            method="bounded",
            options={
                "xatol": max(self.options.tolerance, 1e-3),
                "maxiter": self.options.max_iterations,
            },
        )
        self.search_converged = bool(found.success)
        best = min(losses, key=losses.__getitem__)
        if price and low + _SMOOTHED_OVER <= best <= high - _SMOOTHED_OVER:
            best = parabola_vertex(lambda logit: -loss(logit), best, _SMOOTHED_OVER)
        return float(special.expit(best))

    def best_sparsity(self, decay: float) -> float:
        """Return the mildest sparsity that predicts held-out bins nearly as well as the best."""
        steps = len(self.history.known)
        held_out = np.arange(steps) * _BLOCKS // steps % _HELD_OUT_EVERY == _HELD_OUT_EVERY // 2
        train, test = (
            design_for(self.history.scoring(part), decay) for part in (~held_out, held_out)
        )

        def scores(row: int) -> Floats:
            problem = train.problem(self.targets[row])
            unseen = test.problem(self.targets[row])
            w = self.value[row].copy()
            found = np.zeros(len(_SPARSITIES))
            if len(problem.counts):
                for at, sparsity in enumerate(_SPARSITIES):
                    penalty = self.penalty(problem, sparsity)
                    penalty = penalty._replace(events=penalty.events or _BASELINE_EVENTS)
                    solve(problem, penalty, w, self.options.max_iterations, ROUGH)
                    found[at] = log_likelihood(unseen, w)
            return found

        gains = np.sum(list(self.map_rows(scores)), axis=0)
        gains -= gains[0]
        return _SPARSITIES[int(np.argmax(gains >= _ENOUGH_GAIN * gains.max()))]

    def finish(self, decay: float, progress: Callable[[int], None] | None) -> MMFit:
        """Solve every target at the chosen decay and sparsity, and fit any decays of its own."""
        options = self.options
        design = design_for(self.history, decay)
        deviation, credit = np.zeros((2, *self.value.shape))
        decays = np.full(self.value.shape, decay) if options.fit_decay in ("node", "pair") else None
        beta = self.decay_beta((1 + _DECAY_EVENTS * decay / (1 - decay), 1 + _DECAY_EVENTS))

        def fitted(row: int) -> tuple[float, bool]:
            problem = design.problem(self.targets[row])
            w = self.value[row]
            # The sparse prior has many optima. Reach one by pruning, as the held-out fits did.
            milder = _SPARSITIES if options.sparsity is None else (0.0,)
            loose = ROUGH if options.sparsity is None else _SEEDING_TOLERANCE
            for sparsity in (*(mild for mild in milder if mild < self.sparsity), self.sparsity):
                penalty = self.penalty(problem, sparsity)
                tolerance = options.tolerance if sparsity == self.sparsity else loose
                _, converged = solve(problem, penalty, w, options.max_iterations, tolerance)
            _, deviation[row], credit[row], score = describe(problem, penalty, w)
            if decays is None or not len(problem.counts):
                return score, converged
            sources = self.slots.sources(self.targets[row])
            free = np.flatnonzero((w[SOURCES][: len(sources)] > 0) | (len(sources) <= _FEW_NODES))
            if len(free):
                columns = np.append(BASELINE, column_of(free))
                per_pair = options.fit_decay == "pair"
                own = OwnDecays(self.history, self.targets[row], problem, sources[free])
                part = w[columns]
                problem, found, converged = own.fit(
                    part, decay, per_pair, penalty, beta, options.max_iterations
                )
                if per_pair:
                    decays[row, columns[SOURCES]] = found
                else:
                    decays[row] = found[0]
                at = row, columns
                w[columns], deviation[at], credit[at], score = describe(problem, penalty, part)
            return score, converged

        total = 0.0
        converged = self.search_converged
        with closing(
            self.map_rows(fitted)
        ) as outcomes:  # if `progress` raises, the rest is dropped
            for done, (score, solved) in enumerate(outcomes, 1):
                total += score
                converged = converged and solved
                if progress:
                    progress(done)
        return MMFit(
            slots=self.slots,
            value=self.value,
            deviation=deviation,
            credit=credit,
            decay=decay,
            decays=decays,
            sparsity=self.sparsity,
            log_likelihood=total,
            converged=converged,
        )
