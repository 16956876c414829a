"""Reads what the main loop has found so far, and runs the checks on its window."""

from dataclasses import replace

from streamnet.checks.diagnostics import diagnostics
from streamnet.checks.forecast import NodeForecasts, node_forecasts
from streamnet.filters.diagonal import MOST_DOUBLE_NODES
from streamnet.learn.candidates import remarks
from streamnet.learn.checking import Checked, check
from streamnet.learn.filter_loop import FilterLoop
from streamnet.learn.shards import Shards
from streamnet.results.shard_summary import ShardSummary


def summarise_loop(loop: FilterLoop, all_edges: bool) -> ShardSummary:
    """Return the estimates of the loop's targets, with their checks. The loop is not changed."""
    config = loop.config
    outages = loop.calendar.outages
    estimates = loop.shards.estimates(loop.node_events, all_edges)
    if config.bands and not (config.tabular or config.memory):
        # The filter watches a node from its first event, but a place was there all along.
        estimates = estimates._replace(baseline=estimates.background / loop.observed_bins)
    checked = Checked(estimates)
    if config.checks:
        history = loop.recent_history()
        checked = check(estimates, history, config, may_reweigh=not config.memory)
    refitter = loop.refitter
    summary = ShardSummary(
        estimates=checked.estimates,
        diagnostics=checked.diagnostics,
        tests=checked.tests,
        pooled=checked.pooled,
        scores=loop.shards.scores()[estimates.targets],
        node_events=loop.node_events,
        events=int(loop.node_events.sum()),
        method=loop.shards.form,
        season=loop.plan.season,
        bins=loop.observed_bins + sum(stop - first for first, stop in outages),
        outages=tuple(outages),
        notes=(*_notes(loop), *remarks(config.allowed, loop.shards.nodes)),
        refits=refitter.decided if refitter else 0,
        failed_refits=refitter.failed if refitter else 0,
        drift=refitter.drift if refitter else None,
    )
    if not loop.monitor:
        return summary
    started = loop.monitor.edges.started(int(loop.recent_bins().index[0]))
    return replace(summary, changes=loop.monitor.changes, started=started)


def _notes(loop: FilterLoop) -> tuple[str, ...]:
    """Return a sentence on each thing that `auto` chose."""
    notes = list(loop.plan.reasons)
    if loop.shards.form != loop.plan.form:
        notes.append("Changed to the diagonal filter when the feed outgrew full blocks.")
    is_single = isinstance(loop.shards, Shards) and loop.shards.single
    if is_single and loop.config.refits and loop.config.refits.every:
        notes.append(
            f"Refits are off, since there are over {MOST_DOUBLE_NODES:,} nodes and every edge "
            "is allowed. With --candidates or --within they go on."
        )
    return tuple(notes)


def loop_forecasts(loop: FilterLoop) -> NodeForecasts:
    """Return the forecasts of a loop that holds every target, without testing its edges."""
    config = loop.config
    estimates = loop.shards.estimates(loop.node_events, all_edges=False)
    history = loop.recent_history()
    _, found = diagnostics(estimates, history, config.allowed, config.decay, config.horizon)
    assert found.overview
    return node_forecasts(found.overview.recent, found.network(history.node_count), config.decay)
