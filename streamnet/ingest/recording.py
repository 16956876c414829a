"""A recorded feed as closed bins."""

from dataclasses import dataclass

import numpy as np

from streamnet.ingest.ingest import Ingest
from streamnet.ingest.input_summary import InputSummary
from streamnet.model.arrays import Ints
from streamnet.model.bins import Bins
from streamnet.model.dating import Dating
from streamnet.model.durations import DAY, format_duration
from streamnet.model.errors import SettingsError
from streamnet_connectors.records import CountTable, Events, Feed

_SLACK = 0.1  # months differ in length, and so do days when the clocks change


@dataclass(frozen=True)
class Recording:
    bins: Bins
    bin_ns: int | None
    input_summary: InputSummary


def bin_events(events: Events, bin_ns: int, dedupe: bool) -> Recording:
    return bin_feed(Feed.of(events), bin_ns, dedupe)


def bin_feed(feed: Feed, bin_ns: int, dedupe: bool) -> Recording:
    ingest = Ingest(bin_ns, dedupe)
    bins = Bins.join(list(ingest.replay(feed, ingest.add)))
    return Recording(bins, bin_ns, ingest.input_summary())


def bin_table(table: CountTable, bin_ns: int | None) -> Recording:
    """One bin per row. Rows that the dates skip over are missing, not zero."""
    times, index = table.times, np.arange(len(table.counts))
    if times is None:
        return Recording(Bins.from_table(table.counts, index), bin_ns, InputSummary(table.names))
    if len(times) > 1:
        spacing = _row_spacing(times)
        if bin_ns is not None and abs(bin_ns / spacing - 1) > _SLACK:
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


def _row_spacing(times: Ints) -> int:
    gaps = np.diff(times)
    spacing = int(np.sort(gaps)[(len(gaps) - 1) // 2])
    if spacing > 27 * DAY:
        spacing = round(gaps[abs(gaps / spacing - 1) <= _SLACK].mean())
    short = np.flatnonzero(gaps <= spacing // 2)
    if len(short):
        when = np.datetime_as_string(np.datetime64(int(times[short[0] + 1]), "ns"), "s")
        raise SettingsError(
            f"The table has a row every {format_duration(spacing)}, but the one at {when} comes "
            f"only {format_duration(gaps[short[0]])} after the one before. Rows must cover equal "
            "lengths of time."
        )
    return spacing
