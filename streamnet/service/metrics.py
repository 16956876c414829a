"""The service's status as Prometheus metrics.

They are made afresh for each scrape, so a node or edge that leaves the top has no series left.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import get_args

import numpy as np
import polars as pl
from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from streamnet.model.durations import SECOND
from streamnet.model.network import Network, with_evidence
from streamnet.model.places import Places
from streamnet.results.changes import fresh_changes
from streamnet.results.hot_spots import hot_spots
from streamnet.results.result import Result
from streamnet.service.status import ProcessStatus, Status, Trouble, TroubleKind

_MOST_PARTITIONS = 256  # only those that lag the most get a series
_BOUNDS = {  # the help text of an estimate and of its interval's ends, by the metric's suffix
    "": "{}",
    "_low": "The low end of the 95% interval for: {}",
    "_high": "The high end of the 95% interval for: {}",
}
Rows = Iterable[Sequence[str | float | None]]


def registry_for(
    status: Callable[[], ProcessStatus], top: int, places: Places | None = None
) -> CollectorRegistry:
    """Return a registry that reads `status` at each scrape, and shows the `top` nodes and edges."""
    registry = CollectorRegistry()
    registry.register(_Metrics(status, top, places or Places()))
    ProcessCollector(registry=registry)
    return registry


class _Metrics(Collector):
    """Collects the metrics. Those of a result are made once, and kept until it is replaced."""

    def __init__(self, status: Callable[[], ProcessStatus], top: int, places: Places) -> None:
        self._places = places
        self._status = status
        self._top = top
        self._shown: tuple[Result, list[Metric]] | None = None

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        shown = self._shown
        if isinstance(status, Status):
            if shown is None or shown[0] is not status.result:
                self._shown = shown = (
                    status.result,
                    [
                        *_network(status.result, self._top),
                        *_changes(status.result, self._top),
                        *_checks_and_forecast(status.result, self._top),
                        *_places(status.result, self._places, self._top),
                    ],
                )
            yield from shown[1]
            yield from _stream(status)
            yield from _trouble(status.trouble, status.partitions)
        yield from _process(status)


def _metric(name: str, help: str, rows: Rows | float | None, *labels: str) -> Metric:
    """Return a counter if the name ends in _total, and otherwise a gauge.

    A row is its labels and then its value. A value of None gives no series.
    """
    family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = family(f"streamnet_{name}", help, labels=labels)
    for *names, value in rows if isinstance(rows, Iterable) else [[rows]]:
        if value is not None:
            metric.add_metric([str(name) for name in names], float(value))
    return metric


def _network(result: Result, top: int) -> Iterator[Metric]:
    network = result.network
    yield _metric("events_total", "Events in the closed bins that were learnt.", result.events)
    yield _metric("nodes", "Nodes that have been seen and have not retired.", len(network.nodes))
    yield _metric(
        "spectral_radius", "From 1 up, bursts would never die out.", network.spectral_radius
    )
    yield _metric(
        "triggered_ratio", "Share of events put down to earlier ones.", network.triggered_share
    )
    yield _metric(
        "log_likelihood",
        "One-step predictive log-likelihood, summed over all bins.",
        result.log_likelihood,
    )
    yield _metric("outages", "Feed-wide silences taken for missing data.", len(result.outages))

    edges = with_evidence(network).to_frame()
    marked = int(edges["significant"].sum())
    yield _metric("significant_edges", "Edges marked at the false-discovery rate.", marked)
    edges = edges[np.flatnonzero(edges["active"].to_numpy())]
    leaders = _leaders(network, top)
    influence = _influence(leaders, edges)
    significant = edges[np.flatnonzero(edges["significant"].to_numpy())]
    yield _metric(
        "node_significant_edges",
        "Significant edges from a top influencer.",
        leaders["node", "significant_edges"].rows(),
        "node",
    )
    for suffix, help in _BOUNDS.items():
        yield _metric(
            f"node_influence{suffix}",
            help.format("Other nodes' events put down to a top influencer."),
            influence[suffix],
            "node",
        )
        yield _metric(
            f"edge_weight{suffix}",
            help.format("Extra target events per source event, for a top significant edge."),
            significant.head(top)["source", "target", suffix[1:] or "weight"].rows(),
            "source",
            "target",
        )
    for name, column, help in (
        ("edge_delay_seconds", "delay_seconds", "The median wait for a reaction"),
        ("edge_messages", "messages", "Messages from the source to the target"),
    ):
        if column in edges.columns:
            rows = significant.head(top)["source", "target", column].rows()
            yield _metric(name, f"{help}, for a top significant edge.", rows, "source", "target")
    if (drift := result.tables.get("drift")) is not None:
        drift = drift.drop_nulls("drift_spread").sort("drift_spread", descending=True).head(top)
        yield _metric(
            "node_drift_spread",
            "Standard deviation of the log background in the latest EM refit, where it is largest.",
            drift["node", "drift_spread"].rows(),
            "node",
        )
        yield _metric(
            "node_triggered_ratio",
            "Share of those nodes' events that is triggered, once their drift is allowed for.",
            drift["node", "triggered_share"].rows(),
            "node",
        )


def _changes(result: Result, top: int) -> Iterator[Metric]:
    started = int(result.changes.started.sum())
    counts = ("started", started), ("stopped", len(result.changes.bin) - started)
    yield _metric("edge_changes", "Changes of the present nodes' edges so far.", counts, "change")
    labels = "source", "target", "change"
    fresh = [(*row, 1) for row in fresh_changes(result).head(top).select(labels).rows()]
    yield _metric("edge_changed", "1 for an edge that changed in the last week.", fresh, *labels)


def _checks_and_forecast(result: Result, top: int) -> Iterator[Metric]:
    checks = [verdict for verdict in result.verdicts if verdict.ok is not None]
    passed = [(verdict.check, verdict.ok) for verdict in checks]
    yield _metric("fit_check_ok", "1 while the model passes this check.", passed, "check")
    if not result.forecast:
        return
    table = result.forecast.table
    busiest = np.argsort(-table["expected"].to_numpy(), kind="stable")[:top]
    shown = table[np.union1d(busiest, np.arange(min(top, len(table))))]
    for suffix, help in _BOUNDS.items():
        yield _metric(
            f"node_forecast_events{suffix}",
            help.format(
                "Events over the next horizon, for the busiest and most surprising nodes."
            ).replace("95%", "90%"),
            shown["node", suffix[1:] or "expected"].rows(),
            "node",
        )
    yield _metric(
        "node_surprise",
        "-log10 of the chance of so many events in the last horizon, where that is least.",
        table.head(top)["node", "surprise"].rows(),
        "node",
    )


def _places(result: Result, places: Places, top: int) -> Iterator[Metric]:
    if not (places.grid or len(places.names)):
        return
    spots = hot_spots(result, places)
    yield _metric(
        "hot_spot_forecast_events",
        "Events over the next horizon, for the places with the highest forecasts.",
        [
            (node, f"{latitude:.5f}", f"{longitude:.5f}", expected)
            for node, latitude, longitude, expected in spots.head(top)[
                "node", "latitude", "longitude", "expected"
            ].rows()
        ],
        "node",
        "latitude",
        "longitude",
    )
    yield _metric(
        "rising_places", "Places far above their last forecast.", int(spots["rising"].sum())
    )


def _leaders(network: Network, top: int) -> pl.DataFrame:
    """Return the first nodes of the API that have influence, or none if no edge is significant.

    A node's own edges need not be, or its series would come and go with a test's verdict.
    """
    nodes = network.nodes_frame()
    if not nodes["significant_edges"].to_numpy().any():
        return nodes.clear()
    return nodes[np.flatnonzero(nodes["influence"].to_numpy() > 0)[:top]]


def _influence(nodes: pl.DataFrame, edges: pl.DataFrame) -> dict[str, Rows]:
    """Return the rows of these nodes' influence, by suffix.

    A bound puts each edge at that end of its interval. A Polars filter, group or join would wait
    for its threads, which is slow when cores are busy.
    """
    leaders = dict(zip(nodes["node"], nodes["influence"], strict=True))
    low = dict.fromkeys(leaders, 0.0)
    high = dict.fromkeys(leaders, 0.0)
    columns = (edges[name].to_list() for name in ("source", "events", "weight", "low", "high"))
    for source, events, weight, least, most in zip(*columns, strict=True):
        if source in leaders and weight > 0:
            low[source] += events * least / weight
            high[source] += events * most / weight
    return {"": leaders.items(), "_low": low.items(), "_high": high.items()}


def _stream(status: Status) -> Iterator[Metric]:
    yield _metric(
        "records_total", "Records, by what became of them.", status.outcomes.items(), "outcome"
    )
    yield _metric("pending_events", "Events read but not yet learnt.", status.pending)
    yield _metric(
        "lost_records_total", "Records that expired unread, or that a broker lost.", status.lost
    )
    until = status.closed_until
    lag = None if until is None else time.time() - until
    yield _metric("watermark_lag_seconds", "From the end of the last closed bin to now.", lag)
    if status.shard_lags:
        behind = enumerate(status.shard_lags)
        yield _metric(
            "shard_lag_events", "Closed events that a shard has yet to learn.", behind, "shard"
        )


def _trouble(trouble: Trouble, partitions: Sequence[str]) -> Iterator[Metric]:
    yield _metric(
        "trouble",
        "1 while nothing is learnt, or much of the feed is late or rejected.",
        [(kind, kind in trouble.faults) for kind in get_args(TroubleKind)],
        "kind",
    )
    behind = dict.fromkeys(partitions, 0) | dict(trouble.slow_partitions)
    slowest = sorted(behind, key=lambda name: -behind[name])[:_MOST_PARTITIONS]
    yield _metric(
        "slow_clock_seconds",
        "How far a partition is behind the others if its clock seems wrong, and otherwise 0.",
        [(name, behind[name] / SECOND) for name in slowest],
        "partition",
    )
    yield _metric(
        "lateness_needed_seconds",
        "The lateness that would keep 99% of the recent events, or 0 if the present one will do.",
        (trouble.lateness_needed or 0) / SECOND,
    )


def _process(status: ProcessStatus) -> Iterator[Metric]:
    yield _metric("source_up", "1 while the source can be reached.", status.connected)
    lags = sorted(status.lags.items(), key=lambda item: -item[1])[:_MOST_PARTITIONS]
    yield _metric("consumer_lag_records", "Records not yet read.", lags, "partition")
    refits = status.refits
    checkpoints = status.checkpoints
    yield _metric(
        "refit_replaced_nodes_total", "Estimates that refits replaced.", refits.nodes_replaced
    )
    for kind, log, moment, help in (
        ("refit", refits, refits.succeeded_at, "Time since a refit last succeeded."),
        ("checkpoint", checkpoints, checkpoints.current_at, "Time since everything was on disk."),
    ):
        outcomes = ("succeeded", log.succeeded), ("failed", log.failed)
        yield _metric(
            f"{kind}s_total", f"The {kind}s since this process started.", outcomes, "outcome"
        )
        yield _metric(f"{kind}_duration_seconds", f"How long the latest {kind} took.", log.seconds)
        yield _metric(f"{kind}_age_seconds", help, moment and time.time() - moment)
