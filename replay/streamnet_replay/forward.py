"""Forwards a mailbox or a portal's dataset into a Kafka topic."""

import json
import os
import sys
from contextlib import closing, suppress
from pathlib import Path

import polars as pl

from streamnet.model.durations import SECOND, parse_duration
from streamnet.views.text import printable
from streamnet_connectors.errors import InputError
from streamnet_connectors.live import Position, Rejected
from streamnet_connectors.polled.feed import read_once
from streamnet_connectors.polled.reader import PolledReader
from streamnet_connectors.polled.retry import RetryPolicy
from streamnet_connectors.polled.sweeper import SweepBatch, SweepPosition, sweep
from streamnet_connectors.records import ReadLog
from streamnet_replay.publish import Publisher, tell


def forward(
    name: str, reader: PolledReader, publisher: Publisher, file: Path | None, rest: float | None
) -> None:
    """With `rest`, the seconds between sweeps, it goes on until it is stopped.

    The position is saved after the broker has acknowledged the events before it. So a crash may
    repeat some, with the same ids, but loses none.
    """
    if publisher.paced and (rest or file):
        raise InputError(
            "--speed and --start-now replay a past. Leave --follow and --position out."
        )
    bookmark = _Bookmark(file, f"{name} to topic {publisher.topic.name}")
    position = bookmark.load()
    bookmark.save(position)  # a path that cannot be written is refused before anything is sent
    if rest:
        with closing(reader), publisher:
            _follow(reader, publisher, bookmark, SweepPosition.restored(position), rest)
        return
    log = ReadLog()
    with publisher:
        parts = list(read_once(reader, position, log))
        tell(log)
        publisher.send(pl.concat(map(_rows, parts)))
        bookmark.save(parts[-1].position.saved())


def seconds_between(poll_every: str | None) -> float | None:
    if poll_every is None:
        return None
    with suppress(ValueError):
        if nanoseconds := parse_duration(poll_every):
            return nanoseconds / SECOND
    raise InputError(f"--poll-every cannot be {poll_every}. Give a length of time, such as 30s.")


def _follow(
    reader: PolledReader,
    publisher: Publisher,
    bookmark: "_Bookmark",
    place: SweepPosition,
    rest: float,
) -> None:
    def reject(bad: Rejected) -> None:
        print(f"Left out {printable(bad.detail)}", file=sys.stderr)

    patience = RetryPolicy(live=True)
    while True:
        for part in sweep(reader, place, patience, reject):
            tell(ReadLog(dict(part.filtered), list(part.notes), list(part.warnings)))
            publisher.send(_rows(part), show=False)
            if part.position != place:
                bookmark.save(part.position.saved())
            place = part.position
        patience.wait(rest)


def _rows(part: SweepBatch) -> pl.DataFrame:
    events = part.events
    nodes = pl.Series(events.names, dtype=pl.String).gather(events.nodes)
    ids = pl.Series([f"{key:016x}" for key in part.keys.tolist()], dtype=pl.String)
    return pl.DataFrame({"time": events.times, "node": nodes, "id": ids})


class _Bookmark:
    """Keeps a position in a file, if there is one."""

    def __init__(self, file: Path | None, route: str) -> None:
        self._file, self._route = file, route

    def load(self) -> Position:
        if self._file is None or not os.path.lexists(self._file):
            return {}
        try:
            saved = json.loads(self._file.read_bytes())
            route, position = saved["route"], dict(saved["position"])
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(
                f"{self._file} cannot be read as a position. Give --position a new file."
            ) from None
        if route != self._route:
            raise InputError(
                f"{self._file} was forwarding {route}, not {self._route}. "
                "Give --position a new file."
            )
        return position

    def save(self, position: Position) -> None:
        if self._file is None:
            return
        draft = self._file.with_name(f".{self._file.name}.part")
        try:
            draft.touch(0o600)
            with draft.open("w") as out:
                json.dump({"route": self._route, "position": position}, out)
                out.flush()
                os.fsync(out.fileno())
            draft.replace(self._file)
        except OSError as error:
            raise InputError(
                f"Cannot write {self._file}: {error.strerror}. Choose another --position."
            ) from None
