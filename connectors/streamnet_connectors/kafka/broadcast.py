"""Writes numbered messages, in order, to every partition of a topic."""

from collections import deque
from collections.abc import Callable

from kafka import KafkaProducer, errors

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.client import TIMEOUT_MS, connect
from streamnet_connectors.kafka.client_thread import ClientThread
from streamnet_connectors.kafka.topics import ensure_topic, first_values
from streamnet_connectors.live import Access, log


class BroadcastProducer(ClientThread):
    """Writes messages to every partition of a topic, which it creates if need be.

    A message is sent until every partition has it, so a reader may see it more than once.
    """

    def __init__(self, topic: Topic, access: Access, partitions: int) -> None:
        super().__init__(topic, access)
        self.acknowledged = 0  # the number of the last message that every partition has
        self.connected = False
        self.accepted = False  # whether the topic has been found fit to write to
        self._partitions = partitions
        self._validate: Callable[[list[bytes]], None] | None = None
        self._queue: deque[tuple[int, list[bytes]]] = deque()

    def start(self, validate: Callable[[list[bytes]], None] | None) -> None:
        """Start the thread. `validate` first sees some of the topic's values, and may raise."""
        self._validate = validate
        self._thread.start()

    def send(self, number: int, records: list[bytes]) -> None:
        """Queue a message of several records. `acknowledged` becomes `number` once it is sent."""
        with self._changed:
            self._queue.append((number, records))
            self._changed.notify_all()

    def check(self) -> None:
        """Raises what waiting cannot cure."""
        if self._failure:
            raise self._failure

    def flush(self, timeout: float) -> None:
        """Wait up to `timeout` seconds for the queue to empty."""
        with self._changed:
            self._changed.wait_for(lambda: not self._queue or self._failure, timeout)

    def _classify(self, error: Exception) -> Exception:
        if isinstance(error, errors.MessageSizeTooLargeError | errors.InvalidRecordError):
            return InputError(
                f"{self.topic} refused a record ({type(error).__name__}). It must allow records "
                "of 600 kB, and must not be compacted."
            )
        return super()._classify(error)

    def _connect_and_run(self) -> None:
        ensure_topic(self.topic, self.config, self._partitions)
        limits = {"request_timeout_ms": TIMEOUT_MS, "delivery_timeout_ms": 3 * TIMEOUT_MS}
        producer = connect(KafkaProducer, self.config, max_block_ms=TIMEOUT_MS, **limits)
        try:
            found = len(producer.partitions_for(self.topic.name))
            if self._validate and not self.accepted:
                self._validate(self._existing_values(found))
            if found != self._partitions:
                raise InputError(
                    f"{self.topic} has {found} partitions, but there are {self._partitions} "
                    "shards. Name a new topic."
                )
            self.accepted = True
            self.connected = True
            self._last_error = None
            while message := self._next():
                for record in message[1]:
                    everywhere = range(self._partitions)
                    sent = [producer.send(self.topic.name, record, partition=p) for p in everywhere]
                    for one in sent:
                        one.get(4 * TIMEOUT_MS / 1000)
                with self._changed:
                    self.acknowledged = self._queue.popleft()[0]
                    self._changed.notify_all()
        finally:
            self.connected = False
            producer.close(timeout=1)

    def _existing_values(self, partitions: int) -> list[bytes]:
        try:
            return first_values(self.topic, self.config, partitions)
        except errors.TopicAuthorizationFailedError:  # writing must not need the right to read
            log.warning("This user may not read %s, so what it holds is not checked.", self.topic)
            return []
        except (errors.CorruptRecordError, errors.UnsupportedCodecError) as error:
            raise InputError(
                f"{self.topic} holds records that cannot be unpacked ({type(error).__name__}). "
                "Name a new topic."
            ) from None

    def _next(self) -> tuple[int, list[bytes]] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._stop.is_set())
            return None if self._stop.is_set() else self._queue[0]
