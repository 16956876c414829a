"""Warns of count tables that read well and would still mislead the model."""

import numpy as np
from numpy.typing import NDArray

from streamnet_connectors.event_checks import case_warnings
from streamnet_connectors.files.counts.totals import inexact_total_warnings
from streamnet_connectors.records import CountTable
from streamnet_connectors.timestamps.dates import MONTHS

_FEWEST = 10  # cells or rises, before a pattern is more than chance
_FALLS_PER_RISE = 0.1  # running totals are corrected now and then, or start again each year
_BLANK_SHARE = 0.05  # of the cells, from which blanks may stand for zeros
_SMALL_COUNT = 5  # where even the least count is above it, no zero is to be expected


def count_warnings(table: CountTable) -> list[str]:
    """Return a warning for each sign that a table does not hold plain counts by node."""
    return [
        *_running_totals(table.counts),
        *_blanks_for_zeros(table.counts),
        *inexact_total_warnings(table.counts, table.names),
        *case_warnings(table.names),
        *_months_for_nodes(table.names),
    ]


def _months_for_nodes(names: tuple[str, ...]) -> list[str]:
    if len({MONTHS.get(name.lower().rstrip(".")) for name in names} - {None}) < 12:
        return []
    return [
        "The months are read as nodes. If they are times, give each month a row of its own, with "
        "a column for each node."
    ]


def _running_totals(counts: NDArray[np.float64]) -> list[str]:
    """Warn if `counts` (bins, nodes) hardly ever fall, as cumulative counts do."""
    rises = (counts[1:] > counts[:-1]).sum(0)
    falls = (counts[1:] < counts[:-1]).sum(0)
    # One column among many needs more evidence than the whole table does.
    columns = np.flatnonzero((rises >= 2 * _FEWEST) & (falls <= _FALLS_PER_RISE * rises))
    whole = rises.sum() >= _FEWEST and falls.sum() <= _FALLS_PER_RISE * rises.sum()
    if whole and len(counts) > _FEWEST // 2:
        which = "The counts"
    elif len(columns):
        which = f"The counts of {len(columns):,} of the {counts.shape[1]:,} nodes"
    else:
        return []
    return [
        f"{which} hardly ever fall, so they look cumulative. If they are running totals, give "
        "each bin's difference from the one before: otherwise an event is counted again and again."
    ]


def _blanks_for_zeros(counts: NDArray[np.float64]) -> list[str]:
    """Warn if many cells are blank and none is 0."""
    if not 0 < np.nanmin(counts) <= _SMALL_COUNT:
        return []
    blank = np.isnan(counts)
    blanks = int(blank[~blank.all(axis=1)].sum())  # a whole row of them is an outage
    if blanks < max(_FEWEST, _BLANK_SHARE * counts.size):
        return []
    return [
        f"{blanks / counts.size:.0%} of the cells are blank and none is 0, as in a pivot table. "
        "Blank cells are taken to be missing. If they mean no events, fill them with 0: "
        "otherwise the rates come out too high."
    ]
