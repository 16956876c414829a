"""How a Kafka client signs in: with a password, an OAuth 2 token, or Amazon's IAM."""

import os
import re
from typing import Any, Protocol

from kafka import errors
from kafka.net.sasl.oauth import AbstractTokenProvider

from streamnet_connectors.errors import InputError
from streamnet_connectors.kafka.address import Topic
from streamnet_connectors.live import Access
from streamnet_connectors.oauth import TokenSource, TokenUnavailableError

_EXTENSION = re.compile(r"(?!auth=)([A-Za-z]+)=([ -~]+)")  # RFC 7628, section 3.1
_MSK_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com(?:\.cn)?:[0-9]+$")


class _Tokens(Protocol):
    def token(self) -> str: ...

    def discard(self) -> None: ...


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """Gives kafka-python the token for each new connection, and for each re-authentication."""

    def __init__(self, source: _Tokens, extensions: dict[str, str], cure: str) -> None:
        self.source = source
        self.cure = cure  # for a token that the broker refuses
        self._extensions = extensions

    def token(self) -> str:
        try:
            return self.source.token()
        except (InputError, TokenUnavailableError):
            # The library's background tasks survive only its own errors. Connecting again asks
            # `source` itself, and so reports the cause.
            raise errors.KafkaConnectionError("no token") from None

    def extensions(self) -> dict[str, str]:
        return self._extensions


def login_config(topic: Topic, access: Access) -> dict[str, Any]:
    """Return kafka-python's SASL settings, which are empty if no login is asked for."""
    if access.sasl_mechanism == "AWS_MSK_IAM":
        cure = "Check the AWS credentials, and that their policy allows kafka-cluster:Connect."
        return _bearer(TokenProvider(_MskSigner(topic), {}, cure))
    if access.sasl_mechanism == "OAUTHBEARER" or access.oauth_token_url:
        if access.sasl_user is not None:
            raise InputError("Kafka takes either --sasl-user or --oauth-token-url. Give one.")
        cure = "Check --oauth-scope, --sasl-extension, and the issuer and audience that it expects."
        return _bearer(TokenProvider(TokenSource(access), _extensions(access), cure))
    if (access.sasl_user is None) != (access.sasl_password is None):
        raise InputError("SASL needs both --sasl-user and STREAMNET_SASL_PASSWORD. Give both.")
    if access.sasl_user is None:
        return {}
    return {
        "sasl_mechanism": access.sasl_mechanism,
        "sasl_plain_username": access.sasl_user,
        "sasl_plain_password": access.sasl_password,
    }


def _bearer(provider: TokenProvider) -> dict[str, Any]:
    return {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": provider}


def _extensions(access: Access) -> dict[str, str]:
    found = [_EXTENSION.fullmatch(text) for text in access.sasl_extension]
    if not all(found):
        raise InputError("Write --sasl-extension as NAME=VALUE, like logicalCluster=lkc-abc123.")
    return {match[1]: match[2] for match in found if match}


class _MskSigner:
    """Tokens for Amazon MSK, signed with the credentials that Amazon's library finds."""

    def __init__(self, topic: Topic) -> None:
        try:
            from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        except ImportError:
            raise InputError(
                "AWS_MSK_IAM needs Amazon's signer. Install streamnet with its aws extra, as in: "
                "pip install '.[aws]'"
            ) from None
        self._sign = MSKAuthTokenProvider.generate_auth_token
        self._region = region_of(topic)

    def token(self) -> str:
        try:
            return str(self._sign(self._region)[0])
        except Exception as error:  # each of Amazon's ways to find credentials has its own errors
            raise TokenUnavailableError(
                f"Amazon's signer has no usable credentials ({type(error).__name__}). "
                "Check the role, AWS_PROFILE or AWS_ACCESS_KEY_ID."
            ) from None

    def discard(self) -> None:
        """Do nothing, since each token is signed afresh."""


def region_of(topic: Topic) -> str:
    """Return the AWS region of an MSK cluster, from its brokers' names or the environment."""
    in_names = [match[1] for server in topic.servers if (match := _MSK_HOST.search(server))]
    for region in (*in_names, os.environ.get("AWS_REGION"), os.environ.get("AWS_DEFAULT_REGION")):
        if region:
            return region
    raise InputError("The brokers' names do not show their AWS region. Set AWS_REGION.")
