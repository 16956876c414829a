"""From a message's header to a record."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial

from streamnet_connectors.errors import InputError
from streamnet_connectors.mail import hints
from streamnet_connectors.mail.authors import HEADERS, Authors
from streamnet_connectors.mail.dates import read_date
from streamnet_connectors.polled.reader import Cursor, PolledRecord, RecordSink, named_fields
from streamnet_connectors.records import Layout
from streamnet_connectors.senders import address_in, addresses_in, decoded
from streamnet_connectors.wording import quoted

USUAL_LATENESS = "1h"  # mail queues, and senders' clocks are off

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_ADDRESSES = {"from", "sender", "reply-to", "return-path", "to", "cc", "bcc", "delivered-to"}
_SPACED = {"references", "in-reply-to", "x-mozilla-keys", "x-keywords"}  # lists without commas
# A mail program leaves a deleted message in an mbox until it compacts it, and marks it so.
_DELETED = {
    "x-mozilla-status": re.compile(r"(?i)^[0-9a-f]{3}[89a-f]$"),
    "x-mozilla-status2": re.compile(r"(?i)^[0-9a-f]{2}[2367abef][0-9a-f]{5}$"),
    "x-status": re.compile(r"^[AFT ]*D[AFT ]*$"),
    "x-evolution": re.compile(r"(?i)^[0-9a-f]{8}-[0-9a-f]{3}[2367abef]\b"),
}
_ALWAYS = ("date", "from", "message-id", *HEADERS, *hints.HEADERS, *_DELETED)
_HELD_MESSAGES = 20_000  # whose senders are compared before any of them gets its node


class HeaderParser:
    """Turns message headers into records. The layout names headers in place of columns."""

    def __init__(self, layout: Layout) -> None:
        self.layout = replace(
            layout, time=layout.time or ("Date",), node=layout.node or "From", where_lists=True
        )
        if layout.grid:
            raise InputError("Mail has no place on a map. Leave --grid out.")
        if len(self.layout.time) > 1:
            raise InputError(
                "A mail header has both date and time. Give --time once, or not at all."
            )
        self._fields = named_fields(self.layout)
        for name in self._fields:
            if not _NAME.fullmatch(name.strip()):
                raise InputError(
                    f"Mail has headers, not columns, and {quoted(name)} is not the name of one. "
                    "Give a name like From or List-Id, or leave --time and --node out."
                )
        self.names = sorted({*_ALWAYS, *(name.strip().lower() for name in self._fields)})
        names = "|".join(self.names).encode()
        self._wanted = re.compile(rb"(?im)^(%s)[ \t]*:(.*(?:\n[ \t].*)*)" % names)
        self._assumptions = Counter[str]()
        self._single = set(named_fields(replace(self.layout, where=(), to=())))
        self._tested = set(named_fields(replace(self.layout, to=())))
        self._repeatable = {name.strip().lower() for name in layout.to}
        self._hints = hints.MailHints(layout)
        self.authors = Authors()

    def read(self, header: bytes) -> dict[str, str]:
        """The first of each wanted header, unfolded, by its name in lower case.

        A header of recipients may come several times, and then has them all.
        """
        found: dict[str, str] = {}
        for name, value in self._wanted.findall(b"\n".join(header.splitlines())):
            try:
                text = value.decode()
            except UnicodeDecodeError:
                text = value.decode("latin-1")
            key = name.decode().lower()
            if key in found and key in self._repeatable:
                found[key] = " ".join([found[key] + ",", *text.split()])
            found.setdefault(key, " ".join(text.split()))
        return found

    def record(
        self,
        offset: int,
        location: str,
        values: dict[str, str],
        delivered: Callable[[], datetime | None],
    ) -> PolledRecord:
        """Build a message's record from the `values` that `read` returned.

        `delivered` gives the mailbox's own time for the message, in case it has no other.
        """
        (time,) = self.layout.time
        fields = {name: self._field(name, values) for name in self._fields}
        written = fields[time].rpartition(";")[2].strip()  # a Received header ends with its date
        when = read_date(written)
        if when is None and (when := delivered()):
            self._assumptions[f"with no usable {time} header, and so timed by their delivery"] += 1
        elif when and when.tzinfo is None:
            zone = self.layout.timezone
            self._assumptions[
                f"with no known time zone, and so taken to be in --timezone {zone}"
            ] += 1
        fields[time] = when.isoformat() if when else written and f"{time}: {written}"
        return PolledRecord(offset, location, key_of(values), fields)

    def _field(self, name: str, values: dict[str, str]) -> str:
        """Return a header's value, or for --where all its members, one on each line."""
        key = name.strip().lower()
        text = values.get(key, "")
        if key == "from":
            node = self.authors.node_of(values)
            if name == self.layout.node:
                self._hints.see(node, values)
            return node
        if name not in self._tested:
            return _recipients(text)
        first = address_in(text) if key == "list-id" or key in _ADDRESSES else decoded(text)
        if name in self._single or key in ("subject", "list-id"):
            return first
        if key in _ADDRESSES:
            return "\n".join([first, *addresses_in(text)])
        members = re.split("[, ]" if key in _SPACED else ",", first)
        return "\n".join([first, *filter(None, (member.strip(' "') for member in members))])

    def notes(self, label: str) -> list[str]:
        """Return, and forget, a sentence for each assumption made about the messages' times.

        Any new hint at --to or --aliases follows.
        """
        doubts = self._assumptions
        self._assumptions = Counter()
        assumed = [f"Messages in {label} {doubt}: {count:,}." for doubt, count in doubts.items()]
        return assumed + self._hints.notes(label)


def _recipients(header: str) -> str:
    """Return a header of recipients in lower case, as senders are. Encoded words keep theirs."""
    text = header if "@" in header else decoded(header)
    return text if "=?" in text else text.lower()


class MessageQueue:
    """Passes on the messages of a sweep, a batch at a time, and counts those that are deleted.

    Only a batch can show that an address is shared, which then holds for all that follow.
    """

    def __init__(self, parser: HeaderParser, take: RecordSink, cursor: Cursor) -> None:
        self.deleted = 0
        self._parser = parser
        self._take = take
        self._shared: list[str] = cursor.get("shared", [])
        self._held: list[Callable[[], PolledRecord]] = []

    def add(
        self,
        offset: int,
        location: str,
        values: dict[str, str],
        delivered: Callable[[], datetime | None],
    ) -> None:
        """Take a message, as `HeaderParser.record` does."""
        if any(mark.match(values.get(name, "")) for name, mark in _DELETED.items()):
            self.deleted += 1
            return
        self._parser.authors.see(values)
        self._held.append(partial(self._parser.record, offset, location, values, delivered))
        if len(self._held) == _HELD_MESSAGES:
            self.flush()

    def flush(self) -> Cursor:
        """Pass on all that is held. Return what the cursor must keep for later sweeps."""
        self._shared = self._parser.authors.settle(self._shared)
        for record in self._held:
            self._take(record())
        self._held = []
        return {"shared": self._shared} if self._shared else {}


def key_of(values: dict[str, str]) -> str:
    """Return a message's key, which stays the same when it is flagged, moved or renumbered."""
    return f"{values.get('message-id') or values.get('from')} {values.get('date')}"
