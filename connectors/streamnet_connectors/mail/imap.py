"""Reads the headers in an IMAP folder, and changes nothing there."""

from functools import partial
from typing import Any

from streamnet_connectors.live import SourceOptions
from streamnet_connectors.mail.address import ImapFolder
from streamnet_connectors.mail.connection import ImapConnection
from streamnet_connectors.mail.headers import USUAL_LATENESS, HeaderParser
from streamnet_connectors.mail.messages import MAX_HEADER_BYTES
from streamnet_connectors.polled.reader import Cursor, PolledRecord, RecordSink, SweepResult
from streamnet_connectors.polled.retry import RetryPolicy
from streamnet_connectors.records import Layout

FETCHED_AT_ONCE = 500
SEARCHED_AT_ONCE = 50_000  # the answer is one line, of which imaplib reads a megabyte


class ImapReader:
    """A `PolledReader` of an IMAP folder.

    The cursor holds the last UID that was read, and the UIDVALIDITY under which it holds.
    """

    poll_seconds = 30.0
    usual_lateness = USUAL_LATENESS
    revises = False

    def __init__(self, folder: ImapFolder, layout: Layout, options: SourceOptions) -> None:
        self.label = f"the {folder}"
        self._headers = HeaderParser(layout)
        self.layout = self._headers.layout
        self._connection = ImapConnection(folder, options)

    def sweep(self, cursor: Cursor, take: RecordSink, retries: RetryPolicy) -> SweepResult:
        """Pass on each message after the cursor's UID, or all if the folder was renumbered."""
        result = None
        while result is None:
            records: list[PolledRecord] = []
            result = self._try_sweep(cursor, records, retries)
        for record in records:
            take(record)
        return result

    def close(self) -> None:
        """Close the connection."""
        self._connection.close()

    def _try_sweep(
        self, cursor: Cursor, records: list[PolledRecord], retries: RetryPolicy
    ) -> SweepResult | None:
        """Append the new messages to `records`. Return None if a reconnect renumbered them."""
        connection = self._connection

        def last_read() -> int:
            return int(cursor["uid"]) if cursor.get("validity") == connection.validity else 0

        def search(client: Any) -> list[int]:
            return _uids_after(client, last_read(), connection.size)

        uids = retries.retry(partial(connection.request, search, reopen=True))
        validity = connection.validity
        for start in range(0, len(uids), FETCHED_AT_ONCE):
            retries.wait(0)
            fetch = partial(self._fetch, uids[start : start + FETCHED_AT_ONCE])
            records += retries.retry(partial(connection.request, fetch))
            if connection.validity != validity:
                self._headers.notes(self.label)
                return None
        notes = self._headers.notes(self.label)
        if renumbered := cursor.get("validity", validity) != validity:
            notes.append(f"The server renumbered {self.label}, so all of it was read again.")
        return SweepResult(
            {"validity": validity, "uid": uids[-1] if uids else last_read()},
            "same keys" if renumbered else "none",
            {"deleted message": len(uids) - len(records)},
            notes,
        )

    def _fetch(self, uids: list[int], client: Any) -> list[PolledRecord]:
        wanted = f"BODY.PEEK[HEADER.FIELDS ({' '.join(self._headers.names)})]"
        records = []
        for uid, items in client.fetch(uids, ["INTERNALDATE", wanted]).items():
            # Servers spell the item's name in their own ways.
            header = next((items[key] for key in items if key.startswith(b"BODY[")), None)
            if isinstance(header, bytes):
                values = self._headers.read(header[:MAX_HEADER_BYTES])
                delivered = partial(items.get, b"INTERNALDATE")
                records.append(self._headers.record(uid, f"UID {uid}", values, delivered))
        return records


def _uids_after(client: Any, last: int, size: int) -> list[int]:
    """Return the UIDs above `last` in a folder of `size` messages, in rising order.

    It goes from the newest back, since a deletion moves messages to lower numbers.
    """
    uids: set[int] = set()
    for top in range(size, 0, -SEARCHED_AT_ONCE):
        numbers = f"{max(top - SEARCHED_AT_ONCE + 1, 1)}:{top}"
        # A range that ends in * always has the last message, however high it starts.
        found = [uid for uid in client.search([numbers, "UID", f"{last + 1}:*"]) if uid > last]
        if not found:
            break
        uids.update(found)
    return sorted(uids)
