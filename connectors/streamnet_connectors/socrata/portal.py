"""Asks a portal for rows, over HTTP."""

import gzip
import io
import ssl
import time
import urllib.request
import zlib
from contextlib import suppress
from dataclasses import dataclass
from email.message import Message
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, urlencode, urlsplit

import msgspec

from streamnet_connectors.errors import InputError
from streamnet_connectors.live import SourceOptions
from streamnet_connectors.polled.retry import OutageError
from streamnet_connectors.socrata.address import SocrataDataset
from streamnet_connectors.socrata.query import Query
from streamnet_connectors.tls import is_loopback, tls_context, untrusted

MAX_ANSWER_BYTES = 128 << 20
_TIMEOUT = 120  # seconds of silence
_TOKEN = "X-App-Token"
_TRY_LATER = (202, 408, 429, 500, 502, 503, 504)  # 202 is a query that is still being worked out
_GONE = (404, 410)
_CURES = {
    400: "Check the column names, and any filter in the address.",
    401: "Check STREAMNET_APP_TOKEN, and that the dataset is public.",
    403: "Check STREAMNET_APP_TOKEN, and that the dataset is public.",
}


@dataclass(frozen=True)
class PortalResponse:
    """The rows that one query returned."""

    rows: list[dict[str, Any]]  # a row has no key for a null
    columns: list[str] | None  # a portal may leave them out if they are many


class _Redirects(urllib.request.HTTPRedirectHandler):
    """Never leaves TLS, and sends the token on only within one host and port."""

    def redirect_request(
        self, req: urllib.request.Request, fp: Any, code: int, msg: str, headers: Any, newurl: str
    ) -> urllib.request.Request | None:
        old = urlsplit(req.full_url)
        new = urlsplit(newurl)
        local = old.scheme == new.scheme and is_loopback(old.hostname) and is_loopback(new.hostname)
        if new.scheme != "https" and not local:
            raise InputError(
                f"{old.hostname} redirects to an address without TLS. Find the dataset's new "
                "https:// address."
            )
        following = super().redirect_request(req, fp, 302, msg, headers, newurl)
        if following and req.data:  # urllib would make a GET of it, without the query
            following.data = req.data
            following.add_header("Content-Type", "application/json")
        if following and old[:2] == new[:2]:
            following.unredirected_hdrs = dict(req.unredirected_hdrs)
        return following


