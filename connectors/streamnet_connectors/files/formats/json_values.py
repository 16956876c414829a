"""Mends the text that Polars gives for a JSON value, which hides the value's type."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import polars as pl

from streamnet_connectors.recipients.fields import with_members

NESTED = "list or object"
NOT_ONE_VALUE = "has a list or an object in a field that is read. Name a field with one value."
# The last key in the path of a GeoJSON point's coordinate, and its place in the list.
AXES = {"[longitude]": 0, "[latitude]": 1}
_DOUBTFUL = r"^(?:[\[{]|-?[0-9]+\.0$|-?[0-9][.0-9]*e\+[0-9]+$)"


def with_exact_values(
    rows: pl.DataFrame, paths: Mapping[str, Sequence[str]], lists: Collection[str] = ()
) -> pl.DataFrame:
    """Whole numbers get all their digits and no ".0". `nested` marks rows with a list or object.

    `rows` have each record's `text`, and a column for each of the `paths`. Those named in `lists`
    may hold a list.
    """
    nested = pl.repeat(False, rows.height, eager=True).alias("nested")
    for name, path in paths.items():
        if name in lists:
            rows = with_members(rows, name, path)
            continue
        cells = rows[name]
        if not len(doubtful := cells.str.contains(_DOUBTFUL).arg_true()):
            continue
        texts = rows["text"].gather(doubtful)
        found = cells.gather(doubtful)
        # pandas writes whole columns so, and they need no second parse if no string ends that way.
        plain = found.str.ends_with(".0") & ~texts.str.contains('.0"', literal=True)
        cells = cells.scatter(doubtful.filter(plain), found.filter(plain).str.strip_suffix(".0"))
        others = doubtful.filter(~plain)
        pairs = zip(texts.filter(~plain), found.filter(~plain), strict=True)
        exact = pl.Series([_exact(text, path, cell) for text, cell in pairs], dtype=pl.String)
        rows = rows.with_columns(cells.scatter(others, exact))
        nested = nested.scatter(others.filter(exact.is_null()), True)
    return rows.with_columns(nested)


def _exact(text: str, path: Sequence[str], cell: str) -> str | None:
    value: Any = json.loads(text, parse_int=str)
    for key in path:
        value = value[AXES[key] if isinstance(value, list) else key]
    if isinstance(value, float):
        return cell.removesuffix(".0")
    return value if isinstance(value, str) else None
