"""Asks a Schema Registry for schemas, through Confluent's REST API."""

import base64
import re
import ssl
import urllib.request
from dataclasses import replace
from http.client import HTTPException
from urllib.parse import quote, urlsplit

import msgspec

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import SourceOptions
from streamnet_connectors.polled.retry import OutageError
from streamnet_connectors.registry.schema import Schema, SchemaError, SchemaId
from streamnet_connectors.tls import is_loopback, tls_context
from streamnet_connectors.web import WebClient
from streamnet_connectors.wording import quoted

MOST_REFERENCES = 200  # of one schema, counting the indirect ones
_MAX_ANSWER_BYTES = 16 << 20
_TIMEOUT = 10  # seconds of silence
_NOT_REGISTERED = (40401, 40402, 40403)  # the API's codes for no such subject, version or schema


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Answer(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None  # left out for Avro
    references: list[_Reference] | None = None


class _Refusal(msgspec.Struct):
    error_code: int


class RegistryClient:
    """Fetches schemas from one registry, which may have several addresses.

    No message quotes the registry, which might repeat the login.
    """

    def __init__(self, addresses: str, options: SourceOptions) -> None:
        self._urls = [_checked_url(url.strip()) for url in addresses.split(",")]
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        user = options.schema_registry_user
        password = options.schema_registry_password
        if bool(user) != bool(password):
            raise InputError(
                "The registry's login needs --schema-registry-user and "
                "STREAMNET_SCHEMA_REGISTRY_PASSWORD. Give both."
            )
        if user:
            login = f"{user}:{password}".encode(errors="surrogateescape")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        direct = all(is_loopback(urlsplit(url).hostname) for url in self._urls)
        self._web = WebClient(
            _context(options), local=direct, timeout=_TIMEOUT, most_bytes=_MAX_ANSWER_BYTES
        )

    def schema(self, schema_id: SchemaId) -> Schema:
        """Fetch a schema and all that it refers to.

        Raises `SchemaError` if the registry says that it has none, `OutageError` if waiting may
        help, and `InputError` for a refused login or an untrusted certificate.
        """
        by = "ids" if isinstance(schema_id, int) else "guids"
        answer = self._ask(f"/schemas/{by}/{schema_id}")
        if answer is None:
            raise SchemaError(
                "the registry does not have. Check that --schema-registry is the producer's."
            )
        references: dict[str, str] = {}
        self._add_references(answer, references, set())
        return Schema(answer.schema_type or "AVRO", answer.schema, references)

    def _add_references(self, schema: _Answer, found: dict[str, str], seen: set[str]) -> None:
        """Add the texts that a schema refers to, each after those that it refers to in turn."""
        if schema.schema_type == "JSON":  # its records are read without it
            return
        for reference in schema.references or ():
            if reference.name in seen:
                continue
            seen.add(reference.name)
            if len(seen) > MOST_REFERENCES:
                raise SchemaError(f"refers to over {MOST_REFERENCES} others. Make it smaller.")
            subject = quote(reference.subject, safe="")
            # Old records still need a version that was soft-deleted since.
            answer = self._ask(f"/subjects/{subject}/versions/{reference.version}?deleted=true")
            if answer is None:
                raise SchemaError(
                    f"refers to version {reference.version} of {quoted(reference.subject)}. The "
                    "registry does not have that: register it again."
                )
            self._add_references(answer, found, seen)
            found[reference.name] = answer.schema

    def _ask(self, path: str) -> _Answer | None:
        """Try each address in turn, beginning with the last that answered."""
        for _ in self._urls[1:]:
            try:
                return self._ask_at(self._urls[0], path)
            except OutageError:
                self._urls.append(self._urls.pop(0))
        return self._ask_at(self._urls[0], path)

    def _ask_at(self, url: str, path: str) -> _Answer | None:
        """Return the schema at a path, or None if the registry itself says that there is none."""
        host = urlsplit(url).netloc
        status, body = self._get(url + path, host)
        if status in (401, 403):
            raise InputError(
                f"The schema registry at {host} refused the request (HTTP {status}). Check "
                "--schema-registry-user and STREAMNET_SCHEMA_REGISTRY_PASSWORD, and that this user "
                "may read the topic's subjects."
            )
        try:
            if status == 200:
                return msgspec.json.decode(body, type=_Answer)
            # A bare 404 comes from a proxy or a wrong path, and says nothing about the schema.
            refusal = msgspec.json.decode(body, type=_Refusal)
            if status == 404 and refusal.error_code in _NOT_REGISTERED:
                return None
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            pass
        raise OutageError(f"The schema registry at {host} answered HTTP {status} with no schema.")

    def _get(self, url: str, host: str) -> tuple[int, bytes]:
        request = urllib.request.Request(url, headers=self._headers)
        try:
            return self._web.send(request)
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise InputError(
                    f"The certificate of the schema registry at {host} is not trusted "
                    f"({cause.verify_message.rstrip('.')}). Check the host name, or give its "
                    "authority with --schema-registry-ca."
                ) from None
            said = getattr(cause, "strerror", None) or type(cause).__name__
            raise OutageError(f"The schema registry at {host} does not answer ({said}).") from None


def _context(options: SourceOptions) -> ssl.SSLContext:
    """Return the broker's TLS settings, but with the registry's own authority if it has one."""
    if not (authority := options.schema_registry_ca):
        return tls_context(options.access)
    try:
        return tls_context(replace(options.access, tls_ca=authority))
    except InputError as error:
        raise InputError(str(error).replace("--tls-ca", "--schema-registry-ca")) from None


def _checked_url(url: str) -> str:
    """Return a registry's address without a last slash. No message repeats a wrong one."""
    if "@" in url:
        raise InputError(
            "--schema-registry holds a user or password. Take them out, pass "
            "--schema-registry-user, and set STREAMNET_SCHEMA_REGISTRY_PASSWORD."
        )
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or re.search(r"[^!-~]|[?#]", url):
        raise InputError(
            "--schema-registry is not an address like https://registry.example.org:8081. Write it "
            "so, with commas between several."
        )
    return url.rstrip("/")
