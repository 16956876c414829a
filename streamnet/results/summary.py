"""A result's headline figures, as they appear in `summary.json`."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from streamnet.model.bins import Outage
from streamnet.model.durations import DAY, SECOND
from streamnet.model.estimates import ONE_WAY_Z
from streamnet.model.features import half_life_for
from streamnet.results.caveats import caveats
from streamnet.results.changes import changes_finding
from streamnet.results.recipients import recipients_entry
from streamnet.results.result import Result
from streamnet_connectors.wording import counted

_FEW_EVENTS = 50  # with fewer, the lack of an edge is put down to the lack of data
_FEW_REACTIONS = ONE_WAY_Z**2  # n reactions in perfect order have an asymmetry of √n at most


def iso_time(nanoseconds: int) -> str:
    """Return a time since the epoch as ISO 8601 in UTC, to the microsecond."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=nanoseconds // 1000)
    return moment.isoformat()


def summarise(result: Result, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the content of `summary.json`, which lists `settings` as they are given."""
    network = result.network
    span = result.input_summary.span
    messages = result.input_summary.messages
    bin_seconds = result.bin_ns and result.bin_ns / SECOND
    half_life = bin_seconds and float(f"{bin_seconds * half_life_for(network.decay):.9g}")
    return {
        "events": result.events,
        "nodes": len(network.nodes),
        "bins": result.bins,
        "bin_seconds": bin_seconds,
        "half_life_seconds": half_life,
        "decay": network.decay,
        "start": span and iso_time(span[0]),
        "end": span and iso_time(span[1]),
        "triggered_share": network.triggered_share,
        "spectral_radius": network.spectral_radius,
        "log_likelihood": result.log_likelihood,
        "method": result.method,
        **({} if result.converged is None else {"converged": result.converged}),
        "season": result.season,
        "finding": finding(result),
        "significant_edges": int(network.to_frame()["significant"].sum()),
        "fit_check": [verdict._asdict() for verdict in result.verdicts],
        "forecast": _forecast_entry(result),
        **({"spread": result.spread.entry()} if result.spread else {}),
        **({"backtest": result.backtest.entry()} if result.backtest else {}),
        **({"near_repeat": result.near_repeats.entry()} if result.near_repeats else {}),
        "outages": [_outage_entry(outage, result) for outage in result.outages],
        "skipped": dict(sorted(result.input_summary.skipped.items())),
        **({"recipients": recipients_entry(messages)} if messages else {}),
        "notes": list(result.notes),
        "warnings": caveats(result),
        "settings": dict(settings),
    }


def influencers(result: Result) -> pl.DataFrame:
    """Return the nodes that may be named as influencers: those with an active, significant edge."""
    return result.network.nodes_frame().filter(pl.col("significant_edges") > 0)


def finding(result: Result) -> str:
    """Return the result in a few sentences, which claim only what passed its test."""
    edges = result.network.to_frame().filter("significant")
    rate = f"{100 * (result.fdr or 0):g}%"
    if not result.events:
        return "No events have been counted yet."
    if edges.is_empty() and result.events < _FEW_EVENTS:
        return "No edge is significant: there are too few events to show one."
    spread = f"{result.spread.finding()} " if result.spread else ""
    if edges.is_empty() and spread:
        text = (
            f"No edge between two single places is significant at a false-discovery rate of {rate}."
        )
    elif edges.is_empty():
        text = (
            f"No edge is significant at a false-discovery rate of {rate}: the data does not show "
            "that any node sets off another."
        )
    elif not edges["active"].any():
        text = f"No node has influence now: every edge that is significant at {rate} has stopped."
    else:
        node = influencers(result)["node"][0]
        explained = edges.filter("active", source=node)["events"].sum()
        text = (
            f"{node} is the top influencer: its significant edges account for about "
            f"{explained:,.0f} events of other nodes. {len(edges):,} "
            f"edge{'s are' if len(edges) > 1 else ' is'} significant at a false-discovery rate of "
            f"{rate}."
        )
    return spread + text + _shared_cause(result, edges) + changes_finding(result)


def _shared_cause(result: Result, significant: pl.DataFrame) -> str:
    """Return a further sentence if most of what goes together does so in no clear order."""
    unordered = significant.filter(~pl.col("one_way"))
    if 2 * len(unordered) > len(significant):
        which = "It is" if len(significant) == 1 else f"{len(unordered):,} of them are"
        if (unordered["events"] < _FEW_REACTIONS).all():
            return f" {which} not one-way: the events are too few to rule out a shared cause."
        return (
            f" {which} not one-way, so a shared cause is likely, unless these nodes answer each "
            "other as in a conversation."
        )
    if result.busy_together > max(result.in_order, len(significant)):
        which = counted(result.busy_together, "pair")
        return (
            f" In {which} the nodes are busy together in no clear order: a shared cause is likely."
        )
    return ""


def _forecast_entry(result: Result) -> dict[str, Any] | None:
    if not (forecast := result.forecast):
        return None
    described: dict[str, Any] = {"bins": forecast.horizon}
    if dating := result.input_summary.dates(result.bin_ns):
        ends = np.array([forecast.first, forecast.first + forecast.horizon])
        start, end = map(iso_time, dating.starts(ends).tolist())
        described |= {"start": start, "end": end}
    return described


def _outage_entry(outage: Outage, result: Result) -> dict[str, Any]:
    described: dict[str, Any] = {"bins": outage.stop - outage.first}
    if (dating := result.input_summary.dates(result.bin_ns)) and result.input_summary.span:
        start, end = dating.starts(np.array(outage)).tolist()
        first_event = result.input_summary.span[0]
        described |= {
            "start": iso_time(start),
            "end": iso_time(end),
            "start_day": round((start - first_event) / DAY, 3),
            "end_day": round((end - first_event) / DAY, 3),
        }
    return described
