"""Fits the backgrounds of a history: own hours, a yearly wave, and how the levels follow counts.

Each part is kept only where it clearly predicts better. A feed that needs none gets the paper's
model, exactly.
"""

from dataclasses import replace

import numpy as np

from streamnet.fits.design import OwnDesigns, dense_problem
from streamnet.fits.solver import ROUGH, Penalty, objective, solve
from streamnet.model.arrays import Flags, Floats
from streamnet.model.background import Background
from streamnet.model.bins import Bins
from streamnet.model.durations import HOUR, YEAR
from streamnet.model.features import BASELINE, half_life_for
from streamnet.model.history import History
from streamnet.model.hours import fit_hours
from streamnet.model.levels import LevelDesign, Tracker, empty_design
from streamnet.model.rhythm import CLEAR_GAIN, Cycle, Rhythm
from streamnet.model.slots import WHOLE, Slots
from streamnet.model.spans import shortest_epoch

# The quickest part of a level has a mean life of this many half-lives, and at least the next.
# Anything quicker may be a reaction.
_SLOWER_BY = 16
_SHORTEST_LIFE = 12 * HOUR
# The mean lives, in units of that one. Those under 1 only stand in for reactions, during the fit.
_LIVES = 4.0 ** np.arange(-2, 4)
_MOST_ROWS = 20_000  # about, in the regression that finds the blend
# Up to this many nodes, levels must also beat the whole network, on the next many targets.
_MOST_RIVAL_SOURCES = 256
_RIVAL_TARGETS = 8


def with_background(history: History, decay: float, before: Background | None = None) -> History:
    """Return the history with its backgrounds, if it needs any.

    A filter that has learnt under the background `before` needs one with the same units.
    """
    history = replace(history, background=None)
    hours = fit_hours(history)
    nodes = history.node_count
    life = max(_SLOWER_BY * half_life_for(decay), _SHORTEST_LIFE / hours.cycle.bin_ns)
    epoch = max(round(life * _LIVES[0]), shortest_epoch(history.steps, nodes))
    rates = (history.node_events + 0.5) / (history.exposures + 1)
    background = Background(
        cycle=hours.cycle,
        shapes=hours.shapes,
        mixes=hours.mixes,
        wave=_yearly_wave(history),
        epoch=epoch,
        lives=max(life, epoch) * _LIVES,
        blend=np.zeros(0),
        rates=rates,
        units=rates,
    )
    blend = _blend(history, background, has_rivals=epoch < life)
    flat = replace(background, lives=background.lives[_LIVES >= 1])
    background = replace(flat, blend=blend)
    if len(blend) and not _beats_network(history.under(background), history.under(flat), decay):
        background = flat
    if before and before.has_levels:
        long_run = np.append(1, np.zeros(2 * len(flat.lives)))
        blend = background.blend if background.has_levels else long_run
        background = replace(background, blend=blend, units=before.for_nodes(nodes).units)
    return history if background.is_plain and not before else history.under(background)


