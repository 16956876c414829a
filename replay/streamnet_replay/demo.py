"""A simulated office's e-mail, with what was found beside what was planted."""

import tempfile
from pathlib import Path

import numpy as np
from rich.console import Console

from streamnet.cli.app import progress_bar
from streamnet.model.durations import SECOND, format_duration
from streamnet.model.errors import SettingsError
from streamnet.model.places import Places
from streamnet.results.result import Result
from streamnet.session.recorded import run_recorded
from streamnet.settings import Settings
from streamnet.views.folder import write_files
from streamnet.views.report.content import content_of
from streamnet.views.report.page import page
from streamnet.views.terminal import influencer_table, plain, show_facts, table
from streamnet_replay.correspondence import small_firm
from streamnet_replay.scores import ranked_pairs

_DAYS = 182
_FOLDER = Path("out", "demo")


def demo(seed: int) -> None:
    console = Console(highlight=False)
    console.print(
        "Half a year of e-mail in a simulated office. Everyone writes to five colleagues, and few "
        "of them react. streamnet sees who wrote to whom and when, never which message is a "
        "reply.\n"
    )
    rng = np.random.default_rng(seed)
    firm = small_firm(_DAYS, rng)
    settings = Settings(time=("time",), node="sender", to=("recipient",), all_edges=True)
    with progress_bar("Replaying (the first run also compiles)", None):
        result = run_recorded([firm.messages(rng)], settings, None).result
    show_facts(console, result)
    console.print()
    console.print(influencer_table(result, top=5))

    planted = {(a, b): weight for a, b, weight in firm.truth().iter_rows()}
    edges = result.network.to_frame()
    columns = "source", "target", "weight", "low", "high", "delay_seconds", "messages"
    shown = edges.select(columns).head(len(planted) + 2)
    rows = (
        (
            source.partition("@")[0],
            target.partition("@")[0],
            f"{planted[source, target]:.2f}" if (source, target) in planted else "none",
            f"{weight:.2f}",
            f"{low:.2f} to {high:.2f}",
            format_duration(wait * SECOND, figures=2),
            f"{messages:,}",
        )
        for source, target, weight, low, high, wait, messages in shown.iter_rows()
    )
    figures = ["planted", "found", "95% interval", "wait", "messages"]
    console.print(table("Edges, best evidence first", ["source", "target"], figures, rows))
    hits = len(planted.keys() & ranked_pairs(edges)[: len(planted)])
    console.print(
        f"{hits} of the {len(planted)} planted edges are among the first {len(planted)} found. "
        "A weight is the number of extra "
        "messages that the target writes for each one that the source sends it."
    )
    console.print(plain(f"Open the report in a browser: {_write_report(result)}"), soft_wrap=True)
    console.print("Try a file of your own: streamnet run FILE --out out")


def _write_report(result: Result) -> Path:
    folder, files = _FOLDER.absolute(), {"report.html": page(content_of(result, Places()))}
    try:
        write_files(folder, files)
    except SettingsError:  # the demo should work from a folder that is read-only too
        folder = Path(tempfile.mkdtemp(prefix="streamnet-demo-"))
        write_files(folder, files)
    return folder / "report.html"
