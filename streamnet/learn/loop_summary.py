"""Reads what the main loop has found so far, and runs the checks on its window."""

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
    checked = Checked(estimates)
    if config.checks:
        history = loop.recent_history()
        checked = check(estimates, history, config, may_reweigh=not config.memory)
    refitter = loop.refitter
    return ShardSummary(
        estimates=checked.estimates,
        diagnostics=checked.diagnostics,
        tests=checked.tests,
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
