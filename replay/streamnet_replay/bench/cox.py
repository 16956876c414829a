"""The paper's three examples of ensemble EM, each from a start well away from the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from streamnet.learn.history import history_of
from streamnet.model.arrays import Floats
from streamnet.model.bins import Bins
from streamnet.model.rhythm import Rhythm
from streamnet_replay.bench.experiment import Context, Figure, Row, Table
from streamnet_replay.cox import Cox, Sample
from streamnet_replay.cox_em import CoxFit, fit_cox

_SYMBOLS = "μ", "ω1", "ε", "α", "ω2", "A", "B"
_SHOWN = slice(400)  # bins


class Trial(NamedTuple):
    truth: Cox
    sample: Sample
    fit: CoxFit

    @property
    def errors(self) -> Floats:
        """The relative error of θ at the start, and after each iteration."""
        truth = self.truth.vector()
        found = np.array([model.vector() for model in self.fit.models])
        errors: Floats = np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth)
        return errors

    @property
    def intensity_error(self) -> float:
        truth = self.sample.expected.T.ravel()
        return float(np.linalg.norm(self.fit.bands["intensity"] - truth) / np.linalg.norm(truth))

    @property
    def coverage(self) -> float:
        """The share of bins whose true intensity is inside the 90% band."""
        truth, bands = self.sample.expected.T.ravel(), self.fit.bands
        return float(
            np.mean((bands["intensity_low"] <= truth) & (truth <= bands["intensity_high"]))
        )

    @property
    def separated(self) -> bool:
        """Whether every true edge ranks above every absent one."""
        found, real = self.fit.models[-1].alpha, self.truth.alpha > 0
        return bool(found[real].min() > found[~real].max())


@dataclass(frozen=True)
class Example:
    truth: Cox
    start: Cox
    bins: int
    first_state: float | None
    particles: int
    iterations: int

    def trial(self, seed: int) -> Trial:
        sample = self.truth.simulate(self.bins, np.random.default_rng([seed, 1]), self.first_state)
        bins = Bins.from_table(sample.counts.astype(np.float64), np.arange(self.bins))
        history = history_of(bins, np.ones(self.bins, bool), Rhythm.flat())
        fit = fit_cox(history, self.start, self.particles, self.iterations, seed)
        return Trial(self.truth, sample, fit)

    def trials(self, context: Context, seeds: int) -> list[Trial]:
        if context.quick:
            return [replace(self, particles=50).trial(0)]
        return [self.trial(seed) for seed in range(seeds)]


ONE_NODE = Example(
    Cox.lgcp(1.5, 0.5, 2.5, 0.5, 1.5),
    Cox.lgcp(3, 0.25, 1.25, 0.25, 0.75),
    bins=4000,
    first_state=1.5,
    particles=400,
    iterations=16,
)
# The truth sits at its ceiling in nearly every bin, so a band holds all of a run's bins or none.
# That calls for many short fits.
LOGISTIC = Example(
    Cox.logistic_lgcp(0.5, 0.5, 0.25, 9, 0.5, 12, 4),
    Cox.logistic_lgcp(1, 0.25, 0.5, 4.5, 1, 24, 8),
    bins=2000,
    first_state=1.0,
    particles=50,
    iterations=5,
)
# The paper gives the start only for α. The rest are off by a factor of two, as in the others.
THREE_NODES = Example(
    Cox.network(0.5, 5, 0.125, np.array([[1.5, 0, 2], [1, 1, 0], [0, 0, 2]]), 9, eta=0.1),
    Cox.network(1, 2.5, 0.25, np.full((3, 3), 0.9), 4.5, eta=0.2),
    bins=2000,
    first_state=None,
    particles=600,
    iterations=5,
)


def one_node(context: Context) -> Sequence[Table | Figure]:
    """A log-Gaussian Cox process that also sets itself off."""
    return _single("One-node LGCP", ONE_NODE.trials(context, 10))


def logistic(context: Context) -> Sequence[Table | Figure]:
    """One node whose intensity has a ceiling."""
    return _single("Logistic LGCP", LOGISTIC.trials(context, 100))


def three_nodes(context: Context) -> Sequence[Table | Figure]:
    """Three nodes that set each other off, and whose backgrounds diffuse."""
    rows: list[Row] = []
    alpha = THREE_NODES.truth.alpha
    for bins in (500, 1000, 2000):
        trials = replace(THREE_NODES, bins=bins).trials(context, 10)
        found = np.array([trial.fit.models[-1].alpha for trial in trials])
        errors = np.linalg.norm(found - alpha, axis=(1, 2)) / np.linalg.norm(alpha)
        rows.append(
            {
                "bins": bins,
                "seeds": len(trials),
                "true edges first": sum(trial.separated for trial in trials),
                "error of α": _median(errors),
                **_intensity_scores(trials),
            }
        )
    pairs = [f"{source + 1} → {target + 1}" for target, source in np.ndindex(alpha.shape)]
    shown = {"truth": alpha, "median estimate": np.median(found, axis=0)}
    edges = go.Figure([go.Bar(x=pairs, y=shown[name].ravel(), name=name) for name in shown])
    return [
        Table("Three-node LGCP with diffusion", rows),
        Figure("The edges at 2,000 bins", edges.update_layout(yaxis_title="α")),
        *_figures(trials),
    ]


def _single(title: str, trials: list[Trial]) -> Sequence[Table | Figure]:
    errors = np.array([trial.errors for trial in trials])
    summary: Row = {
        "seeds": len(trials),
        "error at start": _median(errors[:, 0]),
        "error at end": _median(errors[:, -1]),
        "worst at end": round(float(errors[:, -1].max()), 3),
        **_intensity_scores(trials),
    }
    found = np.array([trial.fit.models[-1].vector() for trial in trials]).T
    columns = _SYMBOLS, trials[0].truth.vector(), trials[0].fit.models[0].vector(), found
    parameters: list[Row] = [
        {"parameter": name, "truth": float(truth), "start": float(start), "median": _median(ends)}
        for name, truth, start, ends in zip(*columns, strict=False)
    ]
    return [Table(title, [summary]), Table(f"{title}: parameters", parameters), *_figures(trials)]


def _median(values: Floats | list[float]) -> float:
    return round(float(np.median(values)), 3)


def _intensity_scores(trials: list[Trial]) -> Row:
    return {
        "error of intensity": _median([trial.intensity_error for trial in trials]),
        "90% band covers": round(float(np.mean([trial.coverage for trial in trials])), 3),
    }


def _figures(trials: list[Trial]) -> list[Figure]:
    bands, sample = trials[0].fit.bands, trials[0].sample
    edge = {"mode": "lines", "line_width": 0, "line_color": "steelblue"}
    intensity = go.Figure(
        [
            go.Scatter(y=bands["intensity_low"][_SHOWN], showlegend=False, **edge),
            go.Scatter(y=bands["intensity_high"][_SHOWN], name="90% band", fill="tonexty", **edge),
            go.Scatter(y=sample.expected[_SHOWN, 0], name="truth"),
            go.Scatter(y=sample.counts[_SHOWN, 0], name="events", mode="markers", marker_size=3),
        ]
    ).update_layout(xaxis_title="bin", yaxis_title="events per bin")
    progress = go.Figure(
        [go.Scatter(y=trial.errors, name=f"seed {seed}") for seed, trial in enumerate(trials[:10])]
    ).update_layout(xaxis_title="iteration", yaxis_title="relative error of θ")
    return [
        Figure("The first node's smoothed intensity", intensity),
        Figure("The parameter error by iteration", progress),
    ]
