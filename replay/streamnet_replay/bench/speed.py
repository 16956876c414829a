"""Time and memory of whole commands."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from streamnet_replay import correspondence, datasets, scenarios
from streamnet_replay.bench.experiment import Context, Row, Table
from streamnet_replay.bench.process import measured_run

_ONE_CORE = """
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
"""
# A child's peak memory starts from its parent's, so a small process in between starts the command.
_MEASURE = """
import json, resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([time.perf_counter() - began, peak * (1 if sys.platform == "darwin" else 1024)]))
"""


def measure(
    command: Sequence[str], one_thread: bool = False, **variables: str
) -> tuple[float, int]:
    """The seconds and peak bytes that a command takes."""
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
    env = dict(os.environ) | (limits if one_thread else {}) | variables
    script = (_ONE_CORE if one_thread else "") + _MEASURE
    printed = subprocess.check_output([sys.executable, "-c", script, *command], env=env)
    seconds, peak = json.loads(printed)
    return seconds, peak


def bin_width(context: Context) -> list[Table]:
    """The cost of a run follows the events, not the bins."""
    source = context.file(datasets.EU)
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "streamnet", "run", str(source), "--out", out]
        command += ["--node", "1", "--time", "3", "--dedupe", "--half-life", "5m", "--bin"]
        if not context.quick:
            measure([*command, "1m"])  # compiles the kernels, if need be
        for width in ("1m", "1s"):
            runs = [measure([*command, width]) for _ in range(1 if context.quick else 5)]
            seconds, peaks = zip(*runs, strict=True)
            rows.append(
                {"bin": width, "seconds": statistics.median(seconds), "peak MB": max(peaks) / 1e6}
            )
    return [Table("EU e-mail: the whole run command", rows)]


def start_up(context: Context) -> list[Table]:
    """Time a run on a few hundred events, beside the import of its largest libraries."""
    events = scenarios.office().events(10, np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "small.csv")
        scenarios.events_frame(events).head(400).write_csv(file)
        run = [sys.executable, "-m", "streamnet", "run", str(file), "--out", f"{folder}/out"]
        imports = [sys.executable, "-c", "import numba, numpy, polars"]
        seconds = [
            [
                measure(imports, one_thread=True)[0],
                measure(run, one_thread=True)[0],
                measure(run, one_thread=True, NUMBA_CACHE_DIR=f"{folder}/empty-{repeat}")[0],
            ]
            for repeat in range(1 if context.quick else 7)
        ]
    medians = np.median(seconds, axis=0).tolist()
    rows: list[Row] = [
        {"command": name, "seconds": median, "× the imports": median / medians[0]}
        for name, median in zip(("imports", "run", "run, empty cache"), medians, strict=True)
    ]
    return [Table("400 events, with one core", rows)]


def growth(context: Context) -> list[Table]:
    """Time the whole command on ten times the events of the same nodes, with and without --to."""
    people, days = (20, 2) if context.quick else (300, 70)

    def mail(span: int) -> pl.DataFrame:
        rng = np.random.default_rng(0)
        return correspondence.large_company(people, 10 * people * span, span, rng).messages(rng)

    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mail.csv")
        for span in (days,) if context.quick else (days, 10 * days):
            mail(span).write_csv(file)
            for flags in ((), ("--to", "recipient")):
                measured = measured_run(file, "--node", "sender", *flags)
                rows.append({"flags": " ".join(flags), **measured})
    return [Table(f"Mail among {people} people", rows)]
