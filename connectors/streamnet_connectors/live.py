"""What the service asks of a live source, and what it gets."""

import logging
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from streamnet_connectors.records import Events

log = logging.getLogger("streamnet.source")

Position = dict[str, Any]  # plain JSON, with no secret in it
SaslMechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"]


@dataclass(frozen=True)
class Access:
    """How to reach a server. With a broker, TLS is on if `tls` or any of its files is set."""

    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None  # a client certificate and its key, in one PEM file
    sasl_mechanism: SaslMechanism = "PLAIN"
    sasl_user: str | None = None  # SASL is on if this is set
    sasl_password: str | None = field(default=None, repr=False)
    oauth_token_url: str | None = None  # OAuth 2 is on if this is set
    oauth_client_id: str | None = None
    oauth_client_secret: str | None = field(default=None, repr=False)
    oauth_refresh_token: str | None = field(default=None, repr=False)
    oauth_scope: str | None = None
    sasl_extension: tuple[str, ...] = ()  # NAME=VALUE, sent to a broker with each token


@dataclass(frozen=True)
class SourceOptions:
    """How to reach a source and where to start in it. `Layout` says how to read a record."""

    access: Access = field(default_factory=Access)
    group: str = "streamnet"  # offsets are committed under it, for monitoring only
    start_at: Literal["earliest", "latest"] = "earliest"  # where there is no saved position
    reset_position: bool = False  # go on from `start_at` where the saved position is gone
    imap_password: str | None = field(default=None, repr=False)
    app_token: str | None = field(default=None, repr=False)  # for a Socrata portal
    poll_every: float | None = None  # seconds between looks at a mailbox or portal
    schema_registry: str | None = None  # its address, or several with commas between
    schema_registry_user: str | None = None
    schema_registry_password: str | None = field(default=None, repr=False)
    schema_registry_ca: Path | None = None  # in place of `access.tls_ca`


@dataclass(frozen=True)
class Rejected:
    """A record that could not be read as an event."""

    offset: int  # a record's offset, or a line's number
    reason: str  # one of a few fixed phrases, with nothing from the record in it
    detail: str  # the cause and the cure; it may quote the record
    value: bytes | None


@dataclass(frozen=True)
class Delivery:
    """Consecutive records of one partition. Each is an event, rejected or filtered."""

    partition: str
    events: Events  # in the order of arrival
    offsets: NDArray[np.int64]  # of the events
    rejected: Sequence[Rejected] = ()
    filtered: Mapping[str, int] = field(default_factory=dict)  # records by reason


@dataclass(frozen=True)
class Partition:
    """How far one partition has been read."""

    at_end: bool  # True only when the source has just confirmed that nothing more is waiting
    lag: int | None  # records not yet delivered, where that is known


@dataclass(frozen=True)
class Poll:
    """What one poll of a source brought, and the source's state after it."""

    deliveries: Sequence[Delivery]
    partitions: Mapping[str, Partition]  # all that are known, also while out of reach
    connected: bool = True
    finished: bool = False  # nothing more will ever come
    lost: int = 0  # records that the source no longer has, since the last poll
    # It has left its position, so these deliveries and later ones may repeat earlier records.
    restarted: bool = False


class LiveSource(Protocol):
    """A stream of events in partitions, which can be resumed from a saved position.

    Used from one thread. No method blocks for much longer than a poll's timeout. A source may also
    have a `usual_lateness`, such as "14d", for when the user gives none.
    """

    name: str  # which feed this is; it has no secret, and survives a change of broker address
    replays: bool  # whether records after a saved position come again after a crash

    def poll(self, timeout: float, paused: Set[str] = frozenset()) -> Poll:
        """Return whatever has arrived, waiting up to `timeout` seconds for anything.

        `paused` partitions deliver nothing. Raises `InputError` for what waiting cannot cure.
        """

    def position(self) -> Position:
        """Just after everything delivered so far, with any guess that must not change."""

    def commit(self, position: Position) -> None:
        """Tell the source that a position is saved. A failure is logged, never raised."""

    def close(self) -> None:
        """Release the source's connections, files and threads."""
