"""A result as a person reads it in a terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamnet.model.durations import SECOND, format_duration
from streamnet.model.features import half_life_for
from streamnet.model.network import share_over
from streamnet.results.changes import changes_table
from streamnet.results.result import Result
from streamnet.results.spread import Spread, describe_metres
from streamnet.results.summary import finding, influencers, summarise
from streamnet.views.text import printable
from streamnet_connectors.wording import counted

TOP = 10  # rows in a table of influencers or edges
_OUTAGES_SHOWN = 5  # the longest are listed, and the rest only counted


def plain(text: str) -> Text:
    """Return users' text with no markup and no control character left to act on the terminal."""
    return Text(printable(text))


def table(
    title: str, labels: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[str]]
) -> Table:
    """Return a table with columns of text, and then right-aligned columns of numbers."""
    shown = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for label in labels:
        shown.add_column(label, overflow="fold")
    for figure in figures:
        shown.add_column(figure, justify="right", no_wrap=True)
    for row in rows:
        shown.add_row(*map(plain, row))
    return shown


def influencer_table(result: Result, top: int = TOP) -> Table:
    nodes = influencers(result)["node", "influence", "events"].head(top)
    rows = (
        (node, f"{influence:,.0f}", f"{events:,}") for node, influence, events in nodes.iter_rows()
    )
    return table("Top influencers", ["node"], ["others' events set off", "own events"], rows)


def show_result(console: Console, result: Result) -> None:
    """Print the facts, the finding, the top influencers and the best edges."""
    show_facts(console, result)
    console.print()
    console.print(plain(finding(result)), style="bold", soft_wrap=True)
    if result.backtest:
        console.print(plain(result.backtest.finding()), soft_wrap=True)
    if result.spread and result.spread.is_significant:
        console.print()
        console.print(_spread_table(result.spread))
    leaders = influencer_table(result)
    edges = result.network.to_frame().filter("significant", "active")
    if len(changes := changes_table(result)):
        console.print()
        latest = ((time[:10], *rest) for time, *rest in changes.tail(TOP).iter_rows())
        console.print(table("Latest changes", ["by", "source", "target", "change"], [], latest))
    if not leaders.rows:
        return
    console.print()
    console.print(leaders)
    has_messages = "messages" in edges.columns
    count = "messages" if has_messages else "events"
    console.print(_edge_table(console, edges.head(TOP).to_dicts(), count))
    legend = "Weight: extra target events per source event. Events: how many that explains."
    if has_messages:
        legend = "Weight: extra target events per message from the source to the target."
    console.print(f"{legend} Wait: the median delay.", soft_wrap=True)


def _edge_table(console: Console, edges: list[dict[str, Any]], count: str) -> Table:
    """Return the edges' table. Where two names do not fit side by side, the target goes below."""
    title = "Significant edges, best first"
    figures = ["weight", "95% interval", count, "wait", "one-way"]
    rows = [(edge["source"], edge["target"], *_edge_figures(edge, count)) for edge in edges]
    wide = table(title, ["source", "target"], figures, rows)
    unbounded = console.options.update_width(2 * console.width)
    if console.measure(wide, options=unbounded).maximum <= console.width:
        return wide
    narrow = table(title, ["source > target"], figures, [])
    narrow.collapse_padding = True
    for source, target, *cells in rows:
        narrow.add_row(plain(source))
        narrow.add_row(plain(f"> {target}"), *map(plain, cells))
    return narrow


def _edge_figures(edge: dict[str, Any], count: str) -> tuple[str, ...]:
    wait = edge["delay_seconds"]
    return (
        f"{edge['weight']:.3f}",
        f"{edge['low']:.3f} to {edge['high']:.3f}",
        f"{edge[count]:,.0f}",
        "" if wait is None else format_duration(wait * SECOND, figures=2),
        "yes" if edge["one_way"] else "no",
    )


def _spread_table(spread: Spread) -> Table:
    rows = []
    for near, far, unit, weight, low, high, significant in spread.table.iter_rows():
        band = counted(int(far), "border")
        if unit == "m":
            band = f"{describe_metres(near)} to {describe_metres(far)}"
        interval = f"{low:.3f} to {high:.3f}"
        rows.append((band, f"{weight:.3f}", interval, "yes" if significant else "no"))
    figures = ["extra events per event", "95% interval", "significant"]
    return table("Spread", ["distance"], figures, rows)


def _triggering(result: Result) -> str:
    # The whole is the edge test's estimate and the part is the filter's, which may be higher.
    sure = min(share_over(result.network, significant=True), result.network.triggered_share)
    scope = "Taking each pair of places alone, " if result.spread else ""
    return (
        f"{scope}{result.network.triggered_share:.0%} of the events are put down to earlier "
        f"events, a node's own included. Significant edges account for {sure:.0%}."
    )


def _skipped(why: str, number: int) -> str:
    return f"Skipped {counted(number, 'cell' if why == 'unreadable count' else 'row')}: {why}."


def show_facts(console: Console, result: Result) -> None:
    """Print what was read and chosen, the outages, the fit check and the warnings."""
    summary = summarise(result, {})
    half_life = half_life_for(result.network.decay)
    scale = f"; half-life {half_life:.3g} {'bin' if f'{half_life:.3g}' == '1' else 'bins'}"
    if result.bin_ns:
        scale = f" of {format_duration(result.bin_ns)}; half-life "
        scale += format_duration(half_life * result.bin_ns)
    lines = [
        f"{counted(result.events, 'event')} from {counted(summary['nodes'], 'node')} in "
        f"{counted(result.bins, 'bin')}{scale}.",
        *(_skipped(why, number) for why, number in summary["skipped"].items()),
        *result.notes,
    ]
    outages = sorted(summary["outages"], key=lambda outage: -outage["bins"])
    for outage in outages[:_OUTAGES_SHOWN]:
        where = f"of {counted(outage['bins'], 'bin')}"
        if "start" in outage:
            where = f"from day {outage['start_day']:,.1f} to day {outage['end_day']:,.1f}"
            where += f" ({outage['start'][:10]} to {outage['end'][:10]})"
        lines.append(f"Outage {where}: treated as missing data.")
    if len(outages) > _OUTAGES_SHOWN:
        lines.append(f"summary.json lists {len(outages) - _OUTAGES_SHOWN:,} more, none longer.")
    lines.append(_triggering(result))
    lines += [f"Fit check: {verdict.text}" for verdict in result.verdicts]
    for line in lines:
        console.print(plain(line), soft_wrap=True)
    for warning in summary["warnings"]:
        console.print(plain(f"Warning: {warning}"), style="yellow", soft_wrap=True)
