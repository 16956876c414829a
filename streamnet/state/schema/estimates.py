"""The saved form of what a shard has found, which a worker publishes for the intake to merge."""

from typing import Self

import numpy as np
from msgspec import Struct, field

from streamnet.checks.diagnostics import Diagnostics, Overview
from streamnet.checks.edge_tests import EdgeTests
from streamnet.checks.forecast import ForecastInputs, NodeForecasts
from streamnet.checks.pooled import PooledEstimates
from streamnet.checks.spread import SpreadEstimate
from streamnet.checks.timeline import Timeline
from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.estimates import Edges, TargetEstimates
from streamnet.model.geography import Unit
from streamnet.model.rhythm import Season
from streamnet.state.schema.changes import SavedChanges


class SavedEdges(Struct, kw_only=True):
    """An estimator's edges, before they meet their tests."""

    source: Ints
    target: Ints
    weight: Floats
    low: Floats
    high: Floats
    events: Floats
    evidence: Flags
    decay: Floats

    @classmethod
    def of(cls, edges: Edges) -> Self:
        return cls(
            source=edges.source,
            target=edges.target,
            weight=edges.weight,
            low=edges.low,
            high=edges.high,
            events=edges.events,
            evidence=edges.evidence,
            decay=edges.decay,
        )

    def restored(self) -> Edges:
        return Edges.between(self.source, self.target)._replace(
            weight=self.weight,
            low=self.low,
            high=self.high,
            events=self.events,
            evidence=self.evidence,
            decay=self.decay,
        )


class SavedTestedEdges(Struct, kw_only=True):
    """Edges that have had a test of their own."""

    edges: SavedEdges
    p_value: Floats
    significant: Flags
    asymmetry: Floats

    @classmethod
    def of(cls, edges: Edges) -> Self:
        return cls(
            edges=SavedEdges.of(edges),
            p_value=edges.p_value,
            significant=edges.significant,
            asymmetry=edges.asymmetry,
        )

    def restored(self) -> Edges:
        return self.edges.restored()._replace(
            p_value=self.p_value, significant=self.significant, asymmetry=self.asymmetry
        )


class SavedTargetEstimates(Struct, kw_only=True):
    targets: Ints
    figures: Floats  # [baseline | self-weight | background | triggered | decay, target]
    edges: SavedEdges

    @classmethod
    def of(cls, estimates: TargetEstimates) -> Self:
        edges = SavedEdges.of(estimates.edges)
        figures = [
            estimates.baseline,
            estimates.self_weight,
            estimates.background,
            estimates.triggered,
            estimates.decay,
        ]
        return cls(targets=estimates.targets, figures=np.array(figures), edges=edges)

    def restored(self) -> TargetEstimates:
        baseline, self_weight, background, triggered, decay = self.figures
        return TargetEstimates(
            targets=self.targets,
            baseline=baseline,
            self_weight=self_weight,
            background=background,
            triggered=triggered,
            decay=decay,
            edges=self.edges.restored(),
        )


class SavedTimeline(Struct, kw_only=True):
    edges: Ints
    counts: Floats
    exposure: Floats

    @classmethod
    def of(cls, timeline: Timeline) -> Self:
        return cls(edges=timeline.edges, counts=timeline.counts, exposure=timeline.exposure)

    def restored(self) -> Timeline:
        return Timeline(self.edges, self.counts, self.exposure)


class SavedForecastInputs(Struct, kw_only=True):
    past: SavedTimeline
    traces: Floats
    whole: Floats
    events: Floats
    exposure: Floats
    horizon: int
    own: Floats | None = None

    @classmethod
    def of(cls, inputs: ForecastInputs) -> Self:
        return cls(
            past=SavedTimeline.of(inputs.past),
            traces=inputs.traces,
            whole=inputs.whole,
            events=inputs.events,
            exposure=inputs.exposure,
            horizon=inputs.horizon,
            own=inputs.own,
        )

    def restored(self) -> ForecastInputs:
        return ForecastInputs(
            past=self.past.restored(),
            traces=self.traces,
            whole=self.whole,
            events=self.events,
            exposure=self.exposure,
            horizon=self.horizon,
            own=self.own,
        )


class SavedOverview(Struct, kw_only=True):
    periods: SavedTimeline
    recent: SavedForecastInputs

    @classmethod
    def of(cls, overview: Overview) -> Self:
        recent = SavedForecastInputs.of(overview.recent)
        return cls(periods=SavedTimeline.of(overview.periods), recent=recent)

    def restored(self) -> Overview:
        return Overview(self.periods.restored(), self.recent.restored())


