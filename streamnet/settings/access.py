"""How a source is reached."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel

from streamnet.settings.kinds import ALL, KAFKA, LIVE, Flag, Length, Secret, Several, Token

_ANY = (*ALL, "worker")
_POLLED = "Mail and portals"
_REGISTRY = "Schema Registry"


class AccessSettings(BaseModel):
    group: Annotated[
        str,
        Flag(
            "The consumer group: it shows offsets, and shares shards among workers.",
            "NAME",
            "Kafka",
            KAFKA,
        ),
    ] = "streamnet"
    tls: Annotated[bool, Flag("Connect to Kafka with TLS.", "", "TLS", KAFKA)] = False
    tls_ca: Annotated[Path | None, Flag("Trust these certificates.", "FILE", "TLS", _ANY)] = None
    tls_cert: Annotated[
        Path | None, Flag("A client certificate and its key, as PEM.", "FILE", "TLS", _ANY)
    ] = None
    sasl_mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"],
        Flag(
            "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.",
            "NAME",
            "Kafka",
            KAFKA,
        ),
    ] = "PLAIN"
    sasl_user: Annotated[str | None, Flag("Sign in with SASL.", "NAME", "Kafka", KAFKA)] = None
    sasl_password: Annotated[
        Secret | None,
        Flag("Better set as STREAMNET_SASL_PASSWORD.", "SECRET", "Kafka", KAFKA, True),
    ] = None
    sasl_extension: Annotated[
        Several,
        Flag("Send this with the OAuth token. May be repeated.", "NAME=VALUE", "Kafka", KAFKA),
    ] = ()

    oauth_token_url: Annotated[
        str | None,
        Flag("Sign in to Kafka or IMAP with tokens from this endpoint.", "URL", "OAuth", _ANY),
    ] = None
    oauth_client_id: Annotated[
        str | None, Flag("The client that asks for them.", "ID", "OAuth", _ANY)
    ] = None
    oauth_client_secret: Annotated[
        Token | None,
        Flag("Better set as STREAMNET_OAUTH_CLIENT_SECRET.", "SECRET", "OAuth", _ANY, secret=True),
    ] = None
    oauth_refresh_token: Annotated[
        Token | None,
        Flag("Better set as STREAMNET_OAUTH_REFRESH_TOKEN.", "SECRET", "OAuth", _ANY, secret=True),
    ] = None
    oauth_scope: Annotated[
        str | None, Flag("The scopes to ask for, with spaces between.", "TEXT", "OAuth", _ANY)
    ] = None

    schema_registry: Annotated[
        str | None, Flag("Has the schemas of Avro and Protobuf records.", "URL", _REGISTRY, LIVE)
    ] = None
    schema_registry_user: Annotated[
        str | None, Flag("Its user, or its API key.", "NAME", _REGISTRY, LIVE)
    ] = None
    schema_registry_password: Annotated[
        Token | None,
        Flag("Better set as STREAMNET_SCHEMA_REGISTRY_PASSWORD.", "SECRET", _REGISTRY, LIVE, True),
    ] = None
    schema_registry_ca: Annotated[
        Path | None, Flag("Trust these certificates for it.", "FILE", _REGISTRY, LIVE)
    ] = None

    imap_password: Annotated[
        Secret | None,
        Flag("Better set as STREAMNET_IMAP_PASSWORD.", "SECRET", _POLLED, secret=True),
    ] = None
    app_token: Annotated[
        Token | None,
        Flag("For Socrata. Better set as STREAMNET_APP_TOKEN.", "SECRET", _POLLED, secret=True),
    ] = None
    poll_every: Annotated[
        Length | None,
        Flag("How often to look for news. Each source has its default.", "DURATION", _POLLED, LIVE),
    ] = None
