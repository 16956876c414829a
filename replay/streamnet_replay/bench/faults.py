"""An intake and workers on three brokers, under faults, against an offline run of the same feed."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from streamnet.model.durations import DAY, HOUR
from streamnet_replay import apache_kafka, scenarios
from streamnet_replay.bench.experiment import Context, MissingData, Row, Table
from streamnet_replay.bench.fault_plan import BROKERS, WORKERS, Deployment, Round, plan, wait_until
from streamnet_replay.bench.process import ServiceProcess, own_environment

_SEED = 1
_ROUNDS = 20
_QUICK_ROUNDS = 2  # which meet every kind of fault
_MOST_SECONDS_A_ROUND = 180  # on average; the run fails if it takes longer
_SLICES = 8  # in which a round's day of events is sent, two seconds apart
_PARTITIONS = 3
_SHARDS = 4
_EVENTS = "events"
_BINS = "bins"
_MODEL = ["--bin", "1m", "--half-life", "5m", "--refit-every", "1d", "--memory", "30d"]
_READING = ["--time", "time", "--node", "node", "--id", "id", "--where", "kind=real"]
_UNREADABLE = b"not JSON"
_UNWANTED = b'{"time": 0, "node": "nobody", "id": "none", "kind": "test"}'


def faults(context: Context) -> list[Table]:
    """Run the benchmark. It raises unless the network is the offline one and the records add up."""
    if not apache_kafka.is_available():
        raise MissingData(apache_kafka.NEEDS)
    rounds = plan(_QUICK_ROUNDS if context.quick else _ROUNDS, _SEED)
    feed = _feed(days=len(rounds))
    offline = _offline_network(feed)  # first, so that the workers find their loops compiled
    with tempfile.TemporaryDirectory() as folder, _deployed(Path(folder)) as deployment:
        try:
            recoveries = _play(deployment, rounds, feed)
            _finish(deployment, feed.height)
        except TimeoutError as error:
            services = (deployment.intake, *deployment.workers)
            logs = "\n".join(f"{one.log.stem}:\n{one.last_words()}" for one in services)
            raise RuntimeError(f"{error}\n{logs}") from None
        records = _accounts(deployment, feed.height)
        outcome = _comparison(deployment.intake, offline)
    struck = Counter(fault.name for lanes in rounds for lane in lanes for fault in lane)
    outcome |= {
        "faults": struck.total(),
        "median recovery s": statistics.median(recoveries),
        "worst recovery s": max(recoveries),
    }
    return [
        Table("Faults", [{"fault": name, "times": n} for name, n in sorted(struck.items())]),
        Table("Records", [records]),
        Table("Against the offline run", [outcome]),
    ]


def _feed(days: int) -> pl.DataFrame:
    """Return events in time order, each with its JSON value, its partition and its slice."""
    rng = np.random.default_rng(_SEED)
    events = scenarios.sparse_network(20, rng, 60).events(days, rng)
    rows = pl.DataFrame(
        {
            "time": events.times // 10**6,
            "node": pl.Series(events.names).gather(events.nodes),
            "id": np.arange(len(events)),
        }
    ).with_columns(kind=pl.lit("real"))
    return rows.select(
        value=pl.struct(pl.all()).struct.json_encode().cast(pl.Binary),
        partition=pl.col("id") % _PARTITIONS,
        time=pl.Series(events.times),
        slice=pl.Series((events.times - scenarios.START) // (DAY // _SLICES)),
    ).sort("time", maintain_order=True)


@contextmanager
def _deployed(folder: Path) -> Iterator[Deployment]:
    with ExitStack() as stack:
        cluster = stack.enter_context(apache_kafka.KafkaCluster(folder, BROKERS))
        with closing(KafkaAdminClient(bootstrap_servers=cluster.address)) as admin:
            wait_until(lambda: len(admin.describe_cluster()["brokers"]) == BROKERS, "the brokers")
            shape = {
                "num_partitions": _PARTITIONS,
                "replication_factor": BROKERS,
                "configs": {"min.insync.replicas": "2"},
            }
            admin.create_topics({_EVENTS: shape})

        def start(name: str, *arguments: object) -> ServiceProcess:
            shared = ["--state", folder / "state", "--checkpoint-every", "1s"]
            return stack.enter_context(ServiceProcess([*arguments, *shared], folder / name))

        bins = cluster.url(_BINS)
        # Only event time closes bins, or a feeder that a fault holds up would make events late.
        flags = [*_MODEL, *_READING, "--idle", "1h", "--bins-topic", bins, "--shards", _SHARDS]
        intake = start("intake.log", "intake", cluster.url(_EVENTS), *flags)
        workers = [
            start(f"worker-{number}.log", "worker", bins, "--session-timeout", "6s")
            for number in range(WORKERS)
        ]
        for service in (intake, *workers):
            wait_until(partial(_is_up, service), "the deployment to start")
        yield Deployment(cluster, [_EVENTS, _BINS], intake, workers)


def _is_up(service: ServiceProcess) -> bool:
    return service.metrics().get("streamnet_source_up") == 1


def _play(deployment: Deployment, rounds: Sequence[Round], feed: pl.DataFrame) -> list[float]:
    """Send a day of events during each round of faults.

    Returns the seconds from the end of each round until its events were learnt.
    """
    deadline = time.monotonic() + _MOST_SECONDS_A_ROUND * len(rounds)
    recoveries = []
    for day, lanes in enumerate(rounds):
        with ThreadPoolExecutor(len(lanes)) as threads:
            striking = [threads.submit(deployment.inflict, lane) for lane in lanes]
            for number in range(day * _SLICES, (day + 1) * _SLICES):
                part = feed.filter(slice=number)
                wait_until(partial(_send, deployment.cluster.address, part), "events to be taken")
                time.sleep(2)
            for one in striking:
                one.result()
        mended = time.monotonic()
        closed = feed.filter(pl.col("time") < scenarios.START + (day + 1) * DAY - 3 * HOUR).height
        wait_until(partial(_has_learnt, deployment, closed), f"day {day + 1} to be learnt")
        recoveries.append(time.monotonic() - mended)
        print(f"Round {day + 1} of {len(rounds)}: learnt after {recoveries[-1]:.0f} s.", flush=True)
        if time.monotonic() > deadline:
            raise TimeoutError(f"The rounds took over {_MOST_SECONDS_A_ROUND} seconds each.")
    return recoveries


def _send(address: str, rows: pl.DataFrame) -> bool:
    """Send events, one of them twice, with an unreadable and an unwanted record.

    Each partition gets one batch, so a second try can repeat events but not swap them.
    """
    records = [*rows.select("partition", "value").iter_rows(), (0, _UNREADABLE), (1, _UNWANTED)]
    records.append(records[-3])
    producer = KafkaProducer(
        bootstrap_servers=address,
        acks="all",
        batch_size=1 << 19,
        bootstrap_timeout_ms=2000,
        enable_idempotence=False,
        linger_ms=10_000,
        max_block_ms=2000,
        request_timeout_ms=3000,
        retries=0,
    )
    try:
        sent = [producer.send(_EVENTS, value, partition=number) for number, value in records]
        producer.flush(5)
        return all(one.succeeded() for one in sent)
    finally:
        producer.close(timeout=1)


def _has_learnt(deployment: Deployment, events: int) -> bool:
    for worker in deployment.workers:
        worker.check()
    return deployment.intake.metrics().get("streamnet_events_total", 0) >= events


def _finish(deployment: Deployment, events: int) -> None:
    """Start the intake again with a short --idle, so that the last bins close."""
    deployment.intake.kill()
    deployment.intake.start("--idle", "1s")
    wait_until(partial(_has_learnt, deployment, events), "the last events to be learnt")


def _accounts(deployment: Deployment, events: int) -> Row:
    """Return what became of the records, or raise unless that fits what the topic holds."""
    held = Counter(_values_in(deployment.cluster.address))
    expected = {
        "used": events,
        "duplicate or late": held.total() - held[_UNREADABLE] - held[_UNWANTED] - events,
        "filtered": held[_UNWANTED],
        "rejected": held[_UNREADABLE],
        "lost": 0,
    }
    metrics = deployment.intake.metrics()

    def records(outcome: str) -> int:
        return int(metrics[f'streamnet_records_total{{outcome="{outcome}"}}'])

    found = {
        "used": records("used"),
        "duplicate or late": records("duplicate") + records("late"),
        "filtered": records("filtered"),
        "rejected": records("rejected"),
        "lost": int(metrics["streamnet_lost_records_total"]),
    }
    if found != expected:
        raise RuntimeError(f"The intake counted {found}, but the topic holds {expected}.")
    return {"in the topic": held.total(), **found}


def _values_in(address: str) -> Iterator[bytes]:
    parts = [TopicPartition(_EVENTS, number) for number in range(_PARTITIONS)]
    with closing(
        KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest")
    ) as consumer:
        consumer.assign(parts)
        for _ in range(sum(consumer.end_offsets(parts, 60_000).values())):
            yield next(consumer).value


def _offline_network(feed: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Return the edges and nodes that `streamnet run` finds in the feed."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "events.jsonl")
        file.write_bytes(b"\n".join(feed["value"]))
        command = [sys.executable, "-m", "streamnet", "run", str(file), "--out", folder]
        command += [*_MODEL, *_READING]
        subprocess.run(command, env=own_environment(), capture_output=True, check=True)
        return {
            part: pl.read_csv(Path(folder, f"{part}.csv"), infer_schema_length=None)
            for part in ("edges", "nodes")
        }


def _comparison(intake: ServiceProcess, offline: dict[str, pl.DataFrame]) -> Row:
    """Return the size of the served network, or raise unless every value is the offline one."""
    sizes: Row = {}
    for part, table in offline.items():
        served = [tuple(row.values()) for row in json.loads(intake.get(f"/api/{part}") or "[]")]
        if not served or served != table.rows():
            raise RuntimeError(f"The served and offline {part} differ:\n{served}\n{table.rows()}")
        sizes[f"equal {part}"] = table.height
    return sizes
