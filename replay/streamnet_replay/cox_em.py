"""Ensemble EM as the paper runs it: from a given `Cox` model, a step per bin, all of θ free."""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np

from streamnet.fits.design import design_for
from streamnet.fits.ensemble.bands import DRAWS, Columns, bands_of, stacked
from streamnet.fits.ensemble.blocks import Blocks
from streamnet.fits.ensemble.drift import Drift
from streamnet.fits.ensemble.ensemble import Ensemble
from streamnet.fits.ensemble.linear import Linear
from streamnet.fits.ensemble.logistic import Logistic
from streamnet.fits.ensemble.response import Response
from streamnet.model.history import History
from streamnet_replay.cox import Cox


class CoxFit(NamedTuple):
    models: list[Cox]  # the start, and then the estimate after each iteration
    bands: Columns
    log_likelihood: float


def fit_cox(history: History, start: Cox, particles: int, iterations: int, seed: int) -> CoxFit:
    ensemble = ensemble_at(history, start, particles, np.random.default_rng(seed))
    models = [start]
    for _ in range(iterations):
        ensemble.iterate()
        models.append(model_of(ensemble, start))
    cloud, accounts = ensemble.finish(DRAWS)
    bands = stacked(list(map(bands_of, ensemble.responses, accounts)))
    return CoxFit(models, bands, cloud.log_likelihood)


def ensemble_at(history: History, model: Cox, particles: int, rng: np.random.Generator) -> Ensemble:
    nodes, dt, unit = len(model.mu), model.dt, _unit(model)
    blocks = Blocks.covering(history, range(nodes), sys.maxsize)
    redesign = partial(design_for, history)
    responses: list[Response] = []
    for node, decay in enumerate(1 - model.omega2 * dt):
        weights = model.alpha[node] * unit / (1 - decay)
        if model.logistic is None:
            responses.append(Linear(redesign(decay), blocks, node, decay, weights, 0.0, redesign))
        else:
            response = Logistic(history, blocks, node, decay, fit_decay=True)
            response.ceiling, response.odds = model.logistic[:, node] * (dt, 1)
            response.weights = weights
            responses.append(response)
    transition = model.transition()
    level = np.linalg.solve(np.eye(nodes) - transition, model.omega1 * model.mu * dt)
    own = transition.diagonal().copy()
    drift = Drift(level + np.log(unit), own, transition.sum(axis=1) - own, model.epsilon * dt**0.5)
    return Ensemble(responses, drift, particles, rng)


def model_of(ensemble: Ensemble, like: Cox) -> Cox:
    """The inverse of `ensemble_at`."""
    drift, responses, dt, unit = ensemble.drift, ensemble.responses, like.dt, _unit(like)
    from_each = drift.shared / max(len(responses) - 1, 1)
    kept, level = drift.own + from_each, drift.level - np.log(unit)
    push = level - drift.own * level - from_each * (level.sum() - level)
    lost = 1 - np.array([node.decay for node in responses])
    links = [(node.ceiling / dt, node.odds) for node in responses if isinstance(node, Logistic)]
    return Cox(
        push / (1 - kept),
        (1 - kept) / dt,
        drift.noise / dt**0.5,
        np.array([node.weights for node in responses]) * lost[:, None] / unit,
        lost / dt,
        None if like.eta is None else from_each / np.maximum(kept, np.finfo(float).tiny),
        np.transpose(links) if links else None,
        dt,
    )


def _unit(model: Cox) -> float:
    """What turns the paper's exp(x) + g into ours: events per bin, or the logistic's own z."""
    return model.dt if model.logistic is None else 1.0
