"""A thread that keeps a Kafka client going, so that no outage can block the client's user."""

import threading
import time
from abc import ABC, abstractmethod

from kafka import errors

from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.client import UnreachableError, client_config, explain
from streamnet_connectors.live import Access, log

RETRY = 0.5  # seconds between attempts to connect
_REMIND = 300.0  # seconds between log lines about one outage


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
        self._reminded = 0.0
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

    def _report(self, problem: str) -> None:
        due = self._last_error is None or time.monotonic() - self._reminded > _REMIND
        if due and not self._quiet:
            log.warning("%s Waiting for it.", problem)
            self._reminded = time.monotonic()
        self._last_error = problem
