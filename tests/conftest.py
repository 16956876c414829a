import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from processor import pin_processor
from streamnet.cli.main import main as streamnet_main
from streamnet_replay.cli import main as replay_main

pin_processor()

pytest_plugins = ["broker_fixtures", "live_fixtures"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """One worker takes the long tests in turn from the start, so that none is left for the end."""
    items.sort(key=lambda item: not item.get_closest_marker("long"))


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """As the commands set for themselves, before NumPy is loaded."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def real_feed():
    """Finds a public data file by name, in the folder that STREAMNET_TEST_DATA names."""

    def find(name):
        folder = os.environ.get("STREAMNET_TEST_DATA")
        if folder and (Path(folder) / name).exists():
            return Path(folder).resolve() / name
        required = folder and os.environ.get("CI")
        (pytest.fail if required else pytest.skip)(
            f"needs the real feed {name}: set STREAMNET_TEST_DATA to the folder that holds it"
        )
        return None

    return find


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs a command line in this process, and returns its status and what it printed."""

    def run(program, *arguments):
        main = {"streamnet": streamnet_main, "streamnet-replay": replay_main}[program]
        monkeypatch.setattr("sys.argv", [program, *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code or 0, out=printed.out, err=printed.err)

    return run
