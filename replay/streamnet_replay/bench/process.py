"""A streamnet command as a process, which a benchmark can time, ask, stop and start."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Self

from streamnet_replay.bench.experiment import Row
from streamnet_replay.broker import free_port

_ANSWER_SECONDS = 60


def own_environment() -> dict[str, str]:
    """Return the environment without the variables that would change streamnet's settings."""
    return {name: value for name, value in os.environ.items() if not name.startswith("STREAMNET_")}


def measured_run(file: Path, *flags: str) -> Row:
    """Return the size of the feed in a file, and the time and memory of `streamnet run` on it."""
    out = file.with_name("out")
    command = [sys.executable, "-m", "streamnet", "run", str(file), "--out", str(out), *flags]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=own_environment()) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        raise RuntimeError(f"The run on {file} failed.")
    summary = json.loads((out / "summary.json").read_text())
    return {
        "events": summary["events"],
        "nodes": summary["nodes"],
        "seconds": seconds,
        "CPU seconds": usage.ru_utime + usage.ru_stime,
        "peak GiB": usage.ru_maxrss / 2**20,
        "events a second": summary["events"] / seconds,
    }


class ServiceProcess:
    """Runs inside a `with` block. It keeps its port and its log from one start to the next."""

    def __init__(self, arguments: Sequence[object], log: Path) -> None:
        self.log = log
        self.port = free_port()
        self._command = [sys.executable, "-m", "streamnet", *map(str, arguments)]
        self.process = self._launch(())

    def _launch(self, more: Sequence[str]) -> subprocess.Popen[bytes]:
        command = [*self._command, *more, "--port", str(self.port)]
        with self.log.open("ab") as log:
            return subprocess.Popen(command, stdout=log, stderr=log, env=own_environment())

    def start(self, *more: str) -> None:
        """Start it again once it has ended, with any more flags."""
        self.process = self._launch(more)

    def check(self) -> None:
        """Raise if it has ended by itself."""
        if (status := self.process.poll()) is not None:
            raise RuntimeError(f"{self.log.stem} ended with status {status}:\n{self.last_words()}")

    def last_words(self) -> str:
        return self.log.read_text()[-3000:]

    def get(self, route: str) -> str | None:
        """Return a route's text, or None while nothing listens."""
        self.check()
        with closing(HTTPConnection("127.0.0.1", self.port, _ANSWER_SECONDS)) as connection:
            try:
                connection.request("GET", route)
                return connection.getresponse().read().decode()
            except ConnectionError:
                return None

    def metrics(self) -> dict[str, float]:
        """Return the value of each series. There are none while nothing listens."""
        lines = (self.get("/metrics") or "").splitlines()
        parts = (line.rpartition(" ") for line in lines if not line.startswith("#"))
        return {series: float(value) for series, _, value in parts}

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.kill()
