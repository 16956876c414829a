"""Finds a feed's half-life from the edge tests, which try every time scale in one pass.

They judge each scale against the nodes' own hours and levels, so a rhythm or a drift cannot pass
for a slow reaction.
"""

from typing import NamedTuple

import numpy as np

from streamnet.checks.edges.run import run_tests
from streamnet.checks.edges.window import window_of
from streamnet.checks.significance import discoveries, priorities, priority_totals
from streamnet.checks.triggering import self_triggering
from streamnet.checks.verdicts import CLEAR_GAIN
from streamnet.learn.config import Config
from streamnet.learn.history import fit_calendar
from streamnet.learn.machine import cores
from streamnet.model.arrays import Floats
from streamnet.model.bins import Bins
from streamnet.model.delays import exponentials_up_to
from streamnet.model.features import half_life_for
from streamnet.model.hours import fit_hours

_FDR = 0.05  # of the edges that have a say
_QUICK_SHARE = 0.1  # of those edges, that may be too quick for the bin


class HalfLives(NamedTuple):
    """In bins."""

    best: float
    quick: float  # that of the quicker edges
    from_edges: bool  # and not only from the nodes' effects on themselves


def find_half_life(bins: Bins, config: Config, *, with_self: bool) -> HalfLives | None:
    """Return the half-life at which the significant edges predict best, if there is any to find.

    The nodes' effects on themselves count too `with_self`, and where there is no such edge.
    """
    if len(bins) < 2:
        return None
    history = fit_calendar(bins, config).history
    events = history.node_events
    lags = exponentials_up_to(float(bins.index[-1] - bins.index[0]) / 10)
    window = window_of(history, fit_hours(history), lags, config.bin_ns)
    none = np.zeros(0, np.int64)
    pairs, own = run_tests(window, lags, np.arange(len(events)), (none, none), None, cores())

    budget = max(priority_totals(events, None).sum(), 1)
    shares = priorities(events, pairs.sources, pairs.targets) / budget
    by_edge = pairs.gains[discoveries(np.exp(-pairs.evidence.clip(0, 690)), shares, _FDR), ::2]
    gains = by_edge.sum(axis=0)
    triggering = self_triggering(own.evidence)
    if triggering.gain > CLEAR_GAIN and (with_self or not len(by_edge)):
        gains += (triggering.chances[:, None] * own.gains[:, ::2]).sum(axis=0)
    if not gains.any():
        return None
    quickest = half_life_for(lags.decays[0])
    best = quickest * 2 ** _peak(gains)
    quick = (
        quickest * 2 ** np.quantile(by_edge.argmax(axis=1), _QUICK_SHARE) if len(by_edge) else best
    )
    return HalfLives(best, min(float(quick), best), from_edges=bool(len(by_edge)))


def _peak(values: Floats) -> float:
    """Return the place of the highest value, refined by a parabola through its neighbours."""
    top = int(values.argmax())
    if top in (0, len(values) - 1):
        return top
    before, here, after = values[top - 1 : top + 2]
    return top + float((after - before) / (2 * (2 * here - before - after)))
