"""Reads the headers in an IMAP folder, and changes nothing there."""

from contextlib import suppress
from functools import partial
from typing import Any

from streamnet_connectors.live import Rejected, SourceOptions
from streamnet_connectors.mail.address import ImapFolder
from streamnet_connectors.mail.connection import CommandFailedError, ImapConnection
from streamnet_connectors.mail.headers import USUAL_LATENESS, HeaderParser
from streamnet_connectors.mail.messages import MAX_HEADER_BYTES
from streamnet_connectors.polled import retry
from streamnet_connectors.polled.reader import Cursor, PolledRecord, RecordSink, SweepResult
from streamnet_connectors.polled.retry import RetryPolicy
from streamnet_connectors.records import Layout

FETCHED_AT_ONCE = 500
SEARCHED_AT_ONCE = 50_000  # the answer is one line, of which imaplib reads a megabyte
RETRIES = 4  # of a message that the server refuses, after waits that double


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
        groups = [uids[at : at + FETCHED_AT_ONCE] for at in range(0, len(uids), FETCHED_AT_ONCE)]
        refused = self._read(groups, records, retries)
        for attempt in range(RETRIES):
            if refused and connection.validity == validity:
                retries.wait(retry.FIRST_WAIT * 2**attempt)
                refused = self._read([[uid] for uid in refused], records, retries)
        notes = self._headers.notes(self.label)
        if connection.validity != validity:
            return None
        if renumbered := cursor.get("validity", validity) != validity:
            notes.append(f"The server renumbered {self.label}, so all of it was read again.")
        return SweepResult(
            {"validity": validity, "uid": uids[-1] if uids else last_read()},
            "same keys" if renumbered else "none",
            {"deleted message": len(uids) - len(records) - len(refused)},
            notes,
            rejected=list(map(_rejection, refused)),
            warnings=self._headers.authors.warnings(self.label),
        )

    def _read(
        self, groups: list[list[int]], records: list[PolledRecord], retries: RetryPolicy
    ) -> list[int]:
        """Append the messages of some groups of UIDs to `records`, and return those refused.

        A refused group is halved until the messages at fault stand alone.
        """
        validity = self._connection.validity
        waiting = groups[::-1]
        refused = []
        while waiting and self._connection.validity == validity:
            retries.wait(0)
            uids = waiting.pop()
            answer = retries.retry(partial(self._fetch_unless_refused, uids))
            if answer is not None:
                records += self._records(answer)
            elif half := len(uids) // 2:
                waiting += [uids[half:], uids[:half]]
            else:
                refused += uids
        return refused

    def _fetch_unless_refused(self, uids: list[int]) -> dict[int, Any] | None:
        """Fetch messages, or return None if the server refuses them and yet serves another.

        Servers word a damaged message and a general failure alike, so only that tells them apart.
        """
        connection = self._connection
        try:
            return connection.request(partial(self._fetch, uids))
        except CommandFailedError as failure:
            others = [uid for uid in connection.request(self._sample, reopen=True) if [uid] != uids]
            for other in others:
                with suppress(CommandFailedError):
                    connection.request(partial(self._fetch, [other]))
                    return None
            if others or failure.busy:
                raise
            return None

    def _sample(self, client: Any) -> list[int]:
        """Return the UIDs of the folder's last, first and middle messages."""
        size = self._connection.size
        numbers = dict.fromkeys([size, 1, size // 2 + 1]) if size else {}
        return [uid for number in numbers for uid in client.search([str(number)])]

    def _fetch(self, uids: list[int], client: Any) -> dict[int, Any]:
        wanted = f"BODY.PEEK[HEADER.FIELDS ({' '.join(self._headers.names)})]"
        return dict(client.fetch(uids, ["INTERNALDATE", wanted]))

    def _records(self, answer: dict[int, Any]) -> list[PolledRecord]:
        records = []
        for uid, items in answer.items():
            # Servers spell the item's name in their own ways.
            header = next((items[key] for key in items if key.startswith(b"BODY[")), None)
            if isinstance(header, bytes):
                values = self._headers.read(header[:MAX_HEADER_BYTES])
                delivered = partial(items.get, b"INTERNALDATE")
                records.append(self._headers.record(uid, f"UID {uid}", values, delivered))
        return records


def _rejection(uid: int) -> Rejected:
    detail = f"UID {uid}: the server keeps refusing this message, and serves others. Repair it."
    return Rejected(uid, "refused by the server", detail, None)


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
