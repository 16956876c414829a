"""How a command on files ends, and the check beforehand that it can."""

from collections.abc import Callable
from dataclasses import replace

from rich.console import Console

from streamnet.results.result import Result
from streamnet.results.summary import summarise
from streamnet.session.configure import places_of
from streamnet.settings import Settings
from streamnet.views.folder import RESULTS, check_folder, check_inputs_kept, write_results
from streamnet.views.terminal import plain, show_result
from streamnet_connectors.records import ReadLog


def check_outputs(sources: list[str], settings: Settings, command: str) -> None:
    check_folder(settings.out)
    names = [*RESULTS, "forecast.csv"]
    if command == "fit" and settings.method == "em":
        names += ["drift.csv", "bands.csv"]
    if command == "run" and settings.refit == "em":
        names += ["drift.csv", "drift_edges.csv"]
    check_inputs_kept(settings.out, names, [*sources, *settings.files_read()])


def deliver(
    result: Result,
    log: ReadLog,
    sources: list[str],
    settings: Settings,
    command: str,
    keep: Callable[[], None] | None = None,
) -> None:
    """Write the files and print the findings, with what reading the input had to say.

    `keep` saves a state in between, since the reader of what is printed may have gone.
    """
    notes, warnings = (*log.notes, *result.notes), (*log.warnings, *result.warnings)
    result = replace(result, notes=notes, warnings=warnings)
    summary = summarise(result, settings.used_by(command))
    inputs = [*sources, *settings.files_read()]
    strangers = write_results(settings.out, result, summary, places_of(settings), inputs)
    if keep:
        keep()
    console = Console(highlight=False)
    show_result(console, result)
    for name in strangers:
        warning = (
            f"Warning: {settings.out / name} is not from this run. It was kept, as it may be yours "
            "or hold your changes."
        )
        console.print(plain(warning), style="yellow", soft_wrap=True)
    where = f"The full results are in {settings.out}. Open report.html there in a browser."
    console.print(plain(where), soft_wrap=True)
