"""Tells a column of counts from one of numbers that only mark the rows."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from streamnet_connectors.numerals import MISSING
from streamnet_connectors.records import Layout
from streamnet_connectors.timestamps import parse_times

_WHOLE_NUMBER = r"^\d+(?:\.0+)?$"
_USUAL_COUNT = r"^(?:0|[1-9]\d{0,6}|[1-9]\d{0,2}(?:[, ]\d{3})+)(?:\.0)?$"
FEWEST_ROWS = 8  # before chance is ruled out
_STEADY_SHARE = 2 / 3  # counts go down as often as up, so no one step makes over half of theirs


def are_counts(cells: pl.Series) -> bool:
    """Whether every cell is written as counts usually are, and so is too short for a time."""
    return _share_spelt(cells, _USUAL_COUNT) == 1


def could_be_counts(cells: pl.Series) -> bool:
    """Whether most cells are plain whole numbers, and none is padded like 0930."""
    return _share_spelt(cells, _WHOLE_NUMBER) > 0.5 and not cells.str.contains(r"^0\d").any()


def _share_spelt(cells: pl.Series, spelling: str) -> float:
    """Return the share of the cells that match a pattern, among those that are not missing."""
    present = cells.filter(~cells.str.to_uppercase().is_in(MISSING))
    return float(present.str.contains(spelling).sum()) / max(len(present), 1)


def runs_like_labels(cells: pl.Series, dates: pl.Series | None, layout: Layout) -> bool:
    """Whether numbers move one way, step or cycle evenly, or spell a part of their rows' dates."""
    numbers = cells.cast(pl.Float64, strict=False).fill_nan(None)
    if _are_steady(numbers):
        return True
    if dates is None:
        return False
    for order in ("dmy", "mdy"):
        nanos = parse_times(dates, replace(layout, date_order=order)).nanos
        rows = pl.DataFrame({"date": nanos.cast(pl.Datetime("ns")), "number": numbers})
        rows = rows.drop_nulls().sort("date", maintain_order=True)
        if rows.height < FEWEST_ROWS:
            continue
        date = rows["date"].dt
        number = rows["number"]
        if (
            _are_steady(number)
            or any((number == part).all() for part in (date.day(), date.week(), date.month()))
            or (number.max() in range(8) and ((number - date.weekday()) % 7).n_unique() == 1)
        ):
            return True
    return False


def _are_steady(numbers: pl.Series) -> bool:
    """Whether numbers only rise or only fall, repeat a cycle, or mostly take one step."""
    values = numbers.drop_nulls().to_numpy()
    steps = np.diff(values)
    moves = steps[steps != 0]
    if (moves > 0).all() or (moves < 0).all():
        return True
    if len(moves) >= FEWEST_ROWS and len(set(pairwise(values))) == len(set(values)) < len(moves):
        return True  # a cycle: each value is always followed by the same one
    commonest = max(Counter(moves).values())
    return commonest > 2 and commonest >= _STEADY_SHARE * len(moves)
