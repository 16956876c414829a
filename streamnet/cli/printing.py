"""What a command on recorded input prints when it has finished."""

from pathlib import Path

from rich.console import Console

from streamnet.session.recorded import FinishedRun
from streamnet.views.terminal import plain, show_result


def print_run(finished: FinishedRun, out: Path) -> None:
    console = Console(highlight=False)
    show_result(console, finished.result)
    for path in finished.strangers:
        warning = (
            f"Warning: {path} is not from this run. It was kept, as it may be yours or hold your "
            "changes."
        )
        console.print(plain(warning), style="yellow", soft_wrap=True)
    where = f"The full results are in {out}. Open report.html there in a browser."
    console.print(plain(where), soft_wrap=True)
