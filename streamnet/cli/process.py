"""Tunes this process for a long life of learning beside answering."""

import ctypes
import gc
import logging
import platform
import signal
import sys
from typing import Protocol

_M_MMAP_THRESHOLD = -3
_log = logging.getLogger("streamnet.service")


class Stoppable(Protocol):
    stopping: bool

    def run(self) -> bool: ...


def run_until_stopped(service: Stoppable) -> None:
    """SIGTERM, SIGHUP and Ctrl-C ask it to stop. The status is 1 if it then cannot save."""
    # Requests and refits share the interpreter with the feed. Short turns keep them quick, and so
    # does sparing the collector all that was imported.
    sys.setswitchinterval(0.0002)
    gc.freeze()
    gc.set_threshold(2000)  # a service does make garbage, and some of it is large
    if platform.libc_ver()[0] == "glibc":  # it would keep what each refit frees, once per thread
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 1 << 20)

    def stop(*_: object) -> None:
        service.stopping = True

    numbers = [signal.SIGTERM, signal.SIGINT]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        saved = service.run()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    _log.info("Stopped, with %s.", "everything saved" if saved else "the last checkpoint failed")
    if not saved:
        sys.exit(1)
