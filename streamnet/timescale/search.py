"""Finds a feed's half-life from the edge tests, which try every time scale in one pass.

They judge each scale against the nodes' own hours and levels, so a rhythm or a drift cannot pass
for a slow reaction.
"""

from typing import NamedTuple

import numpy as np

from streamnet.checks.edges.run import run_tests
from streamnet.checks.edges.window import RecentBins, window_of
from streamnet.checks.significance import discoveries, priorities, priority_totals
from streamnet.checks.triggering import self_triggering
from streamnet.checks.verdicts import CLEAR_GAIN
from streamnet.fits.search import parabola_vertex
from streamnet.learn.config import Config
from streamnet.learn.history import fit_calendar
from streamnet.learn.machine import cores
from streamnet.model.arrays import Floats
from streamnet.model.bins import Bins
from streamnet.model.delays import Lags, exponentials_up_to
from streamnet.model.features import half_life_for
from streamnet.model.history import History
from streamnet.model.hours import fit_hours
from streamnet.timescale.by_mm import MOST_NODES, half_life_by_mm

_FDR = 0.05  # of the edges that have a say
_QUICK_SHARE = 0.1  # of those edges, that may be too quick for the bin
# In usual gaps between a node's events: the half-life from which a level competes with a reaction,
# and the one that a second pass allows for.
_SLOW_GAPS = 0.1
_SECOND_PASS_GAPS = 4
_DIRECTED = 0.4  # asymmetry over √(2·evidence); about 0.55 for one-way edges, and less for waves
_MOST_REFINEMENT = 4  # the factor by which the likelihood may differ from the tests


class HalfLives(NamedTuple):
    """In bins."""

    best: float
    quick: float  # that of the quicker edges
    from_edges: bool  # and not only from the nodes' effects on themselves
    directed: bool  # whether the edges' targets come after their sources, taken together
    clearest_nodes: tuple[int, ...]  # the ends of the significant edges, from the clearest on


def find_half_life(bins: Bins, config: Config, *, with_self: bool) -> HalfLives | None:
    """Return the half-life at which the significant edges predict best, if there is any to find.

    The nodes' effects on themselves count too `with_self`, and where there is no such edge.

    A reaction that spans several of a node's events looks like a change of its level. So unless a
    quick one is found, a second pass has slower levels. Shared waves show in that too, but in no
    order, so it counts only if its edges are directed. The likelihood then refines it.
    """
    if len(bins) < 2:
        return None
    history = fit_calendar(bins, config).history
    events = history.node_events
    span = float(bins.index[-1] - bins.index[0])
    lags = exponentials_up_to(span / 10)
    window = window_of(history, fit_hours(history), lags, config.bin_ns)
    first = _by_tests(history, window, lags, with_self)
    gap = span * events.sum() / max((events**2).sum(), 1)
    if first and first.best < _SLOW_GAPS * gap:
        return first

    slow_scale = int(lags.means[:-2:2].searchsorted(_SECOND_PASS_GAPS * gap))
    slower = lags._replace(own=max(2 * slow_scale, lags.own))
    second = _by_tests(history, window, slower, with_self)
    if not second or not (second.directed or with_self or len(events) == 1):
        return first
    if bins.node_count <= MOST_NODES and not bins.deliveries:
        likeliest = half_life_by_mm(bins, config, second.best)
        if 1 / _MOST_REFINEMENT < likeliest / second.best < _MOST_REFINEMENT:
            return second._replace(best=likeliest, quick=min(second.quick, likeliest))
    return second


def _by_tests(
    history: History, window: RecentBins, lags: Lags, with_self: bool
) -> HalfLives | None:
    events = window.node_events
    none = np.zeros(0, np.int64)
    targets = np.arange(len(events))
    pairs, own = run_tests(window, lags, targets, (none, none), None, cores(), history.channels)

    budget = max(priority_totals(events, None, history.channels).sum(), 1)
    shares = priorities(events, pairs.sources, pairs.targets, history.channels) / budget
    edges = pairs.take(discoveries(np.exp(-pairs.evidence.clip(0, 690)), shares, _FDR))
    by_edge = edges.gains[:, ::2]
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
    directed = edges.asymmetry.sum() > _DIRECTED * np.sqrt(2 * edges.evidence).sum()
    ends = np.column_stack((edges.sources, edges.targets))[np.argsort(-edges.evidence)]
    return HalfLives(
        best=best,
        quick=min(float(quick), best),
        from_edges=bool(len(by_edge)),
        directed=bool(directed),
        clearest_nodes=tuple(dict.fromkeys(ends.ravel().tolist())),
    )


def _peak(values: Floats) -> float:
    """Return the place of the highest value, refined by a parabola through its neighbours."""
    top = int(values.argmax())
    if top in (0, len(values) - 1):
        return top
    return parabola_vertex(lambda place: float(values[round(place)]), top, 1)
