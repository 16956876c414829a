"""The half-life that a batch fit finds likeliest.

It is sharper than the edge tests where reactions are slow, but a drift misleads it.
"""

from dataclasses import replace

import numpy as np

from streamnet.fits.mm import MMFit, MMOptions, fit_mm
from streamnet.fits.solver import ROUGH
from streamnet.learn.config import Config
from streamnet.learn.history import fit_calendar, history_of
from streamnet.learn.machine import cores
from streamnet.model.bins import Bins
from streamnet.model.features import (
    SOURCES,
    decay_for,
    half_life_for,
)
from streamnet.model.rhythm import Rhythm

MOST_NODES = 256
_MOST_ENTRIES = 10_000_000  # cells × nodes
_MOST_ROUNDS = 6
_SMEARS = 0.3  # a half-life of this many slots of the rhythm blurs it
_LEAST_LEVEL = 0.02  # of a slot's own level


def half_life_by_mm(bins: Bins, config: Config, start: float) -> float:
    """Return the likeliest half-life in bins, searching from `start`."""
    bins = bins[: max(int(bins.starts.searchsorted(_MOST_ENTRIES // bins.node_count)), 1)]
    history = fit_calendar(bins, config).history
    options = MMOptions(
        "network", max_iterations=30, threads=cores(), tolerance=ROUGH, weight_price=1.0
    )
    fit = fit_mm(history, decay_for(start), options)
    cycle = history.rhythm.cycle
    plain = cycle.size == 1 or half_life_for(fit.decay) < _SMEARS * cycle.period / cycle.size
    for _ in range(0 if plain else _MOST_ROUNDS):
        sharper = history_of(bins, history.steps.observed, _background(history.rhythm, fit))
        before = half_life_for(fit.decay)
        fit = fit_mm(sharper, fit.decay, options, fit.value)
        if abs(half_life_for(fit.decay) / before - 1) < 0.02:
            break
    return half_life_for(fit.decay)


def _triggered(fit: MMFit) -> float:
    return float(fit.credit[:, SOURCES].sum() / fit.credit.sum())


def _background(rhythm: Rhythm, fit: MMFit) -> Rhythm:
    """A feed's rhythm is that of its background, plus the later echo of all its events."""
    cycle = rhythm.cycle
    share = _triggered(fit)
    slots = cycle.period / cycle.size * -np.log(fit.decay)  # mean lives in a slot
    later = np.exp(-slots * np.arange(cycle.size)) * np.expm1(-slots) ** 2 / slots
    echo = np.append(1 + np.expm1(-slots) / slots, later[:-1])  # of an event anywhere in slot 0
    echoed = np.fft.irfft(np.fft.rfft(rhythm.levels) * np.fft.rfft(echo / echo.sum()), cycle.size)
    levels = np.maximum(rhythm.levels - share * echoed, _LEAST_LEVEL * rhythm.levels)
    return replace(rhythm, levels=levels / levels.mean())
