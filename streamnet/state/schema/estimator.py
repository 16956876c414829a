"""The saved form of an online estimator: its filter, calendar, window and refits."""

from typing import Any, Literal, Self

from msgspec import Struct, field
from numpy.typing import NDArray

from streamnet.filters.base import SharedArray, TargetArray
from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.bins import Bins
from streamnet.model.rhythm import Season
from streamnet.state.schema.estimates import SavedDrift

Form = Literal["full", "diagonal"]


class SavedBins(Struct, kw_only=True):
    index: Ints
    known: Nodes
    starts: Ints
    nodes: Nodes
    counts: Ints

    @classmethod
    def of(cls, bins: Bins) -> Self:
        return cls(
            index=bins.index,
            known=bins.known,
            starts=bins.starts,
            nodes=bins.nodes,
            counts=bins.counts,
        )

    def restored(self) -> Bins:
        return Bins(self.index, self.known, self.starts, self.nodes, self.counts)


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


class SavedFilterBlock(Struct, kw_only=True):
    """Some targets' rows. It names them, so that any split into shards can take it up."""

    targets: Ints
    arrays: dict[TargetArray, NDArray[Any]]  # each has a row per target


class SavedFilter(Struct, kw_only=True):
    form: Form
    nodes: int
    shared: dict[SharedArray, Floats]  # [column]; the same in every shard
    blocks: list[SavedFilterBlock]


class SavedNullModel(Struct, kw_only=True):
    by_node: Floats  # [node, events | exposure missed]
    totals: Floats


class SavedPendingRefit(Struct, kw_only=True):
    """A refit that is under way. A restart runs it again from this."""

    window: SavedBins
    until: int
    levels: Floats
    traces: Floats
    tallies: Floats
    since: SavedBins


class SavedRefits(Struct, kw_only=True):
    record: Floats  # [node]; log-likelihood gained by refits since one last replaced the node
    fitted_until: int | None
    decided: int
    failed: int
    drift: SavedDrift | None
    pending: SavedPendingRefit | None = field(name="challenge")


class SavedFilterLoop(Struct, kw_only=True):
    plan: SavedPlan
    calendar: SavedCalendar
    filter: SavedFilter
    refits: SavedRefits | None
    window: SavedBins
    null_model: SavedNullModel = field(name="yardstick")
    node_events: Ints
    observed_bins: int


class SavedEstimator(Struct, kw_only=True):
    loop: SavedFilterLoop | None = field(name="learner")
    warm_up: SavedBins | None  # None once the plan is final
    backlog: SavedBins
    late: SavedLateEvents
    bins: int
    cells: int
