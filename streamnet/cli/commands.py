"""What each command does: one call to the library, and what it prints."""

import logging
import os
from pathlib import Path

from streamnet.cli.app import progress_bar
from streamnet.cli.logs import start_logs
from streamnet.cli.process import run_until_stopped
from streamnet.model.errors import SettingsError
from streamnet.settings import Settings

_log = logging.getLogger("streamnet.service")


def run(sources: list[str], settings: Settings) -> None:
    """Replay a recorded feed through the online filter, and write its network."""
    from streamnet.cli.printing import print_run
    from streamnet.session.recorded import run_recorded

    print_run(run_recorded(sources, settings, settings.out, progress_bar), settings.out)


def fit(sources: list[str], settings: Settings) -> None:
    """Fit a recorded feed all at once. It is slower than run, and more exact."""
    from streamnet.cli.printing import print_run
    from streamnet.session.recorded import fit_recorded

    print_run(fit_recorded(sources, settings, settings.out, progress_bar), settings.out)


def serve(sources: list[str], settings: Settings) -> None:
    """Learn from a live feed, and serve the network as metrics and JSON."""
    from streamnet.service.startup import running

    start_logs(settings.log_format == "json")
    with running(_only(sources), settings) as (service, url):
        _log.info("Reading %s, and serving on %s.", service.source.name, url)
        run_until_stopped(service)


def intake(sources: list[str], settings: Settings) -> None:
    """Like serve, but workers do the learning. It serves their merged network."""
    from streamnet.cluster.intake import running_intake

    start_logs(settings.log_format == "json")
    with running_intake(_only(sources), settings) as (service, url):
        _log.info("Reading %s, and serving on %s.", service.source.name, url)
        run_until_stopped(service)


def worker(sources: list[str], settings: Settings) -> None:
    """Learn some shards of an intake's network. Start as many as you need."""
    from streamnet.cluster.worker_startup import running_worker

    start_logs(settings.log_format == "json")
    with running_worker(_only(sources), settings) as started:
        run_until_stopped(started)


def forget(state: Path, nodes: list[str]) -> None:
    from streamnet.cluster import forgetting
    from streamnet_connectors.wording import counted

    done = forgetting.forget(state, nodes, os.environ.get("STREAMNET_PSEUDONYMISE"))
    if len(done.unknown) < len(nodes):
        print(f"Erased {counted(done.events, 'event')} and {counted(done.letters, 'dead letter')}.")
        print("This cannot reach:", *(f"- {place}" for place in done.out_of_reach), sep="\n")
    if done.unknown:
        unknown = ", ".join(f'"{name}"' for name in done.unknown)
        raise SettingsError(f"The state in {state} holds nothing of {unknown}. Check the spelling.")


def _only(sources: list[str]) -> str:
    if len(sources) != 1:
        raise SettingsError("A service reads one source. Start one for each, or join them first.")
    return sources[0]
