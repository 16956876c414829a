"""How the filters scale: with nodes, threads and events, and against this machine's memory."""

import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import streamnet
from streamnet.ingest.recording import bin_events
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.bins import Bins
from streamnet.model.durations import MINUTE
from streamnet_connectors.records import Events
from streamnet_replay import baselines
from streamnet_replay.bench.experiment import Context, Row, Table
from streamnet_replay.bench.live import bare_kafka_rate
from streamnet_replay.bench.speed import measure
from streamnet_replay.scenarios import PAPER_DECAY, Scenario, events_frame, sparse_network
from streamnet_replay.scores import ranked_pairs

_EVENTS_A_DAY = 10
_CANDIDATES = 20
_BYTES_PER_PAIR = 12  # that the sweep of a row reads, and then writes


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def full_filter(context: Context) -> list[Table]:
    nodes, bins = (8, 50) if context.quick else (64, 1000)
    weights = sparse_network(nodes, np.random.default_rng(0)).model.weights
    counts = streamnet.simulate(np.ones(nodes), weights, bins, decay=PAPER_DECAY, seed=0)

    def ours() -> None:
        streamnet.Filter(decay=PAPER_DECAY, form="full", shards=1).update(counts)

    own = min(_seconds(ours) for _ in range(4))
    papers = _seconds(partial(baselines.expkf, counts, PAPER_DECAY))
    row: Row = {"bins": bins, "paper's, s": papers, "ours, s": own, "times as fast": papers / own}
    return [Table(f"The full filter on {nodes} nodes, with one thread", [row])]


def many_nodes(context: Context) -> list[Table]:
    nodes, days = (100, 1.0) if context.quick else (10_000, 30.0)
    rng = np.random.default_rng(0)
    scenario = sparse_network(nodes, rng, _EVENTS_A_DAY)
    events = scenario.events(days, rng)
    whole = _whole_run(scenario, events, None)
    whole["bare Kafka /s"] = bare_kafka_rate(events.take(slice(300_000)))
    tenth = bin_events(events.take(slice(len(events) // 10)), MINUTE, False).bins
    config = partial(Config, scenario.model.decay, MINUTE)
    rows: list[Row] = []
    for threads, bins in ((1, tenth), (2, tenth), (2, bin_events(events, MINUTE, False).bins)):
        seconds, steady = _filter_times(config(shards=threads), bins)
        rows.append(
            {
                "threads": threads,
                "events": int(bins.counts.sum()),
                "seconds": seconds,
                "steady events/s": steady,
                "sweep GB/s": steady * 2 * _BYTES_PER_PAIR * nodes / 1e9,
                "memory GB/s": _bandwidth(threads, _BYTES_PER_PAIR * nodes**2),
            }
        )
    return [Table(f"{nodes:,} nodes: the whole run", [whole]), Table("The filter alone", rows)]


def _filter_times(config: Config, bins: Bins) -> tuple[float, float]:
    """The seconds in all, and the events a second once the state has been allocated."""
    marks: list[tuple[float, int]] = []
    estimator = OnlineEstimator(config)
    began = time.perf_counter()
    estimator.feed(bins, lambda done: marks.append((time.perf_counter(), done)))
    (start, before), (end, after) = marks[0] if len(marks) > 1 else (began, 0), marks[-1]
    return end - began, (after - before) / (end - start)


def _bandwidth(threads: int, size: int) -> float:
    """GB a second, read and written, when threads scale an array of so many bytes in place."""
    parts = [np.ones(size // 4 // threads, np.float32) for _ in range(threads)]

    def sweep() -> None:
        workers = [threading.Thread(target=np.multiply, args=(part, 1, part)) for part in parts]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()

    return 2 * size / min(_seconds(sweep) for _ in range(5)) / 1e9


def candidates(context: Context) -> list[Table]:
    """Each node's three true sources are among its candidates."""
    nodes, days = (100, 1) if context.quick else (200_000, 3)
    rng = np.random.default_rng(0)
    scenario = sparse_network(nodes, rng, _EVENTS_A_DAY)
    names, others = pl.Series(scenario.names), np.repeat(np.arange(nodes), _CANDIDATES - 3)
    decoys = {"source": names[rng.integers(nodes, size=len(others))], "target": names[others]}
    allowed = pl.concat([scenario.truth()["source", "target"], pl.DataFrame(decoys)])
    row = _whole_run(scenario, scenario.events(days, rng), allowed)
    return [Table(f"{nodes:,} nodes with {_CANDIDATES} candidates each: the whole run", [row])]


def _whole_run(scenario: Scenario, events: Events, allowed: pl.DataFrame | None) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        feed, listed = Path(folder, "events.csv"), Path(folder, "candidates.csv")
        events_frame(events).write_csv(feed)
        command = [sys.executable, "-m", "streamnet", "run", str(feed), "--out", folder]
        command += ["--bin", "1m", "--half-life", "5m"]
        if allowed is not None:
            allowed.write_csv(listed)
            command += ["--candidates", str(listed)]
        seconds, peak = measure(command)
        found = ranked_pairs(pl.read_csv(Path(folder, "edges.csv"), infer_schema=False))
    truth = set(ranked_pairs(scenario.truth()))
    hits = len(truth.intersection(found))
    return {
        "events": len(events),
        "seconds": seconds,
        "events/s": len(events) / seconds,
        "peak GiB": peak / 2**30,
        "precision": hits / len(found) if found else None,
        "recall": hits / len(truth),
    }
