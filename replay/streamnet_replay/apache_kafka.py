"""Apache Kafka on loopback, from its Maven artifacts, for benchmarks and tests."""

import base64
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Self

from filelock import FileLock
from kafka import KafkaAdminClient, errors

from streamnet_replay.broker import free_port, listens

VERSION = "4.3.1"
NEEDS = "Apache Kafka needs Java 17 or later and Maven: put java and mvn on the PATH."
_PATIENCE = 180  # seconds for a broker to start or stop on a busy machine
_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>streamnet</groupId><artifactId>kafka</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""
# A JVM that is small and quick to start.
_JAVA = ("java", "-Xmx384m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xshare:auto")
_LOGGING = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"


@cache
def is_available() -> bool:
    """Whether this machine can start a broker: it has Java, and Kafka or Maven to fetch it."""
    if not (shutil.which("java") and (_jars().is_dir() or shutil.which("mvn"))):
        return False
    answer = subprocess.run(["java", "--version"], capture_output=True, text=True, check=False)
    version = re.search(r"[0-9]+", answer.stdout)
    return version is not None and int(version[0]) >= 17


def _jars() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(home, "streamnet", f"kafka-{VERSION}")


def fetch() -> Path:
    """Return the cached folder of Kafka's jars, which Maven fills the first time."""
    jars = _jars()
    jars.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{jars}.lock"):
        if not jars.is_dir():
            with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
                Path(scratch, "pom.xml").write_text(_POM)
                goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
                _run(["mvn", "--batch-mode", "--quiet", goal, "-DoutputDirectory=jars"], scratch)
                Path(scratch, "jars").rename(jars)
    return jars


def _run(command: Sequence[str], folder: str | Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")


def small_cluster(brokers: int) -> dict[str, object]:
    """Return the broker's properties for a cluster of this size on a small machine."""
    return {
        "process.roles": "broker,controller",
        "controller.listener.names": "CONTROLLER",
        "inter.broker.listener.name": "PLAINTEXT",
        "default.replication.factor": 1,
        "offsets.topic.replication.factor": brokers,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": brokers,
        "transaction.state.log.min.isr": 1,
        "transaction.state.log.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
        "broker.heartbeat.interval.ms": 500,
        "broker.session.timeout.ms": 5000,
        "log.cleaner.backoff.ms": 200,
        "log.cleaner.dedupe.buffer.size": 2 << 20,
        "log.index.size.max.bytes": 1 << 20,
        "num.io.threads": 2,
        "num.network.threads": 1,
    }


class KafkaNode:
    """One process that is both broker and controller. It keeps its ports and data throughout."""

    def __init__(self, folder: Path, number: int) -> None:
        self.folder = folder
        self.number = number
        self.port = free_port()
        self.controller_port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.process: subprocess.Popen[bytes] | None = None
        self._java: list[str] = []

    def format(self, cluster: str, properties: Mapping[str, object], java: Sequence[str]) -> None:
        """Write the properties and the empty log. `listeners` and the like add to its own."""
        own = {
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://127.0.0.1:{self.controller_port}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        }
        merged = {**properties, "node.id": self.number, "log.dirs": "data"}
        for key, value in own.items():
            merged[key] = f"{value},{properties[key]}" if key in properties else value
        self.folder.mkdir(parents=True, exist_ok=True)
        lines = (f"{key}={value}\n" for key, value in merged.items())
        (self.folder / "server.properties").write_text("".join(lines))
        self._java = [*_JAVA, _LOGGING, *java, "-cp", str(fetch() / "*")]
        tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster}"]
        _run([*self._java, *tool, "--config=server.properties"], self.folder)

    def launch(self) -> None:
        """Start the process, without waiting for it."""
        with (self.folder / "broker.log").open("ab") as log:
            command = [*self._java, "kafka.Kafka", "server.properties"]
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def wait_until_ready(self) -> None:
        """Wait until the node answers, and the cluster counts it as a live broker."""
        assert self.process
        deadline = time.monotonic() + _PATIENCE
        while not (listens(self.port) and self._is_listed()):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                log = (self.folder / "broker.log").read_text()
                raise RuntimeError(f"Kafka did not start:\n{log[-5000:]}")
            time.sleep(0.1)

    def _is_listed(self) -> bool:
        with (
            suppress(errors.KafkaError),
            closing(KafkaAdminClient(bootstrap_servers=self.address)) as admin,
        ):
            brokers = admin.describe_cluster()["brokers"]
            return any(broker["port"] == self.port for broker in brokers)
        return False

    def start(self) -> None:
        self.launch()
        self.wait_until_ready()

    def stop(self) -> None:
        """Shut down cleanly, which first hands the node's partitions to other leaders."""
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def _end(self, how: signal.Signals) -> None:
        if self.process:
            self.process.send_signal(how)
            self.process.wait(_PATIENCE)
        self.process = None


class KafkaCluster:
    """So many nodes, which run inside a `with` block.

    `properties` are the broker's, and `java` are more options for the JVM.
    """

    def __init__(
        self,
        folder: Path,
        brokers: int = 1,
        properties: Mapping[str, object] | None = None,
        java: Sequence[str] = (),
    ) -> None:
        self.folder = folder
        self.nodes = [KafkaNode(folder / f"node-{number}", number) for number in range(brokers)]
        self.address = ",".join(node.address for node in self.nodes)
        voters = ",".join(f"{node.number}@127.0.0.1:{node.controller_port}" for node in self.nodes)
        given = {"controller.quorum.voters": voters, **(properties or {})}
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        for node in self.nodes:
            node.format(cluster, small_cluster(brokers) | given, java)

    def url(self, topic: str) -> str:
        return f"kafka://{self.address}/{topic}"

    def start(self) -> None:
        """Start the nodes that are not running, and wait for all."""
        for node in self.nodes:
            if not node.process:
                node.launch()
        for node in self.nodes:
            node.wait_until_ready()

    def stop(self) -> None:
        """Shut each node down cleanly, after which it starts again soonest."""
        for node in self.nodes:
            node.stop()

    def kill(self) -> None:
        for node in self.nodes:
            node.kill()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.kill()
