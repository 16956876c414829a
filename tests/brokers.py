"""Real Kafka brokers for the tests. Those started here listen on loopback only."""

import time
import uuid
from contextlib import closing, contextmanager, suppress

from kafka import KafkaAdminClient, KafkaProducer, errors
from kafka.admin import MemberToRemove

from streamnet_replay import apache_kafka
from streamnet_replay.apache_kafka import KafkaCluster
from streamnet_replay.broker import LocalBroker, free_port


def wait_until(condition, what="the condition", seconds=60):
    """The first true value of a condition that is tried over and over.

    A broker's request to try again, as while its coordinator loads, counts as not yet. The tries
    grow rarer, to leave the processor to what is waited for.
    """
    began = time.monotonic()
    while True:
        with suppress(errors.RetriableError):
            if result := condition():
                return result
        waited = time.monotonic() - began
        assert waited < seconds, f"gave up waiting for {what}"
        time.sleep(min(0.02 + waited / 20, 0.25))


class Broker:
    def __init__(self, address):
        self.address = address  # host:port

    def url(self, topic):
        return f"kafka://{self.address}/{topic}"

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def producer(self, **config):
        return closing(KafkaProducer(bootstrap_servers=self.address, **config))

    def topic(self, partitions=1, name=None, **configs):
        """Creates a topic that no other test uses, and returns its name. `_` stands for `.`."""
        name = name or f"test-{uuid.uuid4().hex}"
        with self.admin() as admin:
            shape = {"num_partitions": partitions, "replication_factor": 1}
            shape["configs"] = {key.replace("_", "."): str(text) for key, text in configs.items()}
            admin.create_topics({name: shape}, wait_for_metadata=True)
        return name

    def send(self, topic, values, partition=0, key=None, timestamp_ms=None, **config):
        """Sends bytes, or None for a null value, and waits until all are acknowledged."""
        with self.producer(**config) as producer:
            sent = [
                # The producer refuses a record that has neither a value nor a key.
                producer.send(
                    topic,
                    value,
                    key=b"" if value is None and key is None else key,
                    partition=partition,
                    timestamp_ms=timestamp_ms,
                )
                for value in values
            ]
            producer.flush(30)
            for record in sent:
                record.get(30)


class OwnBroker(LocalBroker, Broker):
    """noida-db, which a test may `stop` and `start` again."""


class ApacheBroker(KafkaCluster, Broker):
    """Apache Kafka, which a test may `stop` and `start` again."""

    def forget_fixed_names(self):
        """Deletes the topics and groups that another test might name too."""

        def is_fixed(name):
            return "test-" not in name and not name.startswith("__")

        with self.admin() as admin:
            (listed,) = wait_until(lambda: [admin.list_groups()])
            if groups := list(filter(is_fixed, (one["group_id"] for one in listed))):
                for name, group in admin.describe_groups(groups).items():
                    if members := [MemberToRemove(one["member_id"]) for one in group["members"]]:
                        admin.remove_group_members(name, members)
                admin.delete_groups(groups)
            if topics := list(filter(is_fixed, admin.list_topics())):
                admin.delete_topics(topics)
            wait_until(lambda: not any(map(is_fixed, admin.list_topics())), "topics to go")


def docker_answers():
    import docker

    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def broker_in_container():
    """Apache's own image, at the version and with the properties of the other brokers."""
    from testcontainers.core.container import DockerContainer

    port = free_port()
    properties = apache_kafka.small_cluster(1) | {
        "node.id": 0,
        "controller.quorum.voters": "0@127.0.0.1:9093",
        "listeners": f"PLAINTEXT://:{port},CONTROLLER://127.0.0.1:9093",
        "advertised.listeners": f"PLAINTEXT://127.0.0.1:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
    }
    container = DockerContainer(f"apache/kafka:{apache_kafka.VERSION}")
    for key, value in properties.items():
        container.with_env(f"KAFKA_{key.upper().replace('.', '_')}", str(value))
    container.ports[port] = ("127.0.0.1", port)
    with container:
        wait_until(lambda: b"Kafka Server started" in container.get_logs()[0], "Kafka", 180)
        yield Broker(f"127.0.0.1:{port}")