class SavedDiagnostics(Struct, kw_only=True):
    priorities: Floats
    scatter: Floats
    influence: Floats
    ends: Ints
    weights: Floats
    overview: SavedOverview | None

    @classmethod
    def of(cls, diagnostics: Diagnostics) -> Self:
        overview = diagnostics.overview
        return cls(
            priorities=diagnostics.priorities,
            scatter=diagnostics.scatter,
            influence=diagnostics.influence,
            ends=diagnostics.ends,
            weights=diagnostics.weights,
            overview=SavedOverview.of(overview) if overview else None,
        )

    def restored(self) -> Diagnostics:
        return Diagnostics(
            priorities=self.priorities,
            scatter=self.scatter,
            influence=self.influence,
            ends=self.ends,
            weights=self.weights,
            overview=self.overview.restored() if self.overview else None,
        )


class SavedEdgeTests(Struct, kw_only=True):
    sources: Ints
    targets: Ints
    evidence: Floats
    alone: Floats
    priorities: Floats
    asymmetry: Floats
    delays: Floats
    reweigh: Flags
    weights: Floats
    errors: Floats
    events: Floats
    own_targets: Ints
    own_evidence: Floats
    own_events: Floats

    @classmethod
    def of(cls, tests: EdgeTests) -> Self:
        return cls(
            sources=tests.sources,
            targets=tests.targets,
            evidence=tests.evidence,
            alone=tests.alone,
            priorities=tests.priorities,
            asymmetry=tests.asymmetry,
            delays=tests.delays,
            reweigh=tests.reweigh,
            weights=tests.weights,
            errors=tests.errors,
            events=tests.events,
            own_targets=tests.own_targets,
            own_evidence=tests.own_evidence,
            own_events=tests.own_events,
        )

    def restored(self) -> EdgeTests:
        return EdgeTests(
            sources=self.sources,
            targets=self.targets,
            evidence=self.evidence,
            alone=self.alone,
            priorities=self.priorities,
            asymmetry=self.asymmetry,
            delays=self.delays,
            reweigh=self.reweigh,
            weights=self.weights,
            errors=self.errors,
            events=self.events,
            own_targets=self.own_targets,
            own_evidence=self.own_evidence,
            own_events=self.own_events,
        )


class SavedSpread(Struct, kw_only=True):
    unit: Unit
    ends: Floats
    weight: Floats
    low: Floats
    high: Floats
    half_life: float
    evidence: float

    @classmethod
    def of(cls, spread: SpreadEstimate) -> Self:
        return cls(
            unit=spread.unit,
            ends=spread.ends,
            weight=spread.weight,
            low=spread.low,
            high=spread.high,
            half_life=spread.half_life,
            evidence=spread.evidence,
        )

    def restored(self) -> SpreadEstimate:
        return SpreadEstimate(
            unit=self.unit,
            ends=self.ends,
            weight=self.weight,
            low=self.low,
            high=self.high,
            half_life=self.half_life,
            evidence=self.evidence,
        )


class SavedForecasts(Struct, kw_only=True):
    expected: Floats
    variance: Floats
    last_observed: Floats
    last_expected: Floats
    surprise: Floats
    coverage: float | None
    dispersion: float | None

    @classmethod
    def of(cls, forecasts: NodeForecasts) -> Self:
        return cls(
            expected=forecasts.expected,
            variance=forecasts.variance,
            last_observed=forecasts.last_observed,
            last_expected=forecasts.last_expected,
            surprise=forecasts.surprise,
            coverage=forecasts.coverage,
            dispersion=forecasts.dispersion,
        )

    def restored(self) -> NodeForecasts:
        return NodeForecasts(
            expected=self.expected,
            variance=self.variance,
            last_observed=self.last_observed,
            last_expected=self.last_expected,
            surprise=self.surprise,
            coverage=self.coverage,
            dispersion=self.dispersion,
        )


class SavedPooledEstimates(Struct, kw_only=True):
    spread: SavedSpread | None
    forecasts: SavedForecasts | None

    @classmethod
    def of(cls, pooled: PooledEstimates) -> Self:
        return cls(
            spread=SavedSpread.of(pooled.spread) if pooled.spread else None,
            forecasts=SavedForecasts.of(pooled.forecasts) if pooled.forecasts else None,
        )

    def restored(self) -> PooledEstimates:
        return PooledEstimates(
            spread=self.spread.restored() if self.spread else None,
            forecasts=self.forecasts.restored() if self.forecasts else None,
        )


class SavedDrift(Struct, kw_only=True):
    parameters: dict[str, Floats]  # by the columns of drift.csv; each is [node]
    edges: SavedEdges


class SavedShardSummary(Struct, kw_only=True):
    estimates: SavedTargetEstimates = field(name="findings")
    diagnostics: SavedDiagnostics | None = field(name="audit")
    scores: Floats
    tests: SavedEdgeTests | None = None
    pooled: SavedPooledEstimates | None = None
    changes: SavedChanges | None = None
    started: SavedTestedEdges | None = None
    node_events: Ints
    events: int
    method: str | None
    season: Season
    bins: int
    outages: list[tuple[int, int]]
    notes: list[str]
    refits: int
    failed_refits: int
    drift: SavedDrift | None
