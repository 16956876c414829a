"""What an estimator knows of its targets, in a form that can be saved and merged with others'."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamnet.checks import verdicts
from streamnet.checks.diagnostics import Diagnostics
from streamnet.checks.edge_tests import EdgeTests
from streamnet.checks.forecast import NodeForecasts, node_forecasts
from streamnet.checks.pooled import PooledEstimates
from streamnet.ingest.input_summary import InputSummary
from streamnet.model.arrays import Floats, Ints
from streamnet.model.bins import Outage
from streamnet.model.changes import Changes
from streamnet.model.estimates import Edges, TargetEstimates
from streamnet.model.network import Network, build_network, with_messages
from streamnet.model.rhythm import Season
from streamnet.results.drift import DriftEstimate
from streamnet.results.judgement import Judgement, judge, with_changes
from streamnet.results.recipients import recipient_notes
from streamnet.results.result import Forecast, InfluenceOverTime, Result
from streamnet.results.spread import Spread
from streamnet.state.schema.changes import SavedChanges
from streamnet.state.schema.estimates import (
    SavedDiagnostics,
    SavedEdgeTests,
    SavedPooledEstimates,
    SavedShardSummary,
    SavedTargetEstimates,
    SavedTestedEdges,
)


@dataclass(frozen=True)
class ShardSummary:
    """One shard's estimates and checks. The default is that of a shard that has learnt nothing."""

    estimates: TargetEstimates = field(default_factory=lambda: TargetEstimates.join(()))
    diagnostics: Diagnostics | None = None
    tests: EdgeTests | None = None
    pooled: PooledEstimates | None = None
    changes: Changes = field(default_factory=Changes.join)
    started: Edges = field(default_factory=lambda: Edges.join(()))  # as they have been since
    scores: Floats = field(default_factory=lambda: np.zeros(0))  # [target]; log-likelihoods
    node_events: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # of every node
    events: int = 0
    method: str | None = None
    season: Season = "none"
    bins: int = 0
    outages: Sequence[Outage] = ()
    notes: Sequence[str] = ()
    refits: int = 0
    failed_refits: int = 0
    drift: DriftEstimate | None = None

    @classmethod
    def merge(cls, parts: Sequence["ShardSummary"]) -> "ShardSummary":
        """Merge all the shards' summaries. If they are at different bins, `events` is the least."""
        ahead = max(parts, key=lambda part: (len(part.node_events), part.events))
        drifts = [part.drift for part in parts if part.drift]
        checked = [part.diagnostics for part in parts if part.diagnostics]
        tests = [part.tests for part in parts if part.tests]
        return replace(
            ahead,
            tests=EdgeTests.join(tests) if tests else None,
            pooled=next((part.pooled for part in parts if part.pooled), None),
            changes=Changes.join(part.changes for part in parts),
            started=Edges.join(part.started for part in parts),
            estimates=TargetEstimates.join(part.estimates for part in parts),
            diagnostics=Diagnostics.merge(checked, len(ahead.node_events)) if checked else None,
            scores=np.concatenate([part.scores for part in parts]),
            events=min(part.events for part in parts),
            failed_refits=max(part.failed_refits for part in parts),
            drift=DriftEstimate.join(drifts) if drifts else None,
        )

    def result(
        self,
        input_summary: InputSummary,
        *,
        decay: float,
        bin_ns: int | None,
        fdr: float | None,
        form: str,
    ) -> Result:
        """Build the result, with edges marked as significant at the false-discovery rate `fdr`.

        `decay` is per bin. `form` names the method until the estimator has chosen one.
        """
        names = input_summary.names[: len(self.node_events)]
        scores = np.zeros(len(self.node_events))
        scores[self.estimates.targets] = self.scores
        judged = Judgement(self.estimates)
        if self.tests and self.diagnostics and fdr:
            budget = self.diagnostics.priorities.sum()
            judged = judge(
                self.estimates, self.tests, budget, fdr, has_recipients=bool(input_summary.messages)
            )
        failures = f"{self.failed_refits} of {self.refits} refits failed. See the log."
        changes = self.changes.distinct()
        estimates = with_changes(judged.estimates, changes, self.started)
        network = build_network(names, self.node_events, decay, [estimates], bin_ns)
        notes = tuple(self.notes)
        if input_summary.messages:
            notes += tuple(recipient_notes(input_summary.messages))
            network = with_messages(network, input_summary.messages_between)
        result = Result(
            network,
            input_summary,
            method=self.method or form,
            season=self.season,
            bin_ns=bin_ns,
            events=self.events,
            bins=self.bins,
            outages=tuple(self.outages),
            log_likelihood=float(scores.sum()),
            notes=notes,
            warnings=(failures,) if self.failed_refits else (),
            tables=self.drift.tables(names) if self.drift else {},
            fdr=fdr,
            changes=changes,
            busy_together=judged.busy_together,
            in_order=judged.in_order,
            spread=Spread(self.pooled.spread, fdr, bin_ns) if self.pooled and fdr else None,
        )
        if not self.diagnostics:
            return result
        pooled = self.pooled.forecasts if self.pooled else None
        return _with_checks(result, self.diagnostics, judged.gain, pooled)

    def saved(self) -> SavedShardSummary:
        return SavedShardSummary(
            estimates=SavedTargetEstimates.of(self.estimates),
            diagnostics=SavedDiagnostics.of(self.diagnostics) if self.diagnostics else None,
            scores=self.scores,
            tests=SavedEdgeTests.of(self.tests) if self.tests else None,
            pooled=SavedPooledEstimates.of(self.pooled) if self.pooled else None,
            changes=SavedChanges.of(self.changes),
            started=SavedTestedEdges.of(self.started),
            node_events=self.node_events,
            events=self.events,
            method=self.method,
            season=self.season,
            bins=self.bins,
            outages=[(outage.first, outage.stop) for outage in self.outages],
            notes=list(self.notes),
            refits=self.refits,
            failed_refits=self.failed_refits,
            drift=self.drift.saved() if self.drift else None,
        )

    @classmethod
    def restored(cls, saved: SavedShardSummary) -> "ShardSummary":
        return cls(
            estimates=saved.estimates.restored(),
            diagnostics=saved.diagnostics.restored() if saved.diagnostics else None,
            scores=saved.scores,
            tests=saved.tests.restored() if saved.tests else None,
            pooled=saved.pooled.restored() if saved.pooled else None,
            changes=saved.changes.restored() if saved.changes else Changes.join(),
            started=saved.started.restored() if saved.started else Edges.join(()),
            node_events=saved.node_events,
            events=saved.events,
            method=saved.method,
            season=saved.season,
            bins=saved.bins,
            outages=[Outage(first, stop) for first, stop in saved.outages],
            notes=saved.notes,
            refits=saved.refits,
            failed_refits=saved.failed_refits,
            drift=DriftEstimate.restored(saved.drift) if saved.drift else None,
        )


