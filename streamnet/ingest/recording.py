"""A recorded feed as closed bins."""

from dataclasses import dataclass

import numpy as np

from streamnet.ingest.incidents import RecentIncidents
from streamnet.ingest.ingest import Ingest
from streamnet.ingest.input_summary import InputSummary
from streamnet.ingest.row_spacing import FILE_SLACK, spacing_of_file
from streamnet.model.bins import Bins
from streamnet.model.dating import Dating
from streamnet.model.durations import format_duration
from streamnet.model.errors import SettingsError
from streamnet_connectors.records import CountTable, Events, Feed


@dataclass(frozen=True)
class Recording:
    """A whole input as closed bins. `bin_ns` is None for a table with no dates and no given bin."""

    bins: Bins
    bin_ns: int | None
    input_summary: InputSummary
    incidents: RecentIncidents | None = None


def bin_events(events: Events, bin_ns: int, dedupe: bool) -> Recording:
    """Bin events that are all in memory. With `dedupe`, those of one time and node count once."""
    return bin_feed(Feed.of(events), bin_ns, dedupe, recipients=events.recipients is not None)


def bin_feed(
    feed: Feed,
    bin_ns: int,
    dedupe: bool,
    *,
    recipients: bool = False,
    incidents: RecentIncidents | None = None,
) -> Recording:
    """Bin a feed one part at a time. With `dedupe`, events of one time and node count once."""
    ingest = Ingest(bin_ns, dedupe, recipients, incidents)
    bins = Bins.join(list(ingest.replay(feed, ingest.add)))
    return Recording(bins, bin_ns, ingest.input_summary(), incidents)


def bin_table(table: CountTable, bin_ns: int | None) -> Recording:
    """Make one bin of each row. Rows that the dates skip over are missing, not zero."""
    times = table.times
    index = np.arange(len(table.counts))
    if times is None:
        return Recording(Bins.from_table(table.counts, index), bin_ns, InputSummary(table.names))
    if len(times) > 1:
        spacing = spacing_of_file(times)
        if bin_ns is not None and abs(bin_ns / spacing - 1) > FILE_SLACK:
            raise SettingsError(
                f"--bin is {format_duration(bin_ns)}, but the table has a row every "
                f"{format_duration(spacing)}. Leave --bin out: each row is a bin."
            )
        bin_ns = bin_ns or spacing
        index = np.cumsum(np.append(0, np.rint(np.diff(times) / spacing))).astype(np.int64)
    dating = None
    if bin_ns is not None:
        index += (int(times[0]) + bin_ns // 2) // bin_ns
        dating = Dating.of_rows(bin_ns, int(index[0]), times)
    input_summary = InputSummary(table.names, (int(times[0]), int(times[-1])), dating=dating)
    return Recording(Bins.from_table(table.counts, index), bin_ns, input_summary)
