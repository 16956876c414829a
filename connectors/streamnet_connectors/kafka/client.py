"""Connects kafka-python's clients, and says why when that fails."""

import logging
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka import internals
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.login import login_config
from streamnet_connectors.live import Access
from streamnet_connectors.oauth import TokenUnavailableError
from streamnet_connectors.tls import tls_context

TIMEOUT_MS = 10_000
_DIAGNOSIS_MS = 3000  # that each broker is given, in looking for the cause of a failure
_QUICK_CLOSE: dict[Any, dict[str, Any]] = {
    KafkaAdminClient: {},
    KafkaConsumer: {"autocommit": False, "timeout_ms": 2000},  # time to leave a group
    KafkaProducer: {"timeout": 1},
}


class UnreachableError(Exception):
    """A failure that waiting may cure. The message is a sentence with no secret in it."""


def client_config(topic: Topic, access: Access) -> dict[str, Any]:
    """Return kafka-python's settings for a topic's brokers, with TLS and SASL as asked."""
    # The library logs every retry as an error, and whole requests when debugging.
    if not logging.getLogger("kafka").level:
        logging.getLogger("kafka").setLevel(logging.CRITICAL)
    iam = access.sasl_mechanism == "AWS_MSK_IAM"  # which MSK offers only over TLS
    tls = bool(access.tls or access.tls_ca or access.tls_cert or iam)
    config: dict[str, Any] = {
        "bootstrap_servers": list(topic.servers),
        "client_id": "streamnet",
        "security_protocol": "SSL" if tls else "PLAINTEXT",
        "reconnect_backoff_max_ms": 1000,
    }
    if tls:
        config["ssl_context"] = tls_context(access)
    if login := login_config(topic, access):
        config |= login | {"security_protocol": f"SASL_{config['security_protocol']}"}
    return config


def connect(kind: Callable[..., Any], config: dict[str, Any], **more: Any) -> Any:
    """Make a client of a `kind`: a consumer, a producer or an admin client.

    Raises `UnreachableError` if waiting may help, and else `InputError`.
    """
    internals.use_compiled_crc32c()
    # Given every server, the library may spend all its time on one that hangs.
    start = {"bootstrap_servers": [_answering_server(config)], "bootstrap_timeout_ms": TIMEOUT_MS}
    try:
        return internals.make_client(kind, config | start | more)
    except errors.KafkaError as error:
        raise explain(error, config) from None


@contextmanager
def connected(kind: Callable[..., Any], config: dict[str, Any], **more: Any) -> Iterator[Any]:
    """Yield a client as `connect` makes it, and close it. A lost connection is given its cause."""
    client = connect(kind, config, **more)
    try:
        yield client
    except (errors.RetriableError, errors.SaslAuthenticationFailedError) as error:
        if isinstance(error, errors.CorruptRecordError):
            raise
        raise _diagnosed(error, internals.metadata_of(client).brokers(), config) from None
    finally:
        client.close(**_QUICK_CLOSE[kind])


def _answering_server(config: dict[str, Any]) -> str:
    """Return one of the named servers that lets this user in, or raise why none does."""
    servers: list[str] = config["bootstrap_servers"]
    failures = []
    for server in random.sample(servers, len(servers)):
        if not (failure := _failure_at(server, config, TIMEOUT_MS)):
            return server
        failures.append(explain(failure, config))
    raise next((error for error in failures if isinstance(error, InputError)), failures[0])


def _failure_at(server: str, config: dict[str, Any], timeout_ms: int) -> Exception | None:
    """Return why one server cannot be connected to, or None if it can."""
    provider = config.get("sasl_oauth_token_provider")
    for is_last in (not provider, True):
        try:
            if provider:
                provider.source.token()
        except TokenUnavailableError as error:
            raise UnreachableError(str(error)) from None
        try:
            internals.try_connection(server, config, timeout_ms)
        except Exception as error:  # whatever answers on the port decides what is raised
            if is_last or not isinstance(error, errors.SaslAuthenticationFailedError):
                return error
            assert provider
            provider.source.discard()  # it may have been revoked, so a new one gets a try
        else:
            break
    return None


def _diagnosed(error: Exception, brokers: list[Any], config: dict[str, Any]) -> Exception:
    """Return the error to report for a failed request, after trying each advertised broker."""
    for broker in sorted(brokers, key=lambda broker: broker.node_id):
        host = f"[{broker.host}]" if ":" in broker.host else broker.host
        server = f"{host}:{broker.port}"
        if not (failure := _failure_at(server, config, _DIAGNOSIS_MS)):
            continue
        cause = explain(failure, config | {"bootstrap_servers": [server]})
        if isinstance(cause, InputError) or server in config["bootstrap_servers"]:
            return cause
        return UnreachableError(
            f"{_where(config)} sends its clients to broker {broker.node_id} at {server}, which "
            "does not answer. If that broker is running, check its advertised.listeners."
        )
    return UnreachableError(f"{_where(config)} failed a request ({type(error).__name__}).")


def _where(config: dict[str, Any]) -> str:
    return f"Kafka at {','.join(config['bootstrap_servers'])}"


def explain(error: Exception, config: dict[str, Any]) -> InputError | UnreachableError:
    """Turn a client's error into one that names the cause and the cure.

    The broker's own words are left out, as they may repeat a credential.
    """
    where = _where(config)
    text = str(error)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        cause = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        return InputError(
            f"{where} has a certificate that is not trusted ({cause}). Pass its authority's "
            "certificate as --tls-ca, and use a host name that the certificate lists."
        )
    if any(f"ALERT_{word}" in text for word in ("CERTIFICATE", "UNKNOWN_CA", "BAD_CERTIFICATE")):
        return InputError(f"{where} wants a client certificate that it trusts. Check --tls-cert.")
    refused = isinstance(error, errors.SaslAuthenticationFailedError)
    if refused and (provider := config.get("sasl_oauth_token_provider")):
        return InputError(f"{where} refused the token. {provider.cure}")
    # Some brokers refuse inside a SCRAM reply, which the library then fails to parse.
    unparsed = "SCRAM" in config.get("sasl_mechanism", "") and isinstance(error, KeyError)
    if refused or unparsed:
        return InputError(
            f"{where} refused the user or password. "
            "Check --sasl-user, STREAMNET_SASL_PASSWORD and --sasl-mechanism."
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
        return InputError(
            f"{where} does not offer SASL {config.get('sasl_mechanism')} on this port. "
            "Check the port and --sasl-mechanism."
        )
    if isinstance(error, errors.TopicAuthorizationFailedError):
        return InputError(
            f"{where} denies this user the topic. Its ACLs must allow Read on a topic that is "
            "read, and Write on one that is written."
        )
    if isinstance(error, errors.AuthorizationError):
        return InputError(f"{where} denies access ({type(error).__name__}). Check the user's ACLs.")
    return UnreachableError(
        f"{where} does not answer ({type(error).__name__}). "
        "Check that it is running, and whether it needs --tls or --sasl-user."
    )
