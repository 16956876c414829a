"""From settings and source names to events or counts."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace

from streamnet.cli.app import progress_bar
from streamnet.ingest.pseudonyms import Pseudonyms
from streamnet.ingest.recording import Recording, bin_table
from streamnet.model.durations import parse_duration
from streamnet.session.access import source_options
from streamnet.settings import Settings
from streamnet_connectors.files import read_counts
from streamnet_connectors.live import Position
from streamnet_connectors.recorded import open_feed
from streamnet_connectors.records import Feed, Layout, ReadLog


def layout_of(settings: Settings) -> Layout:
    return Layout(**{column.name: getattr(settings, column.name) for column in fields(Layout)})


def nanoseconds(duration: str | None) -> int | None:
    return None if duration is None or duration == "never" else parse_duration(duration)


def pseudonyms_of(settings: Settings) -> Pseudonyms | None:
    key = settings.pseudonymise
    return None if key is None else Pseudonyms(key.get_secret_value())


def read_feed(
    sources: Sequence[str], settings: Settings, positions: Mapping[str, Position], log: ReadLog
) -> Feed:
    with progress_bar("Reading", None):
        feed = open_feed(sources, layout_of(settings), source_options(settings), positions, log)
    pseudonyms = pseudonyms_of(settings)
    return pseudonyms.over(feed) if pseudonyms else feed


def read_table(sources: Sequence[str], settings: Settings, log: ReadLog) -> Recording:
    with progress_bar("Reading", None):
        table = read_counts(sources, layout_of(settings), log)
    if pseudonyms := pseudonyms_of(settings):
        table = replace(table, names=pseudonyms(table.names))
    return with_skipped(bin_table(table, nanoseconds(settings.bin)), log)


def with_skipped(recording: Recording, log: ReadLog) -> Recording:
    log.skip(recording.input_summary.skipped)
    return replace(recording, input_summary=replace(recording.input_summary, skipped=log.skipped))
