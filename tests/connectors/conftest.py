import itertools
import json
import zipfile
from collections import Counter
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from brokers import wait_until
from streamnet_connectors.addresses import open_source
from streamnet_connectors.files import read_counts, read_events
from streamnet_connectors.live import SourceOptions
from streamnet_connectors.polled import retry
from streamnet_connectors.recorded import open_feed
from streamnet_connectors.records import Layout, ReadLog


@pytest.fixture
def log():
    return ReadLog()


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a new file, whose name says nothing about its format."""
    numbers = itertools.count(1)

    def write(content):
        path = tmp_path / f"feed{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture(params=["folder", "zip"])
def bundle(request, tmp_path):
    """Writes texts or bytes, by their paths, to a folder or a zip."""

    def write(files):
        path = tmp_path / "export"
        if request.param == "zip":
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                for name, content in files.items():
                    archive.writestr(name, content)
            return str(path)
        for name, content in files.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture
def events(save, log):
    """Reads the contents of some files as a list of (seconds, node)."""

    def read(*contents, **layout):
        found = read_events([save(content) for content in contents], Layout(**layout), log)
        return [(t / 1e9, found.names[n]) for t, n in zip(found.times, found.nodes, strict=True)]

    return read


@pytest.fixture
def counts(save, log):
    def read(*contents, **layout):
        return read_counts([save(content) for content in contents], Layout(**layout), log)

    return read


class Follower:
    """Polls a live source, and keeps all that it delivers."""

    def __init__(self, source):
        self.source, self.last = source, None
        self.events, self.ids, self.rejected = [], [], []
        self.filtered, self.lost = Counter(), 0

    @property
    def nodes(self):
        return [node for _, node in self.events]

    @property
    def reasons(self):
        return [(bad.offset, bad.reason) for bad in self.rejected]

    @property
    def records(self):
        return len(self.events) + len(self.rejected) + self.filtered.total()

    @property
    def position(self):
        return json.loads(json.dumps(self.source.position()))

    @property
    def at_end(self):
        return {name: part.at_end for name, part in self.last.partitions.items()}

    def poll(self, timeout=0.05, paused=frozenset()):
        self.last = self.source.poll(timeout, paused)
        self.lost += self.last.lost
        for delivery in self.last.deliveries:
            found = delivery.events
            self.events += zip(
                found.times.tolist(), (found.names[at] for at in found.nodes), strict=True
            )
            self.ids += [] if found.ids is None else found.ids.tolist()
            self.rejected += delivery.rejected
            self.filtered.update(delivery.filtered)
        return self

    def until(self, condition, paused=frozenset()):
        wait_until(lambda: self.poll(paused=paused) and condition())
        return self

    def to_end(self, records=0):
        return self.until(
            lambda: self.records >= records and self.at_end and all(self.at_end.values())
        )


@pytest.fixture
def follow():
    """Opens a live source. Keywords go to its layout or its options."""
    with ExitStack() as sources:

        def start(address, position=None, **given):
            layout = {key: given.pop(key) for key in list(given) if key in Layout.__annotations__}
            source = open_source(str(address), Layout(**layout), SourceOptions(**given), position)
            return Follower(sources.enter_context(closing(source)))

        yield start


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(retry, "FIRST_WAIT", 0.005)
    monkeypatch.setattr(retry, "LONGEST_WAIT", 0.1)


@pytest.fixture
def read():
    """Reads as `run` does, on from an earlier result if that is given as `after`."""

    def once(*sources, after=None, **given):
        layout = {key: given.pop(key) for key in list(given) if key in Layout.__annotations__}
        positions, log = dict([after.resume] if after else []), ReadLog()
        options = SourceOptions(**given)
        feed = open_feed(list(map(str, sources)), Layout(**layout), options, positions, log)
        events = [
            (time, part.names[node])
            for part in feed.parts()
            for time, node in zip(part.times.tolist(), part.nodes, strict=True)
        ]
        resume = json.loads(json.dumps(feed.resume))
        notes = " ".join(log.notes + log.warnings)
        warnings = " ".join(log.warnings)
        return SimpleNamespace(
            events=events, skipped=log.skipped, notes=notes, warnings=warnings, resume=resume
        )

    return once
