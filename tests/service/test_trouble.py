"""Trouble shows in /readyz, the summary's warnings and the metrics."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

from brokers import wait_until
from services import Client
from streamnet.cluster.intake import running_intake
from streamnet.cluster.worker_startup import running_worker
from streamnet.service import trouble
from streamnet.settings import Settings


def records(times):
    return [json.dumps({"time": at, "node": "a"}).encode() for at in times]


def shown(service, kind):
    """What /readyz says, once the metrics show this trouble. The summary must say the same."""
    service.wait_for("trouble", 1, kind=kind)
    status, text = service.get("/readyz")
    assert (status, service.get("/healthz")[0]) == (503, 200)
    message = json.loads(text)["error"]
    assert message in service.api("summary")["warnings"]
    return message


def test_a_slow_partition_is_named_while_the_other_is_learnt(broker, live, caplog):
    topic = broker.topic(2)
    start = time.time() - 7200
    for partition in (0, 1):
        broker.send(topic, records(start + 60 * at for at in range(10)), partition=partition)
    with live(broker.url(topic), idle="1h") as service:
        service.wait_for("events_total", 8)
        assert service.get("/readyz")[0] == 200
        later = [start + 60 * at for at in range(10, 100)]
        broker.send(topic, records(later))
        service.wait_for("pending_events", 102)
        broker.send(topic, records(at - 86_400 for at in later), partition=1)
        service.wait_for("events_total", 104)
        service.wait_for("records_total", 90, outcome="late")
        assert "partition 1 by 1d" in shown(service, "late")
        assert service.metric("slow_clock_seconds", partition="1") == 86_400
    assert "partition 1 by 1d" in caplog.text
    assert "--lateness" not in caplog.text


def test_a_feed_that_is_mostly_rejected_is_trouble(live, tmp_path):
    feed = tmp_path / "feed.jsonl"
    feed.write_bytes(b"\n".join([*records(range(1_700_000_000, 1_700_000_010)), *[b"{"] * 30, b""]))
    with live(feed) as service:
        service.wait_for("events_total", 10)
        assert shown(service, "rejected").startswith("75% of the recent records were rejected")


def test_an_intake_says_that_nothing_is_learnt_until_a_worker_comes(broker, state, monkeypatch):
    monkeypatch.setattr(trouble, "_WORKER_SECONDS", 0.5)
    topic = broker.topic()
    bins = broker.url(broker.topic())
    broker.send(topic, records(range(1_700_000_000, 1_700_003_000, 60)))
    model = {"bin": "1m", "half_life": "5m", "idle": "300ms", "checkpoint_every": "100ms"}
    settings = Settings(state=state, bins_topic=bins, shards=1, port=0, **model)
    with (
        running_intake(broker.url(topic), settings) as (intake, url),
        ThreadPoolExecutor(2) as pool,
    ):
        service = Client(url)
        runs = [pool.submit(intake.run)]
        try:
            assert "50 events must wait for workers" in shown(service, "not_learning")
            with running_worker(bins, Settings(state=state, checkpoint_every="100ms")) as worker:
                runs.append(pool.submit(worker.run))
                try:
                    service.wait_for("events_total", 50)
                finally:
                    worker.stopping = True
                    runs.pop().result()
            wait_until(lambda: service.get("/readyz")[0] == 200)
            assert "learnt" not in " ".join(service.api("summary")["warnings"])
        finally:
            intake.stopping = True
            runs.pop().result()
