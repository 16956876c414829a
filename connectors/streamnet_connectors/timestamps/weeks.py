"""Labels of weeks, like 2024-W13 or KW 13/2024, in the ISO calendar or the CDC's."""

import re
from collections.abc import Collection
from datetime import date, timedelta

import polars as pl

# A lone S needs two digits after it, as 2024-S1 is half a year.
_WORD = (
    r"(?:w|wk|week|cw|ew|epi ?week|mmwr(?: week)?|kw|woche|kalenderwoche|se|sem|semaine|semana"
    r"|settimana|s(?= ?\d\d)|v|vecka|uke|uge|vko|viikko|tydzień)"
)
_LABELS = (
    re.compile(rf"(?P<year>[0-9]{{4}}) ?{_WORD} ?(?P<week>[0-9]{{1,2}})"),
    re.compile(rf"{_WORD} ?(?P<week>[0-9]{{1,2}}) (?:de )?(?P<year>[0-9]{{4}})"),
    re.compile(rf"(?P<week>[0-9]{{1,2}}) {_WORD} (?P<year>[0-9]{{4}})"),
    re.compile(r"(?P<year>[0-9]{4}) ?[年년] ?第?(?P<week>[0-9]{1,2}) ?[周週주]"),
)
_FIRST_CELLS = 20  # of a batch, one of which is a label if the column has any

Week = tuple[int, int]  # the year, and the week's number in it


def week_of(label: str) -> Week | None:
    """Return the week that a label names, or None for other text."""
    words = " ".join(re.sub(r"[-/.,_]|\bof\b", " ", label.lower()).split())
    for shape in _LABELS:
        if (match := shape.fullmatch(words)) and 1 < int(match["year"]) < 9999:
            return int(match["year"]), int(match["week"])
    return None


def first_day(week: Week, *, from_sunday: bool) -> date | None:
    """Return a week's first day, or None if its year has no such week.

    ISO weeks start on Monday, and the CDC's MMWR weeks on Sunday. In both, week 1 holds 4 January.
    """
    year, number = week
    if not 1 <= number <= 53:
        return None
    anchor = date(year, 1, 4)
    start = anchor + timedelta(7 * (number - 1) - (anchor.weekday() + from_sunday) % 7)
    return start if (start + timedelta(3)).year == year else None


def weeks_in(values: pl.Series) -> set[Week]:
    """Return the weeks that a batch of a column names."""
    if not any(map(week_of, values.drop_nulls().head(_FIRST_CELLS))):
        return set()
    return set(filter(None, map(week_of, values.drop_nulls().unique())))


def start_on_sunday(weeks: Collection[Week], name: str) -> bool:
    """Whether a column's weeks are the CDC's, by its name or by which years have a week 53."""
    votes = 0
    for year in {year for year, _ in weeks}:
        in_cdc = first_day((year, 53), from_sunday=True) is not None
        in_iso = first_day((year, 53), from_sunday=False) is not None
        if (year, 53) in weeks:
            votes += 2 * (in_cdc - in_iso)
        elif (year, 52) in weeks and (year + 1, 1) in weeks:
            votes += in_iso - in_cdc  # weaker, since a row may just be missing
    return votes > 1 or (votes >= 0 and bool(weeks) and "mmwr" in name.lower())


def sunday_weeks_as_dates(values: pl.Series) -> pl.Series:
    """Respell the labels of the CDC's weeks as their first days. Other values stay."""
    dates = {}
    for label in values.drop_nulls().unique():
        if week := week_of(label):
            start = first_day(week, from_sunday=True)
            dates[label] = start.isoformat() if start else "?"
    return values.replace(dates) if dates else values
