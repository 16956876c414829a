"""A Kafka broker on loopback, from the noida-db package, for benchmarks and tests."""

import random
import socket
import subprocess
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Self

_PATIENCE = 30  # seconds
_DICE = random.SystemRandom()
_given_ports: set[int] = set()


def free_port() -> int:
    """Return a port that nothing listens on, and that this process has not returned before.

    It lies below the ports that systems give to outgoing connections, so that none of those takes
    it while its server is starting or stopped.
    """
    while True:
        port = _DICE.randrange(12_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            if port not in _given_ports:
                _given_ports.add(port)
                return port


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def broker_binary() -> Path | None:
    """The binary itself, if installed: a console script's process id would not be the broker's."""
    spec = find_spec("noida_db")
    folders = spec and spec.submodule_search_locations
    return Path(folders[0], "noida-db") if folders else None


class LocalBroker:
    """It keeps its port and its data from `stop` to `start`."""

    def __init__(self, folder: Path) -> None:
        self.port, self.folder = free_port(), folder
        self.address = f"127.0.0.1:{self.port}"
        self.process: subprocess.Popen[bytes] | None = None

    def url(self, topic: str) -> str:
        return f"kafka://{self.address}/{topic}"

    def start(self) -> None:
        if (binary := broker_binary()) is None:
            raise RuntimeError("There is no broker to start. Run: pip install noida-db")
        command = [str(binary), "start", "--only", "kafka", "--host", "127.0.0.1"]
        command += ["--kafka-port", str(self.port), "--data-dir", str(self.folder)]
        log = self.folder / "broker.log"
        with log.open("ab") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=file)
        deadline = time.monotonic() + _PATIENCE
        while not listens(self.port):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"The broker did not start: {log.read_text()}")
            time.sleep(0.02)

    def stop(self) -> None:
        """Stops cleanly, since a killed noida-db loses its last second of records."""
        if self.process:
            self.process.terminate()
            self.process.wait(_PATIENCE)
        self.process = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
