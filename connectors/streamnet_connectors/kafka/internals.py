"""Every use of a name that kafka-python does not promise to keep, each with its reason.

`tests/connectors/kafka/test_internals.py` names the one that a new release has changed.
"""

from collections.abc import Callable
from typing import Any

import google_crc32c
from kafka import KafkaProducer, OffsetAndMetadata, errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.record import default_records


def use_compiled_crc32c() -> None:
    """Make every client in this process check and write record batches with google-crc32c.

    By itself the library sums each batch in Python, which takes most of a consumer's time, unless
    the `crc32c` package is installed. That one is under the LGPL, and google-crc32c is not.
    """
    default_records.calc_crc32c = _crc32c


def _crc32c(data: bytes | memoryview) -> int:
    return int(google_crc32c.value(bytes(data)))  # it takes no memoryview


class _PatientManager(KafkaConnectionManager):  # type: ignore[misc]
    """Its connections read what came before a close.

    A broker refuses a login and closes at once. If the library finds both waiting, as on a busy
    machine, it drops the refusal.
    """

    async def _build_transport(self, *arguments: Any, **options: Any) -> Any:
        transport = await super()._build_transport(*arguments, **options)
        receive = transport._sock_recv

        def data_before_close() -> tuple[bytes, Exception | None]:
            data, error = receive()
            return data, None if data else error  # the next read meets the close again

        transport._sock_recv = data_before_close
        return transport


def try_connection(server: str, config: dict[str, Any], timeout_ms: int) -> None:
    """Connect and sign in to one host:port, or raise why not. Clients report only a timeout."""
    net = NetworkSelector()
    manager = _PatientManager(net, **config | {"bootstrap_servers": [server]})
    node = manager.cluster.bootstrap_brokers()[0].node_id

    async def connect() -> None:
        await manager.get_connection(node, timeout_ms=timeout_ms, refresh_metadata_on_err=False)

    try:
        net.run(connect)
    finally:
        manager.close()
        net.close()


def make_client(kind: Callable[..., Any], config: dict[str, Any]) -> Any:
    """Make a consumer, producer or admin client that never creates a topic by asking about it."""
    made = []

    def make_connections(**settings: Any) -> Any:
        made.append(KafkaNetClient(**settings))
        # The library does not pass this option on.
        made[-1].cluster.config["allow_auto_create_topics"] = False
        return made[-1]

    try:
        return kind(**config, kafka_client=make_connections)
    except errors.KafkaError:
        for connections in made:  # a constructor that fails leaves its thread running
            connections.close()
        raise


def metadata_of(client: Any) -> Any:
    """Return a client's `ClusterMetadata`, which knows leaders, denied topics and topic ids."""
    return client._metadata if isinstance(client, KafkaProducer) else client._manager.cluster


def position(consumer: Any, partition: Any) -> tuple[int, int]:
    """Return a partition's next offset, and the leader epoch of the batch before it, or -1."""
    found = consumer._subscription.position(partition)
    return found.offset, found.leader_epoch


def seek(consumer: Any, partition: Any, offset: int, epoch: int) -> None:
    """Go to what `position` gave. With the epoch, a truncation of the log is noticed (KIP-320)."""
    consumer._subscription.seek(partition, OffsetAndMetadata(offset, "", epoch))


def wrap_batches(consumer: Any, wrap: Callable[[Any, int], Any]) -> None:
    """Pass the batches of each fetch, and its first offset, through `wrap` before they are read."""
    usual = consumer._fetcher.PartitionRecords

    def wrapped(start: int, partition: Any, batches: Any, **more: Any) -> Any:
        records = usual(start, partition, wrap(batches, start), **more)
        # Otherwise a fetch that brings nothing erases the position's epoch.
        records.leader_epoch = position(consumer, partition)[1]
        return records

    consumer._fetcher.PartitionRecords = wrapped


def content(batch: Any) -> tuple[bytes, int]:
    """Return a batch's bytes once iterating has decompressed it, and where its records start."""
    return bytes(batch._buffer), batch._pos


def bundle_record(offset: int, value: object) -> Any:
    """Return a record of the kind that a batch yields, which carries any value."""
    return default_records.DefaultRecord(
        size_in_bytes=0,
        offset=offset,
        timestamp=0,
        timestamp_type=0,
        key=None,
        value=value,
        headers=[],
    )


def is_joining(consumer: Any) -> bool:
    """Whether a consumer has begun to join its group, and not yet finished."""
    return bool(consumer._coordinator.rejoining)


def await_join(consumer: Any, timeout_ms: int) -> None:
    """Wait on a join. The library forgets one that ends between two polls, and starts another."""
    # If new metadata began the join, it would also take the join as needless halfway, and leave
    # the heartbeats switched off.
    consumer._coordinator.request_rejoin()
    consumer._coordinator.ensure_active_group(timeout_ms=timeout_ms)
