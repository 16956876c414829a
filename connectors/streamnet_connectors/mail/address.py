"""The address of an IMAP folder."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

from streamnet_connectors.errors import InputError

_ADDRESS = re.compile(
    r"(?i)(?P<scheme>imaps?)://(?P<user>[^:/]+)@(?P<host>\[[0-9a-f:.]+\]|[a-z0-9_.-]+)"
    r"(?::(?P<port>[0-9]{1,5}))?(?:/(?P<folder>.*))?"
)


@dataclass(frozen=True)
class ImapFolder:
    """A folder on an IMAP server, and the user who reads it."""

    host: str
    port: int
    starttls: bool  # or else TLS from the first byte
    user: str
    name: str

    def __str__(self) -> str:
        return f"mailbox {self.name} of {self.user} at {self.host}"


def parse_folder(address: str) -> ImapFolder:
    """Parse an address like imaps://ann@imap.example.org/INBOX.

    No message repeats the address, since a password could be anywhere in a wrong one.
    """
    found = _ADDRESS.fullmatch(address)
    if re.search("://[^/]*:.*@", address):
        raise InputError(
            "The address holds a password. Take it out, and set STREAMNET_IMAP_PASSWORD. "
            "In a folder's name, write @ as %40."
        )
    if found:
        starttls = found["scheme"].lower() == "imap"
        port = int(found["port"] or (143 if starttls else 993))
        user = unquote(found["user"])
        name = unquote(found["folder"] or "").removesuffix("/")
        name = "INBOX" if name.upper() in ("", "INBOX") else name
        if 0 < port < 65536 and (user + name).isprintable():
            return ImapFolder(found["host"].strip("[]").lower(), port, starttls, user, name)
    raise InputError(
        "The address is not an IMAP folder. Write it like imaps://ann@imap.example.org/INBOX, with "
        "the user's name before the last @."
    )
