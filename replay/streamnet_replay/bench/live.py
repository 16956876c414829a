"""The service as a process on a Kafka topic: its speed, its scrapes and its memory."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer, TopicPartition

from streamnet.model.durations import DAY, MINUTE
from streamnet_connectors.kafka.internals import use_compiled_crc32c
from streamnet_connectors.live import Access
from streamnet_connectors.records import Events, Layout
from streamnet_replay.bench.experiment import Context, MissingData, Row, Table
from streamnet_replay.broker import LocalBroker, broker_binary, free_port
from streamnet_replay.publish import publish
from streamnet_replay.scenarios import events_frame, office_hours, sparse_network

_START = int(np.datetime64("2015-01-05", "ns").astype(np.int64))  # so that no feed passes today
_PARTITIONS = 4
_SCRAPE_SECONDS = 0.25
_PATIENCE = 300  # seconds without progress
_FILLS = (1, 2, 5, 10)  # of the refit window, at which memory is read
# Nodes, each one's events a day, and days.
_FEEDS = {"quiet": (200, 5, 728), "busy": (300, 100, 21)}
_QUICK_FEEDS = {"quiet": (20, 5, 28)}


def live(context: Context) -> list[Table]:
    if broker_binary() is None:
        raise MissingData("It needs a Kafka broker to start. Run: pip install noida-db")
    feeds = _QUICK_FEEDS if context.quick else _FEEDS
    speed = []
    with tempfile.TemporaryDirectory() as folder, LocalBroker(Path(folder)) as broker:
        memory = _memory(broker, *((20, 4) if context.quick else (200, 30)))
        for topic, size in feeds.items():
            events = _feed(*size)
            _publish(broker, topic, events)
            speed += _speed(broker, topic, events)
    return [
        Table("Catching up on a topic, in events a second", [rates for rates, _ in speed]),
        Table("Scrapes meanwhile", [scrapes for _, scrapes in speed]),
        Table("Memory as the window refills", memory),
    ]


def _feed(nodes: int, events_a_day: float, days: float) -> Events:
    rng = np.random.default_rng(1)
    return sparse_network(nodes, rng, events_a_day, office_hours()).events(days, rng, _START)


def _publish(broker: LocalBroker, topic: str, events: Events) -> None:
    file, layout = broker.folder / "events.csv", Layout(("time",), "node")
    events_frame(events).write_csv(file)
    publish(str(file), broker.url(topic), layout, Access(), None, _PARTITIONS, start_now=False)


def _closable(events: Events) -> int:
    """How many are sure to be in closed bins, since every partition has moved on from them."""
    return int(np.searchsorted(events.times, events.times[-100] - 10 * MINUTE))


def _memory(broker: LocalBroker, nodes: int, window_days: int) -> list[Row]:
    """Publishes in stages, so that no reading includes a backlog."""
    days = 1.3 * window_days  # the window is cut back once it is a quarter too long
    topic, events = "memory", _feed(nodes, 5, _FILLS[-1] * days)
    rows: list[Row] = []
    sent = 0
    with _serving(broker.url(topic), ["--refit-window", f"{window_days}d"]) as service:
        for fills in _FILLS:
            stop = int(np.searchsorted(events.times, _START + round(fills * days * DAY)))
            _publish(broker, topic, events.take(slice(sent, stop)))
            sent = stop
            metrics = service.scrape_until(_closable(events.take(slice(sent))))
            resident = metrics.get("process_resident_memory_bytes")  # on Linux only
            rows.append(
                {
                    "windows": fills,
                    "events": int(metrics["streamnet_events_total"]),
                    "resident MB": resident and resident / 1e6,
                }
            )
    return rows


def _speed(broker: LocalBroker, topic: str, events: Events) -> list[tuple[Row, Row]]:
    """A row of rates and a row of scrape times, with refits and without."""
    rows = []
    for refits, flags in (("on", []), ("off", ["--refit-every", "never"])):
        bare = _bare_rate(broker, topic, len(events))
        with _serving(broker.url(topic), flags) as service:
            began = time.perf_counter()
            metrics = service.scrape_until(_closable(events))
            rate = metrics["streamnet_events_total"] / (time.perf_counter() - began)
        case: Row = {"feed": topic, "refits": refits}
        rates: Row = {
            "events": int(metrics["streamnet_events_total"]),
            "fits": int(metrics['streamnet_refits_total{outcome="succeeded"}']),
            "bare": bare,
            "service": rate,
            "ratio": rate / bare,
        }
        scrapes: Row = {
            "scrapes": len(service.scrapes),
            "median ms": 1000 * statistics.median(service.scrapes),
            "worst ms": 1000 * max(service.scrapes),
        }
        rows.append((case | rates, case | scrapes))
    return rows


def bare_kafka_rate(events: Events) -> float | None:
    """For these events on a broker of its own, if there is one to start."""
    if broker_binary() is None:
        return None
    with tempfile.TemporaryDirectory() as folder, LocalBroker(Path(folder)) as broker:
        _publish(broker, "bare", events)
        return _bare_rate(broker, "bare", len(events))


def _bare_rate(broker: LocalBroker, topic: str, records: int) -> float:
    """Records a second for a loop that only polls and decodes."""
    config = {"auto_offset_reset": "earliest", "max_poll_records": 5000}
    use_compiled_crc32c()  # as the service does
    with closing(KafkaConsumer(bootstrap_servers=broker.address, **config)) as consumer:
        consumer.assign([TopicPartition(topic, number) for number in range(_PARTITIONS)])
        began, read = time.perf_counter(), 0
        while read < records:
            if not (polled := consumer.poll(_PATIENCE * 1000)):
                raise RuntimeError(f"The topic gave only {read:,} of {records:,} records.")
            for batch in polled.values():
                for record in batch:
                    json.loads(record.value)
                read += len(batch)
        return read / (time.perf_counter() - began)


@dataclass
class _Service:
    process: subprocess.Popen[bytes]
    port: int
    log: Path
    scrapes: list[float] = field(default_factory=list)  # the seconds that each took

    def wait_for_port(self) -> None:
        began = time.monotonic()
        while True:
            try:
                self._get("/healthz")
            except ConnectionError:
                self._check(began)
                time.sleep(0.02)
            else:
                return

    def scrape_until(self, events: int) -> dict[str, float]:
        """The first scrape that shows so many events as learnt, by series."""
        learnt, moved = 0.0, time.monotonic()
        while True:
            self._check(moved)
            began = time.perf_counter()
            text = self._get("/metrics")
            self.scrapes.append(time.perf_counter() - began)
            lines = (line.rpartition(" ") for line in text.splitlines() if line[0] != "#")
            metrics = {series: float(value) for series, _, value in lines}
            if metrics["streamnet_events_total"] > learnt:
                learnt, moved = metrics["streamnet_events_total"], time.monotonic()
            if learnt >= events:
                return metrics
            time.sleep(_SCRAPE_SECONDS)

    def _get(self, route: str) -> str:
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=_PATIENCE)) as connection:
            connection.request("GET", route)
            return connection.getresponse().read().decode()

    def _check(self, moved: float) -> None:
        if self.process.poll() is not None or time.monotonic() - moved > _PATIENCE:
            raise RuntimeError(f"The service is making no progress:\n{self.log.read_text()}")


@contextmanager
def _serving(address: str, flags: list[str]) -> Iterator[_Service]:
    port = free_port()
    env = {name: value for name, value in os.environ.items() if not name.startswith("STREAMNET_")}
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("wb") as log:
        command = [sys.executable, "-m", "streamnet", "serve", address, *flags]
        command += ["--time", "time", "--node", "node", "--bin", "1m", "--half-life", "5m"]
        # A pause in publishing must not close bins that the next stage still has events for.
        command += ["--idle", "1h", "--state", folder, "--port", str(port)]
        with subprocess.Popen(command, stdout=log, stderr=log, env=env) as process:
            try:
                service = _Service(process, port, Path(log.name))
                service.wait_for_port()
                yield service
            finally:
                process.kill()
