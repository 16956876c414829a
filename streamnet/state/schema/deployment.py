"""The saved form of what an intake and its workers share: files, and the bins topic's messages."""

from typing import Literal, Self

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from streamnet.model.arrays import Floats, Nodes
from streamnet.model.geography import Geography
from streamnet.model.places import Places
from streamnet.model.rhythm import Season
from streamnet.state.schema.estimates import SavedShardSummary
from streamnet.state.schema.estimator import Form, SavedEstimator


class SavedCandidates(Struct, kw_only=True, omit_defaults=True):
    """Listed edges have `ends`. Edges within a distance have `metres` and `degrees`."""

    names: list[str]
    ends: Nodes | None = None  # [source | target, edge], as positions in `names`
    metres: float | None = None
    degrees: Floats | None = None  # [name, latitude | longitude]


class SavedGeography(Struct, kw_only=True):
    names: list[str]
    degrees: Floats  # [name, latitude | longitude]
    cell_metres: float | None
    areas: list[str]
    borders: Nodes  # [2, border], as positions in `areas`

    @classmethod
    def of(cls, geography: Geography) -> Self:
        return cls(
            names=list(geography.places.names),
            degrees=geography.places.degrees,
            cell_metres=geography.cell_metres,
            areas=list(geography.areas),
            borders=geography.borders,
        )

    def restored(self) -> Geography:
        places = Places(self.names, self.degrees)
        return Geography(places, self.cell_metres, self.areas, self.borders)


class SavedPrior(Struct, kw_only=True):
    weight: float | None
    variance: float | None
    drift: float | None


class SavedRefitSchedule(Struct, kw_only=True):
    every: int | None  # bins
    window: int  # bins
    method: Literal["mm", "em"]
    only_when_new: bool = field(name="thrifty")


class SavedChecks(Struct, kw_only=True):
    fdr: float
    horizon: int | None  # bins


class SavedConfig(Struct, kw_only=True):
    decay: float
    bin_ns: int | None
    tabular: bool
    season: Season | Literal["auto"]
    timezone: str
    memory: float | None  # bins
    form: Form | Literal["auto"]
    prior: SavedPrior
    refits: SavedRefitSchedule | None
    checks: SavedChecks | None
    model: Literal["wide", "paper"] = "wide"
    recipients: bool = False


class SavedDeployment(Struct, kw_only=True):
    """`deployment.zip`."""

    id: str
    shards: int
    config: SavedConfig
    candidates: SavedCandidates | None
    all_edges: bool
    geography: SavedGeography | None = None


class SavedTopic(Struct, kw_only=True):
    """`topic.zip`."""

    servers: tuple[str, ...]
    name: str


class SavedUnsentMessage(Struct, array_like=True):
    number: int
    cells: int
    packed: NDArray[np.uint8]


class SavedPublisher(Struct, kw_only=True):
    """The intake's side of the bins topic."""

    deployment: str
    shards: int
    number: int = 0  # of the last message sealed
    checksum: int = 0  # of that message
    names_sent: int = field(name="names", default=0)
    started_at: int = 0  # the number of the last message from which the shards start afresh
    renumbered_at: int = 0  # the same for the last one before which nodes were numbered anew
    unsent: list[SavedUnsentMessage] = []  # and sent ones that a shard may need again


class ShardCheckpoint(Struct, kw_only=True):
    """`shards/N/checkpoint-NUMBER.zip`."""

    deployment: str
    number: int  # of the last message learnt
    checksum: int  # of that message
    offset: int | None  # in the shard's partition of the bins topic
    names: list[str]
    estimator: SavedEstimator = field(name="pipeline")
    config: SavedConfig | None = None  # None if it has the time scale of `deployment.zip`


class SavedRefitLog(Struct, kw_only=True):
    succeeded: int
    failed: int
    nodes_replaced: int
    seconds: float | None
    succeeded_at: float | None  # Unix time


class ShardReport(Struct, kw_only=True):
    """`shards/N/summary-NUMBER.zip`."""

    number: int
    summary: SavedShardSummary = field(name="digest")
    refits: SavedRefitLog


class WireArray(Struct, array_like=True):
    """An array of one dimension on the bins topic."""

    dtype: str  # as NumPy writes it, such as "<i8"
    content: bytes


class WireDeliveries(Struct, kw_only=True):
    bins: WireArray
    sources: WireArray
    targets: WireArray


class WireBins(Struct, kw_only=True, omit_defaults=True):
    index: WireArray
    known: WireArray
    starts: WireArray
    nodes: WireArray
    counts: WireArray
    deliveries: WireDeliveries | None = None


class WireLateEvents(Struct, kw_only=True):
    bins: WireArray
    nodes: WireArray


class WireChange(Struct, kw_only=True):
    """A new configuration. With `kept`, the recent bins of those nodes are learnt again."""

    config: SavedConfig
    kept: list[int] | None


class WireMessage(Struct, array_like=True):
    """A message on the bins topic. It is a MessagePack array, so the order of fields is fixed."""

    follows: int  # the checksum of the message before
    names: list[str]
    bins: WireBins
    late: WireLateEvents
    start: SavedConfig | None = None
    change: WireChange | None = None
