"""Asks the brokers about a topic, and makes one that is to be written to."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition, errors

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka import internals
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.client import TIMEOUT_MS, UnreachableError, connected
from streamnet_connectors.live import log

_SAMPLE = 100  # records
_SAFE_REPLICAS = 3  # with two in sync, one broker can fail and neither stop writes nor lose any
_ANSWERS = errors.UnknownTopicOrPartitionError, errors.TopicAuthorizationFailedError


@dataclass(frozen=True)
class TopicState:
    """What the brokers last said of a topic. One that does not exist has no partitions."""

    cluster: str | None
    id: str | None  # a topic that is made again gets another; None before Kafka 2.8
    epochs: dict[int, int]  # of each partition's leader, or -1 where the broker does not say
    leaderless: list[int]

    def problem(self, topic: Topic) -> str | None:
        """Return why the topic cannot be used just now, or None if it can."""
        if not self.epochs:
            return f"{topic} does not exist."
        if not self.leaderless:
            return None
        which = "partition" if len(self.leaderless) == 1 else "partitions"
        numbers = ", ".join(map(str, self.leaderless[:10]))
        more = " and more" if self.leaderless[10:] else ""
        return f"{topic} has no leader for {which} {numbers}{more}: a broker is down or starting."


@dataclass(frozen=True)
class Durability:
    """How a new topic keeps its records."""

    replicas: int | None  # None is three, or as many as there are brokers
    retention_ms: int  # -1 is for ever


def describe(client: Any, topic: Topic, *, fresh: bool) -> TopicState:
    """Return a topic's state, from the client's own cache unless that lacks it or `fresh` is set.

    Raises `InputError` if ACLs hide the topic.
    """
    cluster = internals.metadata_of(client)
    cluster.add_topic(topic.name)
    if fresh:
        _refresh(cluster)
    for _ in range(2):  # the first answer may be to a question that did not name the topic
        if cluster.partitions_for_topic(topic.name) is None:
            _refresh(cluster)
    if topic.name in cluster.unauthorized_topics:
        raise InputError(
            f"ACLs hide {topic} from this user, whether or not it exists. They must allow Read on "
            "a topic that is read, and Write on one that is written."
        )
    numbers = sorted(cluster.partitions_for_topic(topic.name) or ())
    parts = [TopicPartition(topic.name, number) for number in numbers]
    identity = cluster.topic_id(topic.name)
    return TopicState(
        cluster=cluster.cluster_id,
        id=str(identity) if identity else None,
        epochs={part.partition: _known(cluster.leader_epoch_for_partition(part)) for part in parts},
        leaderless=[
            part.partition for part in parts if _known(cluster.leader_for_partition(part)) < 0
        ],
    )


def _known(number: int | None) -> int:
    return -1 if number is None else number


def _refresh(cluster: Any) -> None:
    answered = threading.Event()
    update = cluster.request_update()
    update.add_both(lambda _: answered.set())
    if not answered.wait(TIMEOUT_MS / 1000):
        raise errors.KafkaTimeoutError("no metadata")
    if update.failed() and not isinstance(update.exception, _ANSWERS):
        raise update.exception


def offsets_of(ask: Callable[..., Mapping[Any, int]], parts: Sequence[Any]) -> Mapping[Any, int]:
    """Call a consumer's `beginning_offsets` or `end_offsets`.

    Raises `LeaderNotAvailableError` where the library, for lack of one leader, has a `KeyError`.
    """
    try:
        return ask(parts, TIMEOUT_MS)
    except KeyError:
        raise errors.LeaderNotAvailableError from None


def ensure_topic(
    topic: Topic, config: dict[str, Any], partitions: int, durability: Durability | None = None
) -> None:
    """Create a topic, by default as the brokers would. One that exists is left as it is."""
    with connected(KafkaAdminClient, config) as admin:
        brokers = len(internals.metadata_of(admin).brokers())
        try:
            # Asking first spares a user who may write to the topic from needing to create one.
            if topic.name not in admin.list_topics():
                shape = {"num_partitions": partitions, **_kept_as(durability, brokers)}
                admin.create_topics({topic.name: shape}, wait_for_metadata=True)
            elif durability and not durability.replicas and brokers > 1:
                _warn_of_one_replica(admin, topic)
        except errors.TopicAlreadyExistsError:
            pass
        except errors.AuthorizationError:
            raise InputError(
                f"{topic} does not exist or is hidden, and ACLs do not let this user create it. "
                "Allow Write on it, and either allow Create or create it first."
            ) from None
        except (errors.RetriableError, errors.SaslAuthenticationFailedError):
            raise
        except errors.InvalidReplicationFactorError:
            raise InputError(
                f"Cannot create {topic} with more replicas than its {brokers} running brokers."
            ) from None
        except errors.KafkaError as error:
            raise InputError(
                f"Cannot create {topic} ({type(error).__name__}). Create it first."
            ) from None


def _kept_as(durability: Durability | None, brokers: int) -> dict[str, Any]:
    if not durability:
        return {"replication_factor": -1}
    replicas = durability.replicas or min(_SAFE_REPLICAS, brokers)
    configs = {
        "cleanup.policy": "delete",
        "min.insync.replicas": "2" if replicas >= _SAFE_REPLICAS else "1",
        "retention.bytes": "-1",
        "retention.ms": str(durability.retention_ms),
    }
    return {"replication_factor": replicas, "configs": configs}


def _warn_of_one_replica(admin: Any, topic: Topic) -> None:
    (found,) = admin.describe_topics([topic.name])
    if any(len(part["replica_nodes"]) == 1 for part in found["partitions"]):
        log.warning("%s has one replica, so it is out of reach whenever one broker is.", topic)


def first_values(topic: Topic, config: dict[str, Any], partitions: int) -> list[bytes]:
    """Some of the oldest values that a topic keeps. It joins no group and commits nothing."""
    options = {"auto_offset_reset": "earliest", "enable_auto_commit": False}
    with connected(KafkaConsumer, config, fetch_max_wait_ms=100, **options) as consumer:
        parts = [TopicPartition(topic.name, number) for number in range(partitions)]
        starts = offsets_of(consumer.beginning_offsets, parts)
        ends = offsets_of(consumer.end_offsets, parts)
        unread = [part for part in parts if starts[part] < ends[part]]
        consumer.assign(unread)
        for part in unread:
            consumer.seek(part, starts[part])
        values: list[bytes] = []
        deadline = time.monotonic() + TIMEOUT_MS / 1000
        while unread and len(values) < _SAMPLE and time.monotonic() < deadline:
            for records in consumer.poll(100, _SAMPLE).values():
                values += [record.value or b"" for record in records]
            unread = [part for part in unread if (consumer.position(part, 0) or 0) < ends[part]]
        if unread and not values:
            raise UnreachableError(f"{topic} has records, but the broker does not hand them over.")
        return values
