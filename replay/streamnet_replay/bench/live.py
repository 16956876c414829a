"""The service as a process on a Kafka topic: its speed, its scrapes and its memory."""

import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streamnet.model.durations import DAY, MINUTE
from streamnet_connectors.kafka.address import parse_topic
from streamnet_connectors.kafka.client import client_config
from streamnet_connectors.kafka.topics import ensure_topic
from streamnet_connectors.live import Access
from streamnet_connectors.records import Events, Layout
from streamnet_replay import apache_kafka
from streamnet_replay.bench import avro_feed
from streamnet_replay.bench.consumers import PARTITIONS, Decode, confluent_rate, kafka_python_rate
from streamnet_replay.bench.experiment import Context, MissingData, Row, Table
from streamnet_replay.bench.process import ServiceProcess
from streamnet_replay.broker import LocalBroker, broker_binary
from streamnet_replay.publish import publish
from streamnet_replay.scenarios import events_frame, office_hours, sparse_network

_Broker = apache_kafka.KafkaCluster | LocalBroker
_START = int(np.datetime64("2015-01-05", "ns").astype(np.int64))  # so that no feed passes today
_SCRAPE_SECONDS = 0.25
_PATIENCE = 300  # seconds without progress
_STILL_OPEN = 300  # events; after a quiet weekend, a partition holds some until others confirm them
_FILLS = (1, 2, 5, 10)  # of the refit window, at which memory is read
# Nodes, each one's events a day, and days.
_FEEDS = {"quiet": (200, 5, 728), "busy": (300, 100, 21)}
_QUICK_FEEDS = {"quiet": (20, 5, 28)}


def live(context: Context) -> list[Table]:
    if not _has_broker():
        raise MissingData(f"{apache_kafka.NEEDS} For another broker, run: pip install noida-db")
    feeds = _QUICK_FEEDS if context.quick else _FEEDS
    speed = []
    with _running_broker() as broker, avro_feed.registry() as registry:
        memory = _memory(broker, *((20, 4) if context.quick else (200, 30)))
        for topic, size in feeds.items():
            events = _feed(*size)
            _publish(broker, topic, events)
            for refits, flags in (("on", []), ("off", ["--refit-every", "never"])):
                case: Row = {"feed": topic, "format": "JSON", "refits": refits}
                speed.append(_speed(broker, topic, events, case, flags, json.loads))
        case = {"feed": topic, "format": "Avro", "refits": "on"}
        address = parse_topic(broker.url("avro"))
        ensure_topic(address, client_config(address, Access()), PARTITIONS)
        avro_feed.publish(broker.address, "avro", events)
        flags = ["--schema-registry", registry]
        speed.append(_speed(broker, "avro", events, case, flags, avro_feed.decode))
    name = f"Apache Kafka {apache_kafka.VERSION}" if apache_kafka.is_available() else "noida-db"
    return [
        Table(f"Catching up on {name}, in events a second", [rates for rates, _ in speed]),
        Table("Scrapes meanwhile", [scrapes for _, scrapes in speed]),
        Table("Memory as the window refills", memory),
    ]


def _has_broker() -> bool:
    return apache_kafka.is_available() or broker_binary() is not None


@contextmanager
def _running_broker() -> Iterator[_Broker]:
    """Yield Apache Kafka, or without Java the embedded broker."""
    kind = apache_kafka.KafkaCluster if apache_kafka.is_available() else LocalBroker
    with tempfile.TemporaryDirectory() as folder, kind(Path(folder)) as broker:
        yield broker


def _feed(nodes: int, events_a_day: float, days: float) -> Events:
    rng = np.random.default_rng(1)
    return sparse_network(nodes, rng, events_a_day, office_hours()).events(days, rng, _START)


def _publish(broker: _Broker, topic: str, events: Events) -> None:
    file, layout = broker.folder / "events.csv", Layout(("time",), "node")
    events_frame(events).write_csv(file)
    publish(str(file), broker.url(topic), layout, Access(), None, PARTITIONS, start_now=False)


def _closable(events: Events) -> int:
    """Return how many are in closed bins, since every partition has moved on from them."""
    return int(np.searchsorted(events.times, events.times[-_STILL_OPEN] - 10 * MINUTE))


def _memory(broker: _Broker, nodes: int, window_days: int) -> list[Row]:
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


def _speed(
    broker: _Broker, topic: str, events: Events, case: Row, flags: list[str], decode: Decode
) -> tuple[Row, Row]:
    """Return a row of rates and a row of scrape times, each of which starts with `case`."""
    confluent = confluent_rate(broker.address, topic, len(events), decode)
    bare = kafka_python_rate(broker.address, topic, len(events), decode)
    with _serving(broker.url(topic), flags) as service:
        began = time.perf_counter()
        metrics = service.scrape_until(_closable(events))
        rate = metrics["streamnet_events_total"] / (time.perf_counter() - began)
    rates: Row = {
        "events": int(metrics["streamnet_events_total"]),
        "fits": int(metrics['streamnet_refits_total{outcome="succeeded"}']),
        "confluent": confluent,
        "bare": bare,
        "service": rate,
        "ratio": rate / bare,
    }
    scrapes: Row = {
        "scrapes": len(service.scrapes),
        "median ms": 1000 * statistics.median(service.scrapes),
        "worst ms": 1000 * max(service.scrapes),
    }
    return case | rates, case | scrapes


def bare_kafka_rate(events: Events) -> float | None:
    """For these events on a broker of its own, if there is one to start."""
    if not _has_broker():
        return None
    with _running_broker() as broker:
        _publish(broker, "bare", events)
        return kafka_python_rate(broker.address, "bare", len(events), json.loads)


@dataclass
class _Scraper:
    service: ServiceProcess
    scrapes: list[float] = field(default_factory=list)  # the seconds that each took

    def wait_for_port(self) -> None:
        began = time.monotonic()
        while self.service.get("/healthz") is None:
            self._check(began)
            time.sleep(0.02)

    def scrape_until(self, events: int) -> dict[str, float]:
        """The first scrape that shows so many events as learnt, by series."""
        learnt = 0.0
        moved = time.monotonic()
        while True:
            self._check(moved)
            began = time.perf_counter()
            metrics = self.service.metrics()
            self.scrapes.append(time.perf_counter() - began)
            if metrics.get("streamnet_events_total", 0) > learnt:
                learnt = metrics["streamnet_events_total"]
                moved = time.monotonic()
            if learnt >= events:
                return metrics
            time.sleep(_SCRAPE_SECONDS)

    def _check(self, moved: float) -> None:
        if time.monotonic() - moved > _PATIENCE:
            raise RuntimeError(f"The service is making no progress:\n{self.service.last_words()}")


@contextmanager
def _serving(address: str, flags: list[str]) -> Iterator[_Scraper]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["serve", address, *flags, "--state", folder]
        arguments += ["--time", "time", "--node", "node", "--bin", "1m", "--half-life", "5m"]
        # A pause in publishing must not close bins that the next stage still has events for.
        arguments += ["--idle", "1h"]
        with ServiceProcess(arguments, Path(folder, "service.log")) as service:
            scraper = _Scraper(service)
            scraper.wait_for_port()
            yield scraper
