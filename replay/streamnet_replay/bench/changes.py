"""A changing world: how well changed edges are reported, and a service's size under churn."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import streamnet
from streamnet_replay.bench.experiment import Context, Row, Table
from streamnet_replay.bench.process import ServiceProcess
from streamnet_replay.changing import (
    START,
    Edge,
    changing_feed,
    days_of,
    passing_lives,
    steady_lives,
)

_NODES = 30
_STEADY = Edge(4, 5), Edge(6, 7, 0.2), Edge(8, 9), Edge(9, 8), Edge(9, 10)


def change_scores(
    seed: int, half_life_minutes: float, day: float = 90, **settings: Any
) -> dict[str, float]:
    """Stop one edge and start another on a `day`, and return how many days later each is reported.

    The feed goes on for four more weeks. A change that is not reported takes for ever.
    """
    edges = Edge(0, 1, last_day=day), Edge(2, 3, first_day=day), *_STEADY
    lives = steady_lives(_NODES, day + 28)
    rng = np.random.default_rng(seed)
    feed = changing_feed(lives, edges, rng, half_life_minutes=half_life_minutes)
    changes = streamnet.run(feed, **settings).changes
    waits = dict(zip(changes.drop("time").rows(), days_of(changes["time"]) - day, strict=True))
    stopped = waits.pop(("n0", "n1", "stopped"), np.inf)
    started = waits.pop(("n2", "n3", "started"), np.inf)
    return {"stopped": stopped, "started": started, "false": len(waits)}


def false_changes(seed: int, days: float = 730, **settings: Any) -> int:
    """Return the number of changes that are reported of a feed that has none."""
    feed = changing_feed(steady_lives(_NODES, days), _STEADY, np.random.default_rng(seed))
    return len(streamnet.run(feed, **settings).changes)


def changes(context: Context) -> list[Table]:
    seeds = range(1 if context.quick else 20)
    rows: list[Row] = []
    for minutes in (10,) if context.quick else (5, 15, 30):
        scores = [change_scores(seed, minutes, 20 if context.quick else 90) for seed in seeds]
        stopped, started, false = np.array([list(one.values()) for one in scores]).T
        rows.append(
            {
                "half-life": f"{minutes} min",
                "both in 14 days": int((np.maximum(stopped, started) <= 14).sum()),
                "stop, median days": float(np.median(stopped)),
                "start, median days": float(np.median(started)),
                "false": int(false.sum()),
            }
        )
    false_reports = [false_changes(seed, 10 if context.quick else 730) for seed in seeds[:10]]
    steady: list[Row] = [{"seeds": len(false_reports), "false": sum(false_reports)}]
    return [Table(f"Changes, over {len(seeds)} seeds", rows), Table("Two steady years", steady)]


def soak(context: Context) -> list[Table]:
    """Serve five years of nodes that come and go, a week at a time, and measure each year."""
    at_once, weeks = (5, 2) if context.quick else (100, 52)
    days_each = 7 * weeks / 6
    lives = passing_lives(at_once * 31, at_once, days_each)
    feed = changing_feed(lives, (), np.random.default_rng(0), daily_events=5)
    feed = feed.with_columns(pl.col("time").dt.epoch("ms"), week=_week(pl.col("time")))
    samples = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = folder / "feed.jsonl"
        source.touch()
        flags = "--bin", "1m", "--half-life", "10m", "--forget-after", "30d", "--idle", "100ms"
        state = "--state", folder / "state", "--checkpoint-every", "100ms"
        with ServiceProcess(["serve", source, *flags, *state], folder / "serve.log") as service:
            sent = 0
            for (week,), events in feed.group_by("week", maintain_order=True):
                with source.open("ab") as file:
                    events.drop("week").write_ndjson(file)
                sent += len(events)
                while (metrics := service.metrics()).get("streamnet_events_total") != sent:
                    time.sleep(0.1)
                checkpoint = _size(folder / "state/checkpoint.zip")
                memory = metrics["process_resident_memory_bytes"]
                seconds = metrics["process_cpu_seconds_total"]
                samples.append((1 + week // weeks, sent, seconds, memory, checkpoint))
    names = "year", "events", "seconds", "memory", "checkpoint"
    steps = pl.DataFrame(samples, names, orient="row").with_columns(pl.col(names[1:3]).diff())
    years = steps.group_by("year", maintain_order=True).agg(
        (pl.mean("memory") / 2**20).alias("memory, MiB"),
        (pl.mean("checkpoint") / 2**10).alias("checkpoint, KiB"),
        (1e6 * pl.sum("seconds") / pl.sum("events")).alias("CPU µs an event"),
    )
    return [Table(f"Steady churn among {at_once} nodes", years.head(5).to_dicts())]


def _size(checkpoint: Path) -> int | None:
    """Return None at a moment at which the file is being replaced."""
    try:
        return checkpoint.stat().st_size
    except FileNotFoundError:
        return None


def _week(times: pl.Expr) -> pl.Expr:
    return (times - pl.lit(START)).dt.total_days() // 7
