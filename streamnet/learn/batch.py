"""A batch fit of a whole recording, by MM or by ensemble EM from MM."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from streamnet.fits.background import with_background
from streamnet.fits.ensemble import EMFit, EMOptions, fit_em
from streamnet.fits.ensemble.options import checked_steps
from streamnet.fits.mm import MMFit, MMOptions
from streamnet.fits.pairs import BYTES_PER_ENTRY, PairDesign, fit_pairs
from streamnet.ingest.recording import Recording
from streamnet.learn.candidates import remarks, with_allowed_deliveries
from streamnet.learn.change_monitor import changes_in
from streamnet.learn.checking import Checked, check
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator, result_of
from streamnet.learn.history import CalendarFit, fit_calendar, history_of
from streamnet.learn.machine import check_memory, checked_mm, cores, memory_bytes
from streamnet.learn.shards import Shards
from streamnet.learn.window import observed_gaps
from streamnet.model.arrays import Floats
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.model.estimates import TargetEstimates, check_all_edges
from streamnet.model.features import BASELINE, FIRST_SOURCE
from streamnet.model.history import History
from streamnet.model.network import build_network
from streamnet.model.slots import Slots
from streamnet.results.drift import bands_table, drift_table
from streamnet.results.result import Result
from streamnet.results.shard_summary import ShardSummary

# Hears the stage, and how many of the nodes have been through it.
Progress = Callable[[str, int], None]


@dataclass(frozen=True)
class BatchOptions:
    """Which batch fit to make, and the options of each of its stages."""

    method: Literal["mm", "em"] = "mm"
    mm: MMOptions = field(default_factory=MMOptions)
    warm_start: bool = False  # from the filter's estimate
    em: EMOptions = field(default_factory=EMOptions)
    diffuse: tuple[str, ...] = ()  # node names, or just "top:N"


def fit_recording(
    recording: Recording,
    config: Config,
    options: BatchOptions,
    all_edges: bool = False,
    progress: Progress = lambda stage, done: None,
) -> Result:
    bins, input_summary = recording.bins, recording.input_summary
    if not len(bins):
        raise SettingsError("There are no counts to learn from.")
    if all_edges and not config.recipients:
        check_all_edges(config.allowed, len(input_summary.names))
    bins = with_allowed_deliveries(bins, config.allowed)
    if config.bands:
        bins = bins.known_from_the_start()
    found = fit_calendar(bins, config)
    history, events = found.history, bins.node_totals()
    threads = min(config.shards or cores(), cores())
    em = replace(options.em, threads=threads, memory_limit=memory_bytes() // 2)
    if options.method == "em":  # refuse before MM runs; any ranking gives a group of the right size
        em = replace(em, group=_group(options.diffuse, input_summary.names, input_summary.names))
        checked_steps(history, config.decay, em)

    if config.model == "wide":
        history = with_background(history, config.decay)
    if config.recipients:
        return _fit_messages(replace(found, history=history), recording, config, options, all_edges)
    start = _filtered(recording, config, history.slots) if options.warm_start else None
    mm = replace(options.mm, threads=threads)
    fit: MMFit | EMFit
    fit = checked_mm(history, config.decay, mm, start, lambda done: progress("MM", done))
    notes, tables = (
        [*found.notes, *remarks(config.allowed, bins.node_count), *_choices(fit, mm)],
        {},
    )
    warnings: list[str] = []
    if options.method == "em":
        first = [TargetEstimates.of(fit.posterior(), events)]
        ranked = build_network(input_summary.names, events, fit.decay, first).nodes_frame()
        em = replace(
            em, group=_group(options.diffuse, input_summary.names, ranked["node"].to_list())
        )
        fit = fit_em(history, fit, em, lambda done: progress("EM", done))
        warnings += fit.notes
        tables["drift"] = drift_table(fit.parameters, input_summary.names)
        tables["bands"] = bands_table(
            fit, input_summary.names, input_summary.dates(config.bin_ns), int(bins.index[0])
        )
    elif not fit.converged:
        warnings.append(_unconverged(mm))
    estimates = TargetEstimates.of(fit.posterior(), events, all_edges)
    if isinstance(fit, MMFit):
        estimates = _at_mean_levels(estimates, history)
    has_one_decay = isinstance(fit, MMFit) and fit.decays is None
    config = replace(config, decay=fit.decay)
    checked = check(estimates, history, config, may_reweigh=has_one_decay)
    summary = replace(_summary(checked, found, fit.log_likelihood, notes), method=options.method)
    summary = _with_changes(summary, history, config)
    result = result_of(summary, input_summary, config)
    return replace(result, warnings=tuple(warnings), converged=fit.converged, tables=tables)


def _fit_messages(
    found: CalendarFit, recording: Recording, config: Config, options: BatchOptions, all_edges: bool
) -> Result:
    """Fit a feed whose events act only on their recipients."""
    history = found.history
    design = PairDesign(history, config.decay)
    what = f"An MM fit of {len(design.sources):,} pairs"
    check_memory(BYTES_PER_ENTRY * design.entries, what, "Use less time, or a shorter half-life.")
    fit = fit_pairs(design, options.mm.max_iterations)
    estimates = _at_mean_levels(fit.posterior.estimates(history.node_count, all_edges), history)
    checked = check(estimates, history, config, may_reweigh=True)
    notes = [*found.notes, *remarks(config.allowed, history.node_count)]
    summary = _with_changes(_summary(checked, found, fit.log_likelihood, notes), history, config)
    result = result_of(summary, recording.input_summary, config)
    warnings = () if fit.converged else (_unconverged(options.mm),)
    return replace(result, warnings=warnings, converged=fit.converged)


def _with_changes(summary: ShardSummary, history: History, config: Config) -> ShardSummary:
    """Add the edges that started or stopped. The weights stay those of the whole fit."""
    if not config.checks:
        return summary

    def part(bins: Bins) -> History:
        observed = observed_gaps(bins.index, summary.outages)
        return history_of(bins, observed, history.rhythm).under(history.background)

    return replace(summary, changes=changes_in(history.bins, config, part).changes)


def _unconverged(options: MMOptions) -> str:
    return (
        f"The fit had not converged when it reached the limit of {options.max_iterations} "
        "iterations, so its weights are not the best ones. Raise --max-iterations."
    )


def _at_mean_levels(estimates: TargetEstimates, history: History) -> TargetEstimates:
    """Return the estimates with each baseline at its node's mean level."""
    if not history.background:
        return estimates
    means = history.exposures / np.maximum(history.rhythm_exposures, 1e-300)
    return estimates._replace(baseline=estimates.baseline * means[estimates.targets])