def _with_checks(
    result: Result, diagnostics: Diagnostics, gain: float, pooled: NodeForecasts | None
) -> Result:
    """Add the forecast, the influence over time and the fit check's verdicts to a result.

    Any `pooled` forecasts take the place of the network's.
    """
    network: Network = result.network
    ahead: NodeForecasts | None = None
    if overview := diagnostics.overview:
        recent = overview.recent
        nodes = len(recent.events)
        ahead = pooled or node_forecasts(recent, diagnostics.network(nodes), network.decay)
        forecast = Forecast(
            int(recent.past.edges[-1]), recent.horizon, network.nodes[:nodes], ahead
        )
        result = replace(result, forecast=forecast)
        if overview.periods.counts.shape == diagnostics.influence.shape:
            result = replace(
                result,
                influence_over_time=InfluenceOverTime(overview.periods, diagnostics.influence),
            )
    squares, events = diagnostics.scatter.sum(axis=1)
    found = (
        verdicts.prediction(
            gain, result.events, spreads=bool(result.spread and result.spread.is_significant)
        ),
        verdicts.calibration(ahead.coverage if ahead else None),
        verdicts.overdispersion(
            float(squares / max(events, 1)), ahead.dispersion if ahead else None
        ),
        verdicts.stability(network.spectral_radius),
    )
    return replace(result, verdicts=found)
