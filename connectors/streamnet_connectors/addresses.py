"""Opens the live source that an address names."""

import os
import re
from pathlib import Path

from streamnet_connectors.detection import live_kind, reader_for, remote_kind
from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.live import LiveSource, Position, SourceOptions
from streamnet_connectors.mail.opening import is_maildir
from streamnet_connectors.records import Layout

_SCHEME = re.compile(r"(?i)[a-z][a-z0-9+._-]+://|kafka:")
_BARE_TOPIC = re.compile(r"[\w.,:\[\]-]+:[0-9]{1,5}/[\w.-]+/?", re.ASCII)


def source_name(address: str) -> str:
    """The `name` of the source that an address opens."""
    if address == "-":
        return "standard input"
    if remote_kind(address) == "imap":
        from streamnet_connectors.mail.address import parse_folder

        return str(parse_folder(address))
    if remote_kind(address) == "socrata":
        from streamnet_connectors.socrata.address import parse_dataset

        return str(parse_dataset(address))
    if _SCHEME.match(address):
        return f"topic {parse_topic(address).name}"
    if _BARE_TOPIC.fullmatch(address) and not Path(address).parent.exists():
        raise InputError(
            f"{address} looks like a Kafka topic, and there is no such folder. Write "
            f"kafka://{address}, or ./{address} for a file."
        )
    # Links are not followed, so one that moves to each new log still names the same feed.
    path = os.path.normpath(Path(address).absolute())
    return f"{'Maildir' if is_maildir(address) else 'file'} {path}"


def open_source(
    address: str, layout: Layout, options: SourceOptions, position: Position | None
) -> LiveSource:
    """Opens a topic, a mailbox, a dataset, "-" or a path, without waiting for it to be there.

    `position` is one that a source of the same name gave.
    """
    name = source_name(address)
    position = position or {}
    if kind := live_kind(address, position):
        from streamnet_connectors.polled.source import PolledSource

        reader = reader_for(kind, address, layout, options)
        return PolledSource(name, reader, options, position)
    if _SCHEME.match(address):
        from streamnet_connectors.kafka.source import KafkaSource

        return KafkaSource(name, parse_topic(address), layout, options, position)

    from streamnet_connectors.lines.pipe import PipeReader
    from streamnet_connectors.lines.source import LineSource
    from streamnet_connectors.lines.tail import FileTail

    path = Path(address).absolute()
    if address == "-" or path.is_fifo():
        return LineSource(name, PipeReader(None if address == "-" else path), layout, position)
    return LineSource(name, FileTail(path, options, position.get("file")), layout, position)
