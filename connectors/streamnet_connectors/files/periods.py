"""Puts in order the bins that have labels like a year and a week, and no dates."""

import re
from collections.abc import Sequence
from itertools import pairwise

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.columns import is_time_name, mostly, normalise_name
from streamnet_connectors.timestamps.dates import MONTHS
from streamnet_connectors.wording import quoted

# Longest first.
_UNITS = {
    "year": "year|yr|jahr|année|annee|año|anno|season|saison",
    "quarter": "quarter|qtr|quartal|trimestre",
    "month": "month|monat|mois|mes",
    "week": "week|wk|woche|kalenderwoche|kw|semaine|semana",
    "day": "day|jour|día",
    "hour": "hour|stunde",
}
_KIND = r"(?:(?:iso|epi|mmwr|calendar|fiscal|financial|report|reporting|ref|reference|flu) ?)?"
_OF_A_YEAR = "(?:(?:year|yr)[ /]?)?"
_ENDING = r"(?: ?(?:no|nr|num|number|name|of (?:the )?(?:year|month|day)))?"
_LAST_OF_A_YEAR = {4, 12, 52, 53}
_YEARS = range(1678, 2262)
YEAR_AND_PART = r"^((?:19|20)[0-9]{2})[-/_ ]?(0[1-9]|[1-4][0-9]|5[0-3])$"  # 201936 or 2019-36

Key = tuple[int, ...]


def unit_of(name: str) -> str | None:
    """The stretch of the calendar that a column is named for, as in "MMWR Week"."""
    words = re.sub("[_.-]", " ", normalise_name(name)).strip()
    start = _KIND + _OF_A_YEAR
    found = (
        u for u, names in _UNITS.items() if re.fullmatch(f"{start}(?:{names}){_ENDING}", words)
    )
    return next(found, None)


def is_period_name(name: str) -> bool:
    """Whether a column is named for when a row is, like "week", "bin" or "date"."""
    return (
        normalise_name(name) in ("bin", "step", "period")
        or bool(unit_of(name))
        or is_time_name(name)
    )


def rank_of(name: str) -> int:
    """Sorts columns from years down to hours, and then any others."""
    return [*_UNITS, None].index(unit_of(name))


def holds_years(cells: pl.Series) -> bool:
    """Whether the cells are years, or seasons like 2019/20."""
    shape = r"^(?:1[6-9]|2[0-2])\d\d(?:\.0|[/-]\d\d(?:\d\d)?)?$"
    return mostly(lambda texts: texts.str.contains(shape), cells)


def holds_periods(cells: pl.Series) -> bool:
    """Whether each cell with a digit is a year and its week or month, like 201936."""
    numbered = cells.filter(cells.str.contains(r"\d")).str.strip_chars()
    return 2 * len(numbered) > len(cells) and numbered.str.contains(YEAR_AND_PART).all()


def chronological_order(
    labels: Sequence[tuple[str, pl.Series]], source: str
) -> tuple[list[int], str] | None:
    """The order for some rows and a note on it, or None if they are to stay as they are.

    `labels` has the name and cells of each column that labels the rows. Only labels with a year
    can be sorted, as week 1 may follow week 52. Others are refused if they run backwards.
    """
    read = [(name, keys) for name, cells in labels if any(keys := label_keys(name, cells))]
    used = sorted((one for one in read if unit_of(one[0])), key=lambda one: rank_of(one[0]))
    if {"month", "day"} <= {unit_of(name) for name, _ in used}:
        used = [one for one in used if unit_of(one[0]) != "week"]
    # A column like "period" may hold the year too, or the part of it that no other does.
    others = [one for one in read if not unit_of(one[0])]
    if not used:
        with_year = [one for one in others if _has_year(one[1]) and _is_compound(one[1])]
        used = (with_year or others)[:1]
    elif len(used) == 1 and len(set(used[0][1])) < len(used[0][1]):
        used += [one for one in others if _is_finer(one[0])][:1]
    if not used:
        return None
    rows = [sum(parts, ()) for parts in zip(*(keys for _, keys in used), strict=True) if all(parts)]
    titles = " and ".join(quoted(name) if name else "their labels" for name, _ in used)
    # Row numbers pass through the years too, so a bare number needs a name to be one.
    dated = _has_year(used[0][1]) and bool(unit_of(used[0][0]) or _is_compound(used[0][1]))
    if dated and len(set(rows)) == len(used[0][1]) and len(set(map(len, rows))) == 1:
        # Nothing says which week or month is the first of 2019/20.
        split = unit_of(used[0][0]) == "year" and _is_compound(used[0][1])
        split &= any(unit_of(name) in ("month", "week") for name, _ in used)
        order = _sort_order(rows, f"{source}: the rows are not in the order of {titles}", split)
        return (order, f"The rows are put in order by {titles}, oldest first.") if order else None
    falls = sum(later < key for key, later in pairwise(rows))
    rises = sum(later > key for key, later in pairwise(rows))
    years_fall = dated and any(later[:1] < key[:1] for key, later in pairwise(rows))
    # Quarters that run backwards still rise at every fourth step.
    if years_fall or falls >= max(2, 3 * rises):
        why = ", and cannot be sorted as a label is unreadable or comes twice" if dated else ""
        raise InputError(
            f"{source}: the rows run backwards in {titles}{why}. "
            "Put the oldest first, or name the column of times with --time."
        )
    return None


