"""Takes the Schema Registry's frame off keys and values, and returns what they hold as JSON.

A frame is a zero byte and a schema's id in four bytes, or a one and its GUID in sixteen. It comes
before the payload, or in a header of the record.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from uuid import UUID

import msgspec

from streamnet_connectors.decode.decoder import MAX_RECORD_BYTES
from streamnet_connectors.decode.fields import DropReason
from streamnet_connectors.registry.schema import Mismatch, PayloadReader, SchemaError, SchemaId

_ID_BYTES = 5
_GUID_BYTES = 17
_NO_ID = bytes(_ID_BYTES)  # no schema has the id 0, and a small binary number begins so
_JSON = msgspec.json.Decoder(msgspec.Raw)


@dataclass
class _Group:
    """The payloads that were written with one schema."""

    rows: list[int] = field(default_factory=list)
    payloads: list[bytes] = field(default_factory=list)


class FramedColumn:
    """The keys or the values of some records, of which any may be framed.

    `part` is "key" or "value". `headers` has the frame of each row that carries it in a header.
    """

    def __init__(self, part: str, cells: Sequence[bytes | None], headers: Mapping[int, bytes]):
        self._part = part
        self._cells = cells
        groups: defaultdict[bytes, _Group] = defaultdict(_Group)
        for row, cell in enumerate(cells):
            if cell is None or len(cell) > MAX_RECORD_BYTES:
                continue
            if row in headers:
                cell = headers[row] + cell
                size = _GUID_BYTES if cell[:1] == b"\x01" else _ID_BYTES
            else:
                size = _ID_BYTES  # a first byte of one is too common in binary keys to be a frame
            if cell[:1] == (b"\x00" if size == _ID_BYTES else b"\x01") and len(cell) >= size:
                group = groups[cell[:size]]
                group.rows.append(row)
                group.payloads.append(cell[size:])
        groups.pop(_NO_ID, None)
        self._groups = {_schema_id(frame): group for frame, group in groups.items()}

    @property
    def schema_ids(self) -> set[SchemaId]:
        """The schemas that the framed cells name."""
        return set(self._groups)

    @property
    def framed_rows(self) -> list[int]:
        """The rows whose cells are framed."""
        return [row for group in self._groups.values() for row in group.rows]

    def unframed(
        self, readers: Mapping[SchemaId, PayloadReader | SchemaError]
    ) -> tuple[Sequence[bytes | None], dict[int, DropReason]]:
        """Return the cells with JSON for each framed one, and by row why any stayed as it was.

        `readers` is empty if there is no registry. JSON is read even without its schema.
        """
        cells = list(self._cells)
        dropped: dict[int, DropReason] = {}
        for schema_id, group in self._groups.items():
            reader = readers.get(schema_id)
            if reader is None or isinstance(reader, SchemaError):
                no_schema = self._no_schema(schema_id, reader)
                for row, payload in zip(group.rows, group.payloads, strict=True):
                    if is_json(payload, only_object=self._part == "value"):
                        cells[row] = payload
                    else:
                        dropped[row] = no_schema
                continue
            for row, text in zip(group.rows, reader(group.payloads), strict=True):
                if isinstance(text, Mismatch):
                    dropped[row] = DropReason(
                        "does not fit its schema",
                        f"has a {self._part} that does not fit schema {schema_id}: {text.cause}. "
                        "Fix its sender, and check that --schema-registry is the producer's.",
                    )
                else:
                    cells[row] = text
        return cells, dropped

    def _no_schema(self, schema_id: SchemaId, error: SchemaError | None) -> DropReason:
        why = error or "only its registry has, as it is not JSON. Pass --schema-registry URL."
        return DropReason("no schema", f"has a {self._part} in schema {schema_id}, which {why}")


def may_be_framed(cells: Sequence[bytes | None]) -> bool:
    """Whether any cell begins with a zero byte. It is a quick test, for topics of plain JSON."""
    return min(filter(None, cells), default=b"{")[0] == 0


def is_json(text: bytes, *, only_object: bool) -> bool:
    """Whether some bytes are one JSON value, or one object."""
    if only_object and not text.lstrip().startswith(b"{"):
        return False
    try:
        _JSON.decode(text)
    except (msgspec.DecodeError, RecursionError):
        return False
    return True


def _schema_id(frame: bytes) -> SchemaId:
    return UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:])
