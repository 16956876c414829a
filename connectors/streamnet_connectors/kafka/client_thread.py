"""A thread that keeps a Kafka client going, so that no outage can block the client's user."""

import math
import threading
import time
from abc import ABC, abstractmethod
from typing import Any

from kafka import errors

from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.client import UnreachableError, client_config, explain
from streamnet_connectors.kafka.topics import TopicState, describe
from streamnet_connectors.live import Access, log

RETRY = 0.5  # seconds between attempts to connect
_REMIND = 300.0  # seconds between log lines about one cause of an outage


class ClientThread(ABC):
    """Runs a Kafka client on a thread, and connects again after each outage.

    A subclass starts `_thread` once it is set up. `_changed` guards all that they share.
    """

    def __init__(self, topic: Topic, access: Access, quiet: bool = False) -> None:
        self.topic = topic
        self.config = client_config(topic, access)
        self._quiet = quiet
        self._changed = threading.Condition()
        self._last_error: str | None = None  # why the last attempt failed
        self._reminded: dict[str, float] = {}  # when each cause of this outage was last logged
        self._failure: Exception | None = None  # what waiting cannot cure
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="kafka-link", daemon=True)

    @abstractmethod
    def _connect_and_run(self) -> None:
        """Connect, and work until `_stop` is set or something fails."""

    def close(self, timeout: float = 1.0) -> None:
        """Tell the thread to stop, and wait up to `timeout` seconds for it."""
        self._stop.set()
        with self._changed:
            self._changed.notify_all()
        self._thread.join(timeout)

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                self._connect_and_run()
            except Exception as error:
                failure = self._classify(error)
                if not isinstance(failure, UnreachableError):
                    with self._changed:
                        self._failure = failure
                        self._changed.notify_all()
                    return
                self._report(str(failure))
                self._stop.wait(RETRY)

    def _classify(self, error: Exception) -> Exception:
        """Return the error to report. Only an `UnreachableError` leads to another attempt."""
        return explain(error, self.config) if isinstance(error, errors.KafkaError) else error

    def _usable_state(self, client: Any, *, fresh: bool) -> TopicState | None:
        """Return the topic's state. If it cannot be used, report why, pause and return None."""
        state = describe(client, self.topic, fresh=fresh)
        if problem := self._problem(state):
            self._report(problem)
            self._stop.wait(RETRY)
            return None
        return state

    def _problem(self, state: TopicState) -> str | None:
        """Return why the client has to wait for a topic in this state, or None if it need not."""
        return state.problem(self.topic)

    def _report(self, problem: str) -> None:
        if self._last_error is None:
            self._reminded.clear()
        due = time.monotonic() - self._reminded.get(problem, -math.inf) > _REMIND
        if due and not self._quiet:
            log.warning("%s Waiting for it.", problem)
            self._reminded[problem] = time.monotonic()
        self._last_error = problem