class PortalClient:
    """Sends SoQL queries about one dataset, with any app token.

    SODA 3 needs a token, so it comes first only for an address of its own with one. Either API
    stands in for the other where that is gone.
    """

    def __init__(self, dataset: SocrataDataset, options: SourceOptions) -> None:
        token = options.app_token
        if token and not (token.isascii() and token.isprintable()):
            raise InputError("STREAMNET_APP_TOKEN has characters that no token has. Set it anew.")
        self._dataset = dataset
        self._token = token
        self._soda3 = dataset.soda3 and bool(token)
        self._has_answered = False
        self._host = urlsplit(dataset.origin).netloc
        # A proxy would carry a plain request for this machine, and its token, to another.
        direct = is_loopback(urlsplit(dataset.origin).hostname)
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({} if direct else None),
            urllib.request.HTTPSHandler(context=tls_context(options.access)),
            _Redirects,
        )

    def request(self, query: Query) -> PortalResponse:
        """Send one query. Raises `OutageError` if waiting may help, and else `InputError`."""
        status, headers, body = self._send_to_either(query)
        if status == 404 and self._has_answered:  # as for a moment while it is published anew
            raise OutageError(
                f"The {self._dataset} is not there just now (HTTP 404).", answered=True
            )
        if status in _TRY_LATER:
            doing = "is throttling requests" if status == 429 else "has no answer yet"
            token_helps = status == 429 and not self._token
            hint = " STREAMNET_APP_TOKEN raises the limit." if token_helps else ""
            message = f"{self._host} {doing} (HTTP {status}).{hint}"
            raise OutageError(message, answered=True, wait=_asked_wait(headers))
        if status != 200:
            cure = _CURES.get(status, "Check the address.")
            if status in _GONE and not self._token:
                cure += " If the portal has retired SODA 2, set STREAMNET_APP_TOKEN for SODA 3."
            raise InputError(
                f"The request for the {self._dataset} got HTTP {status}{self._reason(body)}. {cure}"
            )
        if headers.get("X-SODA2-Legacy-Types") == "true":
            raise InputError(
                f"The {self._dataset} has an old SODA 2.0 endpoint. Use its 2.1 endpoint, or "
                "download it as CSV."
            )
        try:
            rows = msgspec.json.decode(body, type=list[dict[str, Any]])
        except (ValueError, RecursionError, msgspec.DecodeError):
            # Such as a page about maintenance, or an answer that broke off.
            raise OutageError(f"{self._host} did not answer with a JSON list of rows.") from None
        self._has_answered = True
        with suppress(msgspec.DecodeError, UnicodeError):
            return PortalResponse(
                rows, msgspec.json.decode(headers["X-SODA2-Fields"] or "", type=list[str])
            )
        return PortalResponse(rows, None)

    def _send_to_either(self, query: Query) -> tuple[int, Message, bytes]:
        """Return the answer of the API in use, or change to the other if only that has one."""
        answer = self._send(query, self._soda3)
        if answer[0] in _GONE and self._token:
            other = self._send(query, not self._soda3)
            if other[0] == 200:
                self._soda3 = not self._soda3
            if other[0] == 200 or other[0] in _TRY_LATER:
                return other
        return answer

    def _send(self, query: Query, soda3: bool) -> tuple[int, Message, bytes]:
        dataset = self._dataset
        headers = {"Accept-Encoding": "gzip", "User-Agent": "streamnet"}
        if soda3:
            request = urllib.request.Request(
                f"{dataset.origin}/api/v3/views/{dataset.id}/query.json",
                msgspec.json.encode(query.body(dataset.filters)),
                headers | {"Content-Type": "application/json"},
            )
        else:
            parameters = urlencode(query.parameters(dataset.filters), quote_via=quote)
            url = f"{dataset.origin}/resource/{dataset.id}.json?{parameters}"
            request = urllib.request.Request(url, headers=headers)
        if self._token:
            request.add_unredirected_header(_TOKEN, self._token)
        try:
            try:
                response = self._opener.open(request, timeout=_TIMEOUT)
            except HTTPError as refusal:
                response = refusal
            with response:
                body = response.read(MAX_ANSWER_BYTES + 1)
            if response.headers.get("Content-Encoding") == "gzip" and len(body) <= MAX_ANSWER_BYTES:
                body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(MAX_ANSWER_BYTES + 1)
        except InputError:
            raise
        except (OSError, HTTPException, EOFError, ValueError, zlib.error) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise untrusted(self._host, cause) from None
            said = getattr(cause, "strerror", None) or type(error).__name__
            raise OutageError(f"{self._host} does not answer ({said}).") from None
        if len(body) > MAX_ANSWER_BYTES:
            raise InputError(
                f"{self._host} answered with over {MAX_ANSWER_BYTES:,} bytes. Check that --node "
                "and --id name short columns."
            )
        return response.status, response.headers, body

    def _reason(self, body: bytes) -> str:
        """The portal's own explanation, which may quote the token."""
        try:
            text = str(msgspec.json.decode(body)["message"])
        except (ValueError, RecursionError, msgspec.DecodeError, LookupError, TypeError):
            return ""
        text = text.replace(self._token, "…") if self._token else text
        return f" ({' '.join(text.split())[:300]})"


def _asked_wait(headers: Message) -> float:
    """Return the seconds that Retry-After asks for, as a number or a date, or else 0."""
    text = headers.get("Retry-After", "").strip()
    with suppress(ValueError, OverflowError, IndexError):
        return (
            int(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
        )
    return 0