def label_keys(name: str, cells: pl.Series) -> list[Key]:
    """The numbers in each label, with any year first. A label without one has an empty key."""
    texts = cells.str.strip_chars().replace("", None)
    if unit_of(name) in ("year", "quarter", "month"):
        texts = texts.forward_fill()  # a spreadsheet's merged cells
    keys: dict[str | None, Key] = {None: ()}
    if holds_periods(texts.drop_nulls()):
        texts = texts.str.replace(YEAR_AND_PART, "${1} ${2}")
    for text in texts.drop_nulls().unique():
        words = re.findall(r"[0-9]{1,18}|[^\W\d_]+", _clean_label(text))
        found = [w for w in words if w in MONTHS or re.fullmatch("[0-9]+", w)]
        if len(found) > 1:
            found.sort(key=lambda word: not (word.isdigit() and int(word) in _YEARS))
        keys[text] = tuple(MONTHS.get(word) or int(word) for word in found)
    rows = [keys[text] for text in texts]
    # Remarks hold a number now and then.
    return rows if 2 * sum(map(bool, rows)) > len(rows) else []


def _clean_label(label: str) -> str:
    """Without the digits of a spreadsheet's #DIV/0!, or those that only spell a whole number."""
    if re.fullmatch(r"[0-9]{1,9}(?:\.0+|(?:\.[0-9]+)?[eE]\+?0?[0-9])", label):
        return str(round(float(label)))
    return "" if label.upper() == "#DIV/0!" else label.lower()


def _has_year(keys: Sequence[Key]) -> bool:
    return all(key[0] in _YEARS for key in keys if key)


def _is_compound(keys: Sequence[Key]) -> bool:
    return all(len(key) == 2 for key in keys if key)


def _is_finer(name: str) -> bool:
    return normalise_name(name) in ("period", "bin", "step", "t", "time")


def _sort_order(keys: Sequence[Key], problem: str, split: bool) -> list[int] | None:
    """Return the order that sorts period keys, or None if they are in order already.

    A fiscal year or a flu season passes from December to January under one number.
    """
    first = min(key[-1] for key in keys)

    def wraps_around(key: Key, later: Key) -> bool:
        ends = len(key) > 1 and key[-1] in _LAST_OF_A_YEAR and later[-1] == first <= 1
        return ends and key[:-1] == later[:-1] and key[-1] >= min(last, 52)

    def runs_forward(rows: Sequence[Key]) -> bool:
        return all(later > key or wraps_around(key, later) for key, later in pairwise(rows))

    last = max(key[-1] for key in keys)
    if runs_forward(keys):
        return None
    if runs_forward(keys[::-1]):
        return list(reversed(range(len(keys))))
    if split or 2 * sum(wraps_around(*step) for step in pairwise(keys)) > len(
        {key[0] for key in keys}
    ):
        raise InputError(
            f"{problem}, and their years do not seem to start in January. "
            "Put the oldest first, or add a column of dates."
        )
    return sorted(range(len(keys)), key=keys.__getitem__)
