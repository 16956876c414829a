"""Closed bins as they travel on the bins topic.

A message is compressed MessagePack, cut into records that each start with `_HEAD`.
"""

import struct
import zlib
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamnet.learn.window import LateEvents
from streamnet.model.bins import Bins
from streamnet.model.deliveries import Deliveries
from streamnet.model.errors import SettingsError
from streamnet.state.schema.deployment import (
    SavedConfig,
    WireArray,
    WireBins,
    WireChange,
    WireDeliveries,
    WireLateEvents,
    WireMessage,
)

FORMAT = 2
RECORD_BYTES = 500_000  # half of what a broker allows by default
_HEAD = struct.Struct("<H16sQII")  # format, deployment, message number, part, parts


@dataclass(frozen=True)
class BinMessage:
    """The bins that closed between two checkpoints of the intake."""

    follows: int  # the checksum of the message before
    names: list[str]  # of the nodes that first appear in it
    bins: Bins
    late: LateEvents
    # If set, the shards start afresh with this, and the bins are the feed's first.
    start: SavedConfig | None = None
    change: WireChange | None = None  # it comes before all the rest

    def packed(self) -> bytes:
        bins = WireBins(
            index=_to_wire(self.bins.index),
            known=_to_wire(self.bins.known),
            starts=_to_wire(self.bins.starts),
            nodes=_to_wire(self.bins.nodes),
            counts=_to_wire(self.bins.counts),
        )
        if sent := self.bins.deliveries:
            bins.deliveries = WireDeliveries(
                bins=_to_wire(sent.bins),
                sources=_to_wire(sent.sources),
                targets=_to_wire(sent.targets),
            )
        late = WireLateEvents(bins=_to_wire(self.late.bins), nodes=_to_wire(self.late.nodes))
        message = WireMessage(self.follows, self.names, bins, late, self.start, self.change)
        return zlib.compress(msgspec.msgpack.encode(message), 1)

    @classmethod
    def unpacked(cls, packed: bytes) -> "BinMessage":
        message = msgspec.msgpack.decode(zlib.decompress(packed), type=WireMessage)
        deliveries = None
        if sent := message.bins.deliveries:
            deliveries = Deliveries._make(map(_from_wire, (sent.bins, sent.sources, sent.targets)))
        bins = Bins(
            index=_from_wire(message.bins.index),
            known=_from_wire(message.bins.known),
            starts=_from_wire(message.bins.starts),
            nodes=_from_wire(message.bins.nodes),
            counts=_from_wire(message.bins.counts),
            deliveries=deliveries,
        )
        late = LateEvents(_from_wire(message.late.bins), _from_wire(message.late.nodes))
        return cls(message.follows, message.names, bins, late, message.start, message.change)


def _to_wire(array: NDArray[Any]) -> WireArray:
    return WireArray(array.dtype.str, array.tobytes())


def _from_wire(array: WireArray) -> NDArray[Any]:
    return np.frombuffer(array.content, array.dtype).copy()


def records_of(deployment: str, number: int, packed: bytes) -> list[bytes]:
    starts = range(0, len(packed), RECORD_BYTES)
    return [
        _HEAD.pack(FORMAT, bytes.fromhex(deployment), number, part, len(starts))
        + packed[start : start + RECORD_BYTES]
        for part, start in enumerate(starts)
    ]


def deployment_of(record: bytes) -> str | None:
    """Whose message a record is part of, or None if it is no part of a message.

    The head has no magic number, but text and the usual binary formats break these bounds.
    """
    if len(record) <= _HEAD.size:
        return None
    version, deployment, number, part, parts = _HEAD.unpack_from(record)
    plausible = 0 < version < 1 << 8 and 0 < number < 1 << 48 and part < parts < 1 << 24
    return deployment.hex() if plausible else None


@dataclass
class MessageReceiver:
    """Takes the records of one partition, and hands on each message once and in order."""

    deployment: str
    number: int = 0  # of the last message handed on
    checksum: int = 0
    beyond_gap: int | None = None  # the first message seen that is later than the one awaited
    _parts: dict[int, bytes] = field(default_factory=dict)

    @property
    def between_messages(self) -> bool:
        return not self._parts and self.beyond_gap is None

    def receive(self, record: bytes) -> BinMessage | None:
        if deployment_of(record) != self.deployment:
            return None  # a stray, or of an earlier deployment
        version, _, number, part, parts = _HEAD.unpack_from(record)
        if number <= self.number:
            return None  # sent again after a crash
        if version > FORMAT:
            raise SettingsError("The intake is of a later release. Upgrade the workers first.")
        if number > self.number + 1:
            self.beyond_gap = self.beyond_gap or number
            return None  # the intake may yet send the missing ones again, and then this one too
        self.beyond_gap = None
        self._parts[part] = record[_HEAD.size :]
        if len(self._parts) < parts:
            return None
        packed = b"".join(self._parts.pop(at) for at in range(parts))
        message = BinMessage.unpacked(packed)
        if message.follows != self.checksum:
            raise SettingsError(
                f"Message {number:,} does not follow the one that this shard has learnt, so the "
                "intake's state is older than the shards'. Restore the folder from one backup."
            )
        self.number, self.checksum = number, zlib.crc32(packed)
        return message
