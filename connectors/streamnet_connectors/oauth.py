"""Gets OAuth 2 access tokens from a token endpoint (RFC 6749), and renews them in time."""

import base64
import math
import re
import ssl
import threading
import time
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from urllib.parse import quote_plus, urlencode, urlsplit

import msgspec

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import Access
from streamnet_connectors.tls import is_loopback, tls_context, untrusted
from streamnet_connectors.web import WebClient

_TIMEOUT = 8  # seconds of silence; a Kafka broker gives a login 10
_MAX_ANSWER_BYTES = 1 << 20
_RENEW_AT = 0.8  # of a token's lifetime, as in Kafka's own clients
_UNSTATED_LIFETIME = 300.0  # seconds, where the endpoint gives none
_RETRY_SECONDS = 5.0  # between failed renewals, while the old token holds
_TOKEN = re.compile(r"[!-~]+")  # a control character would end a field of the SASL message
_CURES = {
    "invalid_client": "Check --oauth-client-id and STREAMNET_OAUTH_CLIENT_SECRET.",
    "invalid_grant": "Check STREAMNET_OAUTH_REFRESH_TOKEN, which may have expired.",
    "invalid_scope": "Check --oauth-scope.",
    "invalid_request": "Check --oauth-scope and --oauth-client-id.",
    "unauthorized_client": "Allow the client this kind of grant.",
    "unsupported_grant_type": "Allow the client this kind of grant.",
}


class TokenUnavailableError(Exception):
    """No token can be had just now, and waiting may help. The message has no secret in it."""


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float | None = None  # seconds
    refresh_token: str | None = None


class _Refusal(msgspec.Struct):
    error: str


class TokenSource:
    """Access tokens for a refresh token if one is given, and else for the client's credentials.

    Threads may share one. Making it sends nothing, and raises `InputError` for unusable settings.
    """

    def __init__(self, access: Access) -> None:
        if not (access.oauth_token_url and access.oauth_client_id):
            raise InputError("OAuth needs --oauth-token-url and --oauth-client-id. Give both.")
        if not (access.oauth_client_secret or access.oauth_refresh_token):
            raise InputError(
                "OAuth needs STREAMNET_OAUTH_CLIENT_SECRET or STREAMNET_OAUTH_REFRESH_TOKEN. "
                "Set one, or both."
            )
        self._url = access.oauth_token_url
        self._client_id = access.oauth_client_id
        self._secret = access.oauth_client_secret
        self._scope = access.oauth_scope
        self._refresh_token = access.oauth_refresh_token
        self._host = _checked_host(self._url)
        # A server with a private authority often has a public identity provider.
        context = tls_context(access)
        context.load_default_certs()
        self._web = WebClient(
            context,
            local=is_loopback(urlsplit(self._url).hostname),
            timeout=_TIMEOUT,
            most_bytes=_MAX_ANSWER_BYTES,
        )
        self._secret_in_header = bool(self._secret)
        self._lock = threading.Lock()
        self._token = ""
        self._renew_at = -math.inf  # this and the next are on the monotonic clock
        self._expires_at = -math.inf

    def token(self) -> str:
        """Return a token that has not expired, asking for a new one when that is due.

        Raises `TokenUnavailableError` if waiting may help, and else `InputError`.
        """
        with self._lock:
            if time.monotonic() >= self._renew_at:
                try:
                    self._renew()
                except TokenUnavailableError:
                    if time.monotonic() >= self._expires_at:
                        raise
                    self._renew_at = min(time.monotonic() + _RETRY_SECONDS, self._expires_at)
            return self._token

    def discard(self) -> None:
        """Forget the present token, as when a server has refused it."""
        with self._lock:
            self._renew_at = -math.inf
            self._expires_at = -math.inf

    def _renew(self) -> None:
        asked = time.monotonic()
        status, body = self._post(self._secret_in_header)
        # Providers take the secret in a header or in the form, and do not say which.
        if status in (400, 401) and self._secret_in_header and not self._token:
            second = self._post(secret_in_header=False)
            self._secret_in_header = second[0] != 200
            if _refusal_code(second[1]) != "invalid_client":
                status, body = second
        grant = self._grant_in(status, body)
        lifetime = grant.expires_in or _UNSTATED_LIFETIME
        self._token = grant.access_token
        self._renew_at = asked + _RENEW_AT * lifetime
        self._expires_at = asked + lifetime
        if self._refresh_token and grant.refresh_token:
            self._refresh_token = grant.refresh_token

    def _post(self, secret_in_header: bool) -> tuple[int, bytes]:
        """Send one request for a token, and return the answer's status and body."""
        form = {"grant_type": "client_credentials"}
        if self._refresh_token:
            form = {"grant_type": "refresh_token", "refresh_token": self._refresh_token}
        if self._scope:
            form["scope"] = self._scope
        headers = {"Accept": "application/json"}
        if self._secret and secret_in_header:
            login = f"{quote_plus(self._client_id)}:{quote_plus(self._secret)}"
            headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        else:
            form["client_id"] = self._client_id
            if self._secret:
                form["client_secret"] = self._secret
        request = urllib.request.Request(self._url, urlencode(form).encode(), headers)
        try:
            return self._web.send(request)
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise untrusted(self._host, cause) from None
            raise TokenUnavailableError(
                f"The token endpoint at {self._host} does not answer ({type(cause).__name__})."
            ) from None

    def _grant_in(self, status: int, body: bytes) -> _Grant:
        """Parse an answer. No error repeats the provider's own words, which may quote a secret."""
        where = f"The token endpoint at {self._host}"
        if status in (408, 429) or status >= 500:
            raise TokenUnavailableError(f"{where} has no token just now (HTTP {status}).")
        if (code := _refusal_code(body)) in _CURES:
            raise InputError(f"{where} refused the login ({code}). {_CURES[code]}")
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            grant = msgspec.json.decode(body, type=_Grant, strict=False)
            if status == 200 and _TOKEN.fullmatch(grant.access_token):
                return grant
        problem = f"{where} answered HTTP {status} with no token."
        if self._token:  # the address has worked, so something stands in the endpoint's way
            raise TokenUnavailableError(problem)
        raise InputError(f"{problem} Check --oauth-token-url and the client's credentials.")


def _refusal_code(body: bytes) -> str:
    """Return the error code in an answer, or "" if it has none."""
    try:
        return msgspec.json.decode(body, type=_Refusal).error
    except (msgspec.DecodeError, UnicodeDecodeError):
        return ""


def _checked_host(url: str) -> str:
    """Return a token endpoint's host and port, and refuse one that would expose the secret."""
    try:
        parts = urlsplit(url)
        local = parts.scheme == "http" and is_loopback(parts.hostname)
        usable = (parts.scheme == "https" or local) and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or "@" in parts.netloc or not _TOKEN.fullmatch(url):
        raise InputError(
            "--oauth-token-url must be an https:// address with no user or password in it, "
            "like https://login.example.com/oauth2/token."
        )
    return parts.netloc
