import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from services import Client
from streamnet.service.startup import running
from streamnet.settings import Settings

_QUICK = {
    "bin": "1m",
    "half_life": "5m",
    "refit_every": "7d",
    "idle": "300ms",
    "checkpoint_every": "100ms",
    "port": 0,
}


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def live(state):
    """Runs the service on a thread of this process, and stops it cleanly on leaving."""

    @contextmanager
    def start(address, **given):
        settings = Settings(state=state, **_QUICK | given)
        with running(str(address), settings) as (service, url), ThreadPoolExecutor(1) as thread:
            client = Client(url)
            client.outcome = thread.submit(service.run)
            try:
                yield client
            finally:
                service.stopping = True
                client.outcome.result()

    return start


@pytest.fixture
def dead_letters(state):
    def read():
        return list(map(json.loads, (state / "dead-letters.jsonl").read_text().splitlines()))

    return read
