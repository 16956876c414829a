"""Reads places as portals write them: two columns, a pair, a WKT point, or projected X and Y."""

from functools import cache
from typing import TYPE_CHECKING

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.numerals import MISSING
from streamnet_connectors.wording import quoted

if TYPE_CHECKING:
    from pyproj import Transformer

_NUMBER = r"[+-]?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?"
# WKT and GeoJSON put the longitude first. People, and Socrata below an address, put it second.
_X_THEN_Y = rf"(?i)(?:point\s*z?\s*\(|coordinates['\x22]\s*:\s*\[)\s*({_NUMBER})[\s,]+({_NUMBER})"
_PAIR = rf"(?:^|[(\[])\s*({_NUMBER})°?\s*[,; ]\s*({_NUMBER})°?\s*[)\]]?$"
_GROUPED = r"^[+-]?[0-9]{1,3}(?:,[0-9]{3})+(?:\.[0-9]+)?$"
_WITHHELD = (*MISSING, "-", "?", "UNKNOWN", "REDACTED", "POINT EMPTY", "(,)", "(, )")
_NINES = r"^-?9{3,}(?:[.,][09]*)?$"  # 999 or -9999.0
_LEAST_PROJECTED = 1000  # metres or feet; a smaller number that is no angle is only a mistake


def is_point(values: pl.Series) -> pl.Series:
    """Return which texts hold both coordinates of a point."""
    # Without its decimal points, a pair could be one number with a decimal comma.
    pair = values.str.contains(_PAIR) & (
        values.str.count_matches(r"\.[0-9]+°?\s*(?:[,; )\]]|$)") > 1
    )
    return (values.str.contains(_X_THEN_Y) | pair).fill_null(False)


@cache
def projection(crs: str) -> "Transformer":
    """Return the map from a coordinate system's X and Y to longitude and latitude."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(crs.strip(), "EPSG:4326", always_xy=True)
        source = transformer.source_crs
        if source and (source.is_projected or source.is_geographic):
            return transformer
    except ProjError:
        pass
    raise InputError(
        f"{quoted(crs)} is not a coordinate system of a map. Give --crs a code like EPSG:2263."
    )


def read_coordinates(lat: pl.Series, lon: pl.Series, crs: str | None) -> pl.DataFrame:
    """Return each row's `lat` and `lon` in degrees, and flags for what is wrong with them.

    The two columns of text may be the same one, of points. `unknown` marks a blank or a stand-in,
    and `usable` a place on the globe. `swapped`, `projected` and `unprojected` are the likely
    causes where it is neither.
    """
    source = projection(crs).source_crs if crs else None
    is_projected = bool(source and source.is_projected)
    texts = pl.DataFrame({"y": lat, "x": lon}).select(
        pl.all().fill_null("").str.strip_chars().str.replace_all("−", "-", literal=True)
    )
    if (texts["x"] == texts["y"]).any():
        texts = _with_points_split(texts, x_first=is_projected)
    y = _number(pl.col("y"), grouped=is_projected)
    x = _number(pl.col("x"), grouped=is_projected)
    both = pl.col("x", "y")
    stand_in = (
        ((x == y) & (x == x.floor()) & (x.abs() < _LEAST_PROJECTED))
        | ((y == 90) & (x == -120.5))  # San Francisco's
        | pl.any_horizontal(both.str.contains(_NINES))
    )
    blank = pl.any_horizontal(both.str.to_uppercase().is_in(_WITHHELD))
    rows = texts.lazy().select(lat=y, lon=x, unknown=blank | stand_in.fill_null(False)).collect()
    north = pl.col("lat")
    east = pl.col("lon")
    in_degrees = north.is_between(-90, 90) & east.is_between(-180, 360)
    rows = rows.with_columns(
        swapped=north.abs().is_between(90, 180, "right") & (east.abs() <= 90) & (not is_projected),
        projected=(north.abs() + east.abs() >= _LEAST_PROJECTED) & (not is_projected),
        unprojected=in_degrees & is_projected,
    )
    if crs:
        degrees = projection(crs).transform(rows["lon"].to_numpy(), rows["lat"].to_numpy())
        rows = rows.with_columns(lon=pl.Series(degrees[0]), lat=pl.Series(degrees[1]))
    rows = rows.with_columns(usable=in_degrees & ~pl.col("unprojected"))
    return rows.with_columns(pl.col(pl.Boolean).fill_null(False))


def _with_points_split(texts: pl.DataFrame, *, x_first: bool) -> pl.DataFrame:
    """Replace a point that stands in both `x` and `y` with its two coordinates."""
    text = pl.col("x")
    pair = text.str.replace(r"^[+-]?[0-9]+,[0-9]+$", "")  # one number, with a decimal comma
    # An address that was never found on the map has no pair below it.
    unplaced = pl.when(text.str.contains(r"\p{L}.*\n|[0-9] \p{L}")).then(pl.lit(""))
    parts = {
        "x": (text.str.extract(_X_THEN_Y, 1), pair.str.extract(_PAIR, 1 if x_first else 2)),
        "y": (text.str.extract(_X_THEN_Y, 2), pair.str.extract(_PAIR, 2 if x_first else 1)),
    }
    return texts.select(
        pl.when(text == pl.col("y"))
        .then(pl.coalesce(*found, unplaced, text))
        .otherwise(pl.col(axis))
        .alias(axis)
        for axis, found in parts.items()
    )


def _number(text: pl.Expr, *, grouped: bool) -> pl.Expr:
    """Parse a coordinate. No angle has thousands, so unless `grouped` a comma marks decimals."""
    if grouped:
        text = text.str.replace_all(r"\s", "")
        ungrouped = text.str.replace_all(",", "", literal=True)
        text = pl.when(text.str.contains(_GROUPED)).then(ungrouped).otherwise(text)
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
