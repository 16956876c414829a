"""Ensemble EM as the paper runs it: from a given `Cox` model, a step per bin, all of θ free."""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np

from streamnet.fits.design import design_for
from streamnet.fits.ensemble.bands import DRAWS, Columns, bands_of, stacked
from streamnet.fits.ensemble.blocks import Blocks
from streamnet.fits.ensemble.drift import DriftProcess
from streamnet.fits.ensemble.ensemble import Ensemble
from streamnet.fits.ensemble.linear import LinearLink
from streamnet.fits.ensemble.logistic import LogisticLink
from streamnet.fits.ensemble.observation_model import ObservationModel
from streamnet.model.history import History
from streamnet_replay.cox import Cox


class CoxFit(NamedTuple):
    """The course and the result of a fit."""

    models: list[Cox]  # the start, and then the estimate after each iteration
    bands: Columns
    log_likelihood: float


def fit_cox(history: History, start: Cox, particles: int, iterations: int, seed: int) -> CoxFit:
    """Run a fixed number of EM iterations on all nodes together, from the model `start`."""
    ensemble = ensemble_at(history, start, particles, np.random.default_rng(seed))
    models = [start]
    for _ in range(iterations):
        ensemble.iterate()
        models.append(model_of(ensemble, start))
    filtered, node_fits = ensemble.finish(DRAWS)
    bands = stacked(list(map(bands_of, ensemble.links, node_fits)))
    return CoxFit(models, bands, filtered.log_likelihood)


def ensemble_at(history: History, model: Cox, particles: int, rng: np.random.Generator) -> Ensemble:
    """Return an ensemble whose parameters are the model's, with a block for each bin."""
    nodes = len(model.mu)
    dt = model.dt
    unit = _unit(model)
    blocks = Blocks.covering(history, range(nodes), sys.maxsize)
    redesign = partial(design_for, history)
    links: list[ObservationModel] = []
    for node, decay in enumerate(1 - model.omega2 * dt):
        weights = model.alpha[node] * unit / (1 - decay)
        if model.logistic is None:
            links.append(
                LinearLink(
                    design=redesign(decay),
                    blocks=blocks,
                    target=node,
                    decay=decay,
                    weights=weights,
                    sparsity=0.0,
                    redesign=redesign,
                )
            )
        else:
            link = LogisticLink(history, blocks, node, decay, fit_decay=True)
            link.ceiling, link.odds = model.logistic[:, node] * (dt, 1)
            link.weights = weights
            links.append(link)
    transition = model.transition()
    level = np.linalg.solve(np.eye(nodes) - transition, model.omega1 * model.mu * dt)
    own = transition.diagonal().copy()
    drift = DriftProcess(
        level + np.log(unit), own, transition.sum(axis=1) - own, model.epsilon * dt**0.5
    )
    return Ensemble(links, drift, particles, rng)


def model_of(ensemble: Ensemble, like: Cox) -> Cox:
    """Return an ensemble's parameters in the paper's symbols, with the structure of `like`."""
    drift = ensemble.drift
    links = ensemble.links
    dt = like.dt
    unit = _unit(like)
    from_each = drift.shared / max(len(links) - 1, 1)
    kept = drift.own + from_each
    level = drift.level - np.log(unit)
    push = level - drift.own * level - from_each * (level.sum() - level)
    lost = 1 - np.array([node.decay for node in links])
    bounds = [(node.ceiling / dt, node.odds) for node in links if isinstance(node, LogisticLink)]
    return Cox(
        mu=push / (1 - kept),
        omega1=(1 - kept) / dt,
        epsilon=drift.noise / dt**0.5,
        alpha=np.array([node.weights for node in links]) * lost[:, None] / unit,
        omega2=lost / dt,
        eta=None if like.eta is None else from_each / np.maximum(kept, np.finfo(float).tiny),
        logistic=np.transpose(bounds) if bounds else None,
        dt=dt,
    )


def _unit(model: Cox) -> float:
    """Return the factor from the paper's exp(x) + g to events per bin, or to the logistic's z."""
    return model.dt if model.logistic is None else 1.0
