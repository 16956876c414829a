"""Mail with recipients: the edges found in real logs and in a busy office, and a large company."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import streamnet
from streamnet_connectors.records import Events
from streamnet_replay import correspondence, datasets
from streamnet_replay.bench.answers import SMS
from streamnet_replay.bench.experiment import Context, MissingData, Row, Table
from streamnet_replay.bench.live import bare_kafka_rate
from streamnet_replay.bench.process import measured_run

LOGS = datasets.EU, datasets.RADOSLAW, SMS, datasets.IKENET, datasets.ENRON
_QUICK_ROWS = 2000
_BARE_RECORDS = 250_000  # that the bare Kafka loop reads; a file may have no more nodes


def read_log(path: Path) -> pl.DataFrame:
    """Return a public log's time, sender and recipient, with a row for each recipient."""
    if path.name == SMS:
        rows = pl.read_csv(path).select("sender", "recipient", time=pl.col("timestamp") * 10**9)
    else:
        rows = datasets.read_mail(path)
    return rows.cast({"time": pl.Datetime("ns")})


def run_on(rows: pl.DataFrame, **settings: Any) -> streamnet.Result:
    return streamnet.run(rows, time="time", node="sender", dedupe=True, **settings)


def log_scores(rows: pl.DataFrame, seeds: int) -> dict[str, float]:
    """Count a log's significant edges, also with its senders turned, and score its predictions."""
    summary = run_on(rows, to="recipient").summary
    scale = {"bin": f"{summary['bin_seconds']}s", "half_life": f"{summary['half_life_seconds']}s"}
    gain = summary["log_likelihood"] - run_on(rows, **scale).summary["log_likelihood"]
    turned = (correspondence.turned(rows, np.random.default_rng(seed)) for seed in range(seeds))
    left = [run_on(log, to="recipient").summary["significant_edges"] for log in turned]
    return {
        "significant": summary["significant_edges"],
        "turned": float(np.mean(left)) if left else np.nan,
        "gain": gain / summary["events"],
    }


def office_scores(seed: int, weight: float, rows: int | None = None) -> dict[str, int]:
    """Count the planted, the true and the false edges in one busy office."""
    rng = np.random.default_rng(seed)
    office = correspondence.busy_office(rng, weight)
    found = run_on(office.messages(rng).slice(0, rows), to="recipient").edges.filter("significant")
    true = len(found.join(office.truth(), on=["source", "target"]))
    return {"planted": len(office.truth()), "true": true, "false": len(found) - true}


def recipients(context: Context) -> list[Table]:
    """Score the public logs that are at hand, and the busy office."""
    present = [name for name in LOGS if context.data and (context.data / name).is_file()]
    if not present:
        raise MissingData(f"It needs some of {', '.join(LOGS)} in the folder that --data names.")
    size = _QUICK_ROWS if context.quick else None
    logs: list[Row] = []
    for name in present:
        scores = log_scores(read_log(context.file(name)).slice(0, size), 0 if context.quick else 3)
        logs.append({"log": name.removeprefix("out.")[:12], **scores})
    offices: list[Row] = [
        {"weight": weight, "seed": seed, **office_scores(seed, weight, size)}
        for weight in (0.3, 0.2, 0)
        for seed in range(10, 11 if context.quick else 15)
    ]
    return [Table("Logs with recipients", logs), Table("A busy office", offices)]


def many_addresses(context: Context) -> list[Table]:
    """Time the whole command on a company's mail, and on ten times as much from the same people."""
    people, messages, days = (300, 300, 3) if context.quick else (1_000_000, 1_000_000, 9)
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mail.parquet")
        for times in (0, 1, 10):  # the first only fills the cache of compiled loops
            rng = np.random.default_rng(times)
            size = (people, times * messages, times * days) if times else (100, 20_000, 30)
            company = correspondence.large_company(*size, rng)
            company.messages(rng).write_parquet(file)
            if times == 1:
                sample = company.spontaneous.take(slice(_BARE_RECORDS))
                bare = bare_kafka_rate(Events(np.sort(sample.times), sample.nodes, sample.names))
            measured = measured_run(file, "--time", "time", "--node", "sender", "--to", "recipient")
            if times:
                rows.append(measured | {"bare Kafka loop": bare})
    return [Table(f"Mail among {people:,} addresses", rows)]
