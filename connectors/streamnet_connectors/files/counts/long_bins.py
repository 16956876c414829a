"""Numbers the bins of a long count table that has labels, like a year and a week, and no dates."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.periods import (
    Key,
    chronological_order,
    holds_periods,
    holds_years,
    label_keys,
    unit_of,
)
from streamnet_connectors.records import ReadLog
from streamnet_connectors.wording import quoted

# The least and the greatest length of the cycle that a unit is numbered in.
_CYCLES = {
    "quarter": (4, 4),
    "month": (12, 12),
    "week": (52, 53),
    "day": (28, 31),
    "hour": (24, 24),
}


def bin_numbers(rows: pl.DataFrame, names: dict[str, str], source: str, log: ReadLog) -> pl.Series:
    """The bin of each row. `names` has the title of each column of labels, longest unit first.

    `rows` also has `node`, and the labels together as `text`.
    """
    labels = _in_written_order(rows, names, source)
    numbers = labels.select(pl.col(*names).cast(pl.Int32, strict=False))
    (first, title), *finer = names.items()
    dated = unit_of(title) == "year" and holds_years(labels[first])
    if (
        any(column.has_nulls() for column in numbers)
        or holds_periods(labels[first])
        or (dated and finer and (len(finer) == 1 or all(map(unit_of, names.values()))))
    ):
        found = chronological_order([(name, labels[key]) for key, name in names.items()], source)
        places = np.argsort(found[0]).tolist() if found else list(range(labels.height))
    else:
        years_first = sorted(names, key=lambda key: not (numbers[key] > 1000).all())
        titles = [names[key] for key in years_first]
        places = _bins_by_number(numbers.select(years_first).rows(), titles, source, log)
    return rows["text"].replace_strict(labels["text"], places, return_dtype=pl.Int64)


def _in_written_order(rows: pl.DataFrame, names: dict[str, str], source: str) -> pl.DataFrame:
    """A row for each bin, in the order that the same table would have if it were wide."""
    labels = rows.unique("text", keep="first", maintain_order=True)
    if rows.is_empty() or rows["text"].rle_id().n_unique() == labels.height:
        return labels
    whole = rows.filter(pl.col("text").n_unique().over("node") == labels.height)
    if whole.height:
        own = whole.filter(pl.col("node") == whole["node"][0])
        return own.unique("text", keep="first", maintain_order=True)
    # No node lists every bin, so only the labels can order them, and they must not start again.
    parts = [label_keys(name, labels[key]) or [()] * labels.height for key, name in names.items()]
    keys = dict(zip(labels["text"], zip(*parts, strict=True), strict=True))
    steps = rows.select("text", later=pl.col("text").shift(-1).over("node")).drop_nulls().unique()
    pairs = [(keys[text], keys[later]) for text, later in steps.iter_rows()]
    if 2 * sum(later < key for key, later in pairs) > len(pairs):
        pairs = [(later, key) for key, later in pairs]
    falls = [(key, later) for key, later in pairs if later < key]
    titles = list(names.values())
    if 3 * len(falls) <= len(pairs) and any(_wraps_around(*step, titles) for step in falls):
        raise InputError(
            f"{source}: the labels in {' and '.join(map(quoted, titles))} start again, as in a "
            "season, and no node has a row for every bin. Sort the rows by time, oldest first, "
            "or add a column of dates."
        )
    return labels[sorted(range(labels.height), key=list(keys.values()).__getitem__)]


def _wraps_around(key: Sequence[Key], later: Sequence[Key], titles: Sequence[str]) -> bool:
    """Whether a step goes from late in a cycle to early in it, as from week 52 to week 1."""
    for before, after, title in zip(key, later, titles, strict=True):
        if before != after:
            least, most = _CYCLES.get(unit_of(title) or "", (0, -1))
            known = len(before) == len(after) == 1 and before[0] <= most
            return known and 2 * (before[0] - after[0]) > least
    return False


def _bins_by_number(keys: list[Key], titles: Sequence[str], source: str, log: ReadLog) -> list[int]:
    """Return the bin of each numeric label.

    Bins go by their numbers, unless those run steadily through the end of a cycle. One number also
    shows the bins between that have no row.
    """
    least, most = _CYCLES.get(unit_of(titles[0]) or "", (0, -1))
    for run in (keys, keys[::-1]):
        falls = [(key, later) for key, later in pairwise(run) if later < key]
        if not falls or not all(
            _wraps_around([(n,) for n in key], [(n,) for n in later], titles)
            for key, later in falls
        ):
            continue
        if len(titles) > 1:
            places = {key: place for place, key in enumerate(run)}
            return [places[key] for key in keys]
        if len(falls) == 1 and run[-1] < run[0]:
            cycle = max(least, falls[0][0][0])
            return [key[0] + cycle if key < run[0] else key[0] for key in keys]
    ordered = sorted(set(keys))
    leading = [key[0] for key in ordered]
    spans = len(leading) > 1 and leading[0] <= 1 and least - 1 <= leading[-1] <= most
    if spans and 6 * np.diff(leading).max() > least > 12:
        log.warnings.append(
            f"{source}: the bins go by the numbers in {quoted(titles[0])}, which leave a long gap. "
            "If they are a season that starts after it, put the oldest row first or add a column "
            "of years: otherwise its end comes before its start."
        )
    if len(titles) == 1:
        return [key[0] for key in keys]
    places = {key: place for place, key in enumerate(ordered)}
    return [places[key] for key in keys]
