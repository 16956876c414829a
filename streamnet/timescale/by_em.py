"""The half-life that ensemble EM finds likeliest.

On dense counts, the edge tests take the tail of a reaction for a change of level, and so choose too
short a half-life. EM fits the drift together with the reaction.
"""

from functools import cache

import numpy as np

from streamnet.checks.verdicts import CLEAR_GAIN
from streamnet.fits.ensemble import EMOptions, fit_em
from streamnet.fits.mm import MMOptions, fit_mm
from streamnet.fits.search import parabola_vertex
from streamnet.fits.solver import ROUGH
from streamnet.learn.config import Config
from streamnet.learn.history import fit_calendar
from streamnet.learn.machine import cores
from streamnet.model.bins import Bins
from streamnet.model.features import decay_for
from streamnet.timescale.search import HalfLives

_MOST_NODES = 8  # of the clearest edges, that are fitted
_MOST_DOUBLINGS = 4


def half_life_by_em(bins: Bins, config: Config, tested: HalfLives) -> float:
    """Return the likeliest half-life in bins: the tests', unless a longer one clearly beats it."""
    start = tested.best
    nodes = tested.clearest_nodes or tuple(np.argsort(-bins.node_totals(), kind="stable"))
    history = fit_calendar(bins.of_nodes(np.sort(nodes[:_MOST_NODES])), config).history

    @cache
    def likelihood(doublings: float) -> float:
        options = MMOptions(threads=cores(), tolerance=ROUGH)
        first = fit_mm(history, decay_for(start * 2**doublings), options)
        return fit_em(history, first, EMOptions(threads=cores())).log_likelihood

    best = 0
    while best < _MOST_DOUBLINGS and likelihood(best + 1) > likelihood(best):
        best += 1
    if likelihood(best) < likelihood(0) + CLEAR_GAIN:
        return start
    return float(start * 2 ** parabola_vertex(likelihood, best, 1))
