"""A result's headline figures, as they appear in `summary.json`."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from streamnet.model.bins import Outage
from streamnet.model.durations import DAY, SECOND
from streamnet.model.features import half_life_for
from streamnet.results.caveats import caveats
from streamnet.results.result import Result

_FEW_EVENTS = 50  # with fewer, the lack of an edge is put down to the lack of data


def iso_time(nanoseconds: int) -> str:
    """Return a time since the epoch as ISO 8601 in UTC, to the microsecond."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=nanoseconds // 1000)
    return moment.isoformat()


def summarise(result: Result, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the content of `summary.json`, which lists `settings` as they are given."""
    network = result.network
    span = result.input_summary.span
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
        "outages": [_outage_entry(outage, result) for outage in result.outages],
        "skipped": dict(sorted(result.input_summary.skipped.items())),
        "notes": list(result.notes),
        "warnings": caveats(result),
        "settings": dict(settings),
    }


def influencers(result: Result) -> pl.DataFrame:
    """Return the nodes that may be named as influencers: those with a significant edge."""
    return result.network.nodes_frame().filter(pl.col("significant_edges") > 0)


def finding(result: Result) -> str:
    """Return the result in a sentence or two."""
    leaders = influencers(result)
    rate = f"{100 * (result.fdr or 0):g}%"
    if not result.events:
        return "No events have been counted yet."
    if leaders.is_empty() and result.events < _FEW_EVENTS:
        return "No edge is significant: there are too few events to show one."
    if leaders.is_empty():
        return (
            f"No edge is significant at a false-discovery rate of {rate}: the data does not show "
            "that any node sets off another."
        )
    node, influence = leaders["node", "influence"].row(0)
    count = int(leaders["significant_edges"].sum())
    return (
        f"{node} is the top influencer: about {influence:,.0f} events of other nodes are put down "
        f"to it. {count:,} edge{'s are' if count > 1 else ' is'} significant at a false-discovery "
        f"rate of {rate}."
    )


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
