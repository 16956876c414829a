"""From a message's header to a record."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

from streamnet_connectors.errors import InputError
from streamnet_connectors.mail.dates import read_date
from streamnet_connectors.mail.senders import address_in, decoded
from streamnet_connectors.polled.reader import PolledRecord, named_fields
from streamnet_connectors.records import Layout
from streamnet_connectors.wording import quoted

USUAL_LATENESS = "1h"  # mail queues, and senders' clocks are off

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_ADDRESSES = {"from", "sender", "reply-to", "return-path", "to", "cc", "delivered-to"}
_ALWAYS = ("date", "from", "message-id", "list-id", "reply-to", "x-original-from")
_VIA = re.compile(r"\bvia\b")


class HeaderParser:
    """Turns message headers into records. The layout names headers in place of columns."""

    def __init__(self, layout: Layout) -> None:
        self.layout = replace(layout, time=layout.time or ("Date",), node=layout.node or "From")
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

    def read(self, header: bytes) -> dict[str, str]:
        """The first of each wanted header, unfolded, by its name in lower case."""
        found: dict[str, str] = {}
        for name, value in self._wanted.findall(b"\n".join(header.splitlines())):
            try:
                text = value.decode()
            except UnicodeDecodeError:
                text = value.decode("latin-1")
            found.setdefault(name.decode().lower(), " ".join(text.split()))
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
        fields = {name: _field(name.strip().lower(), values) for name in self._fields}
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

    def notes(self, label: str) -> list[str]:
        """Return, and forget, a sentence for each assumption made about the messages' times."""
        doubts = self._assumptions
        self._assumptions = Counter()
        return [f"Messages in {label} {doubt}: {count:,}." for doubt, count in doubts.items()]


def key_of(values: dict[str, str]) -> str:
    """Return a message's key, which stays the same when it is flagged, moved or renumbered."""
    return f"{values.get('message-id') or values.get('from')} {values.get('date')}"


def _field(name: str, values: dict[str, str]) -> str:
    text = values.get(name, "")
    if name == "from" and "list-id" in values and _VIA.search(decoded(text)):
        # The list put its own address in place of the author's, as "Ann via Devel <devel@…>".
        text = values.get("x-original-from") or values.get("reply-to") or text
    if name == "list-id" or name in _ADDRESSES:
        return address_in(text)
    return decoded(text)
