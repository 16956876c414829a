"""The faults of the fault benchmark: which strike when, and how each is inflicted and mended."""

import random
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from kafka import KafkaAdminClient, TopicPartition, errors

from streamnet_replay.apache_kafka import KafkaCluster
from streamnet_replay.bench.process import ServiceProcess

BROKERS = 3
WORKERS = 3
PATIENCE = 240  # seconds for any one thing to mend
_LATEST_START = 3.0  # seconds after the last fault of the same victim
_LONGEST = 8.0  # seconds of a pause or absence; sessions time out after 5 and 6
_PREFERRED_ELECTION = 0


@dataclass(frozen=True)
class Fault:
    action: str
    victim: str  # "broker", "leaders", "intake" or "worker"
    index: int  # which broker or worker; for leaders, the broker that is to lead
    delay: float  # seconds before it strikes
    seconds: float  # that a pause lasts, or that a process stays away

    @property
    def name(self) -> str:
        return f"{self.action} {self.victim}"


Round = list[list[Fault]]  # the lists run side by side, and the faults in each one after another


def plan(rounds: int, seed: int) -> list[Round]:
    """Return ten faults for each round. They overlap, but at most one broker is away at a time."""
    dice = random.Random(seed)

    def in_turn(*actions: str) -> Iterator[str]:
        while True:
            yield from dice.sample(actions, len(actions))

    def fault(action: str, victim: str, index: int) -> Fault:
        return Fault(
            action, victim, index, dice.uniform(0, _LATEST_START), dice.uniform(0, _LONGEST)
        )

    def pause_and(action: str, victim: str, index: int) -> list[Fault]:
        return [fault("pause", victim, index), fault(action, victim, index)]

    of_brokers = in_turn("kill", "roll")
    of_intake = in_turn("kill", "pause")
    of_workers = in_turn("kill", "stop")
    return [
        [
            pause_and(next(of_brokers), "broker", dice.randrange(BROKERS)),
            [fault("move", "leaders", n) for n in dice.sample(range(BROKERS), 2)],
            pause_and(next(of_intake), "intake", 0),
            *(pause_and(next(of_workers), "worker", n) for n in dice.sample(range(WORKERS), 2)),
        ]
        for _ in range(rounds)
    ]


def wait_until(condition: Callable[[], object], what: str) -> None:
    """Try a condition until it holds. A Kafka error counts as not yet."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(errors.KafkaError):
            if condition():
                return
        time.sleep(0.2)
    raise TimeoutError(f"Gave up waiting for {what} after {PATIENCE} seconds.")


@dataclass(frozen=True)
class Deployment:
    """What the faults strike."""

    cluster: KafkaCluster
    topics: Sequence[str]
    intake: ServiceProcess
    workers: Sequence[ServiceProcess]

    def inflict(self, faults: Sequence[Fault]) -> None:
        """Strike with one fault after another, each once what was last struck runs again."""
        for fault in faults:
            time.sleep(fault.delay)
            if fault.victim == "leaders":
                wait_until(partial(self._lead_from, fault.index), "the leaders to move")
            elif fault.victim == "broker":
                self._strike_broker(fault)
            elif fault.victim == "worker":
                _strike(self.workers[fault.index], fault)
            else:
                _strike(self.intake, fault)

    def _strike_broker(self, fault: Fault) -> None:
        node = self.cluster.nodes[fault.index]
        assert node.process
        if fault.action == "pause":
            _pause(node.process, fault.seconds)
        elif fault.action == "kill":
            node.kill()
            time.sleep(fault.seconds)
            node.start()
        else:
            for node in self.cluster.nodes:
                wait_until(self._is_in_sync, "every replica to be in sync")
                node.stop()
                node.start()
        wait_until(self._is_in_sync, "every replica to be in sync")

    def _admin(self) -> closing[Any]:
        limits = {"bootstrap_timeout_ms": 3000, "request_timeout_ms": 3000}
        return closing(KafkaAdminClient(bootstrap_servers=self.cluster.address, **limits))

    def _partitions(self, admin: Any) -> dict[Any, dict[str, Any]]:
        return {
            TopicPartition(topic["name"], part["partition_index"]): part
            for topic in admin.describe_topics(list(self.topics))
            for part in topic["partitions"]
        }

    def _is_in_sync(self) -> bool:
        with self._admin() as admin:
            parts = self._partitions(admin).values()
        return bool(parts) and all(len(part["isr_nodes"]) == BROKERS for part in parts)

    def _lead_from(self, first: int) -> bool:
        """Ask for partition p to be led by broker `first` + p. Returns whether each already is."""
        with self._admin() as admin:
            parts = self._partitions(admin)
            orders = {
                part: [(first + part.partition + step) % BROKERS for step in range(BROKERS)]
                for part in parts
            }
            if all(parts[part]["leader_id"] == order[0] for part, order in orders.items()):
                return True
            admin.alter_partition_reassignments(orders)
            admin.elect_leaders(_PREFERRED_ELECTION, list(self.topics), raise_errors=False)
        return False


def _strike(service: ServiceProcess, fault: Fault) -> None:
    wait_until(lambda: service.get("/healthz"), "a process to have started")
    if fault.action == "pause":
        _pause(service.process, fault.seconds)
        return
    if fault.action == "kill":
        service.kill()
    else:
        service.process.terminate()
        if service.process.wait(PATIENCE):
            service.check()
    time.sleep(fault.seconds / 2)  # starting takes as long again
    service.start()


def _pause(process: subprocess.Popen[bytes], seconds: float) -> None:
    process.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    process.send_signal(signal.SIGCONT)
