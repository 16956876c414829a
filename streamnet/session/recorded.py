"""A session over recorded input, from its sources to its result: `run` and `fit`."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamnet.ingest.input_summary import InputSummary
from streamnet.ingest.months import MonthlyFeed
from streamnet.ingest.recording import bin_feed
from streamnet.model.errors import SettingsError
from streamnet.model.places import Places
from streamnet.results.backtest import Backtest
from streamnet.results.result import Result
from streamnet.results.summary import summarise
from streamnet.session import archive
from streamnet.session.backtest import backtest_feed, backtest_table
from streamnet.session.config import batch_options
from streamnet.session.inputs import by_months, read_feed, read_table
from streamnet.session.near_repeats import incidents_for
from streamnet.session.progress import Progress, no_progress
from streamnet.session.resume import check_shards, resumed
from streamnet.session.session import Session
from streamnet.settings import Settings
from streamnet.state.folder import StateFolder
from streamnet.state.schema.session import Checkpoint
from streamnet.timescale.choice import scale_for_feed, scale_for_fit, scale_for_table
from streamnet.timescale.scale import TimeScale
from streamnet.views.folder import check_folder, check_inputs_kept, files_written, write_results
from streamnet_connectors.records import Feed, ReadLog, Source

_CHECKING = "Testing the edges and forecasting"


@dataclass
class FinishedRun:
    """A result, with all else that its files need."""

    result: Result
    settings: dict[str, Any]  # as the summary shows them
    places: Places
    inputs: list[str]  # files that were read, which no output may replace
    strangers: Sequence[Path] = ()  # files that `write` found, and that are not of this run

    def write(self, folder: Path) -> None:
        check_folder(folder)
        summary = summarise(self.result, self.settings)
        names = write_results(folder, self.result, summary, self.places, self.inputs)
        self.strangers = [folder / name for name in names]


def run_recorded(
    sources: Sequence[Source],
    settings: Settings,
    out: Path | None,
    progress: Progress = no_progress,
) -> FinishedRun:
    """Replay the sources through the online estimator, and write the result if `out` is given.

    A state is saved last, so that a run which fails to write its result can be repeated.
    """
    _check_outputs(sources, settings, out, files_written(None, settings.refit))
    if settings.counts and settings.state:
        raise SettingsError("--state carries on a feed of events. Leave it or --counts out.")
    log = ReadLog()
    with StateFolder(settings.state) if settings.state else nullcontext() as folder:
        checkpoint = None
        if settings.counts:
            session = Session(settings, progress=progress)
            result = _learn_table(session, sources, log, progress)
        else:
            session, result, checkpoint = _learn_events(sources, settings, folder, log, progress)
        finished = finish(session, result, "run", sources, log)
        if out:
            with progress("Writing", None):
                finished.write(out)
        if folder and checkpoint:
            archive.save(folder, checkpoint)
    return finished


def fit_recorded(
    sources: Sequence[Source],
    settings: Settings,
    out: Path | None,
    progress: Progress = no_progress,
) -> FinishedRun:
    """Fit the sources all at once, and write the result if `out` is given."""
    _check_outputs(sources, settings, out, files_written(settings.method, None))
    batch_options(settings)  # a mistake in them should not wait for the reading
    session = Session(settings, progress=progress)
    log = ReadLog()
    if settings.counts:
        with progress("Reading", None):
            recording = read_table(sources, settings, log)
        scale = scale_for_fit(recording, settings)
        backtest = backtest_table(session, recording, progress)
    else:
        with progress("Reading", None):
            feed = read_feed(sources, settings, {}, log)
        if monthly := by_months(feed, settings, log):
            feed = monthly.feed
        scale = _scale_for(feed, monthly, settings, progress)
        assert scale.bin_ns
        backtest = _backtest(session, feed, monthly, scale, progress)
        recording = bin_feed(
            feed,
            scale.bin_ns,
            settings.dedupe,
            recipients=bool(settings.to),
            incidents=incidents_for(settings, session.places),
        )
        if monthly:
            recording = replace(recording, input_summary=monthly.dated(recording.input_summary))
    log.skip(recording.input_summary.skipped)
    result = replace(session.fit(recording, scale), backtest=backtest)
    result = replace(result, input_summary=replace(result.input_summary, skipped=log.skipped))
    finished = finish(session, result, "fit", sources, log)
    if out:
        with progress("Writing", None):
            finished.write(out)
    return finished


def finish(
    session: Session, result: Result, command: str, sources: Sequence[Source], log: ReadLog
) -> FinishedRun:
    """Return the result with what reading the input had to say put first."""
    notes = (*log.notes, *result.notes)
    warnings = (*log.warnings, *result.warnings)
    return FinishedRun(
        replace(result, notes=notes, warnings=warnings),
        session.settings.used_by(command),
        session.places,
        _files_read(sources, session.settings),
    )


def _learn_table(
    session: Session, sources: Sequence[Source], log: ReadLog, progress: Progress
) -> Result:
    with progress("Reading", None):
        recording = read_table(sources, session.settings, log)
    names = recording.input_summary.names
    session.check_nodes(names, more_may_come=False)
    backtest = backtest_table(session, recording, progress)
    choosing = progress("Choosing a time scale", None)
    session.start(scale_for_table(recording, session.settings, choosing))
    session.learn_bins(recording.bins, names)
    session.learner.stop()
    with progress(_CHECKING, None):
        result = session.result(replace(recording.input_summary, skipped=log.skipped))
    return replace(result, backtest=backtest)


def _learn_events(
    sources: Sequence[Source],
    settings: Settings,
    folder: StateFolder | None,
    log: ReadLog,
    progress: Progress,
) -> tuple[Session, Result, Checkpoint | None]:
    """Return the session that has learnt the events, its result, and any checkpoint."""
    saved = folder.load() if folder else None
    if saved:
        check_shards(settings, saved, is_intake=False)
        settings = resumed(settings, saved)
        log.notes.append(f"Carried on from the state in {settings.state}.")
    source = saved.source if saved else None
    settings = archive.swept_as_before(sources, settings, source, log)
    session = Session(settings, saved, progress=progress)
    with progress("Reading", None):
        feed = read_feed(sources, settings, {source.name: source.position} if source else {}, log)
    source = archive.source_after(feed, settings, source)
    if not saved:  # otherwise the listed nodes may be among those of earlier runs
        session.check_nodes(feed.names, more_may_come=folder is not None)
    if monthly := by_months(feed, settings, log):
        feed = monthly.feed
    session.start(_scale_for(feed, monthly, settings, progress))
    backtest = _backtest(session, feed, monthly, session.scale, progress)
    session.ingest.skip("filtered", log.skipped)
    checkpoint = None
    if folder:
        checkpoint = archive.learn_to_keep(session, feed, source, log, folder.path)
    else:
        session.learn_feed(feed)
    session.learner.stop()
    summary = session.ingest.input_summary()
    with progress(_CHECKING, None):
        result = session.result(monthly.dated(summary) if monthly else summary)
    return session, replace(result, backtest=backtest), checkpoint


def _backtest(
    session: Session, feed: Feed, monthly: MonthlyFeed | None, scale: TimeScale, progress: Progress
) -> Backtest | None:
    assert scale.bin_ns
    dating = monthly.dated(InputSummary(())).dating if monthly else None
    return backtest_feed(session, feed, scale.bin_ns, dating, progress)


def _scale_for(
    feed: Feed, monthly: MonthlyFeed | None, settings: Settings, progress: Progress
) -> TimeScale:
    if monthly:
        settings = settings.model_copy(update={"bin": f"{monthly.months}mo"})
    return scale_for_feed(feed, settings, progress("Choosing a time scale", None))


def _check_outputs(
    sources: Sequence[Source], settings: Settings, out: Path | None, names: Sequence[str]
) -> None:
    """Refuse, before any work is spent, a folder that cannot take the results."""
    if out:
        check_folder(out)
        check_inputs_kept(out, names, _files_read(sources, settings))


def _files_read(sources: Sequence[Source], settings: Settings) -> list[str]:
    return [*(source for source in sources if isinstance(source, str)), *settings.files_read()]
