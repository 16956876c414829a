"""Takes a small feed down each main path, so that Numba compiles and keeps its kernels."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path

from streamnet.cli.main import app as streamnet
from streamnet.service.startup import running
from streamnet.settings import Settings
from streamnet_replay.cli import app as replay

_SCALE = "--bin 1m --half-life 5m"
_COMMANDS = (
    "run events.csv",
    f"run events.csv {_SCALE} --filter diagonal --memory 30d --refit-every 7d",
    f"run events.csv {_SCALE} --filter full --memory 30d --refit-every 7d",
    f"run events.csv {_SCALE} --candidates truth.csv",
    "fit events.csv",
    f"fit events.csv {_SCALE} --fit-decay pair --max-iterations 2",
    "fit events.csv --bin 1h --half-life 2h --method em --max-iterations 2",
)


def _serve(feed: Path) -> None:
    events = len(feed.read_text().splitlines()) - 1
    settings = Settings(
        bin="1m", half_life="5m", refit_every="7d", idle="1s", state=Path("state"), port=0
    )
    with running(str(feed), settings) as (service, _), ThreadPoolExecutor(1) as thread:
        run = thread.submit(service.run)
        try:
            while sum(service.status.outcomes.values()) < events and not run.done():
                time.sleep(0.1)
        finally:
            service.stopping = True
        run.result()
    print(f"The service learnt {service.status.result.events:,} of {events:,} events.")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        replay(["simulate", "--days", "22", "--out", "."], standalone_mode=False)
        for command in _COMMANDS:
            print(f"$ streamnet {command}", flush=True)
            streamnet(command.split(), standalone_mode=False)
        _serve(Path(folder, "events.csv"))


if __name__ == "__main__":
    main()
