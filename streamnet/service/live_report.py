"""The report's routes in a service."""

import hashlib
import threading
import weakref
from collections.abc import Callable

from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from streamnet.model.places import Places
from streamnet.results.result import Result
from streamnet.views.report.content import Content, content_of
from streamnet.views.report.page import page

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "frame-ancestors 'none'",  # the page itself holds the rest
}


class LiveReport:
    """Serves the report. Its content is made when someone asks, and once for each result."""

    def __init__(self, result: Callable[[], Result], places: Places) -> None:
        self._result = result
        self._places = places
        self._lock = threading.Lock()
        self._made: tuple[weakref.ref[Result], Content, str] | None = None

    def page(self, request: Request) -> Response:
        return HTMLResponse(b"".join(page(*self._latest())), headers=_HEADERS)

    def data(self, request: Request) -> Response:
        """Answer with the page's data, or with 304 if the caller has this version."""
        content, version = self._latest()
        headers = _HEADERS | {"ETag": version}
        if request.headers.get("if-none-match") == version:
            return Response(status_code=304, headers=headers)
        return Response(content.json, headers=headers, media_type="application/json")

    def _latest(self) -> tuple[Content, str]:
        """Return the latest result's content, and its version as an ETag."""
        with self._lock:
            result = self._result()
            if self._made is None or self._made[0]() is not result:
                content = content_of(result, self._places)
                version = f'"{hashlib.sha256(content.json).hexdigest()[:32]}"'
                self._made = weakref.ref(result), content, version
            return self._made[1:]
