"""An intake and workers, as real processes on a broker, against the single process."""

import re
import signal
from contextlib import ExitStack, closing

import numpy as np
import pytest
from kafka import KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource

from brokers import wait_until
from services import Client, Served, json_lines, network_in
from streamnet.cluster.messages import deployment_of, records_of
from streamnet.cluster.shard_store import ShardStore
from streamnet.model.durations import DAY
from streamnet.state.folder import StateFolder
from streamnet.state.schema.deployment import ShardCheckpoint
from streamnet_replay import scenarios

MODEL = "--bin", "1m", "--half-life", "5m", "--refit-every", "2d", "--memory", "30d"
RNG = np.random.default_rng(0)
# Busy enough that refits replace estimates.
EVENTS = scenarios.sparse_network(20, RNG, 60).events(12, RNG)
DAYS = (EVENTS.times - scenarios.START) // DAY


def lines(first, stop):
    return json_lines(EVENTS.take((first <= DAYS) & (stop > DAYS)))


@pytest.fixture
def expected(command, tmp_path):
    """The network and summary of a single process after so many days."""

    def run(days):
        (tmp_path / "whole.jsonl").write_bytes(b"\n".join(lines(0, days)))
        outcome = command("streamnet", "run", tmp_path / "whole.jsonl", *MODEL, "--out", tmp_path)
        assert outcome.status == 0, outcome.err
        return network_in(tmp_path)

    return run


@pytest.fixture
def deploy(tmp_path):
    """Starts an intake or a worker, and kills it when the test ends."""
    with ExitStack() as stack:

        def start(command, source, state, *flags):
            flags = *flags, "--state", state, "--checkpoint-every", "200ms"
            flags += ("--idle", "1s", *MODEL) if command == "intake" else ()
            served = Served(tmp_path, source, *flags, command=command)
            stack.callback(lambda: print(served.log))
            return stack.enter_context(served)

        yield start


def held(worker):
    lags = (sample for sample in worker.samples() if "consumer_lag" in sample.name)
    return {int(sample.labels["partition"]) for sample in lags}


def messages_in(broker, topic):
    """How many have ever been written to the first partition."""
    with closing(KafkaConsumer(bootstrap_servers=broker.address)) as consumer:
        (end,) = consumer.end_offsets([TopicPartition(topic, 0)]).values()
    return end


def wait_for_shares(workers, shards):
    def shared_out():
        shares = list(map(held, workers))
        return all(shares) and sorted(n for share in shares for n in share) == list(range(shards))

    wait_until(shared_out, "each shard to have one worker", 120)


@pytest.mark.long
def test_the_merged_network_is_the_single_processs_whatever_happens(
    apache_broker, deploy, expected, state
):
    def play(first, stop):
        broker.send(feed, lines(first, stop), linger_ms=20)

    def agrees(days):
        intake.wait_for("events_total", (days > DAYS).sum())
        assert intake.network() == expected(days)

    def join():
        return deploy("worker", bins, state, "--session-timeout", "6s")

    broker = apache_broker
    feed = broker.topic()
    bins = broker.url(broker.topic(5))
    intake = deploy("intake", broker.url(feed), state, "--bins-topic", bins, "--shards", 5)
    workers = [join() for _ in range(3)]
    wait_for_shares(workers, 5)
    play(0, 3)
    agrees(3)

    play(3, 5)
    workers.pop(0).kill()
    agrees(5)

    workers.append(join())
    play(5, 7)
    wait_for_shares(workers, 5)
    agrees(7)

    play(7, 8)
    workers[0].process.send_signal(signal.SIGSTOP)
    wait_for_shares(workers[1:], 5)
    agrees(8)
    play(8, 9)
    workers[0].process.send_signal(signal.SIGCONT)
    wait_for_shares(workers, 5)
    agrees(9)

    play(9, 11)
    wait_until(lambda: intake.metric("pending_events"))
    intake.kill()
    play(11, 12)
    intake.start()
    agrees(12)
    assert intake.metric("refit_replaced_nodes_total") > 0
    assert [service.stop() for service in (intake, *workers)] == [0] * 4


