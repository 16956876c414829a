"""Runs experiments, prints their tables, and saves those and their figures."""

import json
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console

from streamnet.model.errors import SettingsError
from streamnet.views.folder import check_folder, write_files
from streamnet.views.terminal import plain, table
from streamnet_connectors.errors import InputError
from streamnet_replay.bench import (
    answers,
    changes,
    charts,
    cox,
    faults,
    forecasts,
    lattice,
    live,
    mail,
    nine,
    peers,
    places,
    portal,
    recipients,
    scale,
    speed,
)
from streamnet_replay.bench.experiment import Context, Experiment, Figure, MissingData, Row, Table

EXPERIMENTS: dict[str, Experiment] = {
    "one-node": cox.one_node,
    "logistic": cox.logistic,
    "three-nodes": cox.three_nodes,
    "nine-nodes": nine.nine_nodes,
    "unknown-decay": nine.unknown_decay,
    "decay-sweep": nine.decay_sweep,
    "wrong-decay": nine.wrong_decay,
    "agents": lattice.agent_model,
    "ikenet": mail.ikenet,
    "eu-email": mail.eu_email,
    "radoslaw": mail.radoslaw,
    "enron": mail.enron,
    "known-networks": answers.known_networks,
    "no-influence": answers.no_influence,
    "mixed-delays": answers.mixed_delays,
    "drift": answers.drifting_backgrounds,
    "recipients": recipients.recipients,
    "changes": changes.changes,
    "places": places.places,
    "forecasts": forecasts.forecasts,
    "bin-width": speed.bin_width,
    "portal": portal.portal,
    "tick": peers.tick,
    "intensify": peers.intensify,
    "start-up": speed.start_up,
    "growth": speed.growth,
    "full-filter": scale.full_filter,
    "many-nodes": scale.many_nodes,
    "many-addresses": recipients.many_addresses,
    "many-incidents": places.many_incidents,
    "candidates": scale.candidates,
    "soak": changes.soak,
    "live": live.live,
    "faults": faults.faults,
}


def run_benchmarks(
    names: Sequence[str], data: Path | None, out: Path, quick: bool, download: bool
) -> None:
    """Results are saved after each experiment. One that lacks its data stops no other."""
    for name in set(names) - EXPERIMENTS.keys():
        raise SettingsError(f'There is no experiment "{name}". Use: {", ".join(EXPERIMENTS)}.')
    if download and data is None:
        raise SettingsError("--download needs a folder to fetch into. Name one with --data.")
    check_folder(out)
    console = Console(highlight=False)
    results: dict[str, Any] = {}
    failed = []
    for name in dict.fromkeys(names or EXPERIMENTS):
        console.print(f"Running {name}...")
        began = time.perf_counter()
        try:
            found = EXPERIMENTS[name](Context(data, quick, download))
        except (MissingData, InputError) as why:
            console.print(plain(f"Skipped {name}. {why}"), soft_wrap=True)
            if names or isinstance(why, InputError):
                failed.append(f"Could not run {name}. {why}")
            continue
        tables = [part for part in found if isinstance(part, Table)]
        figures = [part for part in found if isinstance(part, Figure)]
        for part in tables:
            _show(console, part)
        results[name] = {
            "seconds": time.perf_counter() - began,
            "tables": {part.title: list(map(_finite, part.rows)) for part in tables},
        }
        pages = {f"{name}.html": charts.page(name, figures)} if figures else {}
        write_files(out, pages | {"bench.json": json.dumps(results, indent=2) + "\n"})
    if results:
        console.print(plain(f"bench.json and the figures are in {out}."), soft_wrap=True)
    if failed:
        raise SettingsError(" ".join(failed))


def _finite(row: Row) -> Row:
    """JSON has no NaN, which is what an estimator that diverged scores."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in row.items()
    }


def _show(console: Console, found: Table) -> None:
    labels = [key for key, value in found.rows[0].items() if isinstance(value, str)]
    figures = [key for key in found.rows[0] if key not in labels]
    rows = ([_text(row[key]) for key in labels + figures] for row in found.rows)
    console.print(table(found.title, labels, figures, rows))


def _text(value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 100 else f"{value:.3g}"
