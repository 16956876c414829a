"""streamnet beside tick and intensify, on the same e-mail and with one core each.

Each contender runs in a process of its own, which is this module with arguments.
"""

import json
import math
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from operator import itemgetter
from pathlib import Path

import numpy as np
import polars as pl

from streamnet.model.arrays import Floats
from streamnet.model.durations import DAY, MINUTE, SECOND
from streamnet_connectors.names import number_names
from streamnet_connectors.records import Events
from streamnet_replay import datasets
from streamnet_replay.bench.experiment import Context, MissingData, Row, Table
from streamnet_replay.bench.speed import measure
from streamnet_replay.scores import Pair, precision_at, ranked_pairs

_HALF_LIFE = 5  # minutes
_BEFORE_THE_OUTAGE = 526 * DAY  # tick would take the EU file's gap for silence
_TICK_DEFAULT, _MM_DEFAULT = 50, 500  # iterations
_INTENSIFY_DEFAULT = 5000
# Minutes in its unit of time. With the tiny rates of a shorter one, its optimiser stalls.
_INTENSIFY_UNIT = 14_400
_TURNS = 4
_CLOSE_ENOUGH = 0.02  # in P@100
_FEEDS = {"Radoslaw": datasets.RADOSLAW, "EU e-mail": datasets.EU}


def tick(context: Context) -> list[Table]:
    if not find_spec("tick"):
        raise MissingData('It needs tick. Run: pip install ".[peers]"')
    return [
        Table(title, _rows(context.file(name), context.quick)) for title, name in _FEEDS.items()
    ]


def _rows(path: Path, quick: bool) -> list[Row]:
    days = 10 * DAY if quick else _BEFORE_THE_OUTAGE

    def contend(name: str, iterations: int) -> dict[str, float]:
        return _contend_apart(name, iterations, path, days)

    def earliest(name: str, precision: float) -> dict[str, float]:
        for iterations in range(1, 2 if quick else _TICK_DEFAULT):
            if (found := contend(name, iterations))["P@100"] >= precision - 1e-9:
                break
        return found

    usual = contend("tick", 2 if quick else _TICK_DEFAULT)
    # Differences of one edge in the hundred are noise, so they do not keep tick running.
    early = earliest("tick", usual["P@100"] - 0.01)
    rivals = {
        "tick, stopped early": partial(contend, "tick", int(early["iterations"])),
        "tick, 3 iterations": partial(contend, "tick", 3),
        "filter": partial(contend, "filter", 1),
    }
    if path.name == datasets.EU and not quick:
        scale = "--bin", "1m", "--half-life", f"{_HALF_LIFE}m"
        rivals["run, no flags"] = partial(_whole_command, path)
        rivals["run, scale given"] = partial(_whole_command, path, *scale)
    found = {
        "tick, defaults": usual,
        **_best_in_turns(rivals, 1 if quick else _TURNS),
        "MM, stopped early": earliest("mm", early["P@100"] - _CLOSE_ENOUGH),
        "MM, defaults": contend("mm", _MM_DEFAULT),
    }
    return [
        {
            "estimator": name,
            **row,
            "× tick early": found["tick, stopped early"]["seconds"] / row["seconds"],
            "× tick at 3": found["tick, 3 iterations"]["seconds"] / row["seconds"],
        }
        for name, row in found.items()
    ]


def _best_in_turns(
    rivals: Mapping[str, Callable[[], dict[str, float]]], turns: int
) -> dict[str, dict[str, float]]:
    """Return each one's quickest run. They take turns, since a shared machine's speed drifts."""
    runs = [{name: run() for name, run in rivals.items()} for _ in range(turns)]
    return {name: min((turn[name] for turn in runs), key=itemgetter("seconds")) for name in rivals}


def intensify(context: Context) -> list[Table]:
    """Fit Radoslaw with ever more iterations of intensify's L-BFGS, beside the filter."""
    if not find_spec("intensify"):
        raise MissingData('It needs intensify. Run: pip install ".[peers]"')
    path = context.file(datasets.RADOSLAW)
    span = 10 * DAY if context.quick else _BEFORE_THE_OUTAGE
    limits = (2,) if context.quick else (10, 20, 30, _INTENSIFY_DEFAULT)
    runs = [("intensify", iterations) for iterations in limits]
    rows: list[Row] = [
        {"estimator": name, **_contend_apart(name, iterations, path, span)}
        for name, iterations in (*runs, ("filter", 1))
    ]
    return [Table("Radoslaw", rows)]


