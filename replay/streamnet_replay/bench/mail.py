"""Public e-mail. An estimator sees senders and times, and is judged by who wrote to whom."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from streamnet.ingest.recording import Recording, bin_events
from streamnet.learn.batch import BatchOptions, fit_recording
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.arrays import Floats
from streamnet.model.durations import DAY, HOUR, MINUTE
from streamnet.model.features import decay_for
from streamnet_connectors.names import number_names
from streamnet_connectors.records import Events
from streamnet_replay import datasets
from streamnet_replay.bench import charts
from streamnet_replay.bench.estimators import Estimator, paper_expkf, paper_mm
from streamnet_replay.bench.experiment import Context, Figure, Row, Table
from streamnet_replay.scores import Pair, precision_at, ranked_pairs

_TOP = 100
_QUICK_SPAN = 10 * DAY
_PAPER_DECAY = 0.15  # its value for the EU e-mail; it gives none for Ikenet
_EU_OUTAGE = 526 * DAY
_EU_SUBSET = 32


@dataclass(frozen=True)
class _Setting:
    label: str
    config: Config
    baselines: Mapping[str, Estimator]


_OURS = _Setting("1 min", Config(decay_for(5), MINUTE), {})
_PAPER_MM = {"paper's MM, priors": partial(paper_mm, priors=True)}


def ikenet(context: Context) -> list[Table | Figure]:
    """The paper prints bins of 0.1 day, but its result needs 0.1 hour, the file's unit."""
    mail = _mail(context, datasets.IKENET)
    papers = _PAPER_MM | {  # it does not say where its filter starts
        "paper's ExPKF from 0.1": partial(paper_expkf, step=1.0),
        "paper's ExPKF from 0.01": partial(paper_expkf, step=0.1),
    }
    settings = [_OURS, _paper("0.1 h", HOUR // 10, papers), _paper("0.1 d", DAY // 10, papers)]
    # Most of the 22 officers wrote to each other, so only the heavy pairs tell rankings apart.
    heavy = _pairs(mail).group_by(pl.all()).len().sort("len", "sender", "recipient")[-9:, :2]
    return _compare("Ikenet, its 9 heaviest pairs", mail, settings, set(heavy.rows()), top=9)


def eu_email(context: Context) -> list[Table | Figure]:
    """The paper's filter needs nodes⁴ steps a bin, so the baselines get only the busiest."""
    mail = _mail(context, datasets.EU)
    before = mail.filter(pl.col("time") < _EU_OUTAGE)
    sent = before.group_by("sender").agg(pl.col("time").n_unique()).sort("time", "sender")
    busiest = before.join(sent.tail(_EU_SUBSET), on="sender", how="semi")
    papers = _PAPER_MM | {"paper's ExPKF": partial(paper_expkf, baseline_share=1.0)}
    subset = f"EU e-mail, the {_EU_SUBSET} busiest senders before the outage"
    return [
        *_compare("EU e-mail", mail, [_OURS, _paper("1 h", HOUR, {})]),
        *_compare(subset, busiest, [_OURS, _paper("1 h", HOUR, papers)]),
    ]


def radoslaw(context: Context) -> list[Table | Figure]:
    return _compare("Radoslaw e-mail", _mail(context, datasets.RADOSLAW), [_OURS])


def enron(context: Context) -> list[Table | Figure]:
    return _compare("Enron e-mail", _mail(context, datasets.ENRON), [_OURS])


def _paper(label: str, bin_ns: int, baselines: Mapping[str, Estimator]) -> _Setting:
    return _Setting(label, Config(_PAPER_DECAY, bin_ns, season="none"), baselines)


def _mail(context: Context, name: str) -> pl.DataFrame:
    mail, times = datasets.read_mail(context.file(name)), pl.col("time")
    return mail.filter(times < times.min() + _QUICK_SPAN) if context.quick else mail


def _pairs(mail: pl.DataFrame) -> pl.DataFrame:
    return mail["sender", "recipient"].filter(pl.col("sender") != pl.col("recipient"))


def _compare(
    title: str,
    mail: pl.DataFrame,
    settings: Sequence[_Setting],
    truth: set[Pair] | None = None,
    top: int = _TOP,
) -> list[Table | Figure]:
    """An edge is a hit if it is in `truth`, or by default if its source wrote to its target."""
    truth = truth or set(_pairs(mail).rows())
    events = Events(mail["time"].to_numpy(), *number_names(mail["sender"]))
    rows: list[Row] = []
    curves = {}
    for bins, name, rank in _rankers(events, settings):
        began = time.perf_counter()
        ranked = rank()
        seconds = time.perf_counter() - began
        first = list(dict.fromkeys("–".join(sorted(pair, key=int)) for pair in ranked[:top]))[:2]
        rows.append(
            {"estimator": name, "bins": bins, "first pairs": ", ".join(first)}
            | {f"P@{top}": precision_at(ranked, truth, top), "seconds": seconds}
        )
        curve = [precision_at(ranked, truth, at) for at in range(1, top + 1)]
        curves[f"{name} {bins}".strip()] = curve
    chart = charts.lines({"": curves}, range(1, top + 1), "edges taken", "share of hits")
    return [Table(title, rows), Figure(title, chart.update_yaxes(range=[-0.03, 1.03]))]


def _rankers(
    events: Events, settings: Sequence[_Setting]
) -> Iterator[tuple[str, str, Callable[[], list[Pair]]]]:
    for setting in settings:
        assert setting.config.bin_ns
        recording = bin_events(events, setting.config.bin_ns, dedupe=True)
        yield setting.label, "MM", partial(_by_mm, recording, setting.config)
        yield setting.label, "ExPKF", partial(_by_expkf, recording, setting.config)
        for name, estimate in setting.baselines.items():
            yield setting.label, name, partial(_by_baseline, recording, estimate)
    sent = recording.bins.node_totals().astype(np.float64)
    yield (
        "",
        "busiest pairs",
        partial(_largest, np.outer(sent, sent), recording.input_summary.names),
    )


def _by_mm(recording: Recording, config: Config) -> list[Pair]:
    return ranked_pairs(fit_recording(recording, config, BatchOptions()).network.to_frame())


def _by_expkf(recording: Recording, config: Config) -> list[Pair]:
    estimator = OnlineEstimator(config)
    estimator.feed(recording.bins)
    return ranked_pairs(estimator.result(recording.input_summary).network.to_frame())


def _by_baseline(recording: Recording, estimate: Estimator) -> list[Pair]:
    """The paper ranks edges by α."""
    bins = recording.bins
    row = bins.index - bins.index[0]
    counts = np.zeros((max(row[-1] + 1, 2), bins.node_count), np.int64)
    counts[row[bins.cell_bins()], bins.nodes] = bins.counts
    return _largest(estimate(counts, _PAPER_DECAY), recording.input_summary.names)


def _largest(matrix: Floats, names: Sequence[str]) -> list[Pair]:
    """Pairs of different nodes, largest first. A diverged estimate ranks none."""
    order = np.argsort(-matrix, axis=None, kind="stable")[: _TOP + len(names)]
    ends = zip(*np.unravel_index(order, matrix.shape), strict=True)
    return [(names[a], names[b]) for a, b in ends if a != b and np.isfinite(matrix[a, b])]
