"""What `streamnet.run` answers, with no time scale given, on feeds whose truth is known."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import streamnet
from streamnet.model.arrays import Ints
from streamnet_connectors.records import Events
from streamnet_replay import confounded, datasets
from streamnet_replay.bench.experiment import Context, MissingData, Row, Table
from streamnet_replay.scores import Pair, average_precision, f1, precision_at, ranked_pairs

SMS = "copenhagen_sms.csv"
SPIKES = "spikes.csv.gz"
ALARMS = "alarms_18.csv.gz"
_SEEDS = 20
_QUICK_EVENTS = 2000


def run_on(events: Events, **settings: Any) -> streamnet.Result:
    """Run on simulated events as a user would."""
    nodes = pl.Series(events.names).gather(events.nodes)
    frame = pl.DataFrame({"time": events.times, "node": nodes}).cast({"time": pl.Datetime("ns")})
    return streamnet.run(frame, time="time", node="node", **settings)


def claims(result: streamnet.Result) -> dict[str, float]:
    """Return what a result claims, all of which is wrong on a feed without influence."""
    significant = result.edges.filter("significant")
    return {
        "significant": len(significant),
        "one-way": int(significant["one_way"].sum()),
        "triggered": result.summary["triggered_share"],
        "shared cause": "shared cause" in result.summary["finding"],
    }


def no_influence(context: Context) -> list[Table]:
    """Count the claims on each kind of feed whose nodes do not set each other off."""
    rows: list[Row] = []
    for name, simulate in confounded.WITHOUT_INFLUENCE.items():
        feeds = (simulate(np.random.default_rng(seed)) for seed in _seeds(context, _SEEDS))
        found = pl.DataFrame(claims(run_on(_cut(feed, context))) for feed in feeds)
        rows.append(
            {
                "feed": name,
                "seeds": len(found),
                "with an edge": int((found["significant"] > 0).sum()),
                "most edges": int(found["significant"].to_numpy().max()),
                "most one-way": int(found["one-way"].to_numpy().max()),
                "most triggered": float(found["triggered"].to_numpy().max()),
                "shared cause": int(found["shared cause"].sum()),
            }
        )
    return [Table("Feeds without influence", rows)]


def delay_scores(edges: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """Score the significant edges against `truth`, with a row for each kind of delay."""
    found = edges.filter("significant")
    joined = truth.join(found, on=["source", "target"], how="left", suffix="_found")
    delay = pl.col("delay_seconds_found") / pl.col("delay_seconds")
    return joined.group_by("kind", maintain_order=True).agg(
        found=delay.is_not_null().mean(),
        within_2x=delay.log(2).abs().le(1).mean(),
        delay_ratio=delay.median(),
        weight_ratio=(pl.col("weight_found") / pl.col("weight")).median(),
        in_interval=pl.col("weight").is_between("low", "high").mean(),
        false=1 - joined["weight_found"].count() / pl.lit(max(len(found), 1)),
    )


def mixed_delays(context: Context) -> list[Table]:
    """Score a network whose edges act in minutes, in hours or after a wait, as a mean of seeds."""
    scores = []
    for seed in _seeds(context, 5):
        events, truth = confounded.mixed_delays(np.random.default_rng(seed))
        scores.append(delay_scores(run_on(_cut(events, context)).edges, truth))
    return [
        Table("Mixed delays", pl.concat(scores).group_by("kind").mean().sort("kind").to_dicts())
    ]


def drift_scores(counts: Ints) -> dict[str, float]:
    """Return ensemble EM's weight for the one true edge, 0 → 1, and its largest other weight."""
    weights = streamnet.fit(counts, "em", all_edges=True).network.to_matrix()
    edge = float(weights[0, 1])
    weights[0, 1] = 0
    return {"edge": edge, "largest other": float(weights.max())}


def drifting_backgrounds(context: Context) -> list[Table]:
    """Fit three nodes whose backgrounds drift, and which have one edge of 0.5."""
    rows: list[Row] = []
    for seed in _seeds(context, 10):
        counts = confounded.drifting_counts(np.random.default_rng(seed))
        rows.append({"seed": seed, **drift_scores(counts[: 200 if context.quick else None])})
    return [Table("One edge among backgrounds that drift", rows)]


def _messages(rows: pl.DataFrame) -> tuple[pl.DataFrame, set[Pair]]:
    """Return the senders' events, and the pairs who wrote to each other."""
    pairs = ranked_pairs(rows.select(source="sender", target="recipient").cast(pl.String))
    return rows.select("time", node="sender").unique(maintain_order=True), set(pairs)


def _mail(path: Path) -> tuple[pl.DataFrame, set[Pair]]:
    return _messages(datasets.read_mail(path).cast({"time": pl.Datetime("ns")}))


def _sms(path: Path) -> tuple[pl.DataFrame, set[Pair]]:
    return _messages(pl.read_csv(path).rename({"timestamp": "time"}))


def _with_truth_file(path: Path) -> tuple[pl.DataFrame, set[Pair]]:
    rows = pl.read_csv(path).rename({"start_timestamp": "time", "alarm_id": "node"}, strict=False)
    truth = pl.read_csv(str(path).replace(".csv.gz", ".truth.csv"), infer_schema=False)
    return rows.select("time", "node"), set(ranked_pairs(truth))


_KNOWN: dict[str, Callable[[Path], tuple[pl.DataFrame, set[Pair]]]] = {
    datasets.EU: _mail,
    datasets.RADOSLAW: _mail,
    datasets.ENRON: _mail,
    datasets.IKENET: _mail,
    SMS: _sms,
    SPIKES: _with_truth_file,
    ALARMS: _with_truth_file,
}


def known_scores(path: Path, rows: int | None = None) -> dict[str, float]:
    """Score a run on a public feed's first `rows` events against its true pairs."""
    events, truth = _KNOWN[path.name](path)
    edges = streamnet.run(events.slice(0, rows), time="time", node="node").edges
    significant = edges.filter("significant")
    return {
        "P@100": precision_at(ranked_pairs(edges), truth),
        "AP": average_precision(ranked_pairs(edges), truth),
        "significant": len(significant),
        "real": len(set(ranked_pairs(significant)) & truth),
        "F1": f1(ranked_pairs(significant), truth),
        "F1 one-way": f1(ranked_pairs(significant.filter("one_way")), truth),
    }


def known_networks(context: Context) -> list[Table]:
    """Score each public feed with a known network that is at hand."""
    present = [name for name in _KNOWN if context.data and (context.data / name).is_file()]
    if not present:
        raise MissingData(f"It needs some of {', '.join(_KNOWN)} in the folder that --data names.")
    size = _QUICK_EVENTS if context.quick else None
    rows: list[Row] = [
        {"feed": name.removeprefix("out.")[:12], **known_scores(context.file(name), size)}
        for name in present
    ]
    return [Table("Feeds with a known network", rows)]


def _seeds(context: Context, count: int) -> range:
    return range(1 if context.quick else count)


def _cut(events: Events, context: Context) -> Events:
    return events.take(slice(_QUICK_EVENTS if context.quick else None))
