"""The service's routes. All are read-only."""

import base64
import hmac
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from streamnet.model.places import Places
from streamnet.results.changes import changes_table
from streamnet.results.summary import summarise
from streamnet.service.live_report import LiveReport
from streamnet.service.metrics import registry_for
from streamnet.service.status import ProcessStatus, Status

_STUCK_SECONDS = 600  # /healthz fails once the loop has not come round for this long
_INDEX = """streamnet

/              the report, kept up to date
/api/edges     who sets off whom, best evidence first (?limit=N, ?node=NAME)
/api/nodes     nodes, most influential first (?limit=N)
/api/changes   the edges that started or stopped, oldest first (?limit=N for the latest)
/api/summary   headline figures and settings
/api/forecast  each node's next count, most surprising first (?limit=N)
/api/spread    the extra events that one brings nearby, where nodes have places
/api/near_repeat  the Knox table, where events have places (?limit=N)
/api/drift     the latest ensemble-EM refit (?limit=N)
/metrics       for Prometheus
/healthz       whether the service is working
/readyz        whether it also reaches its source, learns, and keeps most of its feed
"""
Handler = Callable[[Request], Response]


@dataclass(frozen=True)
class AccessGuard:
    """Who may read the results. The health routes are open to all."""

    token: str | None = field(default=None, repr=False)
    # If set, requests must name one of these hosts. That keeps a web page from reading a service
    # on loopback by pointing a domain of its own at it.
    hosts: frozenset[str] = frozenset()

    def __call__(self, handler: Handler) -> Handler:
        def guarded(request: Request) -> Response:
            if self.token is not None and not _has_token(request, self.token):
                # A browser cannot send a bearer token, but it can ask for a password.
                browser = "text/html" in request.headers.get("accept", "")
                challenge = 'Basic realm="streamnet", charset="UTF-8"' if browser else "Bearer"
                raise HTTPException(
                    401,
                    "Send the token as Authorization: Bearer, or as the password of any user.",
                    {"WWW-Authenticate": challenge},
                )
            host = request.headers.get("host", "").lower()
            name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
            if self.hosts and name not in self.hosts:
                raise HTTPException(403, "Behind a proxy, set --token or --allow-anonymous.")
            return handler(request)

        return guarded


def _has_token(request: Request, token: str) -> bool:
    """Return whether the request carries the token, as a bearer token or as a password."""
    scheme, _, text = request.headers.get("authorization", "").partition(" ")
    given = text.strip().encode("latin-1")
    if scheme.lower() == "basic":
        try:
            given = base64.b64decode(given, validate=True).partition(b":")[2]
        except ValueError:
            return False
    return scheme.lower() in ("basic", "bearer") and hmac.compare_digest(given, token.encode())


def routes_for(
    status: Callable[[], Status],
    settings: Mapping[str, Any],
    top: int,
    guard: AccessGuard,
    places: Places,
) -> Starlette:
    """Return the application with all of a service's routes. `top` bounds the metrics' series."""

    def edges(request: Request) -> Response:
        frame = status().result.network.to_frame()
        if (node := request.query_params.get("node")) is not None:
            frame = frame.filter((frame["source"] == node) | (frame["target"] == node))
        return _json(_rows(frame, request))

    def nodes(request: Request) -> Response:
        return _json(_rows(status().result.network.nodes_frame(), request))

    def changes(request: Request) -> Response:
        table = changes_table(status().result)
        return _json(table.tail(_limit(request, len(table))).write_json())

    def summary(request: Request) -> Response:
        return JSONResponse(summarise(status().result, settings))

    def forecast(request: Request) -> Response:
        ahead = status().result.forecast
        return _json(_rows(ahead.table if ahead else pl.DataFrame(), request))

    def spread(request: Request) -> Response:
        found = status().result.spread
        return _json(_rows(found.table if found else pl.DataFrame(), request))

    def near_repeat(request: Request) -> Response:
        found = status().result.near_repeats
        return _json(_rows(found.table if found else pl.DataFrame(), request))

    def drift(request: Request) -> Response:
        tables = status().result.tables
        if "drift" not in tables:
            raise HTTPException(404, "No EM refit has finished. They run with --refit em.")
        by_drift = tables["drift"].sort("drift_spread", descending=True, nulls_last=True)
        nodes = _rows(by_drift, request)
        edges = _rows(tables["drift_edges"], request)
        return _json(f'{{"nodes":{nodes},"edges":{edges}}}')

    report = LiveReport(lambda: status().result, places)
    routes = [
        Route("/", guard(report.page)),
        Route("/api", guard(_with_query_keys((), lambda request: PlainTextResponse(_INDEX)))),
        Route("/api/report", guard(_with_query_keys((), report.data))),
        Route("/api/summary", guard(_with_query_keys((), summary))),
        Route("/api/edges", guard(_with_query_keys(("limit", "node"), edges))),
        *(
            Route(f"/api/{view.__name__}", guard(_with_query_keys(("limit",), view)))
            for view in (nodes, changes, forecast, spread, near_repeat, drift)
        ),
    ]
    return vital_routes(status, guard, top, routes, places)


def vital_routes(
    status: Callable[[], ProcessStatus],
    guard: AccessGuard,
    top: int = 0,
    more: Sequence[Route] = (),
    places: Places | None = None,
) -> Starlette:
    """Return an application with `more` and what a worker has too: metrics and health routes."""
    registry = registry_for(status, top, places)

    def metrics(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), headers={"Content-Type": content_type})

    def healthz(request: Request) -> Response:
        if time.monotonic() - status().beat > _STUCK_SECONDS:
            raise HTTPException(503, "The service has been stuck on one step for ten minutes.")
        return PlainTextResponse("ok\n")

    def readyz(request: Request) -> Response:
        if not status().connected:
            raise HTTPException(503, "The source cannot be reached.")
        if faults := status().trouble.faults:
            raise HTTPException(503, " ".join(faults.values()))
        return healthz(request)

    def refuse(request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)

    own = Route("/metrics", guard(metrics)), Route("/healthz", healthz), Route("/readyz", readyz)
    return Starlette(routes=[*more, *own], exception_handlers={HTTPException: refuse})


def _with_query_keys(keys: Sequence[str], handler: Handler) -> Handler:
    """Return `handler` behind a refusal of any query key that is repeated or not in `keys`.

    An answer that ignored a key would pass for a filtered one.
    """

    def strict(request: Request) -> Response:
        for key in request.query_params:
            if key not in keys:
                takes = f"takes only {', '.join(keys)}" if keys else "takes none"
                raise HTTPException(400, f"Unknown query key {key[:40]!r}. This route {takes}.")
        if len(request.query_params.multi_items()) > len(request.query_params):
            raise HTTPException(400, "A query key is repeated. Give each once.")
        return handler(request)

    return strict


def _rows(frame: pl.DataFrame, request: Request) -> str:
    """Return a frame's rows as a JSON array, up to the request's `limit`."""
    return frame.head(_limit(request, len(frame))).write_json()


def _limit(request: Request, rows: int) -> int:
    """Return how many of so many rows the request asks for."""
    limit = request.query_params.get("limit")
    if limit is None:
        return rows
    if not (limit.isascii() and limit.isdigit() and len(limit) < 19):
        raise HTTPException(400, "limit must be a whole number from 0 up.")
    return min(int(limit), rows)


def _json(text: str) -> Response:
    return Response(text, media_type="application/json")