def _contend_apart(name: str, iterations: int, path: Path, span: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result")
        arguments = map(str, (name, iterations, path, span, result))
        _, peak = measure([sys.executable, "-m", __name__, *arguments], one_thread=True)
        found: dict[str, float] = json.loads(result.read_text())
    return {"iterations": iterations, "peak MB": peak / 1e6} | found


def _whole_command(path: Path, *scale: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "streamnet", "run", str(path), "--out", out, "--dedupe"]
        command += ["--node", "1", "--time", "3", *scale]
        seconds, peak = measure(command, one_thread=True)
        ranked = ranked_pairs(pl.read_csv(Path(out, "edges.csv"), infer_schema=False))
    precision = precision_at(ranked, set(datasets.read_mail(path)["sender", "recipient"].rows()))
    return {"iterations": 1, "peak MB": peak / 1e6, "seconds": seconds, "P@100": precision}


def _exact_minutes(events: Events) -> list[Floats]:
    """Return each node's times from zero, with the ties spread."""
    jitter = np.random.default_rng(0).random(len(events)) * SECOND
    minutes = (events.times - events.times.min() + jitter) / MINUTE
    return [np.sort(minutes[events.nodes == node]) for node in range(len(events.names))]


def _by_attributed_events(weights: Floats, events: Events) -> list[Pair]:
    """Return the first 100 edges of `weights` [target, source]."""
    attributed = weights * np.bincount(events.nodes)
    np.fill_diagonal(attributed, 0)
    best = np.unravel_index(np.argsort(-attributed, axis=None)[:100], attributed.shape)
    return [(events.names[a], events.names[b]) for b, a in zip(*best, strict=True)]


def _intensify(events: Events, iterations: int) -> Callable[[], list[Pair]]:
    from intensify import ExponentialKernel, MultivariateHawkes
    from intensify.core.inference import MLEInference

    times = [minutes / _INTENSIFY_UNIT for minutes in _exact_minutes(events)]
    end = max(own[-1] for own in times)
    rate = math.log(2) / _HALF_LIFE * _INTENSIFY_UNIT

    def fit() -> list[Pair]:
        kernels = [[ExponentialKernel(0.2 / len(times), rate) for _ in times] for _ in times]
        model = MultivariateHawkes(len(times), [len(own) / end for own in times], kernels)
        found = MLEInference(max_iter=iterations).fit(model, times, end, fit_decay=False)
        return _by_attributed_events(found.connectivity_matrix(), events)

    return fit


def _tick(events: Events, iterations: int) -> Callable[[], list[Pair]]:
    from tick.hawkes import HawkesADM4

    times = _exact_minutes(events)

    def fit() -> list[Pair]:
        model = HawkesADM4(math.log(2) / _HALF_LIFE, max_iter=iterations, n_threads=1)
        model.fit(times)
        return _by_attributed_events(model.adjacency, events)

    return fit


def _ours(events: Events, iterations: int, name: str) -> Callable[[], list[Pair]]:
    """From bins to ranked edges, on the paper's model with a rhythm. Like tick, it tests none."""
    from streamnet.fits.mm import MMOptions
    from streamnet.ingest.recording import bin_events
    from streamnet.learn.batch import BatchOptions, fit_recording
    from streamnet.learn.config import Config
    from streamnet.learn.estimator import OnlineEstimator
    from streamnet.model.features import decay_for

    recording = bin_events(events, MINUTE, dedupe=False)
    config = Config(decay_for(_HALF_LIFE), MINUTE, checks=None, shards=1, model="paper")

    def fit() -> list[Pair]:
        if name == "mm":
            options = BatchOptions(mm=MMOptions(max_iterations=iterations))
            return ranked_pairs(fit_recording(recording, config, options).network.to_frame()[:100])
        estimator = OnlineEstimator(config)
        estimator.feed(recording.bins)
        return ranked_pairs(estimator.result(recording.input_summary).network.to_frame()[:100])

    fit()  # loads the compiled loops, as importing tick loads its own
    return fit


def _contend(name: str, iterations: str, path: str, span: str, result: str) -> None:
    """The time is the best of the repeats that fit in a few seconds."""
    mail = datasets.read_mail(Path(path))
    sent = mail.filter(pl.col("time") < pl.col("time").min() + int(span))["sender", "time"].unique()
    sent = sent.sort("time", "sender")
    events = Events(sent["time"].to_numpy(), *number_names(sent["sender"]))
    peers = {"tick": _tick, "intensify": _intensify}
    fit = peers.get(name, partial(_ours, name=name))(events, int(iterations))
    seconds: list[float] = []
    while sum(seconds) < 3 and len(seconds) < 30:
        began = time.perf_counter()
        ranked = fit()
        seconds.append(time.perf_counter() - began)
    precision = precision_at(ranked, set(mail["sender", "recipient"].rows()))
    Path(result).write_text(json.dumps({"seconds": min(seconds), "P@100": precision}))


if __name__ == "__main__":
    _contend(*sys.argv[1:])
