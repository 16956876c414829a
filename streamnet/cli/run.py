"""`streamnet run`."""

from contextlib import nullcontext
from functools import partial

from msgspec.structs import replace

from streamnet.cli.allowed import check_candidates, restricted
from streamnet.cli.app import progress_bar
from streamnet.cli.outputs import check_outputs, deliver
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.errors import SettingsError
from streamnet.model.estimates import check_all_edges
from streamnet.session.archive import learn_to_keep, save, swept_as_before
from streamnet.session.configure import feed_scale, places_of, table_scale
from streamnet.session.inputs import read_feed, read_table
from streamnet.session.reading import reading_of
from streamnet.session.resume import engine_for, lasting, online_config, resumed
from streamnet.settings import Settings
from streamnet.state.folder import StateFolder
from streamnet.state.schema.session import Checkpoint, SavedSource
from streamnet_connectors.records import ReadLog


def run(sources: list[str], settings: Settings) -> None:
    check_outputs(sources, settings, "run")
    places_of(settings)  # a fault in them should not wait for the learning
    if settings.counts:
        _run_table(sources, settings)
    else:
        with StateFolder(settings.state) if settings.state else nullcontext() as folder:
            _run_events(sources, settings, folder)


def _run_table(sources: list[str], settings: Settings) -> None:
    if settings.state:
        raise SettingsError("--state carries on a feed of events. Leave it or --counts out.")
    log = ReadLog()
    recording = read_table(sources, settings, log)
    scale = table_scale(recording, settings)
    log.notes += scale.notes
    log.warnings += scale.warnings
    config = online_config(settings, scale, live=False)
    estimator = OnlineEstimator(restricted(config, settings, recording.input_summary.names))
    if settings.all_edges:
        check_all_edges(estimator.config.allowed, recording.bins.node_count)
    with progress_bar("Learning", int(recording.bins.totals().sum())) as progress:
        estimator.feed(recording.bins, progress)
    estimator.stop()
    deliver(
        estimator.result(recording.input_summary, settings.all_edges), log, sources, settings, "run"
    )


def _run_events(sources: list[str], settings: Settings, folder: StateFolder | None) -> None:
    log, saved = ReadLog(), folder.load() if folder else None
    if saved:
        settings = resumed(settings, saved)
        log.notes.append(f"Carried on from the state in {settings.state}.")
    live = saved.source if saved else None
    settings = swept_as_before(sources, settings, live, log)
    positions = {live.name: live.position} if live else {}
    feed = read_feed(sources, settings, positions, log)
    if feed.resume and live and live.name != feed.resume[0]:
        raise SettingsError(
            f"The state in {settings.state} was reading {live.name}, and would lose its "
            f"place there. Give {feed.resume[0]} another --state."
        )
    if feed.resume:
        name, position = feed.resume
        live = live or SavedSource(name=name, position=position, reading={})
        live = replace(live, position=position, reading=reading_of(settings), rewind_point=None)
    scale = feed_scale(feed, settings)
    session = engine_for(settings, scale, saved, live=False)
    if not saved:  # otherwise the listed nodes may be among those of earlier runs
        check_candidates(session.candidates, settings, feed.names)
    if settings.all_edges and not session.candidates:
        check_all_edges(None, len(feed.names))
    session.ingest.skip("filtered", log.skipped)
    with progress_bar("Learning", feed.size) as progress:
        if folder:
            kept = learn_to_keep(session, feed, progress, log, folder.path)
            state = Checkpoint(
                settings=lasting(settings, session.estimator.config), model=kept, source=live
            )
        else:
            session.add_archive(feed, progress)
        progress(feed.size)
    session.estimator.stop()
    keep = partial(save, folder, state) if folder else None
    deliver(session.result(settings.all_edges), log, sources, settings, "run", keep)