def _yearly_wave(history: History) -> Rhythm:
    """Return the wave beside a daily or weekly rhythm, if even and odd years agree on one."""
    steps = history.steps
    cycle = Cycle("year", history.rhythm.cycle.bin_ns)
    years = (steps.bin - steps.bin[0]) * (cycle.bin_ns / YEAR)
    if history.rhythm.cycle.season not in ("day", "week") or years[-1] < 1.8:
        return Rhythm.flat()
    events = Bins(steps.bin, history.known, steps.starts, steps.nodes, steps.counts).totals()

    # A trend is no wave, so each step is expected to have the rate of the year around it.
    start = np.clip(years - 0.5, 0, years[-1] - 1)
    around = years.searchsorted((start, start + 1))
    found, hours = (np.diff(np.cumsum(x)[around], axis=0)[0] for x in (events, steps.elapsed))
    due = steps.elapsed * (found + 0.5) / (hours + 1)
    places = cycle.slots(steps.bin // cycle.tick) + cycle.size * (years.astype(int) % 2)
    seen, expected = (
        np.bincount(places, x, 2 * cycle.size).reshape(2, -1).astype(float) for x in (events, due)
    )
    if not seen.sum(axis=1).all():
        return Rhythm.flat()
    gains = np.zeros(cycle.size)
    for train, test in ((0, 1), (1, 0)):
        levels = Rhythm.estimate(cycle, seen[train], expected[train]).levels
        gains += seen[test] * np.log(levels) - expected[test] * (levels - 1)
    if not _is_clear(gains):
        return Rhythm.flat()
    return Rhythm.estimate(cycle, seen.sum(axis=0), expected.sum(axis=0))


def _blend(history: History, background: Background, *, has_rivals: bool) -> Floats:
    """Return the shares of the slow rates that predict each span best, or none unless they help.

    Quick rates are their rivals, so that the tail of a burst does not pass for a level. There is no
    need for those where the spans are longer than any burst.
    """
    slow = np.concatenate(([True], _LIVES >= 1, _LIVES >= 1))
    tracker = Tracker.start(replace(background, blend=slow / slow.sum()))
    spans = int(tracker.span_ends(history.steps.bin).sum()) + 1
    rows = min(len(history.steps.nodes), spans * history.node_count)
    stride = 1 + rows // _MOST_ROWS
    room = min(rows, spans * (history.node_count // stride + 1)) + 1
    design = empty_design(spans, room, len(slow), stride)
    tracker.advance(history.steps, history.known, design)
    if not design.counts.any():
        return np.zeros(0)
    chosen = slow | has_rivals
    _, without = _regress(design, np.append(True, ~slow[1:]) & chosen)
    shares, scores = _regress(design, chosen)
    shares = shares[slow[chosen]]
    if not _is_clear(scores - without) or not shares.any():
        return np.zeros(0)
    return shares / float(shares.sum())


def _regress(design: LevelDesign, chosen: Flags) -> tuple[Floats, Floats]:
    """Return the likeliest shares of the `chosen` rates, and each span's log-likelihood."""
    used = np.flatnonzero(design.counts)
    x = np.ascontiguousarray(design.x[used][:, chosen])
    counts = design.counts[used]
    exposure = design.exposure[:, chosen]
    problem = dense_problem(x, counts, exposure.sum(axis=0), design.spans[used])
    shares = np.full(x.shape[1], 1 / x.shape[1])
    solve(problem, Penalty(), shares, max_iterations=50, tolerance=ROUGH)
    at_events = counts * np.log((x * shares).sum(axis=1))
    scores = np.bincount(design.spans[used], at_events, len(exposure))
    return shares, scores - (exposure * shares).sum(axis=1)


def _beats_network(moving: History, flat: History, decay: float) -> bool:
    """Return whether moving levels beat flat ones even when every edge is fitted beside them.

    In a small and tight network, a node's own past also tells of its sources' last events. This is
    judged on the targets that seem to gain most.
    """
    nodes = flat.node_count
    if nodes > _MOST_RIVAL_SOURCES:
        return True
    counts = np.maximum(flat.by_node.counts, 0)
    ratios = np.divide(moving.cell_levels, flat.cell_levels, np.ones(len(counts)), where=counts > 0)
    owners = np.repeat(np.arange(nodes), np.diff(flat.by_node.starts))
    at_events = np.bincount(owners, counts * np.log(ratios), nodes)
    promise = at_events - flat.node_events * np.log((moving.exposures + 1) / (flat.exposures + 1))
    design = OwnDesigns(replace(flat, slots=Slots(WHOLE, None, nodes)), decay)
    gain = 0.0
    for target in np.argsort(-promise, kind="stable")[:_RIVAL_TARGETS].tolist():
        problem = design.problem(target)
        terms = np.zeros(len(problem.exposure))
        solve(problem, Penalty(), terms, max_iterations=50, tolerance=ROUGH)
        gain -= objective(problem, Penalty(), terms)
        problem.x[problem.first] = moving.levels_of(target)[moving.cells(target)[1] > 0]
        problem.exposure[BASELINE] = moving.exposures[target]
        solve(problem, Penalty(), terms, max_iterations=50, tolerance=ROUGH)
        gain += objective(problem, Penalty(), terms)
    return gain > CLEAR_GAIN


def _is_clear(gains: Floats) -> bool:
    """Return whether gains in log-likelihood add up clearly beyond their own scatter.

    That is Vuong's (1989) test, which holds however bursty the counts are.
    """
    total = float(gains.sum())
    return total > CLEAR_GAIN and total**2 > CLEAR_GAIN * len(gains) * float(gains.var())