def _summary(
    checked: Checked, found: CalendarFit, log_likelihood: float, notes: Sequence[str]
) -> ShardSummary:
    """Return the summary of a fit by MM."""
    events = found.history.node_events.astype(np.int64)
    bins = found.history.steps.bin
    return ShardSummary(
        estimates=checked.estimates,
        diagnostics=checked.diagnostics,
        tests=checked.tests,
        pooled=checked.pooled,
        scores=np.append(log_likelihood, np.zeros(len(events) - 1)),  # only their sum is known
        node_events=events,
        events=int(events.sum()),
        method="mm",
        season=found.season,
        bins=int(bins[-1] - bins[0]) + 1,
        outages=found.outages,
        notes=notes,
    )


def _group(wanted: Sequence[str], names: Sequence[str], ranked: Sequence[str]) -> tuple[int, ...]:
    numbers = {name: number for number, name in enumerate(names)}
    if len(wanted) == 1 and (top := re.fullmatch(r"top:(\d{1,9})", wanted[0])):
        wanted = ranked[: int(top[1])]
    for name in wanted:
        if name not in numbers:
            raise SettingsError(
                f'--diffuse names "{name}", which is not a node. Name each node, or give top:N.'
            )
    return tuple(numbers[name] for name in dict.fromkeys(wanted))


def _filtered(recording: Recording, config: Config, slots: Slots) -> Floats:
    """The filter's baselines and its weights with evidence."""
    estimator = OnlineEstimator(config)
    estimator.feed(recording.bins)
    start = np.zeros((slots.rows, slots.width))
    shards = estimator.filter_loop.shards
    assert isinstance(shards, Shards)
    for posterior in shards.posteriors():
        kept = (posterior.shape >= posterior.evidence_shape) & (posterior.columns >= FIRST_SOURCE)
        kept[:, BASELINE] = True
        start[posterior.targets, : kept.shape[1]] = posterior.value * kept
    return start


def _choices(fit: MMFit, options: MMOptions) -> Sequence[str]:
    notes = []
    if options.fit_decay != "no":
        whose = "" if options.fit_decay == "network" else f", and then one per {options.fit_decay}"
        notes.append(f"Estimated the decay for the whole network, {fit.decay:.3g}{whose}.")
    if options.prior == "sparse":
        notes.append(
            f"Chose a sparsity of {fit.sparsity:g} events per edge: it predicts held-out bins well."
        )
    return notes
