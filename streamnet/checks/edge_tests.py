"""Tests a shard's edges on the recent bins, and keeps what the merged result needs of that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamnet.checks.edges.run import run_tests
from streamnet.checks.edges.window import window_of
from streamnet.checks.significance import priorities
from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.delays import DELAY_LEVELS, delay_quantile, lags_around
from streamnet.model.estimates import TargetEstimates
from streamnet.model.history import History
from streamnet.model.hours import Hours
from streamnet.model.slots import Allowed


class EdgeTestOptions(NamedTuple):
    """What the tests are told besides the data."""

    allowed: Allowed | None
    decay: float
    bin_ns: int | None
    several_delays: bool = True
    # Whether an edge that does not follow the half-life takes its weight from the fit of its delay.
    may_reweigh: bool = True
    threads: int = 1


class EdgeTests(NamedTuple):
    """The pairs that have any evidence, as [pair], and then the targets, as [target]."""

    sources: Ints
    targets: Ints
    evidence: Floats  # the log of an e-value, given the target's other sources
    alone: Floats  # the same without them
    priorities: Floats
    asymmetry: Floats  # a z-score
    delays: Floats  # [pair, level]; in bins, at `DELAY_LEVELS`
    reweigh: Flags  # whether the next three replace those of an estimator that has the edge
    weights: Floats
    errors: Floats
    events: Floats  # on the estimator's scale, which may cover more than the recent bins
    own_targets: Ints
    own_evidence: Floats
    own_events: Floats

    @classmethod
    def join(cls, parts: Sequence["EdgeTests"]) -> "EdgeTests":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


def edge_tests(
    estimates: TargetEstimates, history: History, hours: Hours, plan: EdgeTestOptions
) -> EdgeTests:
    """Test the estimator's edges that have evidence, and others that show at another delay."""
    edges = estimates.edges.take(estimates.edges.evidence)
    lags = lags_around(plan.decay, several=plan.several_delays)
    window = window_of(history, hours, lags, plan.bin_ns)
    listed = edges.source, edges.target
    pairs, own = run_tests(
        window, lags, estimates.targets, listed, plan.allowed, plan.threads, history.channels
    )

    scale = np.zeros(history.node_count)
    scale[estimates.targets] = estimates.background + estimates.triggered
    scale /= np.maximum(history.node_events, 1)
    has_own_delay = (pairs.weights > 0) & (pairs.shares[:, lags.own] < 1)
    delays = np.zeros((len(pairs.sources), len(DELAY_LEVELS)))
    for at, level in enumerate(DELAY_LEVELS):
        delays[has_own_delay, at] = delay_quantile(lags.decays, pairs.shares[has_own_delay], level)
    return EdgeTests(
        sources=pairs.sources,
        targets=pairs.targets,
        evidence=pairs.evidence,
        alone=pairs.alone,
        priorities=priorities(history.node_events, pairs.sources, pairs.targets, history.channels),
        asymmetry=pairs.asymmetry,
        delays=delays,
        reweigh=has_own_delay & plan.may_reweigh,
        weights=pairs.weights,
        errors=pairs.errors,
        events=pairs.events * scale[pairs.targets],
        own_targets=estimates.targets,
        own_evidence=own.evidence,
        own_events=own.events * scale[estimates.targets],
    )
