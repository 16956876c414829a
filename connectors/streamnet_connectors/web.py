"""Sends HTTP requests that carry a secret, and so follow no redirect."""

import ssl
import urllib.request
from typing import Any
from urllib.error import HTTPError


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: Any, **more: Any) -> None:
        return None


class WebClient:
    """Sends each request only to its own address. If that is `local`, no proxy sees it either."""

    def __init__(self, context: ssl.SSLContext, *, local: bool, timeout: float, most_bytes: int):
        self._timeout = timeout
        self._most_bytes = most_bytes
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({} if local else None),
            urllib.request.HTTPSHandler(context=context),
            _NoRedirects,
        )

    def send(self, request: urllib.request.Request) -> tuple[int, bytes]:
        """Return the status and the first `most_bytes` of any answer, a refusal included.

        Raises `OSError` or `HTTPException` if there is none after `timeout` seconds of silence.
        """
        try:
            answer = self._opener.open(request, timeout=self._timeout)
        except HTTPError as refusal:
            answer = refusal
        with answer:
            return answer.status, answer.read(self._most_bytes)
