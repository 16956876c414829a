"""A simulated office's e-mail, with what was found beside what was planted."""

import tempfile
from pathlib import Path

import numpy as np
from rich.console import Console

from streamnet.cli.app import progress_bar
from streamnet.ingest.recording import bin_events
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.durations import MINUTE
from streamnet.model.errors import SettingsError
from streamnet.model.places import Places
from streamnet.results.result import Result
from streamnet.views.folder import write_files
from streamnet.views.report.content import content_of
from streamnet.views.report.page import page
from streamnet.views.terminal import influencer_table, plain, show_facts, table
from streamnet_replay.scenarios import office
from streamnet_replay.scores import ranked_pairs

_DAYS = 182
_FOLDER = Path("out", "demo")


def demo(seed: int) -> None:
    console = Console(highlight=False)
    console.print(
        "Half a year of e-mail in a simulated office. streamnet sees who sent a message and when, "
        "never to whom.\n"
    )
    scenario = office()
    with progress_bar("Replaying (the first run also compiles)", None):
        recording = bin_events(scenario.events(_DAYS, np.random.default_rng(seed)), MINUTE, False)
        estimator = OnlineEstimator(Config(scenario.model.decay, MINUTE))
        estimator.feed(recording.bins)
    result = estimator.result(recording.input_summary, all_edges=True)
    show_facts(console, result)
    console.print()
    console.print(influencer_table(result, top=5))

    planted = {(a, b): weight for a, b, weight in scenario.truth().iter_rows() if a != b}
    edges = result.network.to_frame()
    rows = (
        (
            source.partition("@")[0],
            target.partition("@")[0],
            f"{planted[source, target]:.2f}" if (source, target) in planted else "none",
            f"{weight:.2f}",
            f"{low:.2f} to {high:.2f}",
        )
        for source, target, weight, low, high in edges[: len(planted) + 2, :5].iter_rows()
    )
    figures = ["planted", "found", "95% interval"]
    console.print(table("Edges, best evidence first", ["source", "target"], figures, rows))
    hits = len(planted.keys() & ranked_pairs(edges)[: len(planted)])
    console.print(
        f"{hits} of the {len(planted)} planted edges are among the first {len(planted)} found. "
        "A weight is the number of extra target messages per source message."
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
