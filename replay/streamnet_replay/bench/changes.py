"""How soon edges that start and stop are reported, and how often one is that did not."""

from typing import Any

import numpy as np

import streamnet
from streamnet_replay.bench.experiment import Context, Row, Table
from streamnet_replay.changing import Edge, changing_feed, days_of, steady_lives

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
