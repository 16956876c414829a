"""The simulated office, played into the live service through a growing file, or into Kafka."""

import json
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer, TopicPartition
from rich.console import Console, Group
from rich.live import Live
from scipy import sparse

from streamnet.model.durations import DAY, SECOND, WEEK
from streamnet.results.result import Result
from streamnet.results.summary import iso_time
from streamnet.service.startup import running
from streamnet.settings import Settings
from streamnet.views.terminal import influencer_table, plain, table
from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.client import client_config, connect
from streamnet_connectors.live import Access
from streamnet_connectors.records import Events
from streamnet_replay.publish import Publisher
from streamnet_replay.scenarios import Scenario, events_frame, office

_TICK = 0.2  # seconds in which a day of the feed is played
_TERM = 20 * WEEK
_TERMS = 52  # before the present, from where the feed goes on in real time
_HEADS = ("director", "reception", "purchasing")  # who runs the office, a term each in turn
_LINE_SECONDS = 2
_PATIENCE_MS = 30_000


def live_demo(seed: int, port: int) -> None:
    console = Console(highlight=False)
    with _stop_signal() as stop, tempfile.TemporaryDirectory(prefix="streamnet-demo-") as folder:
        feed = Path(folder, "events.jsonl")
        feed.touch()
        # This constructor leaves out STREAMNET_* variables, which are meant for a real service.
        settings = Settings.model_construct(
            time=("time",),
            node="node",
            bin="1m",
            half_life="5m",
            memory="30d",
            state=Path(folder, "state"),
            port=port,
        )
        with running(str(feed), settings) as (service, url), ThreadPoolExecutor(1) as thread:
            console.print(
                f"A simulated office's e-mail plays into the service, {1 / _TICK:g} days a second. "
                f"Every {_TERM // WEEK} weeks, someone else takes charge. The first run compiles "
                "for a while. Ctrl-C stops it.\n"
            )
            for route in ("/", "/api/edges", "/api/nodes", "/api/summary", "/metrics"):
                console.print(f"  {url}{route}", soft_wrap=True)
            console.print()
            run = thread.submit(service.run)
            try:
                with _view(console) as show:
                    for head in _play(feed, np.random.default_rng(seed)):
                        show(service.status.result, head)
                        time.sleep(_TICK)
                        if stop.is_set() or run.done():
                            break
            finally:
                service.stopping = True
            run.result()
    console.print("Stopped. Try a feed of your own: streamnet serve SOURCE --state DIR")


def feed_topic(seed: int, address: str) -> None:
    """It goes on after the topic's last event, since a service would take earlier ones as late."""
    publisher = Publisher(address, Access(), partitions=1, speed=None, start_now=False)
    with _stop_signal() as stop, publisher:
        last, shown = _last_time(publisher.topic), None
        for head, due in _days(np.random.default_rng(seed), 0 if last is None else last + 1):
            if head != shown:
                print(f"In charge: {head}.", flush=True)
                shown = head
            rows = events_frame(due).with_columns(time=due.times)
            publisher.send(rows, show=False)
            time.sleep(_TICK)
            if stop.is_set():
                break


def _office_under(head: str) -> Scenario:
    """The office, with the director's edges handed to `head`."""
    scenario = office()
    weights = scenario.model.weights.toarray()
    director, deputy = (scenario.names.index(f"{r}@office.example") for r in ("director", head))
    orders = np.where(np.arange(len(weights)) == director, 0, weights[director])
    weights[director] -= orders
    weights[deputy] += orders
    return replace(scenario, model=replace(scenario.model, weights=sparse.csr_array(weights)))


def _days(rng: np.random.Generator, since: int = 0) -> Iterator[tuple[str, Events]]:
    """Who is in charge, and up to a day's events from `since` on. It never passes the clock."""
    played = (time.time_ns() // _TERM - _TERMS) * _TERM
    for head in cycle(_HEADS):
        end = played + _TERM
        events = _office_under(head).events(_TERM / DAY, rng, played)
        played = min(max(played, since), end)
        while played < end:
            until = min(played + DAY, end, max(time.time_ns() - SECOND, played))
            yield head, events.take((played <= events.times) & (events.times < until))
            played = until


def _play(feed: Path, rng: np.random.Generator) -> Iterator[str]:
    """Appends up to a day at each step, and says who is in charge."""
    for head, due in _days(rng):
        with feed.open("ab") as file:
            file.write(events_frame(due).write_ndjson().encode())
        yield head


def _last_time(topic: Topic) -> int | None:
    """Of the events that end the topic's partitions."""
    with closing(connect(KafkaConsumer, client_config(topic, Access()))) as consumer:
        parts = [TopicPartition(topic.name, n) for n in consumer.partitions_for_topic(topic.name)]
        starts, ends = consumer.beginning_offsets(parts), consumer.end_offsets(parts)
        times = []
        for part in (part for part in parts if ends[part] > starts[part]):
            consumer.assign([part])
            consumer.seek(part, ends[part] - 1)
            try:
                event = json.loads(consumer.poll(_PATIENCE_MS)[part][-1].value)
                times.append(np.datetime64(event["time"].removesuffix("Z"), "ns").astype(np.int64))
            except (AttributeError, KeyError, TypeError, ValueError):
                raise InputError(
                    f"The last record of {topic} is not one of the demo's. Name a new topic."
                ) from None
    return int(max(times)) if times else None


@contextmanager
def _view(console: Console) -> Iterator[Callable[[Result, str], None]]:
    """Tables that change in place on a terminal. In a log, a line now and then."""
    if console.is_terminal:
        with Live(console=console, auto_refresh=False) as live:
            yield lambda result, head: live.update(_tables(result, head), refresh=True)
        return
    due = 0.0

    def show(result: Result, head: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LINE_SECONDS
            console.print(plain(_headline(result, head)), soft_wrap=True)

    yield show


def _headline(result: Result, head: str) -> str:
    if not (span := result.input_summary.span):
        return "Waiting for the first bins to close."
    leader, influence = result.network.nodes_frame()["node", "influence"].row(0)
    found = leader.partition("@")[0] if influence > 0 else "no one yet"
    return f"{iso_time(span[1])[:10]}: {result.events:,} events. In charge: {head}. Found: {found}."


def _tables(result: Result, head: str) -> Group:
    edges = result.network.to_frame()["source", "target", "weight"].head(5)
    rows = ((source, target, f"{weight:.2f}") for source, target, weight in edges.iter_rows())
    return Group(
        plain(_headline(result, head) + "\n"),
        influencer_table(result, top=3),
        table("Edges with the best evidence", ["source", "target"], ["weight"], rows),
    )


@contextmanager
def _stop_signal() -> Iterator[threading.Event]:
    stop = threading.Event()
    numbers = signal.SIGINT, signal.SIGTERM
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
