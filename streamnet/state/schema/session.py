"""The saved form of a session, which is what `checkpoint.zip` holds."""

from typing import Any, Literal

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.state.schema.deployment import SavedCandidates, SavedGeography, SavedPublisher
from streamnet.state.schema.estimator import SavedEstimator

Outcome = Literal["duplicate", "filtered", "late", "rejected"]
# Keyed by the settings' released names, which are those of the flags. Values are plain JSON.
SavedSettings = dict[str, Any]


class SavedOpenRecipients(Struct, kw_only=True):
    event_ids: NDArray[np.uint64]  # of the events in open bins
    ids: NDArray[np.uint64]  # [row]; of the message
    keys: NDArray[np.uint64]  # [row]; of its recipient


class SavedMessageCounts(Struct, kw_only=True):
    codes: list[NDArray[np.uint64]]  # sorted runs of recipient's key · 2^24 + sender
    counts: list[Nodes]
    blank: int
    broadcasts: int
    addressed: int
    delivered: int


class SavedIncidents(Struct, kw_only=True):
    times: Ints
    nodes: Nodes
    coordinates: Floats  # [event, 2], or [event, 0] where only nodes have places
    added: int


class SavedBinner(Struct, kw_only=True):
    names: list[str] = field(name="tickets")  # in order of arrival
    numbers: Nodes  # of each name; -1 until its first bin has closed
    times: Ints  # of the events in open bins
    arrivals: Nodes = field(name="holders")  # of those events, as positions in `names`
    closed_before: int | None
    span: tuple[int, int] | None
    recipients: SavedOpenRecipients | None = None  # these two only where events have recipients
    message_counts: SavedMessageCounts | None = None
    coordinates: Floats | None = None  # of the events in open bins
    incidents: SavedIncidents | None = None


class SavedRoster(Struct, kw_only=True):
    last_bin: int | None
    clock: int  # in bins, with long gaps cut short. The next two are on this clock
    heard: Ints  # [node]
    retired_at: int
    retired: int
    made_way_after: int | None  # bins


class SavedIngest(Struct, kw_only=True):
    binner: SavedBinner
    closed_events: int
    skipped: dict[Outcome, dict[str, int]]  # records by reason
    merged: int
    kept: SavedBinner | None  # every event so far, while the time scale may still change
    ids: NDArray[np.uint64]  # oldest first
    ids_given: int = 0  # to messages that came without one
    roster: SavedRoster | None = None


class SavedNaming(Struct, kw_only=True):
    """How the features of a GeoJSON file are matched with nodes."""

    key: str  # the property that names them
    spellings: dict[str, str]  # the node for each value that the feed writes in another way


class SavedModel(Struct, kw_only=True):
    """A single process has an `estimator`, and the intake of a deployment a `publisher`."""

    ingest: SavedIngest = field(name="intake")
    estimator: SavedEstimator | None = None
    publisher: SavedPublisher | None = None
    archive_end: int | None
    candidates: SavedCandidates | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    has_aliases: bool = False
    geography: SavedGeography | None = None
    naming: SavedNaming | None = None


class SavedHeldEvents(Struct, kw_only=True):
    times: Ints
    nodes: Nodes
    names: tuple[str, ...]
    ids: NDArray[np.uint64] | None
    offsets: Ints
    recipient_starts: Ints | None = None  # [event + 1]; places in the next
    recipient_keys: NDArray[np.uint64] | None = None
    coordinates: Floats | None = None


class SavedPartition(Struct, kw_only=True):
    progress: int  # the latest time that the feed has followed
    held: SavedHeldEvents | None
    ahead: int | None = None  # the rest is as in `EventClock`
    strays: int = 0
    lead: int = 0
    recent: tuple[int, ...] = ()


class SavedRepeats(Struct, kw_only=True):
    until: int
    keys: NDArray[np.uint64]
    counts: Ints


class SavedRewindPoint(Struct, kw_only=True):
    position: dict[str, Any]
    dead_letter_bytes: int = field(name="letter_bytes")
    skipped: dict[Outcome, dict[str, int]]


class SavedScaleChoice(Struct, kw_only=True):
    """How far the choice of a live feed's time scale has come."""

    bin_given: bool
    half_life: str | None = None  # as the user gave it
    decay: float | None = None  # the same
    events_used: int = field(name="used")


class SavedSource(Struct, kw_only=True):
    """Where reading stopped. A run sets only the first three."""

    name: str = field(name="source")
    position: dict[str, Any]  # the connector's own, in plain JSON
    reading: SavedSettings
    watermark: dict[str, SavedPartition] | None = None
    lost: int = 0
    repeats: SavedRepeats | None = None
    rewind_point: SavedRewindPoint | None = field(name="false_start", default=None)
    dead_letter_bytes: int = 0
    scale_choice: SavedScaleChoice | None = field(name="warm_up", default=None)


class Checkpoint(Struct, kw_only=True):
    settings: SavedSettings
    model: SavedModel = field(name="engine")
    source: SavedSource | None = field(name="live")
