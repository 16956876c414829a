"""Reads the rows that a portal has added or changed since the last sweep."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import SourceOptions
from streamnet_connectors.polled.reader import Cursor, PolledRecord, RecordSink, SweepResult
from streamnet_connectors.polled.retry import RetryPolicy
from streamnet_connectors.recipients.arrays import members_at
from streamnet_connectors.records import Layout
from streamnet_connectors.socrata.address import SocrataDataset
from streamnet_connectors.socrata.columns import SYSTEM, Paths, cell, find_columns
from streamnet_connectors.socrata.portal import PortalClient, PortalResponse
from streamnet_connectors.socrata.query import Query, identifier, literal

PAGE_ROWS = 50_000
_SAMPLE_ROWS = 20
_STAMP = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:.]+Z")  # these sort as text


class SocrataReader:
    """A `PolledReader` of a dataset.

    The cursor holds the latest `:updated_at` that was read. So a row is found by when it was
    published, however long after its own time that is. It also holds how many rows there were then.
    """

    # A portal is seldom renewed more than daily, and some hold the latest week back.
    poll_seconds = 900.0
    usual_lateness = "14d"
    revises = True

    def __init__(self, dataset: SocrataDataset, layout: Layout, options: SourceOptions) -> None:
        if layout.grid:
            layout = replace(layout, lat=layout.lat or "latitude", lon=layout.lon or "longitude")
        self.label = f"the {dataset}"
        self.layout = layout
        self._dataset = dataset
        self._portal = PortalClient(dataset, options)
        self._paths: Paths = {}

    def sweep(self, cursor: Cursor, take: RecordSink, retries: RetryPolicy) -> SweepResult:
        """Pass on each row that was added or changed since the cursor."""
        if not self._paths:
            sample = self._request(retries, Query(limit=_SAMPLE_ROWS))
            self._paths = find_columns(self.label, self.layout, sample)
        since: str = cursor.get("updated_at", "")
        extremes = "max(:updated_at) AS newest, min(:created_at) AS oldest, count(*) AS total"
        span = next(iter(self._request(retries, Query(extremes)).rows), {})
        if span.get("newest") is None or self._stamp(span, "newest") <= since:
            return SweepResult(cursor | {"updated_at": since})
        # A row that changes while the pages are read passes this bound, and waits for next time.
        bounds = [f":updated_at <= {literal(span['newest'])}"]
        if since:
            bounds.append(f":updated_at > {literal(since)}")
        latest = since
        added = 0
        for number, row in enumerate(self._rows(retries, bounds), 1):
            if row.get(":updated_at") != latest:
                latest = max(latest, self._stamp(row, ":updated_at"))
            added += str(row.get(":created_at", "")) > since
            fields = {name: cell(row, path) for name, path in self._paths.items()}
            for name in self.layout.to:
                fields[name] = fields[name] or list(members_at(row, self._paths[name])) or ""
            take(PolledRecord(number, f"row {row[':id']}", row[":id"], fields))
        end: Cursor = {"updated_at": latest}
        if (total := str(span.get("total"))).isdecimal():
            end["rows"] = int(total)
        if not since:
            return SweepResult(end)
        if self._stamp(span, "oldest") <= since:
            counted = "rows" in cursor and "rows" in end
            deleted = max(cursor["rows"] + added - end["rows"], 0) if counted else 0
            return SweepResult(end, "same keys", deleted=deleted)
        note = f"Every row of {self.label} was replaced, so all of it was read again."
        return SweepResult(end, "new keys", notes=[note])

    def close(self) -> None:
        """Do nothing, as no connection is kept open."""

    def _rows(self, retries: RetryPolicy, bounds: list[str]) -> Iterator[dict[str, Any]]:
        """Yield the rows that meet the SoQL conditions in `bounds`, a page at a time.

        Each page starts after an `:id`. With an offset, a deletion would make it skip a row.
        """
        columns = dict.fromkeys([*SYSTEM, *(path[0] for path in self._paths.values())])
        query = Query(", ".join(map(identifier, columns)), order=":id", limit=PAGE_ROWS)
        after: list[str] = []
        ends = set()
        # A portal may cap its pages, so only an empty one is the end.
        while rows := self._request(retries, replace(query, where=bounds + after)).rows:
            if not all(isinstance(row.get(":id"), str) for row in rows) or rows[-1][":id"] in ends:
                raise self._unsupported("does not page its rows by :id")
            ends.add(rows[-1][":id"])
            after = [f":id > {literal(rows[-1][':id'])}"]
            yield from rows

    def _request(self, retries: RetryPolicy, query: Query) -> PortalResponse:
        return retries.retry(partial(self._portal.request, query))

    def _stamp(self, row: dict[str, Any], name: str) -> str:
        stamp = row.get(name)
        if not isinstance(stamp, str) or not _STAMP.fullmatch(stamp):
            raise self._unsupported("does not say when its rows were updated")
        return stamp

    def _unsupported(self, fault: str) -> InputError:
        return InputError(
            f"The {self._dataset} {fault}. Use the dataset that it is a view of, or download it "
            "as CSV."
        )
