"""Connects kafka-python's clients, and says why when that fails."""

import logging
from collections.abc import Callable
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.kafka.checksum import use_compiled_crc32c
from streamnet_connectors.live import Access
from streamnet_connectors.tls import tls_context

TIMEOUT_MS = 10_000


class UnreachableError(Exception):
    """A failure that waiting may cure. The message is a sentence with no secret in it."""


def client_config(topic: Topic, access: Access) -> dict[str, Any]:
    """Return kafka-python's settings for a topic's brokers, with TLS and SASL as asked."""
    # The library logs every retry as an error, and whole requests when debugging.
    if not logging.getLogger("kafka").level:
        logging.getLogger("kafka").setLevel(logging.CRITICAL)
    tls = bool(access.tls or access.tls_ca or access.tls_cert)
    config: dict[str, Any] = {
        "bootstrap_servers": list(topic.servers),
        "client_id": "streamnet",
        "security_protocol": "SSL" if tls else "PLAINTEXT",
        "reconnect_backoff_max_ms": 1000,
    }
    if tls:
        config["ssl_context"] = tls_context(access)
    if (access.sasl_user is None) != (access.sasl_password is None):
        raise InputError("SASL needs both --sasl-user and STREAMNET_SASL_PASSWORD. Give both.")
    if access.sasl_user is not None:
        config |= {
            "security_protocol": f"SASL_{config['security_protocol']}",
            "sasl_mechanism": access.sasl_mechanism,
            "sasl_plain_username": access.sasl_user,
            "sasl_plain_password": access.sasl_password,
        }
    return config


def connect(kind: Callable[..., Any], config: dict[str, Any], **more: Any) -> Any:
    """Make a client of a `kind`: a consumer, a producer or an admin client.

    Raises `UnreachableError` if waiting may help, and else `InputError`.
    """
    use_compiled_crc32c()
    _probe(config)
    made = []

    def make_client(**settings: Any) -> Any:
        made.append(KafkaNetClient(**settings))
        # The library does not pass this option on, and a reader must never make its topic.
        made[-1].cluster.config["allow_auto_create_topics"] = False
        return made[-1]

    try:
        return kind(**config, **more, bootstrap_timeout_ms=TIMEOUT_MS, kafka_client=make_client)
    except errors.KafkaError as error:
        for client in made:  # a constructor that fails leaves its thread running
            client.close()
        raise explain(error, config) from None


def _probe(config: dict[str, Any]) -> None:
    """Tries each broker once, since the clients report every failure to start as a timeout."""
    net = NetworkSelector()
    manager = KafkaConnectionManager(net, **config)

    async def connect_to(node: str) -> None:
        await manager.get_connection(node, timeout_ms=TIMEOUT_MS, refresh_metadata_on_err=False)

    failures = []
    try:
        for broker in manager.cluster.bootstrap_brokers():
            try:
                net.run(connect_to, broker.node_id)
            except Exception as error:  # whatever answers on the port decides what is raised
                failures.append(explain(error, config))
            else:
                return
    finally:
        manager.close()
        net.close()
    raise next((error for error in failures if isinstance(error, InputError)), failures[0])


def explain(error: Exception, config: dict[str, Any]) -> InputError | UnreachableError:
    """Turn a client's error into one that names the cause and the cure.

    The broker's own words are left out, as they may repeat a credential.
    """
    where = f"Kafka at {','.join(config['bootstrap_servers'])}"
    text = str(error)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        cause = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        return InputError(
            f"{where} has a certificate that is not trusted ({cause}). Pass its authority's "
            "certificate as --tls-ca, and use a host name that the certificate lists."
        )
    if any(f"ALERT_{word}" in text for word in ("CERTIFICATE", "UNKNOWN_CA", "BAD_CERTIFICATE")):
        return InputError(f"{where} wants a client certificate that it trusts. Check --tls-cert.")
    # Some brokers refuse inside a SCRAM reply, which the library then fails to parse.
    unparsed = "SCRAM" in config.get("sasl_mechanism", "") and isinstance(error, KeyError)
    if unparsed or isinstance(error, errors.SaslAuthenticationFailedError):
        return InputError(
            f"{where} refused the user or password. "
            "Check --sasl-user, STREAMNET_SASL_PASSWORD and --sasl-mechanism."
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
        return InputError(
            f"{where} does not offer SASL {config.get('sasl_mechanism')} on this port. "
            "Check the port and --sasl-mechanism."
        )
    if isinstance(error, errors.AuthorizationError):
        return InputError(f"{where} denies access ({type(error).__name__}). Check the user's ACLs.")
    return UnreachableError(
        f"{where} does not answer ({type(error).__name__}). "
        "Check that it is running, and whether it needs --tls or --sasl-user."
    )
