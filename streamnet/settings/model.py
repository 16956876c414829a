"""What is learnt, and how."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from streamnet.settings.kinds import (
    ONLINE,
    Flag,
    Length,
    LengthOrNever,
    PathOrFrame,
    Positive,
    Share,
)

MOST_SHARDS = 1024


class ModelSettings(BaseModel):
    bin: Annotated[
        Length | None,
        Flag(
            "The width of a bin, such as 1m, or 1mo for months. Default: from the half-life.",
            "DURATION",
            resume="frozen",
        ),
    ] = None
    half_life: Annotated[
        Length | None,
        Flag(
            "How soon half of an event's effect is over, such as 5m. Default: from the data.",
            "DURATION",
            resume="until changed",
        ),
    ] = None
    decay: Annotated[
        Share | None,
        Flag(
            "In place of --half-life: the share of the effect left after a bin.",
            "SHARE",
            resume="until changed",
        ),
    ] = None
    tune: Annotated[
        Literal["edges", "likelihood"],
        Flag("With no half-life given, choose it for the edges, or by likelihood alone.", "FOR"),
    ] = "edges"
    season: Annotated[
        Literal["auto", "none", "day", "week", "year"],
        Flag(
            "The cycle of the rhythm: auto, none, day, week or year.",
            "CYCLE",
            resume="frozen",
        ),
    ] = "auto"
    model: Annotated[
        Literal["wide", "paper"],
        Flag(
            "wide gives each node its own hours and level. paper keeps to the paper's model.",
            "MODEL",
            resume="frozen",
        ),
    ] = "wide"

    candidates: Annotated[
        PathOrFrame | None,
        Flag("Allow only these edges: a source and a target a row.", "FILE", "Allowed edges"),
    ] = None
    within: Annotated[
        str | None,
        Flag("Allow only edges this short, such as 2km.", "DISTANCE", "Allowed edges"),
    ] = None
    places: Annotated[
        PathOrFrame | None,
        Flag(
            "Each node's lat and lon, for the spread, the map and --within.",
            "FILE",
            "Allowed edges",
        ),
    ] = None

    neighbours: Annotated[
        PathOrFrame | None,
        Flag(
            "Which areas border which, for the spread. It restricts nothing.",
            "FILE",
            "Allowed edges",
        ),
    ] = None
    memory: Annotated[
        LengthOrNever,
        Flag(
            "The half-life of old evidence, such as 90d.",
            "DURATION",
            "Filter",
            ONLINE,
            resume="until changed",
        ),
    ] = "never"
    filter: Annotated[
        Literal["auto", "full", "diagonal"],
        Flag(
            "full suits dense counts, diagonal sparse events.",
            "FORM",
            "Filter",
            ONLINE,
            resume="frozen",
        ),
    ] = "auto"
    shards: Annotated[
        Annotated[int, Field(ge=1, le=MOST_SHARDS)] | None,
        Flag(
            "This many threads, or partitions for intake. The result is the same.",
            "N",
            "Filter",
        ),
    ] = None
    initial_weight: Annotated[
        Positive | None,
        Flag("Where every weight starts.", "WEIGHT", "Filter", ONLINE, resume="frozen"),
    ] = None
    initial_variance: Annotated[
        Positive | None,
        Flag("P0: the starting variance of a log weight.", "P0", "Filter", ONLINE, resume="frozen"),
    ] = None
    drift: Annotated[
        Annotated[float, Field(ge=0, le=1, allow_inf_nan=False)] | None,
        Flag(
            "Q: variance that a log weight gains per bin. Full form.",
            "Q",
            "Filter",
            ONLINE,
            resume="frozen",
        ),
    ] = None

    refit: Annotated[
        Literal["mm", "em"],
        Flag("mm, or em to follow each MM refit with ensemble EM.", "mm|em", "Refits", ONLINE),
    ] = "mm"
    refit_every: Annotated[
        LengthOrNever | None,
        Flag(
            "In event time, or never. Default: once much of the window is new; never for run.",
            "DURATION",
            "Refits",
            ONLINE,
        ),
    ] = None
    refit_window: Annotated[
        Length | None,
        Flag("How much history a refit sees. Default: 90d.", "DURATION", "Refits", ONLINE),
    ] = None
