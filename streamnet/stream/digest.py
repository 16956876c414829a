"""What an estimator knows of its targets, in a form that can be saved and merged with others'."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamnet.checks import verdicts
from streamnet.checks.audit import Audit
from streamnet.checks.outlook import Outlook, outlook
from streamnet.checks.significance import discoveries
from streamnet.model.arrays import Floats, Ints
from streamnet.model.findings import Findings
from streamnet.model.network import Network, build_network
from streamnet.model.rhythm import Season
from streamnet.state.schema.estimates import (
    SavedDiagnostics,
    SavedShardSummary,
    SavedTargetEstimates,
)
from streamnet.stream.calendar import Outage
from streamnet.stream.config import Config
from streamnet.stream.drift import Drift
from streamnet.stream.result import Course, Forecast, Ledger, Result


@dataclass(frozen=True)
class Digest:
    """The default is that of an estimator that has learnt nothing."""

    findings: Findings = field(default_factory=lambda: Findings.join(()))
    audit: Audit | None = None
    scores: Floats = field(default_factory=lambda: np.zeros(0))  # of the findings' targets
    yardstick: float = 0.0  # what the scores of all targets must sum to, to equal the rhythm alone
    node_events: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # of every node
    events: int = 0
    method: str | None = None
    season: Season = "none"
    bins: int = 0
    outages: Sequence[Outage] = ()
    notes: Sequence[str] = ()
    refits: int = 0
    failed_refits: int = 0
    drift: Drift | None = None

    @classmethod
    def merge(cls, parts: Sequence["Digest"]) -> "Digest":
        """Of all the shards. While they are at different bins, `events` are those of the last."""
        ahead = max(parts, key=lambda part: (len(part.node_events), part.events))
        drifts, audits = [p.drift for p in parts if p.drift], [p.audit for p in parts if p.audit]
        return replace(
            ahead,
            findings=Findings.join(part.findings for part in parts),
            audit=Audit.merge(audits, len(ahead.node_events)) if audits else None,
            scores=np.concatenate([part.scores for part in parts]),
            events=min(part.events for part in parts),
            failed_refits=max(part.failed_refits for part in parts),
            drift=Drift.join(drifts) if drifts else None,
        )

    def result(self, ledger: Ledger, config: Config) -> Result:
        names, scores = ledger.names[: len(self.node_events)], np.zeros(len(self.node_events))
        scores[self.findings.targets] = self.scores
        edges = self.findings.edges
        if self.audit and config.checks and (budget := self.audit.priorities.sum()):
            marked = discoveries(edges.p_value, edges.priority / budget, config.checks.fdr)
            edges = edges._replace(significant=marked & edges.evidence)
        findings = self.findings._replace(edges=edges)
        failures = f"{self.failed_refits} of {self.refits} refits failed. See the log."
        result = Result(
            build_network(names, self.node_events, config.decay, [findings]),
            ledger,
            method=self.method or config.form,
            season=self.season,
            bin_ns=config.bin_ns,
            events=self.events,
            bins=self.bins,
            outages=tuple(self.outages),
            log_likelihood=float(scores.sum()),
            notes=tuple(self.notes),
            warnings=(failures,) if self.failed_refits else (),
            tables=self.drift.tables(names) if self.drift else {},
            fdr=config.checks.fdr if config.checks else None,
        )
        return _checked(result, self.audit, self.yardstick) if self.audit else result

    def saved(self) -> SavedShardSummary:
        return SavedShardSummary(
            estimates=SavedTargetEstimates.of(self.findings),
            diagnostics=SavedDiagnostics.of(self.audit) if self.audit else None,
            scores=self.scores,
            null_log_likelihood=self.yardstick,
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
    def restored(cls, saved: SavedShardSummary) -> "Digest":
        return cls(
            findings=saved.estimates.restored(),
            audit=saved.diagnostics.restored() if saved.diagnostics else None,
            scores=saved.scores,
            yardstick=saved.null_log_likelihood,
            node_events=saved.node_events,
            events=saved.events,
            method=saved.method,
            season=saved.season,
            bins=saved.bins,
            outages=[Outage(first, stop) for first, stop in saved.outages],
            notes=saved.notes,
            refits=saved.refits,
            failed_refits=saved.failed_refits,
            drift=Drift.restored(saved.drift) if saved.drift else None,
        )


def _checked(result: Result, audit: Audit, yardstick: float) -> Result:
    network: Network = result.network
    ahead: Outlook | None = None
    if overview := audit.overview:
        recent, nodes = overview.recent, len(overview.recent.events)
        ahead = outlook(recent, audit.network(nodes), network.decay)
        forecast = Forecast(
            int(recent.past.edges[-1]), recent.horizon, network.nodes[:nodes], ahead
        )
        result = replace(result, forecast=forecast)
        if overview.periods.counts.shape == audit.influence.shape:
            result = replace(result, course=Course(overview.periods, audit.influence))
    squares, events = audit.scatter.sum(axis=1)
    found = (
        verdicts.prediction(result.log_likelihood - yardstick, result.events),
        verdicts.calibration(ahead.coverage if ahead else None),
        verdicts.overdispersion(
            float(squares / max(events, 1)), ahead.dispersion if ahead else None
        ),
        verdicts.stability(network.spectral_radius),
    )
    return replace(result, verdicts=found)
