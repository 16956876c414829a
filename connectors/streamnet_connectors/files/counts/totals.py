"""Finds the rows and columns of a count table that only sum the others."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.files.table import TOTALS
from streamnet_connectors.records import ReadLog
from streamnet_connectors.wording import quoted

_WORDS = (*TOTALS, "all", "overall", "subtotal", "gesamt", "insgesamt", "summe", "totale", "totaal")
_IS_TOTAL = rf"(?i)^\s*(?:{'|'.join(_WORDS)})\s*:?\s*$"
_HINTS_AT_TOTAL = rf"(?i)(?:^|[\W_])(?:{'|'.join(_WORDS)})(?:$|[\W_])"
_FEWEST = 8  # sums that come out right, before chance is ruled out

Counts = NDArray[np.float64]


def names_total(name: str) -> bool:
    """Whether a name has a word like "total" or "sum" in it."""
    return bool(re.search(_HINTS_AT_TOTAL, name))


def are_totals(labels: pl.Series) -> NDArray[np.bool_]:
    """Which rows say "Total" or the like where their time should be. It cannot be all of them."""
    found = labels.str.contains(_IS_TOTAL).fill_null(False)
    return (found & (not found.all())).to_numpy()


def sums_the_rest(counts: Counts, row: int, labels: Sequence[str | None]) -> bool:
    """Whether a row with these labels, if it has any, is the total of the other rows."""
    text = " ".join(label or "" for label in labels).strip()
    named = names_total(text)
    if len(counts) < 3 or (re.search(r"\d", text) and not named):
        return False
    total = np.nan_to_num(counts[row])
    if not total.any() or not np.array_equal(2 * total, np.nansum(counts, 0)):
        return False
    unlabelled = bool(labels) and not text
    return named or unlabelled or int((counts > 0).any(axis=1).sum()) > _FEWEST


def without_total(
    counts: Counts, names: Sequence[str], log: ReadLog, *, any_name: bool
) -> tuple[Counts, list[str]]:
    """Leaves out a column that is the exact sum of two or more others."""
    columns = [at for at, name in enumerate(names) if any_name or names_total(name)]
    if not columns or len(names) < 3:
        return counts, list(names)
    half = np.nansum(counts, 1) / 2
    # Only a column that holds half of the busiest row can be the sum.
    busiest = int(half.argmax()) if len(half) else None
    for at in columns:
        if busiest is None or not half[busiest] or counts[busiest, at] < half[busiest]:
            continue
        known = ~np.isnan(counts[:, at])
        if not known.any() or not np.array_equal(counts[known, at], half[known]):
            continue
        # Where one node has all the counts of a row, it and the total cannot be told apart.
        telling = np.count_nonzero((counts[known] > 0).sum(axis=1) > 2)
        if names_total(names[at]) or telling >= _FEWEST:
            log.notes.append(
                f"{quoted(names[at])} is the sum of the other columns, and is left out."
            )
            return np.delete(counts, at, 1), [*names[:at], *names[at + 1 :]]
    return counts, list(names)


def inexact_total_warnings(counts: Counts, names: Sequence[str]) -> list[str]:
    """Warns of a node that is named like a total and is never less than another."""
    return [
        f"{quoted(name)} looks like a total but is not the exact sum of the others, so it is kept "
        "as a node. If it is a total, remove it: it would seem to be linked to every node."
        for at, name in enumerate(names)
        if len(names) > 2 and re.match(_IS_TOTAL, name) and not (counts > counts[:, [at]]).any()
    ]
