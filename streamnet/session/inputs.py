"""Reads what the settings point to: events, counts and allowed edges."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from streamnet.ingest.months import MonthlyFeed, has_only_months
from streamnet.ingest.pseudonyms import Pseudonyms
from streamnet.ingest.recording import Recording, bin_table
from streamnet.ingest.renaming import Rename, Renaming
from streamnet.learn.candidates import Candidates, ListedEdges, NearbyEdges
from streamnet.model.durations import months_in
from streamnet.model.errors import SettingsError
from streamnet.model.geography import Geography
from streamnet.model.places import Places
from streamnet.session.access import layout_of, source_options
from streamnet.session.aliases import aliases_of
from streamnet.session.examples import event_notes, table_notes
from streamnet.settings import Settings
from streamnet.settings.lengths import nanoseconds
from streamnet_connectors.event_checks import ONLY_DATES
from streamnet_connectors.files import read_counts
from streamnet_connectors.files.lists import read_pairs
from streamnet_connectors.grid import metres_in
from streamnet_connectors.live import Position
from streamnet_connectors.recorded import open_feed
from streamnet_connectors.records import Feed, ReadLog, Source


def pseudonyms_of(settings: Settings) -> Pseudonyms | None:
    key = settings.pseudonymise
    return None if key is None else Pseudonyms(key.get_secret_value())


def renaming_of(settings: Settings) -> Renaming | None:
    """Return what turns the names in a feed into those of its nodes, if they differ."""
    steps: list[Rename | None] = [aliases_of(settings), pseudonyms_of(settings)]
    return Renaming([step for step in steps if step]) if any(steps) else None


def read_feed(
    sources: Sequence[Source], settings: Settings, positions: Mapping[str, Position], log: ReadLog
) -> Feed:
    """Return the events of the sources. `positions` say where a state stopped reading them."""
    feed = open_feed(sources, layout_of(settings), source_options(settings), positions, log)
    if renaming := renaming_of(settings):
        feed = renaming.over(feed)
        log.examples = [(time, renaming((node,))[0]) for time, node in log.examples]
    log.notes += event_notes(log.examples, settings.timezone)
    return feed


def by_months(feed: Feed, settings: Settings, log: ReadLog) -> MonthlyFeed | None:
    """Return the feed for monthly bins, if --bin asks for them or its times are only months."""
    months = months_in(settings.bin)
    undecided = not (settings.bin or settings.state) and bool(log.examples)
    if undecided and has_only_months(feed, settings.timezone, log.examples[0][0]):
        log.notes.append("The times are only months, so each bin is one: --bin 1mo.")
        months = 1
    if not months:
        return None
    log.warnings[:] = [warning for warning in log.warnings if warning != ONLY_DATES]
    return MonthlyFeed.of(feed, months, settings.timezone)


def read_table(sources: Sequence[Source], settings: Settings, log: ReadLog) -> Recording:
    """Return a table of counts as bins, one for each of its rows."""
    table = read_counts(sources, layout_of(settings), log)
    if renaming := renaming_of(settings):
        table = renaming.over_table(table)
    log.notes += table_notes(table, settings.timezone)
    return bin_table(table, nanoseconds(settings.bin))


def candidates_of(settings: Settings, places: Places) -> Candidates | None:
    """Return the edges that the settings allow, or None if they allow all."""
    if (pairs := settings.candidates) is not None:
        return _listed_pairs(pairs, settings)
    if settings.within is None:
        return None
    if (metres := metres_in(settings.within)) is None:
        raise SettingsError(
            f'"{settings.within}" is not a distance. Give --within one like 500m or 2km.'
        )
    return NearbyEdges(metres, places)


def geography_of(settings: Settings, places: Places) -> Geography | None:
    """Return how near the nodes are to each other, or None if the settings do not say."""
    if settings.neighbours is not None:
        borders = _listed_pairs(settings.neighbours, settings)
        if not borders.names:
            raise SettingsError("--neighbours names no two areas that border each other.")
        return Geography(places, areas=borders.names, borders=borders.ends)
    if settings.grid or places.names:
        return Geography(places, metres_in(settings.grid) if settings.grid else None)
    return None


def _listed_pairs(pairs: Path | pl.DataFrame, settings: Settings) -> ListedEdges:
    if isinstance(pairs, Path):
        pairs = read_pairs(str(pairs), ReadLog())
    return ListedEdges.of(pl.DataFrame([_as_in_feed(names, settings) for names in pairs]))


def _as_in_feed(names: pl.Series, settings: Settings) -> pl.Series:
    """Return the names as the nodes have them, after any aliases and pseudonyms."""
    if not (renaming := renaming_of(settings)):
        return names
    distinct = tuple(names.unique())
    return names.replace(distinct, renaming(distinct))
