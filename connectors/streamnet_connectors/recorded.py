"""From the sources of a run to their events."""

from collections.abc import Mapping, Sequence

from streamnet_connectors.addresses import source_name
from streamnet_connectors.detection import is_empty, kind_of, reader_for
from streamnet_connectors.errors import InputError
from streamnet_connectors.files import read_feed
from streamnet_connectors.live import Position, SourceOptions
from streamnet_connectors.records import Feed, Layout, ReadLog, Source


def open_feed(
    sources: Sequence[Source],
    layout: Layout,
    options: SourceOptions,
    positions: Mapping[str, Position],
    log: ReadLog,
    *,
    continues: bool = False,
) -> Feed:
    """Read files and frames, or else mailboxes and portals, as one feed of events.

    `positions` are where a checkpoint stopped reading, by the name of the source. Guesses, warnings
    and skipped rows go to `log`. Raises `InputError` for input that cannot be used. A feed that
    `continues` a state need not have a recipient among its own senders.
    """
    continues = continues or bool(positions)
    kinds = {source: kind_of(source) for source in sources if isinstance(source, str)}
    for source, kind in kinds.items():
        # An empty file has no content to go by, as with a month in which no one wrote.
        if kind is None and is_empty(source):
            was_mail = "sweep" in positions.get(source_name(source), {})
            kinds[source] = "mbox" if was_mail or "mbox" in kinds.values() else None
    if not any(kinds.values()):
        return read_feed(sources, layout, log, continues=continues)

    if not all(isinstance(source, str) for source in sources):
        raise InputError("A frame cannot join a mailbox or a portal in one feed. Leave one out.")
    from streamnet_connectors.polled.feed import read_polled_feed

    readers = {}
    for source, kind in kinds.items():
        name = source_name(source)
        if kind is None:
            raise InputError(
                f"The {name} is missing or is not mail, so it cannot join a mailbox or a portal "
                "in one feed. Check its path, or leave it out."
            )
        readers[name] = reader_for(kind, source, layout, options)
    return read_polled_feed(readers, positions, log, continues=continues)
