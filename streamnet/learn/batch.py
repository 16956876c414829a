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
from streamnet.ingest.recording import Recording
from streamnet.learn.candidates import remarks
from streamnet.learn.checking import check
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator, result_of
from streamnet.learn.history import fit_calendar
from streamnet.learn.machine import checked_mm, cores, memory_bytes
from streamnet.model.arrays import Floats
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
    if all_edges:
        check_all_edges(config.allowed, len(input_summary.names))
    found = fit_calendar(bins, config)
    history, events = found.history, bins.node_totals()
    threads = min(config.shards or cores(), cores())
    em = replace(options.em, threads=threads, memory_limit=memory_bytes() // 2)
    if options.method == "em":  # refuse before MM runs; any ranking gives a group of the right size
        em = replace(em, group=_group(options.diffuse, input_summary.names, input_summary.names))
        checked_steps(history, config.decay, em)

    if config.model == "wide":
        history = with_background(history, config.decay)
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
        warnings.append(
            f"The fit had not converged when it reached the limit of {mm.max_iterations} "
            "iterations, so its weights are not the best ones. Raise --max-iterations."
        )
    summary = replace(
        _summary(fit, history, config, all_edges),
        method=options.method,
        season=found.season,
        bins=int(bins.index[-1] - bins.index[0]) + 1,
        outages=found.outages,
        notes=notes,
    )
    result = result_of(summary, input_summary, replace(config, decay=fit.decay))
    return replace(result, warnings=tuple(warnings), converged=fit.converged, tables=tables)


def _summary(fit: MMFit | EMFit, history: History, config: Config, all_edges: bool) -> ShardSummary:
    """Return a batch fit's estimates, with their checks."""
    events = history.node_events.astype(np.int64)
    estimates = TargetEstimates.of(fit.posterior(), events, all_edges)
    if history.background and isinstance(fit, MMFit):  # report each baseline at its mean level
        means = history.exposures / np.maximum(history.rhythm_exposures, 1e-300)
        estimates = estimates._replace(baseline=estimates.baseline * means[estimates.targets])
    has_one_decay = isinstance(fit, MMFit) and fit.decays is None
    checked = check(estimates, history, replace(config, decay=fit.decay), may_reweigh=has_one_decay)
    return ShardSummary(
        estimates=checked.estimates,
        diagnostics=checked.diagnostics,
        tests=checked.tests,
        scores=np.append(fit.log_likelihood, np.zeros(len(events) - 1)),  # only their sum is known
        node_events=events,
        events=int(events.sum()),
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
    for posterior in estimator.filter_loop.shards.posteriors():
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
