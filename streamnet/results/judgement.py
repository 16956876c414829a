"""Joins the estimator's edges with their tests, so that a result claims only what those allow."""

from typing import NamedTuple

import numpy as np

from streamnet.checks.edge_tests import EdgeTests
from streamnet.checks.significance import discoveries, likely_pairs, significant_pairs
from streamnet.checks.triggering import self_triggering
from streamnet.model.arrays import Flags
from streamnet.model.changes import Changes
from streamnet.model.estimates import ONE_WAY_Z, Edges, TargetEstimates, places_among
from streamnet.model.posterior import EVIDENCE_EVENTS, gamma_interval


class Judgement(NamedTuple):
    estimates: TargetEstimates
    gain: float = 0.0  # in log-likelihood over the backgrounds alone, from what passed its test
    busy_together: int = 0  # pairs whose events go together, with neither clearly after the other
    in_order: int = 0  # those in which one clearly comes after the other


def judge(
    estimates: TargetEstimates,
    tests: EdgeTests,
    budget: float,
    fdr: float,
    *,
    has_recipients: bool = False,
) -> Judgement:
    """Mark the significant edges at the false-discovery rate `fdr`, and count what is triggered.

    `budget` is the sum of all allowed pairs' priorities.
    """
    p_values = np.exp(-np.clip(tests.evidence, 0, 690))
    shares = tests.priorities / max(budget, 1e-300)
    significant = significant_pairs(tests.sources, tests.targets, p_values, shares, fdr)
    if has_recipients:
        significant |= likely_pairs(p_values, shares, fdr)
    significant &= tests.weights > 0
    edges = _with_tests(estimates.edges, tests, significant)

    nodes = int(max(estimates.targets.max(initial=0), tests.own_targets.max(initial=0))) + 1
    own_evidence, own_events = np.zeros((2, nodes))
    own_evidence[tests.own_targets] = tests.own_evidence
    own_events[tests.own_targets] = tests.own_events
    own = self_triggering(own_evidence)
    marked = np.flatnonzero(significant)
    marked = marked[np.argsort(tests.sources[marked], kind="stable")]  # one order for any shards
    by_others = np.bincount(tests.targets[marked], tests.events[marked], nodes)
    triggered = own.chances * own_events + by_others
    events = estimates.background + estimates.triggered
    triggered = np.minimum(triggered[estimates.targets], events)

    associated = significant | discoveries(np.exp(-np.clip(tests.alone, 0, 690)), shares, fdr)
    one_way = tests.asymmetry > ONE_WAY_Z
    return Judgement(
        estimates._replace(edges=edges, triggered=triggered, background=events - triggered),
        gain=max(own.gain, 0) + float(np.sort(tests.evidence[significant]).sum()),
        busy_together=int((associated & ~one_way).sum()),
        in_order=int((associated & one_way).sum()),
    )


def with_changes(estimates: TargetEstimates, changes: Changes, started: Edges) -> TargetEstimates:
    """Mark the edges that have stopped, and give those that `started` their weights since then.

    An edge that has a delay of its own keeps the weight from the fit of that.
    """
    edges = estimates.edges
    if len(started.source):
        is_listed = places_among(*started[:2], *edges[:2]) >= 0
        edges = Edges.join([edges, started.take(~is_listed)])
        rows = places_among(*started[:2], *edges[:2])
        new = started.take(~edges.significant[rows] & started.significant)
        for name in ("evidence", "significant", "p_value", "asymmetry"):
            getattr(edges, name)[places_among(*new[:2], *edges[:2])] = getattr(new, name)
        plain = ~edges.delays[rows].any(axis=1)
        for name in ("weight", "low", "high"):
            getattr(edges, name)[rows[plain]] = getattr(started, name)[plain]
        edges.events[rows] = np.maximum(edges.events[rows], started.events * started.significant)
    active = places_among(*edges[:2], *changes.stopped_pairs()) < 0
    return estimates._replace(edges=edges._replace(active=active))


def _with_tests(edges: Edges, tests: EdgeTests, significant: Flags) -> Edges:
    """Return the edges with their tests' findings, and with those that only the tests show."""
    listed = places_among(tests.sources, tests.targets, edges.source, edges.target) >= 0
    shapes = np.divide(tests.weights, tests.errors, np.zeros(len(listed)), where=tests.weights > 0)
    shapes **= 2
    shown = significant | ((tests.evidence > 0) & (shapes >= EVIDENCE_EVENTS))
    added = shown & ~listed
    edges = Edges.join([edges, Edges.between(tests.sources[added], tests.targets[added])])
    places = places_among(tests.sources, tests.targets, edges.source, edges.target)

    tested = places >= 0
    rows = places[tested]
    edges.p_value[rows] = np.exp(-np.clip(tests.evidence[tested], 0, 690))
    edges.asymmetry[rows] = tests.asymmetry[tested]
    edges.significant[places[significant]] = True

    reweighed = significant & tests.reweigh
    reweighed[shown] |= ~edges.evidence[places[shown]]
    rows = places[reweighed]
    weights = tests.weights[reweighed]
    edges.weight[rows] = weights
    edges.low[rows], edges.high[rows] = gamma_interval(weights, shapes[reweighed])
    edges.events[rows] = tests.events[reweighed]
    edges.evidence[places[significant]] = True
    edges.delays[places[significant | reweighed]] = tests.delays[significant | reweighed]
    return edges
