"""What the page shows, as the JSON that its script reads. Its size is bounded."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
import polars as pl

from streamnet.checks.forecast import baselines
from streamnet.ingest.incidents import MOST_INCIDENTS
from streamnet.model.arrays import Floats, Ints
from streamnet.model.features import half_life_for
from streamnet.model.network import weights_of
from streamnet.model.places import Places
from streamnet.results.caveats import caveats
from streamnet.results.changes import changes_table
from streamnet.results.hot_spots import hot_spots
from streamnet.results.result import Result
from streamnet.results.summary import finding
from streamnet.views.report.atlas import outlines, shown_places
from streamnet.views.report.excerpt import Excerpt, excerpt

_LONGEST_NAME = 120  # characters; a longer name loses its middle
_LONGEST_LINE = 2_000  # the same for a note or a warning
_MOST_LINES = 100  # in each list of notes, warnings, outages or reasons
_MOST_HORIZONS = 500  # of a backtest
_MOST_CHANGES = 500
# Controls are invisible, and a bidirectional override would reverse the text around a name.
_UNSHOWABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Content(NamedTuple):
    """The page's headline, and the data that its script reads."""

    finding: str
    json: bytes  # it has no "<", so it cannot end the element that holds it


def content_of(result: Result, places: Places) -> Content:
    """Return the page's content for a result. Its times are in milliseconds."""
    part = excerpt(result)
    span = result.input_summary.span
    names = part.nodes["node"].to_list()
    lead = _shown(finding(result))
    outages = sorted(result.outages, key=lambda outage: outage.first - outage.stop)
    skipped = sorted(result.input_summary.skipped.items(), key=lambda item: (-item[1], item[0]))
    dating = result.input_summary.dates(result.bin_ns)
    data = {
        "finding": lead,
        "events": result.events,
        "bins": result.bins,
        "binMs": result.bin_ns and result.bin_ns / 1e6,
        "dating": dating
        and {"first": dating.first, "ms": dating.origin // 10**6, "months": dating.months},
        "span": span and [int(moment) // 10**6 for moment in span],
        "halfLife": float(half_life_for(result.network.decay)),
        "season": result.season,
        "method": result.method,
        "fdr": result.fdr,
        "triggeredShare": result.network.triggered_share,
        "totals": part.totals | {"outages": len(outages)},
        "nodes": {
            "name": [_shown(name, _LONGEST_NAME) for name in names],
            **_columns(part.nodes.drop("node", "baseline")),
        },
        "edges": _columns(part.edges.drop("p_value", "delay_seconds")),
        "course": _influence_over_time(result, part),
        "forecast": _forecast(result, part.numbers),
        "changes": _changes(result),
        "map": _map(result, places, names),
        "spread": _spread(result),
        "knox": _knox(result),
        "backtest": _backtest(result),
        "verdicts": [
            {"check": check, "ok": None if ok is None else bool(ok), "text": text}
            for check, _, ok, text in result.verdicts
        ],
        "outages": sorted([int(first), int(stop)] for first, stop in outages[:_MOST_LINES]),
        "skipped": [[_shown(why), int(rows)] for why, rows in skipped[:_MOST_LINES]],
        "notes": _lines(result.notes),
        "warnings": _lines(caveats(result)),
    }
    return Content(lead, msgspec.json.encode(data).replace(b"<", b"\\u003c"))


def _influence_over_time(result: Result, part: Excerpt) -> dict[str, Any] | None:
    """Return series of [node, period], which are null where the node was not observed."""
    if not (influence_over_time := result.influence_over_time):
        return None
    edges, counts, exposure = influence_over_time.periods
    incoming = weights_of(result.network).T.tocsr()
    rates = baselines(counts.sum(axis=0), exposure.sum(axis=0), incoming)
    chosen = part.numbers
    watched = exposure.T[chosen]
    expected = rates[chosen, None] * watched + incoming[chosen] @ counts.T
    gaps = np.where(watched > 0, 0, np.nan)
    influence = (influence_over_time.influence.T[chosen] + gaps)[: part.leaders]
    return {
        "edges": edges.tolist(),
        "observed": _rounded(counts.T[chosen] + gaps, 0),
        "expected": _rounded(expected + gaps, 2),
        "influence": _rounded(influence, 2),
    }


def _forecast(result: Result, chosen: Ints) -> dict[str, Any] | None:
    """Return the forecast's rows for the `chosen` nodes, each named by its place among them."""
    if not (forecast := result.forecast):
        return None
    table = forecast.table
    names = [result.network.nodes[number] for number in chosen]
    rows = table["node"].is_in(names).arg_true()
    table = table[rows]
    place = {name: at for at, name in enumerate(names)}
    ends = pl.Series([place[name] for name in table["node"]], dtype=pl.Int64)
    return {
        "first": int(forecast.first),
        "horizon": int(forecast.horizon),
        "rows": _columns(table.with_columns(node=ends)),
    }


def _changes(result: Result) -> dict[str, Any] | None:
    """Return the latest changes, oldest first."""
    table = changes_table(result).with_columns(time=result.changes.bin)
    if table.is_empty():
        return None
    rows = _columns(table.tail(_MOST_CHANGES))
    for end in ("source", "target"):
        rows[end] = [_shown(name, _LONGEST_NAME) for name in rows[end]]
    last_bin = result.forecast.first - 1 if result.forecast else rows["time"][-1]
    return {"total": len(table), "rows": rows, "lastBin": int(last_bin)}


def _map(result: Result, places: Places, names: Sequence[str]) -> dict[str, Any] | None:
    """Return the places by rank. A place's `node` is its position in `names`, if it is there."""
    every = hot_spots(result, places)
    if every.is_empty():
        return None
    spots = shown_places(every)
    position = {name: at for at, name in enumerate(names)}
    rows = {
        "name": [_shown(name, _LONGEST_NAME) for name in spots["node"]],
        "node": [position.get(name) for name in spots["node"]],
        **_columns(spots.drop("node", "surprise")),
    }
    return {"total": len(every), "rows": rows, **outlines(spots, places)}


def _spread(result: Result) -> dict[str, Any] | None:
    if not (spread := result.spread):
        return None
    return {
        "finding": spread.finding(),
        "rows": _columns(spread.table),
        "halfLife": spread.estimate.half_life if spread.estimate else None,
    }


def _backtest(result: Result) -> dict[str, Any] | None:
    """Return the summary's entry, and the totals of the latest horizons."""
    if not (backtest := result.backtest):
        return None
    totals = (
        backtest.table.drop_nulls("observed")
        .group_by("start", maintain_order=True)
        .agg(pl.col("expected", "observed").sum())
    )
    return backtest.entry() | {"totals": _columns(totals.tail(_MOST_HORIZONS))}


def _knox(result: Result) -> dict[str, Any] | None:
    if not (found := result.near_repeats):
        return None
    rows = _columns(found.table) | {"significant": found.knox.significant.ravel().tolist()}
    return {
        "rows": rows,
        "exact": found.exact,
        "datesOnly": found.dates_only,
        "incidents": found.knox.incidents,
        "isCut": found.knox.incidents >= MOST_INCIDENTS,
        "tested": found.knox.tested,
        "shuffles": found.knox.shuffles,
    }


def _columns(frame: pl.DataFrame) -> dict[str, Any]:
    return {
        column.name: _rounded(column.to_numpy(), 6) if column.dtype.is_float() else column.to_list()
        for column in frame
    }


def _rounded(values: Floats, digits: int) -> Any:
    return np.round(values, digits).tolist()


def _lines(lines: Sequence[str]) -> list[str]:
    shown = [_shown(line) for line in lines[:_MOST_LINES]]
    if len(lines) > _MOST_LINES:
        shown.append(f"The summary lists {len(lines) - _MOST_LINES:,} more.")
    return shown


def _shown(text: str, longest: int = _LONGEST_LINE) -> str:
    """Return text cut to about `longest` characters, with its control characters spelt out."""
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-longest // 2 :]}"
    return _UNSHOWABLE.sub(lambda found: ascii(found[0])[1:-1], text)
