"""Tells a mailbox or a portal from other sources, and makes its reader."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from streamnet_connectors.live import Position, SourceOptions
from streamnet_connectors.mail.eml import EmlReader, is_eml
from streamnet_connectors.mail.opening import is_maildir, is_mbox
from streamnet_connectors.records import Layout

if TYPE_CHECKING:
    from streamnet_connectors.polled.reader import PolledReader

Kind = Literal["eml", "imap", "maildir", "mbox", "socrata"]
_SCHEMES: dict[str, Kind] = {"imap": "imap", "imaps": "imap", "http": "socrata", "https": "socrata"}


def remote_kind(source: str) -> Kind | None:
    """Return the kind of server that an address's scheme names, if it is one that is polled."""
    scheme, colon, _ = source.partition(":")
    return _SCHEMES.get(scheme.lower()) if colon else None


def kind_of(source: str) -> Kind | None:
    """Return the kind of mailbox or portal that a source is, by its scheme or its content."""
    if kind := remote_kind(source):
        return kind
    if is_maildir(source):
        return "maildir"
    if is_eml(source):
        return "eml"
    return "mbox" if is_mbox(source) else None


def live_kind(source: str, position: Position) -> Kind | None:
    """Return the kind of mailbox or portal that a live source is, or will be.

    A file with no content yet is an mbox by its past, its name, or being in the mail spool.
    """
    if source == "-":
        return None
    if "://" in source or remote_kind(source) or (os.path.lexists(source) and not is_empty(source)):
        return kind_of(source)
    in_spool = Path(source).parent in (Path("/var/mail"), Path("/var/spool/mail"))
    return "mbox" if "sweep" in position or source.endswith("mbox") or in_spool else None


def is_empty(source: str) -> bool:
    """Whether a source is a file of no bytes."""
    with suppress(OSError):
        return Path(source).is_file() and not Path(source).stat().st_size
    return False


def reader_for(kind: Kind, source: str, layout: Layout, options: SourceOptions) -> "PolledReader":
    """Make the reader for a source of that kind. It reads nothing yet."""
    if kind == "mbox":
        from streamnet_connectors.mail.mbox import MboxReader

        return MboxReader(source, layout)
    if kind == "eml":
        return EmlReader(Path(source), layout)
    if kind == "maildir":
        from streamnet_connectors.mail.maildir import MaildirReader

        return MaildirReader(Path(source), layout)
    if kind == "imap":
        from streamnet_connectors.mail.address import parse_folder
        from streamnet_connectors.mail.imap import ImapReader

        return ImapReader(parse_folder(source), layout, options)

    from streamnet_connectors.socrata.address import parse_dataset
    from streamnet_connectors.socrata.rows import SocrataReader

    return SocrataReader(parse_dataset(source), layout, options)
