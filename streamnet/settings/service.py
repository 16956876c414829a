"""The state, the stream and the routes of a service."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from streamnet.settings.kinds import (
    KAFKA,
    LIVE,
    ONLINE,
    Count,
    Flag,
    Length,
    LengthOrNever,
    Token,
    Wait,
)


class ServiceSettings(BaseModel):
    state: Annotated[
        Path | None,
        Flag(
            "The folder that keeps what was learnt, to carry on from.",
            "DIR",
            "State",
            (*ONLINE, "worker"),
        ),
    ] = None
    checkpoint_every: Annotated[
        Length | None,
        Flag("How often to save it. Default: 10s, and 1s for intake.", "DURATION", "State", KAFKA),
    ] = None
    start_at: Annotated[
        Literal["earliest", "latest"],
        Flag("Where to start with no saved position: earliest or latest.", "WHERE", "State", LIVE),
    ] = "earliest"
    reset_position: Annotated[
        bool,
        Flag(
            "If the saved position is gone, or is another source's, use --start-at.",
            "",
            "State",
            LIVE,
        ),
    ] = False

    lateness: Annotated[
        Wait,
        Flag("How long a bin waits for stragglers.", "DURATION", "Stream", LIVE),
    ] = "5m"
    idle: Annotated[
        Length,
        Flag("How long until a silent partition holds no bin open.", "DURATION", "Stream", LIVE),
    ] = "10s"
    max_nodes: Annotated[
        Count | None,
        Flag(
            "At this many, the longest silent make way. Default: none for run; else 10,000, or a "
            "million with --to or allowed edges.",
            "N",
            "Stream",
            ONLINE,
        ),
    ] = None
    forget_after: Annotated[
        LengthOrNever | None,
        Flag(
            "Retire a node after this much silence. With never, new nodes past --max-nodes are "
            "rejected.",
            "DURATION",
            "Stream",
            ONLINE,
        ),
    ] = None

    bins_topic: Annotated[
        str | None,
        Flag("Where closed bins go: kafka://host:port/topic.", "TOPIC", "Deployment", ("intake",)),
    ] = None
    bins_replicas: Annotated[
        Count | None,
        Flag(
            "Replicas of a new bins topic. Default: 3, or as many as there are brokers.",
            "N",
            "Deployment",
            ("intake",),
        ),
    ] = None
    bins_retention: Annotated[
        LengthOrNever,
        Flag(
            "When the records of a new bins topic expire, or never.",
            "DURATION",
            "Deployment",
            ("intake",),
        ),
    ] = "30d"
    session_timeout: Annotated[
        Length,
        Flag(
            "How long until a silent worker loses its shards.",
            "DURATION",
            "Deployment",
            ("worker",),
        ),
    ] = "30s"
    host: Annotated[str, Flag("The address to listen on.", "ADDRESS", "HTTP", KAFKA)] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535), Flag("0 takes a free one.", "N", "HTTP", KAFKA)] = (
        9464
    )
    token: Annotated[
        Token | None,
        Flag(
            "Ask for this bearer token. Better set as STREAMNET_TOKEN.",
            "SECRET",
            "HTTP",
            KAFKA,
            True,
        ),
    ] = None
    allow_anonymous: Annotated[
        bool, Flag("Serve other machines without a token.", "", "HTTP", KAFKA)
    ] = False
    top: Annotated[
        int,
        Field(ge=0, le=1000),
        Flag("Influencers and edges in the metrics.", "N", "HTTP", LIVE),
    ] = 20
