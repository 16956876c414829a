"""Ensemble EM on a whole network, starting from its MM fit."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamnet.fits.design import design_for
from streamnet.fits.ensemble.bands import DRAWS, MOST_ROWS, Columns, bands_of, stacked
from streamnet.fits.ensemble.blocks import Blocks
from streamnet.fits.ensemble.drift import DriftProcess
from streamnet.fits.ensemble.ensemble import Ensemble
from streamnet.fits.ensemble.linear import LinearLink
from streamnet.fits.ensemble.logistic import LogisticLink
from streamnet.fits.ensemble.observation_model import ObservationModel
from streamnet.fits.ensemble.options import EMOptions, checked_steps
from streamnet.fits.mm import MMFit
from streamnet.model.arrays import Floats, Ints
from streamnet.model.errors import SettingsError
from streamnet.model.features import (
    BASELINE,
    SOURCES,
)
from streamnet.model.history import History
from streamnet.model.posterior import Posterior
from streamnet.model.slots import Slots

# The persistence of a node's drift when EM begins, per block.
_FIRST_PERSISTENCE = 0.9
# The standard deviation of its log background then.
_FIRST_SPREAD = 0.5
_LEAST_BACKGROUND = 0.25  # of a node's events, at the start; MM can put a drifting one at zero
# The iterations that also try a slower and a faster drift.
_PACE_SEARCHES = (2, 5)
# Below this effective share of the particles, a note warns that the bands are too narrow.
_LEAST_SURVIVAL = 0.2


@dataclass(frozen=True)
class EMFit:
    """The result of an ensemble fit.

    `value`, `deviation` and `credit` are [row, slot], as in a `Posterior`.

    `parameters` has arrays by node, with NaN where one does not apply:

        background       mean background events per bin, at a rhythm of 1
        drift_half_life  bins in which half of a departure from the usual background fades
        drift_spread     the standard deviation of the log background, apart from diffusion
        triggered_share  of the node's events
        diffusion        with a group: the share of a node's drift that follows the others'
        ceiling, floor   with the logistic link: the most and the fewest expected events per bin

    `bands` has a row per node and stretch of time: node, first_bin (since the epoch), bins (those
    watched) and events, and then intensity, background and triggered, in expected events per bin,
    each with a _low and a _high that make a 90% band. A node with no events has no rows.
    """

    slots: Slots
    value: Floats
    deviation: Floats
    credit: Floats
    decay: float
    log_likelihood: float
    converged: bool
    notes: tuple[str, ...]
    parameters: dict[str, Floats]
    bands: Columns

    def posterior(self) -> Posterior:
        return Posterior.fitted(self.slots, self.value, self.deviation, self.credit)


class _Outcome(NamedTuple):
    """How the fit of one group ended. `survival` is as in `ParticleHistory`."""

    log_likelihood: float
    settled: bool
    survival: float


def fit_em(
    history: History,
    start: MMFit,
    options: EMOptions,
    progress: Callable[[int], None] | None = None,
) -> EMFit:
    """Fit drifting backgrounds and the weights by EM, from an MM fit of the same history.

    The decay stays the start's. `progress` is called with the number of nodes finished.
    """
    nodes = history.node_count
    if start.slots.nodes != nodes:
        raise SettingsError(
            f"The start has {start.slots.nodes:,} nodes and the feed has {nodes:,}. Start from an "
            "MM fit of the same feed."
        )
    if history.background:  # the hidden x takes the place of the wave and the level
        history = history.under(history.background.hours_alone())
    fitter = _GroupFitter(history, start, options, checked_steps(history, start.decay, options))
    groups = [tuple(sorted(options.group))] if options.group else []
    groups += [(node,) for node in history.slots.targets.tolist() if node not in options.group]
    outcomes = []
    done = 0
    pool = ThreadPoolExecutor(options.threads)
    try:
        for group, outcome in zip(groups, pool.map(fitter.fit, groups), strict=True):
            # Each node gets the group's outcome, but its likelihood counts once.
            outcomes.append(outcome)
            outcomes.extend(outcome._replace(log_likelihood=0.0) for _ in group[1:])
            done += len(group)
            if progress:
                progress(done)
    finally:
        pool.shutdown(cancel_futures=True)
    return EMFit(
        slots=start.slots,
        value=fitter.value,
        deviation=fitter.deviation,
        credit=fitter.credit,
        decay=start.decay,
        log_likelihood=math.fsum(outcome.log_likelihood for outcome in outcomes),
        converged=all(outcome.settled for outcome in outcomes),
        notes=tuple(_notes(outcomes, start, options)),
        parameters=fitter.parameters,
        bands=stacked([fitter.bands[node] for node in sorted(fitter.bands)]),
    )


def _notes(outcomes: list[_Outcome], start: MMFit, options: EMOptions) -> Iterator[str]:
    """Yield a sentence for each way in which the fit fell short. There is an outcome per node."""
    of_all = f"of {len(outcomes):,} nodes"
    if unsettled := sum(not outcome.settled for outcome in outcomes):
        yield (
            f"EM had not settled for {unsettled:,} {of_all} after {options.max_iterations:,} "
            "iterations. Allow more."
        )
    if degenerate := sum(outcome.survival < _LEAST_SURVIVAL for outcome in outcomes):
        yield (
            f"Few particles carried the weight for {degenerate:,} {of_all}, so their bands are too "
            "narrow. Use more particles, or a smaller group."
        )
    if start.decays is not None:
        yield "EM uses the network's one half-life, not those that MM found for nodes or pairs."


class _GroupFitter:
    """Fits groups, from any thread: each has its own generator and writes only its own rows."""

    def __init__(self, history: History, start: MMFit, options: EMOptions, steps: Ints) -> None:
        self.history = history
        self.start = start
        self.options = options
        self.steps = steps
        self.design = design_for(history, start.decay) if options.link == "lgcp" else None
        self.value = start.value.copy()
        self.credit = start.credit.copy()
        self.deviation = start.deviation.copy()
        names = ["background", "drift_half_life", "drift_spread", "triggered_share"]
        if options.group:
            names.append("diffusion")
        if options.link == "logistic":
            names += ["ceiling", "floor"]
        self.parameters = {name: np.full(history.node_count, np.nan) for name in names}
        self.bands: dict[int, Columns] = {}
        self.most_rows = max(MOST_ROWS // history.node_count, 1)

    def fit(self, group: tuple[int, ...]) -> _Outcome:
        """Fit each of a group's nodes alone, and then together if there are several."""
        steps = int(self.steps[list(group)].max())
        if not steps:
            return _Outcome(0.0, True, 1.0)
        blocks = Blocks.covering(self.history, group, steps)
        rng = np.random.default_rng([self.options.seed, *group])
        alone = [self._fit_alone(node, blocks, rng) for node in group]
        if len(group) == 1:
            return self._record(alone[0])
        # A joint filter is too noisy to find each node's drift from afar, so it starts from theirs.
        apart = DriftProcess(*np.concatenate([ensemble.drift for ensemble in alone], axis=1))
        drift = DriftProcess.of(apart.level, apart.persistence, (1 - apart.own) / 4, apart.spread)
        links = [ensemble.links[0] for ensemble in alone]
        joint = Ensemble(links, drift, self.options.particles * len(group), rng)
        joint.run(self.options.max_iterations)
        return self._record(joint)

    def _fit_alone(self, node: int, blocks: Blocks, rng: np.random.Generator) -> Ensemble:
        """Run EM for one node, with no diffusion."""
        link, level = self._initial_link(node, blocks)
        drift = DriftProcess.of(
            level=np.array([level]),
            persistence=np.array([_FIRST_PERSISTENCE]),
            diffusion=np.zeros(1),
            spread=np.array([_FIRST_SPREAD]),
        )
        ensemble = Ensemble([link], drift, self.options.particles, rng)
        ensemble.run(self.options.max_iterations, _PACE_SEARCHES)
        return ensemble

    def _initial_link(self, node: int, blocks: Blocks) -> tuple[ObservationModel, float]:
        """Return a node's link and the level of its log background, as MM would have them."""
        start = self.start
        row = node // self.start.slots.shard.stride
        weights = start.value[row, SOURCES]
        link = (
            LinearLink(
                design=self.design,
                blocks=blocks,
                target=node,
                decay=start.decay,
                weights=weights,
                sparsity=start.sparsity,
            )
            if self.design
            else LogisticLink(self.history, blocks, node, start.decay)
        )
        rate = link.events.sum() / link.mass.sum()
        baseline = min(max(start.value[row, BASELINE], _LEAST_BACKGROUND * rate), rate)
        if isinstance(link, LogisticLink):
            return link, link.imitate(baseline, weights)
        return link, math.log(baseline)

    def _record(self, ensemble: Ensemble) -> _Outcome:
        """Finish a fit, and write its nodes' terms, parameters and bands."""
        filtered, node_fits = ensemble.finish(DRAWS)
        drift = ensemble.drift
        width = ensemble.links[0].blocks.width
        half_lives = -width / np.log2(np.maximum(drift.persistence, 1e-9))
        for at, (link, node_fit) in enumerate(zip(ensemble.links, node_fits, strict=True)):
            node = link.target
            row = node // self.start.slots.shard.stride
            self.value[row] = node_fit.value
            self.deviation[row] = node_fit.deviation
            self.credit[row] = node_fit.credit
            self.bands[node] = bands_of(link, node_fit, self.most_rows)
            found = {
                "background": node_fit.value[BASELINE],
                "drift_half_life": half_lives[at],
                "drift_spread": drift.spread[at],
                "triggered_share": math.fsum(node_fit.credit[SOURCES]) / math.fsum(node_fit.credit),
            }
            if len(node_fits) > 1:
                found["diffusion"] = drift.diffusion[at]
            if isinstance(link, LogisticLink):
                ceiling = link.ceiling
                found |= {"ceiling": ceiling, "floor": ceiling / (1 + link.odds)}
            for name, number in found.items():
                self.parameters[name][node] = number
        return _Outcome(filtered.log_likelihood, ensemble.settled, filtered.survival)
