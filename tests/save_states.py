"""Adds this version's states to `tests/states`: `python tests/save_states.py format-N`.

A state that is already there is kept. Each is stopped part of the way through one simulated feed.
Beside it go the edges and nodes that this version reaches on the whole feed. Events come from Kafka
or standard input, because a state would remember the absolute path of a file.
"""

import base64
import json
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from kafka import KafkaConsumer, TopicPartition

from brokers import OwnBroker, wait_until
from processor import pin_processor
from services import Served
from streamnet_replay.changing import Edge, changing_feed, steady_lives

STATES = Path(__file__).parent / "states"
EARLY, LATER = (
    (STATES / "format-1" / name).read_bytes().splitlines()
    for name in ("early.jsonl", "later.jsonl")
)
FEED = EARLY + LATER
# A short feed is learnt again from its start at each doubling, here for the last time at 512 cells.
# So only a state that stops after that, as at MID_BIN, needs its saved filter to carry on.
MID_BIN = 564  # events: the next one falls in the same bin as the last of these
MID_WARM_UP = 200  # events: past the first choice of a time scale, and short of the second
LONG_DAYS = 100  # of another feed, which is long enough to end the warm-up
SHARDS = 2
BINS_RECORDS = "intake-and-workers.bins.jsonl"

SCALE = "--bin", "1m", "--half-life", "5m"
REFITS = "--refit-every", "2d"
PSEUDONYMS = "--pseudonymise", "the key of the saved states"
FULL_AND_RESTRICTED = "--filter", "full", "--candidates", STATES / "pairs.csv"
STAY_OPEN = "--idle", "1h"  # so that the last bins do not close when the feed pauses
CLOSE_SOON = "--idle", "300ms"
# The flags that decide the result, by state.
MODELS = {
    "service": (*SCALE, *REFITS, "--id", "id"),
    "deployment": (*SCALE, *REFITS, *FULL_AND_RESTRICTED),
    "full-blocks": (*SCALE, *REFITS, *FULL_AND_RESTRICTED),
    "run": (*SCALE, *REFITS, *PSEUDONYMS, "--memory", "30d", "--dedupe"),
    "open-bins": (*SCALE, *REFITS, "--refit", "em"),
    "backlog": (*SCALE, *REFITS, "--refit", "em"),
    "intake-and-workers": (*SCALE, *REFITS),
    "warm-up": (),
}


def streamnet(*arguments, events=()):
    """Runs the command as a process, with these lines on its standard input."""
    command = [sys.executable, "-m", "streamnet", *map(str, arguments)]
    subprocess.run(command, check=True, input=b"\n".join(events), stdout=subprocess.DEVNULL)


def long_feed(lives, daily_events=20):
    """Returns the lines of a feed in which n0 sets off n1, and n2 sets off n3."""
    edges = Edge(0, 1), Edge(2, 3, 0.2)
    rng = np.random.default_rng(7)
    feed = changing_feed(lives, edges, rng, daily_events=daily_events, half_life_minutes=5)
    return feed.with_columns(pl.col("time").dt.epoch("ms")).write_ndjson().encode().splitlines()


def wait_until_read(service, count):
    """Waits until a service has read so many events, whether or not their bins have closed."""

    def read():
        names = "streamnet_events_total", "streamnet_pending_events"
        return sum(sample.value for sample in service.samples() if sample.name in names)

    wait_until(lambda: read() == count, f"{count} events to be read", 120)


@contextmanager
def serving(count, flags, scratch):
    """Yields a service once it has read so many events, and then stops it cleanly."""
    with OwnBroker(scratch) as broker:
        broker.send(broker.topic(name="events"), FEED[:count], linger_ms=20)
        with Served(scratch, broker.url("events"), *flags, "--state", scratch / "state") as service:
            wait_until_read(service, count)
            yield service
            assert service.stop() == 0


def stop_service(release, scratch):
    """A service whose bins have all closed, and which remembers ids."""
    with serving(len(EARLY), (*MODELS["service"], *CLOSE_SOON), scratch) as service:
        service.wait_for("events_total", len(EARLY))


def stop_with_open_bins(release, scratch):
    """A service with events in open bins, one EM refit done, and the next under way."""
    with serving(MID_BIN, (*MODELS["open-bins"], *STAY_OPEN), scratch) as service:
        wait_until(lambda: service.get("/api/drift")[0] == 200, "the first refit", 120)


def stop_with_a_backlog(release, scratch):
    """A service whose closed bins wait for its first EM refit, which is due but still running."""
    with serving(MID_BIN, (*MODELS["backlog"], *STAY_OPEN), scratch) as service:
        pass
    assert "A refit took" not in service.log, "The refit ended before the stop. Run this again."


def stop_in_warm_up(release, scratch):
    """A service whose time scale is not yet final."""
    with serving(MID_WARM_UP, (*MODELS["warm-up"], *STAY_OPEN), scratch):
        pass


def stop_run(release, scratch):
    """A run with pseudonyms and a fading memory, whose last bin is open."""
    flags = *MODELS["run"], "--out", scratch / "out", "--state", scratch / "state"
    streamnet("run", "-", *flags, events=FEED[:MID_BIN])


