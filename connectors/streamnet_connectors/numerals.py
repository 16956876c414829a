"""Numbers as people write them, with decimal commas and thousands separators."""

import polars as pl

MISSING = ("", "NA", "N/A", "#N/A", "NAN", "NULL", "NONE")  # in upper case
# How publishers mark a count that they withhold: <5, 1-4, *, Suppressed.
WITHHELD = r"(?i)^(?:[<≤]=? ?\d+|\d ?[-–] ?\d|[-–—*.:x]+|suppressed|withheld|redacted|masked)$"
_GAP = "[ '’\u00a0\u202f]"


def _spelling(mark: str, group: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}|{_GAP})[0-9]{{3}})+)"
    return rf"^[+-]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?$"


_WITH_POINT = _spelling(r"\.", ",")
_WITH_COMMA = _spelling(",", r"\.")


def is_number(values: pl.Series) -> pl.Series:
    """Which texts are numbers, with a decimal point or a decimal comma."""
    return values.str.contains(f"{_WITH_POINT}|{_WITH_COMMA}").fill_null(False)


def decimal_marks(values: pl.Series) -> pl.Series:
    """The decimal mark that each number shows; null where it reads with either, or neither."""
    point = values.str.contains(_WITH_POINT)
    comma = values.str.contains(_WITH_COMMA)
    mark = pl.when(point & ~comma).then(pl.lit(".")).when(comma & ~point).then(pl.lit(","))
    return pl.select(mark).to_series()


def plain_numbers(
    values: pl.Series, *, commas_group: bool = False, mark: str | None = None
) -> pl.Series:
    """Each number respelled like 1234.5; null for other text and for a doubtful number.

    Unless it is given, the whole column decides the decimal mark. Where it cannot, 1.234 has a
    point, and 1,234 is doubtful unless `commas_group` says that it is a whole number.
    """
    point = values.str.contains(_WITH_POINT)
    comma = values.str.contains(_WITH_COMMA)
    for_point = (point & ~comma).sum()
    for_comma = (comma & ~point).sum()
    if mark:
        for_point = mark == "."
        for_comma = mark == ","
    if for_comma > for_point:
        readable = comma
        values = values.str.replace_all(rf"\.|{_GAP}", "").str.replace(",", ".", literal=True)
    else:
        settled = for_point or commas_group
        readable = point if settled else point & ~values.str.contains(",", literal=True)
        values = values.str.replace_all(f",|{_GAP}", "")
    return pl.select(pl.when(readable).then(values)).to_series()