def test_a_state_goes_from_one_process_to_three_shards_to_two_and_back(
    broker, command, deploy, expected, tmp_path
):
    def run(first, stop, state):
        (tmp_path / "part.jsonl").write_bytes(b"\n".join(lines(first, stop)))
        flags = *MODEL, "--state", tmp_path / state, "--out", tmp_path / "out"
        return command("streamnet", "run", tmp_path / "part.jsonl", *flags)

    def split(old, new, *flags):
        return command("streamnet", "split", tmp_path / old, tmp_path / new, *flags)

    assert run(0, 4, "0").status == 0  # it ends while a refit is under way
    feed = broker.topic()
    for step, (shards, first, stop) in enumerate([(3, 4, 6), (2, 6, 9)], 1):
        assert split(str(step - 1), str(step), "--shards", shards).status == 0
        state, bins = tmp_path / str(step), broker.url(f"{feed}-{step}")
        broker.send(feed, lines(first, stop), linger_ms=20)
        intake = deploy("intake", broker.url(feed), state, "--bins-topic", bins)
        intake.wait_for("shard_lag_events", (stop > DAYS).sum(), shard="0")
        assert intake.stop() == 0
        assert "has not learnt every bin" in split(str(step), "too soon").err
        worker = deploy("worker", bins, state)
        intake.start().wait_for("events_total", (stop > DAYS).sum())
        assert (intake.stop(), worker.stop()) == (0, 0)
    assert "Convert it first: streamnet split" in run(9, 12, "2").err
    assert split("2", "3").status == run(9, 12, "3").status == 0
    assert network_in(tmp_path / "out") == expected(12)


@pytest.mark.parametrize("checkpoint", ["old", "none"])
def test_bins_that_expired_unread_stop_a_worker_until_the_intake_sends_them_again(
    broker, deploy, expected, state, checkpoint
):
    feed, bins = broker.topic(), broker.topic()
    flags = "--bins-topic", broker.url(bins), "--shards", 1
    intake = deploy("intake", broker.url(feed), state, *flags)
    broker.send(feed, lines(0, 1))
    if checkpoint == "old":
        worker = deploy("worker", broker.url(bins), state)
        intake.wait_for("events_total", (DAYS < 1).sum())
        assert worker.stop() == 0
    unlearnt = int(checkpoint == "old") <= DAYS
    intake.wait_for("shard_lag_events", (unlearnt & (DAYS < 1)).sum(), shard="0")
    sent = messages_in(broker, bins)
    broker.send(feed, lines(1, 2))
    intake.wait_for("shard_lag_events", (unlearnt & (DAYS < 2)).sum(), shard="0")
    wait_until(lambda: messages_in(broker, bins) > sent, "a message that no worker has read")
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(bins, 0): -1})
    broker.send(feed, lines(2, 3))
    worker = deploy("worker", broker.url(bins), state)
    assert worker.process.wait(120) == 2
    assert "shard 0 is older than the retention" in worker.log

    intake.wait_for("shard_lag_events", (unlearnt & (DAYS < 3)).sum(), shard="0")
    assert intake.stop() == 0
    sent = messages_in(broker, bins)
    intake.start()
    wait_until(lambda: messages_in(broker, bins) > sent, "the intake to send its messages again")
    worker.start()
    intake.wait_for("events_total", (DAYS < 3).sum())
    assert intake.network() == expected(3)


