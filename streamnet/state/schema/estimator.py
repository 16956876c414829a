"""The saved form of an online estimator: its filter, calendar, window and refits."""

from collections.abc import Callable
from typing import Any, Literal, Self

from msgspec import Struct, field
from numpy.typing import NDArray

from streamnet.filters.base import PairArray, SharedArray, TargetArray
from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.background import Background
from streamnet.model.bins import Bins
from streamnet.model.deliveries import Deliveries
from streamnet.model.levels import Tracker
from streamnet.model.rhythm import Cycle, Rhythm, Season
from streamnet.model.spans import Tallies
from streamnet.state.schema.changes import SavedChanges, SavedFollowedEdges, SavedSuspects
from streamnet.state.schema.estimates import SavedDrift

Form = Literal["full", "diagonal"]


class SavedDeliveries(Struct, kw_only=True):
    bins: Ints
    sources: Nodes
    targets: Nodes


class SavedBins(Struct, kw_only=True):
    index: Ints
    known: Nodes
    starts: Ints
    nodes: Nodes
    counts: Ints
    deliveries: SavedDeliveries | None = None

    @classmethod
    def of(cls, bins: Bins) -> Self:
        deliveries = None
        if sent := bins.deliveries:
            deliveries = SavedDeliveries(bins=sent.bins, sources=sent.sources, targets=sent.targets)
        return cls(
            index=bins.index,
            known=bins.known,
            starts=bins.starts,
            nodes=bins.nodes,
            counts=bins.counts,
            deliveries=deliveries,
        )

    def restored(self) -> Bins:
        deliveries = None
        if sent := self.deliveries:
            deliveries = Deliveries(sent.bins, sent.sources, sent.targets)
        return Bins(self.index, self.known, self.starts, self.nodes, self.counts, deliveries)


class SavedLateEvents(Struct, kw_only=True):
    bins: Ints
    nodes: Ints


class SavedPlan(Struct, kw_only=True):
    form: Form
    season: Season
    rates: Floats  # [node]; events per bin in the warm-up
    reasons: tuple[str, ...]


class SavedCalendar(Struct, kw_only=True):
    last_bin: int | None = field(name="last")
    fixed_until: int
    outages: list[tuple[int, int]]  # each one's first bin, and the bin after its last
    tallies: Floats
    recent: Floats
    levels: Floats
    limits: Floats
    latest_bins: Ints | None = None
    latest_silences: Floats | None = None  # that each of those ended


class SavedBackground(Struct, kw_only=True):
    season: Season
    shapes: Floats
    mixes: Floats
    wave: Floats  # [week of the year], or a single 1
    epoch: int
    lives: Floats
    blend: Floats
    rates: Floats
    units: Floats

    @classmethod
    def of(cls, background: Background) -> Self:
        return cls(
            season=background.cycle.season,
            shapes=background.shapes,
            mixes=background.mixes,
            wave=background.wave.levels,
            epoch=background.epoch,
            lives=background.lives,
            blend=background.blend,
            rates=background.rates,
            units=background.units,
        )

    def restored(self, cycle: Cycle) -> Background:
        return Background(
            cycle=cycle,
            shapes=self.shapes.copy(),
            mixes=self.mixes.copy(),
            wave=Rhythm(Cycle("year" if len(self.wave) > 1 else "none", cycle.bin_ns), self.wave),
            epoch=self.epoch,
            lives=self.lives.copy(),
            blend=self.blend.copy(),
            rates=self.rates,
            units=self.units,
        )


class SavedTracker(Struct, kw_only=True):
    background: SavedBackground
    last_bin: int | None
    open_bins: Floats
    open_clocks: Floats
    open_events: Floats
    open_missed: Floats
    sums: Floats
    levels: Floats
    exposure: Floats
    mean_sums: Floats

    @classmethod
    def of(cls, tracker: Tracker) -> Self:
        return cls(
            background=SavedBackground.of(tracker.background),
            last_bin=tracker.last_bin,
            open_bins=tracker.open.bins,
            open_clocks=tracker.open.clocks,
            open_events=tracker.open.events,
            open_missed=tracker.open.missed,
            sums=tracker.sums,
            levels=tracker.levels,
            exposure=tracker.exposure,
            mean_sums=tracker.mean_sums,
        )

    def restored(self, cycle_of: Callable[[Season], Cycle]) -> Tracker:
        return Tracker(
            background=self.background.restored(cycle_of(self.background.season)),
            last_bin=self.last_bin,
            open=Tallies(self.open_bins, self.open_clocks, self.open_events, self.open_missed),
            sums=self.sums.copy(),
            levels=self.levels,
            exposure=self.exposure,
            mean_sums=self.mean_sums.copy(),
        )


class SavedFilterBlock(Struct, kw_only=True):
    """Some targets' rows. It names them, so that any split into shards can take it up."""

    targets: Ints
    arrays: dict[TargetArray | PairArray, NDArray[Any]]  # each has a row for each of `targets`


class SavedFilter(Struct, kw_only=True):
    form: Form
    nodes: int
    shared: dict[SharedArray, Floats]  # [column]; the same in every shard
    blocks: list[SavedFilterBlock]
    tracker: SavedTracker | None = None
    next_bin: int = 0  # with recipients: the bin after the last one learnt


class SavedPendingRefit(Struct, kw_only=True):
    """A refit that is under way. A restart runs it again from this."""

    window: SavedBins
    until: int
    levels: Floats
    traces: Floats
    tallies: Floats
    since: SavedBins
    tracker: SavedTracker | None = None


class SavedRefits(Struct, kw_only=True):
    record: Floats  # [node]; log-likelihood gained by refits since one last replaced the node
    fitted_until: int | None
    decided: int
    failed: int
    drift: SavedDrift | None
    pending: SavedPendingRefit | None = field(name="challenge")


class SavedChangeMonitor(Struct, kw_only=True):
    changes: SavedChanges
    suspects: SavedSuspects
    edges: SavedFollowedEdges
    period: SavedBins  # since the last review
    reviews: int


class SavedFilterLoop(Struct, kw_only=True):
    plan: SavedPlan
    calendar: SavedCalendar
    filter: SavedFilter
    refits: SavedRefits | None
    window: SavedBins
    node_events: Ints
    observed_bins: int
    cells_until_renewal: int = 0  # of the backgrounds
    monitor: SavedChangeMonitor | None = None


class SavedEarlier(Struct, kw_only=True):
    """What is left of the time before an estimator last learnt its recent bins again."""

    first_bin: int
    last_bin: int  # of those recent bins
    cells: int  # in them
    node_events: Ints  # [node]; before them
    retired_events: int  # of the nodes that are gone
    outages: list[tuple[int, int]]
    changes: SavedChanges


class SavedEstimator(Struct, kw_only=True):
    loop: SavedFilterLoop | None = field(name="learner")
    warm_up: SavedBins | None  # None once the plan is final
    backlog: SavedBins
    late: SavedLateEvents
    bins: int
    cells: int
    earlier: SavedEarlier | None = None
    is_of_older_model: bool = True
