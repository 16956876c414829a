"""The edges that started or stopped, as a table and in words."""

import numpy as np
import polars as pl

from streamnet.model.arrays import Ints
from streamnet.model.durations import WEEK
from streamnet.results.result import Result
from streamnet_connectors.wording import counted


def _times(result: Result) -> Ints | None:
    """Return when each change was found, in nanoseconds, or None if the input had no dates."""
    dating = result.input_summary.dates(result.bin_ns)
    return dating.starts(result.changes.bin) if dating else None


def changes_table(result: Result) -> pl.DataFrame:
    """Return the rows of changes.csv, oldest first. Without dates, a time is a row's number."""
    changes = result.changes
    names = pl.Series(result.network.nodes, dtype=pl.String)
    if (times := _times(result)) is None:
        time = pl.Series(changes.bin).cast(pl.String)
    else:
        time = pl.Series(times).cast(pl.Datetime("ns", "UTC")).dt.strftime("%+")
    return pl.DataFrame(
        {
            "time": time,
            "source": names.gather(changes.source),
            "target": names.gather(changes.target),
            "change": pl.Series(["stopped", "started"]).gather(changes.started.astype(np.int64)),
        }
    )


def fresh_changes(result: Result) -> pl.DataFrame:
    """Return the last change of each edge that changed in the feed's last week, newest first."""
    times = _times(result)
    span = result.input_summary.span
    count = 0 if times is None or span is None else int((times > span[1] - WEEK).sum())
    newest = changes_table(result).tail(count).reverse()
    return newest.unique(["source", "target"], keep="first", maintain_order=True)


def changes_finding(result: Result) -> str:
    """Return a further sentence on how many edges changed, and which did last, if any did."""
    table = changes_table(result)
    if table.is_empty():
        return ""
    time, source, target, change = table.row(-1)
    when = f"by {time[:10]}" if "T" in time else f"by row {time}"
    latest = f"{source} > {target} had {change} {when}"
    if len(table) == 1:
        return f" One edge changed: {latest}."
    started = int(result.changes.started.sum())
    counts = f"{counted(started, 'start')} and {counted(len(table) - started, 'stop')}"
    return f" The network changed, with {counts} of edges. Most recently, {latest}."
