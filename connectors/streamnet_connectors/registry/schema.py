"""A registered schema, and what a format makes of the records that were written with it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from uuid import UUID

SchemaId = int | UUID


@dataclass(frozen=True)
class Schema:
    """A schema as the registry holds it, with all that it refers to."""

    kind: str  # AVRO, PROTOBUF or JSON
    text: str
    # The text of each schema that it needs, directly or not, by name. Each follows those it needs.
    references: dict[str, str]


class SchemaError(Exception):
    """A schema that is missing or unusable. The message reads on from "schema 7, which"."""


@dataclass(frozen=True)
class Mismatch:
    """A payload that its schema cannot decode."""

    cause: str


# Turns each payload into JSON.
PayloadReader = Callable[[Sequence[bytes]], Sequence[bytes | Mismatch]]
