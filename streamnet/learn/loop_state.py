"""Copies the main loop's state to and from the checkpoint's schema."""

from streamnet.learn.config import Config
from streamnet.learn.filter_loop import FilterLoop
from streamnet.learn.plan import Plan
from streamnet.learn.refits import RefitLog
from streamnet.learn.window import (
    BinBuffer,
    LateEvents,
)
from streamnet.state.schema.estimator import SavedBins, SavedFilterLoop, SavedPlan


def saved_loop(loop: FilterLoop) -> SavedFilterLoop:
    """Return the loop's state. It shares the loop's arrays, so write it before more is learnt."""
    plan = loop.plan
    return SavedFilterLoop(
        plan=SavedPlan(form=plan.form, season=plan.season, rates=plan.rates, reasons=plan.reasons),
        calendar=loop.calendar.saved(),
        filter=loop.shards.saved(),
        refits=loop.refitter.saved() if loop.refitter else None,
        window=SavedBins.of(loop.window.buffer.joined()),
        node_events=loop.node_events,
        observed_bins=loop.observed_bins,
        cells_until_renewal=loop.cells_until_renewal,
        monitor=loop.monitor.saved() if loop.monitor else None,
    )


def restored_loop(
    config: Config, saved: SavedFilterLoop, late: LateEvents, log: RefitLog
) -> FilterLoop:
    """Return a loop that carries on from `saved`, whose filter blocks it uses up."""
    plan = Plan(saved.plan.form, saved.plan.season, saved.plan.rates, saved.plan.reasons)
    loop = FilterLoop(config, plan, late, log)
    loop.calendar.restore(saved.calendar)
    loop.shards = loop.empty_filter(saved.filter.form)
    loop.shards.restore(saved.filter)
    loop.window.buffer = BinBuffer.of(saved.window.restored())
    if loop.refitter and saved.refits:
        loop.refitter.restore(saved.refits)
    if loop.monitor and saved.monitor:
        loop.monitor.restore(saved.monitor)
    loop.node_events = saved.node_events
    loop.observed_bins = saved.observed_bins
    loop.cells_until_renewal = saved.cells_until_renewal
    return loop
