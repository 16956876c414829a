"""Retries with exponential backoff, to wait out outages and throttling."""

import math
import random
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import log

FIRST_WAIT = 0.5  # seconds; it doubles with each failure
LONGEST_WAIT = 300  # seconds, at which the doubling stops
RUN_WAIT_LIMIT = 300  # seconds of waiting for one answer, after which a run gives up
_LONGEST_ASKED_WAIT = 3600  # seconds; a server's wish for more is cut to this
_WARN_EVERY = 300  # seconds between log lines about an outage

T = TypeVar("T")


class OutageError(Exception):
    """A failure that waiting may cure. The message is a sentence with no secret in it."""

    def __init__(self, message: str, *, answered: bool = False, wait: float = 0) -> None:
        super().__init__(message)
        self.answered = answered  # the server is there, and asks to be tried later
        self.wait = wait  # seconds, if it said how many


class StoppedError(Exception):
    """The source was closed in mid-sweep."""


class RetryPolicy:
    """Retries a failed request: for ever if `live`, and else for `RUN_WAIT_LIMIT` seconds."""

    def __init__(self, live: bool) -> None:
        self.live = live  # then more records may come, and no outage is too long
        self.failing = False
        self.stop = threading.Event()
        self._reached = False
        self._warned = -math.inf

    def retry(self, action: Callable[[], T]) -> T:
        """Call `action` until it raises no `OutageError`, and return its result.

        Raises `InputError` on giving up, and `StoppedError` once `stop` is set.
        """
        pause = FIRST_WAIT
        waited = 0.0
        while True:
            try:
                result = action()
            except OutageError as outage:
                self._reached |= outage.answered
                wait = max(pause * random.uniform(1, 1.25), min(outage.wait, _LONGEST_ASKED_WAIT))
                # A server that was never there is more likely misspelt than down.
                if not self.live and (not self._reached or waited + wait > RUN_WAIT_LIMIT):
                    cure = "Try again later." if self._reached else "Check the address."
                    raise InputError(f"{outage} {cure}") from None
                self.failing = True
                if time.monotonic() - self._warned >= _WARN_EVERY:
                    self._warned = time.monotonic()
                    log.warning("%s Waiting to try again.", outage)
                self.wait(wait)
                pause = min(2 * pause, LONGEST_WAIT)
                waited = waited + wait
            else:
                self.failing = False
                self._reached = True
                return result

    def wait(self, seconds: float) -> None:
        """Sleep, but raise `StoppedError` as soon as `stop` is set."""
        if self.stop.wait(min(seconds, threading.TIMEOUT_MAX)):
            raise StoppedError
