"""Keeps a reader for each schema, and fetches new ones on a thread so that no outage blocks."""

import math
import threading
import time
from collections.abc import Collection
from importlib.util import find_spec

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import log
from streamnet_connectors.polled.retry import OutageError
from streamnet_connectors.registry.client import RegistryClient
from streamnet_connectors.registry.schema import PayloadReader, Schema, SchemaError, SchemaId

MOST_SCHEMAS = 1000  # kept at once, unless one batch needs more
RETRY_SECONDS = 1.0  # between requests to a registry that is down
MISSING_SECONDS = 30.0  # for which it is believed that a schema is missing or unusable
_SILENT_SECONDS = 3.0  # without an answer, after which the registry counts as out of reach
_WARN_EVERY = 300  # seconds between log lines about an outage


class SchemasPendingError(Exception):
    """Some records need a schema that has not come yet. They can be tried again."""


class SchemaCache:
    """The readers of the schemas that records have named. It is used from one thread.

    `wanted` has the field names that flags use, in lower case and without the names above them.
    """

    def __init__(self, client: RegistryClient, wanted: Collection[str]) -> None:
        self._client = client
        self._wanted = wanted
        self._readers: dict[SchemaId, PayloadReader | SchemaError] = {}
        self._thread: threading.Thread | None = None
        self._failure: Exception | None = None
        self._outage: str | None = None
        # The times are on the monotonic clock.
        self._asked_at = math.inf  # when the request under way was sent
        self._retry_at = -math.inf
        self._warned_at = -math.inf
        self._tidied_at = time.monotonic()

    @property
    def outage(self) -> str | None:
        """Why the schemas that were asked for do not come, if the registry is at fault."""
        silent = time.monotonic() - self._asked_at > _SILENT_SECONDS
        return self._outage or ("The schema registry does not answer." if silent else None)

    def readers(
        self, ids: Collection[SchemaId], timeout: float
    ) -> dict[SchemaId, PayloadReader | SchemaError]:
        """Return a reader for each schema, or why there is none, waiting up to `timeout` seconds.

        Raises `SchemasPendingError` after that, and `InputError` for what waiting cannot cure.
        """
        deadline = time.monotonic() + timeout
        while missing := [one for one in ids if one not in self._readers]:
            if self._failure:
                raise self._failure
            if not self._fetching:
                self._thread = threading.Thread(
                    target=self._fetch, args=(missing,), name="schemas", daemon=True
                )
                self._thread.start()
            assert self._thread
            self._thread.join(max(deadline - time.monotonic(), 0))
            if self._fetching:
                raise SchemasPendingError
        found = {one: self._readers[one] for one in ids}
        if not self._fetching:
            self._tidy()
        return found

    @property
    def _fetching(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def _tidy(self) -> None:
        """Forget the oldest schemas beyond the limit, and now and then those that were missing."""
        if time.monotonic() - self._tidied_at >= MISSING_SECONDS:
            self._tidied_at = time.monotonic()
            kept = self._readers.items()
            self._readers = {key: one for key, one in kept if not isinstance(one, SchemaError)}
        if len(self._readers) > MOST_SCHEMAS:
            self._readers = dict(list(self._readers.items())[-MOST_SCHEMAS:])

    def _fetch(self, ids: list[SchemaId]) -> None:
        """Make one attempt at each schema, up to the first outage."""
        time.sleep(max(self._retry_at - time.monotonic(), 0))
        try:
            for schema_id in ids:
                try:
                    self._readers[schema_id] = self._reader_for(self._ask(schema_id))
                except SchemaError as error:
                    self._readers[schema_id] = error.with_traceback(None)
        except OutageError as outage:
            self._outage = str(outage)
            self._retry_at = time.monotonic() + RETRY_SECONDS
            if time.monotonic() - self._warned_at >= _WARN_EVERY:
                self._warned_at = time.monotonic()
                log.warning("%s The records that need it wait.", outage)
        except Exception as error:  # `readers` raises it
            self._failure = error

    def _ask(self, schema_id: SchemaId) -> Schema:
        self._asked_at = time.monotonic()
        try:
            schema = self._client.schema(schema_id)
        except SchemaError:
            self._outage = None
            raise
        finally:
            self._asked_at = math.inf
        self._outage = None
        return schema

    def _reader_for(self, schema: Schema) -> PayloadReader:
        if schema.kind == "JSON":
            return list
        if schema.kind == "AVRO":
            from streamnet_connectors.registry.avro import AvroReader

            return AvroReader(schema, self._wanted)
        if schema.kind == "PROTOBUF":
            if not all(map(_is_installed, ("google.protobuf", "google.type", "grpc_tools"))):
                raise InputError(
                    "The topic has Protobuf records, which need the protobuf extra. Run: "
                    "pip install 'streamnet-hawkes[protobuf]'"
                )
            from streamnet_connectors.registry.protobuf import ProtobufReader

            return ProtobufReader(schema)
        raise SchemaError("is not Avro, Protobuf or JSON. Send one of those.")


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:
        return False