def test_a_deployment_outlives_the_deletion_of_its_bins_topic(
    apache_broker, command, deploy, expected, state, tmp_path
):
    def delete_topic():
        with broker.admin() as admin:
            admin.delete_topics([bins])

    broker = apache_broker
    feed = broker.topic()
    bins = f"{feed}-bins"
    flags = "--bins-topic", broker.url(bins), "--shards", 2, "--bins-retention", "9d"
    intake = deploy("intake", broker.url(feed), state, *flags)
    worker = deploy("worker", broker.url(bins), state)
    broker.send(feed, lines(0, 1))
    intake.wait_for("events_total", (DAYS < 1).sum())
    delete_topic()  # under a running worker
    broker.send(feed, lines(1, 2))
    intake.wait_for("events_total", (DAYS < 2).sum())

    assert worker.stop() == 0
    broker.send(feed, lines(2, 3))
    intake.wait_for("shard_lag_events", (DAYS == 2).sum(), shard="0")
    wait_until(lambda: messages_in(broker, bins) >= 2, "messages that no worker has read")
    delete_topic()
    broker.send(feed, lines(3, 4))
    worker.start()
    intake.wait_for("events_total", (DAYS < 4).sum())
    assert intake.network() == expected(4)
    assert (intake.stop(), worker.stop()) == (0, 0)
    assert command("streamnet", "split", state, tmp_path / "single").status == 0
    with broker.admin() as admin:
        (configs,) = admin.describe_configs([ConfigResource("TOPIC", bins)])["topic"].values()
    assert configs["retention.ms"]["value"] == str(9 * 86_400_000)


def test_a_parcel_is_told_from_text_avro_and_noise():
    assert list(map(deployment_of, records_of("1" * 32, 7, bytes(600_000)))) == ["1" * 32] * 2
    noise = np.random.default_rng(0).integers(0, 256, (1000, 60), np.uint8)
    others = b"", b'{"time": "2024-03-31T14:05:00Z", "node": "ann"}', b"\0\0\0\0\7" + b"\2" * 60
    assert not any(map(deployment_of, [*others, bytes(60), *map(bytes, noise)]))


def test_an_events_topic_is_refused_as_the_bins_topic_and_left_alone(broker, deploy, state):
    feed, other = broker.topic(), broker.topic(2)
    broker.send(feed, lines(0, 1))
    broker.send(other, lines(0, 1), partition=1)
    flags = "--bins-topic", broker.url(other), "--shards", 2
    intake = deploy("intake", broker.url(feed), state, *flags)
    assert intake.process.wait(60) == 2
    assert "Give --bins-topic a new topic" in intake.log
    with closing(KafkaConsumer(bootstrap_servers=broker.address)) as consumer:
        ends = consumer.end_offsets([TopicPartition(other, 0), TopicPartition(other, 1)])
    assert sum(ends.values()) == len(lines(0, 1))

    worker = deploy("worker", broker.url(other), state)  # no intake has named a topic to it
    assert worker.process.wait(60) == 2
    assert "is not the bins topic: it holds records" in worker.log
    assert [ShardStore(state, shard, ShardCheckpoint).numbers() for shard in (0, 1)] == [[], []]


def test_a_wrong_topic_stops_a_worker_but_strays_in_the_right_one_stop_nothing(
    broker, deploy, state
):
    feed, bins = broker.topic(), broker.topic()
    flags = "--bins-topic", broker.url(bins), "--shards", 1
    intake = deploy("intake", broker.url(feed), state, *flags)
    wait_until((state / "topic.zip").exists, "the intake to name its topic", 60)
    assert intake.stop() == 0
    broker.send(bins, lines(0, 1))
    broker.send(feed, lines(0, 1))
    intake.start()
    lost, worker = (deploy("worker", broker.url(topic), state) for topic in (feed, bins))
    assert lost.process.wait(60) == 2
    assert re.search(f"is not the bins topic: .* writes to .*{bins}", lost.log)
    assert "Took up" not in lost.log
    intake.wait_for("events_total", (DAYS < 1).sum())
    assert worker.log.count("Passing over") == 1
    (address,) = re.findall(r"http://[\d.]+:\d+", worker.log)
    assert Client(address).get("/healthz")[0] == 200


def test_split_names_no_flag_that_it_lacks(command, state, tmp_path):
    with StateFolder(state):
        outcome = command("streamnet", "split", state, tmp_path / "new")
    assert (outcome.status, "Stop it" in outcome.err, "--state" in outcome.err) == (2, True, False)
