"""Writes numbered messages, in order, to every partition of a topic."""

from collections import deque
from collections.abc import Callable
from typing import Any

from kafka import KafkaProducer, errors

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.client import TIMEOUT_MS, UnreachableError, connected
from streamnet_connectors.kafka.client_thread import ClientThread
from streamnet_connectors.kafka.topics import Durability, TopicState, ensure_topic, first_values
from streamnet_connectors.live import Access, log

_ASK_SECONDS = 1.0  # between asking whether the topic is still there, while there is no message
_PRODUCER = {
    "acks": "all",
    "delivery_timeout_ms": 2 * TIMEOUT_MS,
    "enable_idempotence": False,  # readers pass over repeats
    "max_block_ms": TIMEOUT_MS,
    "request_timeout_ms": TIMEOUT_MS,
    "retries": 20,  # enough for a change of leader; the last failure then tells its cause
}


class BroadcastProducer(ClientThread):
    """Writes messages to every partition of a topic, which it creates if need be.

    A message is sent until every partition has it, so a reader may see it more than once. It is
    then kept until `forget`, and sent again if the topic is deleted and made anew.
    """

    def __init__(
        self, topic: Topic, access: Access, partitions: int, durability: Durability
    ) -> None:
        super().__init__(topic, access)
        self.acknowledged = 0  # the number of the last message that every partition has had
        self.connected = False
        self.accepted = False  # whether the topic has been found fit to write to
        self._partitions = partitions
        self._durability = durability
        self._topic_id: str | None = None
        self._validate: Callable[[list[bytes]], None] | None = None
        self._queue: deque[tuple[int, list[bytes]]] = deque()
        self._kept: deque[tuple[int, list[bytes]]] = deque()

    def start(self, validate: Callable[[list[bytes]], None] | None) -> None:
        """Start the thread. `validate` first sees some of the topic's values, and may raise."""
        self._validate = validate
        self._thread.start()

    def send(self, number: int, records: list[bytes]) -> None:
        """Queue a message of several records. `acknowledged` becomes `number` once it is sent."""
        with self._changed:
            self._queue.append((number, records))
            self._changed.notify_all()

    def forget(self, number: int) -> None:
        """Stop keeping the sent messages up to this one."""
        with self._changed:
            while self._kept and self._kept[0][0] <= number:
                self._kept.popleft()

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

    def _problem(self, state: TopicState) -> str | None:
        if not state.epochs:
            self._send_kept_again()
            raise UnreachableError(f"{self.topic} does not exist, and will be made anew.")
        if problem := state.problem(self.topic):
            self.connected = False
        return problem

    def _connect_and_run(self) -> None:
        ensure_topic(self.topic, self.config, self._partitions, self._durability)
        with connected(KafkaProducer, self.config, **_PRODUCER) as producer:
            try:
                while not self._stop.is_set():
                    if state := self._usable_state(producer, fresh=not self._queue):
                        self._accept(state)
                        self._send_next(producer)
            finally:
                self.connected = False

    def _accept(self, state: TopicState) -> None:
        """Raise unless the topic is fit to write to, and notice if it is another than before."""
        found = len(state.epochs)
        if self._validate and not self.accepted:
            self._validate(self._existing_values(found))
        if found != self._partitions:
            raise InputError(
                f"{self.topic} has {found} partitions, but there are {self._partitions} "
                "shards. Name a new topic."
            )
        if state.id != self._topic_id:
            self._send_kept_again()
        self._topic_id = state.id
        self.accepted = True

    def _send_kept_again(self) -> None:
        with self._changed:
            self._queue.extendleft(reversed(self._kept))
            self._kept.clear()

    def _send_next(self, producer: Any) -> None:
        """Send the first message in the queue, and wait briefly if there is then none."""
        if self._queue:
            number, records = self._queue[0]
            for record in records:
                self._send_everywhere(producer, record)
            with self._changed:
                self._kept.append(self._queue.popleft())
                self.acknowledged = max(self.acknowledged, number)
                self._changed.notify_all()
        self.connected = True
        self._last_error = None
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._stop.is_set(), _ASK_SECONDS)

    def _send_everywhere(self, producer: Any, record: bytes) -> None:
        numbers = range(self._partitions)
        sent = [producer.send(self.topic.name, record, partition=number) for number in numbers]
        for number, one in enumerate(sent):
            try:
                one.get(3 * TIMEOUT_MS / 1000)
            except (errors.NotEnoughReplicasError, errors.NotEnoughReplicasAfterAppendError):
                raise UnreachableError(
                    f"{self.topic}, partition {number} has fewer replicas in sync than its "
                    "min.insync.replicas, and takes no records. Check that its brokers are running."
                ) from None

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