def split_run(release, scratch, count):
    """A run with allowed edges and the full filter, split into shards."""
    flags = *MODELS["deployment"], "--out", scratch / "out", "--state", scratch / "single"
    streamnet("run", "-", *flags, events=FEED[:count])
    streamnet("split", scratch / "single", scratch / "state", "--shards", SHARDS)


def stop_intake_and_workers(release, scratch):
    """A deployment with bins at every stage: learnt, unread in the topic, unsent and open."""
    learnt, sent = 541, 552  # events read by the time that the worker, and then the broker, stops
    state = scratch / "state"
    (scratch / "bins").mkdir()
    with OwnBroker(scratch) as events, OwnBroker(scratch / "bins") as bins:
        events.topic(name="events")
        bins.topic(SHARDS, name="bins")
        flags = *MODELS["intake-and-workers"], *STAY_OPEN, "--state", state
        flags += "--bins-topic", bins.url("bins"), "--shards", SHARDS
        intake = Served(scratch, events.url("events"), *flags, command="intake")
        worker = Served(scratch, bins.url("bins"), "--state", state, command="worker")
        with intake, worker:
            events.send("events", FEED[:learnt], linger_ms=20)
            wait_until_read(intake, learnt)
            for shard in range(SHARDS):
                intake.wait_for("shard_lag_events", 0, shard=str(shard))
            assert worker.stop() == 0
            events.send("events", FEED[learnt:sent], linger_ms=20)
            wait_until_read(intake, sent)
            assert intake.stop() == 0
        (release / BINS_RECORDS).write_text("".join(lines_of_bins_topic(bins)))
        bins.stop()
        events.send("events", FEED[sent:MID_BIN], linger_ms=20)
        with intake:
            wait_until_read(intake, MID_BIN)
            assert intake.stop() == 0


def lines_of_bins_topic(broker):
    """Yields a line of JSON for each record: its partition, offset and value in Base64."""
    with closing(KafkaConsumer(bootstrap_servers=broker.address)) as consumer:
        for shard in range(SHARDS):
            partition = TopicPartition("bins", shard)
            consumer.assign([partition])
            consumer.seek(partition, 0)
            end = consumer.end_offsets([partition])[partition]
            while consumer.position(partition) < end:
                for record in consumer.poll(1000).get(partition, []):
                    value = base64.b64encode(record.value).decode()
                    line = {"partition": shard, "offset": record.offset, "value": value}
                    yield json.dumps(line) + "\n"


def never_stopped(name, scratch):
    """Returns the tables, by name, that a state's flags give on the whole feed in one go."""
    scratch.mkdir()
    if name == "warm-up":  # only a service chooses its time scale as the events come
        (scratch / "feed.jsonl").write_bytes(b"\n".join([*FEED, b""]))
        flags = *MODELS[name], *CLOSE_SOON, "--state", scratch / "state"
        with Served(scratch, scratch / "feed.jsonl", *flags) as service:
            return tables_served(service)
    streamnet("run", "-", *MODELS[name], "--out", scratch, events=FEED)
    return tables_written(scratch)


def tables_written(folder):
    """Returns the tables that a run wrote, by name."""
    return {file.stem: pl.read_csv(file) for file in folder.glob("*.csv")}


def tables_served(service):
    """Returns a service's tables, by name, once it has learnt the whole feed."""
    service.wait_for("events_total", len(FEED))
    return {name: pl.DataFrame(service.api(name)) for name in ("edges", "nodes", "forecast")}


def keep(state, folder):
    """Copies a state folder, without its lock and its fallback checkpoint."""
    shutil.copytree(state, folder, ignore=shutil.ignore_patterns("lock", "*previous*", "*.jsonl"))


# Each leaves its state in `scratch / "state"`.
STOPS = {
    "service": stop_service,
    "deployment": partial(split_run, count=len(EARLY)),
    "full-blocks": partial(split_run, count=MID_BIN),
    "run": stop_run,
    "open-bins": stop_with_open_bins,
    "backlog": stop_with_a_backlog,
    "intake-and-workers": stop_intake_and_workers,
    "warm-up": stop_in_warm_up,
}


def save_past_warm_up(release):
    """A run on the long feed. Beside it go the tables that it wrote as it stopped."""
    with tempfile.TemporaryDirectory() as scratch:
        flags = *SCALE, "--out", scratch, "--state", Path(scratch, "state")
        streamnet("run", "-", *flags, events=long_feed(steady_lives(10, LONG_DAYS)))
        keep(Path(scratch, "state"), release / "past-warm-up")
        for table in ("edges", "nodes"):
            shutil.copy(Path(scratch, f"{table}.csv"), release / f"past-warm-up.{table}.csv")


def save_states(release):
    release.mkdir(exist_ok=True)
    for name, stop in STOPS.items():
        with tempfile.TemporaryDirectory() as scratch:
            if not (release / name).exists():
                stop(release, Path(scratch))
                keep(Path(scratch, "state"), release / name)
            files = {table: release / f"{name}.{table}.csv" for table in ("edges", "nodes")}
            if missing := [table for table, file in files.items() if not file.exists()]:
                reached = never_stopped(name, Path(scratch, "whole"))
                for table in missing:
                    reached[table].write_csv(files[table])
    if not (release / "past-warm-up").exists():
        save_past_warm_up(release)


if __name__ == "__main__":
    pin_processor()
    save_states(STATES / sys.argv[1])
