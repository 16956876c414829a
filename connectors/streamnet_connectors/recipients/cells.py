"""Splits cells into the recipients that they list.

Each step takes and returns a frame of `row` and `text`. A row has as many texts as it needs.
"""

from collections.abc import Sequence

import polars as pl

from streamnet_connectors.recipients.arrays import BRACKETED, MEMBER, marked, members_in
from streamnet_connectors.recipients.spelling import PLAIN_ADDRESS

_TEXT = pl.col("text")
_MAY_BE_SEVERAL = rf"[,;\n{MEMBER}]|^[\[{{(]|^set\(|@.*@"
# A list in brackets whose members hold no comma, quote or escape.
_SIMPLE_MEMBER = r""" *(?:"[^"'\\,]*"|'[^"'\\,]*'|[0-9]+) *"""
_SIMPLE_ARRAY = rf"^\[(?:{_SIMPLE_MEMBER}(?:,{_SIMPLE_MEMBER})*)?\]$"
_ONLY_ADDRESSES = rf"^{PLAIN_ADDRESS}(?:[\s,;|]+{PLAIN_ADDRESS})*[\s,;]*$"
_ENCLOSED = r'"(?:[^"\\]|\\.)*"|\([^()]*\)|<[^<>]*>'
# Between semicolons, a comma ends an entry only once that has had its address.
_BETWEEN_SEMICOLONS = (
    r'(?:"(?:[^"\\]|\\.)*"|\([^()@]*\)|[^\s,;@<(])(?:"(?:[^"\\]|\\.)*"|\([^()@]*\)|[^;\n@<(])*'
    rf"(?:{_ENCLOSED}|[^,;\n])*|[@<(](?:[^<>]*>)?(?:{_ENCLOSED}|[^,;\n])*"
)
# Between commas, one may stand unquoted in the name before an address: Doe, Jane <jd@x.org>.
_BETWEEN_COMMAS = (
    r'[^\s,@<>"][^,@<>"]*(?:,[^,@<>"]*[^\s,@<>"]){1,2} *(?:<[^<>]*>|\([^()]*@[^()]*\))'
    rf"|(?:{_ENCLOSED}|[^\s,])(?:{_ENCLOSED}|[^,])*"
)


def split_cells(
    columns: Sequence[pl.Series], senders: pl.Series, known: pl.Series | None = None
) -> pl.DataFrame:
    """Return the `row` and the `text` of each recipient in some columns, in the order of the rows.

    Every row is there, if only with a blank or null text. "Doe, Jane" is one name if the row's
    sender has a comma too, or if it is among the `known` names. Otherwise it is two.
    """
    parts = []
    for column in columns:
        cells = column.str.strip_chars().rename("text").to_frame().with_row_index("row")
        several, single = _parted(cells, _TEXT.str.contains(_MAY_BE_SEVERAL))
        parts.append(single)
        if several.height:
            parts += _split(several, senders, known)
    filled = [part for part in parts if part.height] or parts[:1]
    return filled[0] if len(filled) == 1 else pl.concat(filled).sort("row", maintain_order=True)


def _split(cells: pl.DataFrame, senders: pl.Series, known: pl.Series | None) -> list[pl.DataFrame]:
    lists, cells = _parted(cells, _TEXT.str.starts_with(MEMBER))
    simple, cells = _parted(cells, _TEXT.str.contains(_SIMPLE_ARRAY))
    arrays, cells = _parted(cells, _TEXT.str.contains(BRACKETED))
    members = []
    if simple.height:
        inside = _TEXT.str.replace_many(['"', "'"], [""]).str.strip_prefix("[")
        members.append(_pieces(simple, inside.str.strip_suffix("]").str.split(",")))
    if arrays.height:
        texts = [marked(members_in(text)) for text in arrays["text"]]
        members.append(_marked_members(arrays.with_columns(text=pl.Series(texts))))
    if lists.height:
        members.append(_marked_members(lists))
    parts = _split_text(cells, senders, known)
    for found in members:
        # A member may be a whole header, as Python's e-mail package lists them.
        headers, single = _parted(found, _TEXT.str.contains("@.*[,;].*@"))
        parts += [single, *_split_text(headers, senders, known)]
    return parts


def _split_text(
    cells: pl.DataFrame, senders: pl.Series, known: pl.Series | None
) -> list[pl.DataFrame]:
    """Split lists that have commas, semicolons or line ends between their entries."""
    if cells.is_empty():
        return []
    addresses, cells = _parted(cells, _TEXT.str.contains(_ONLY_ADDRESSES))
    cells = cells.with_columns(_TEXT.str.replace_all(r",\s*\n\s*", ", "))  # a folded header
    semicolons, cells = _parted(cells, _TEXT.str.contains("[;\n]"))
    plain_semicolons, semicolons = _parted(semicolons, ~_TEXT.str.contains('[@"<(]'))
    commas, names = _parted(cells, _TEXT.str.contains(r'[@"<]|\([^()]*,'))
    ways = [
        (addresses, _TEXT.str.replace_all(r"[\s,;|]+", ",").str.split(",")),
        (plain_semicolons, _TEXT.str.replace_all("\n", ";", literal=True).str.split(";")),
        (semicolons, _TEXT.str.extract_all(_BETWEEN_SEMICOLONS)),
        (commas, _TEXT.str.extract_all(_BETWEEN_COMMAS)),
    ]
    parts = [_pieces(some, split) for some, split in ways if some.height]
    return parts + (_split_names(names, senders, known) if names.height else [])


def _split_names(
    cells: pl.DataFrame, senders: pl.Series, known: pl.Series | None
) -> list[pl.DataFrame]:
    """Split at commas, but for those that stand inside a name like "Doe, Jane"."""
    paired = senders.gather(cells["row"]).str.contains(",", literal=True)
    if not paired.any() and (known is None or known.is_empty()):
        return [_pieces(cells, _TEXT.str.split(","))]
    names = (senders.clear() if known is None else known).implode()
    whole, cells = _parted(cells.with_columns(paired=paired), _TEXT.is_in(names))
    cells = cells.with_columns(_TEXT.str.split(",")).with_columns(
        place=pl.int_ranges(_TEXT.list.len()), size=_TEXT.list.len()
    )
    place = pl.col("place")
    pair = pl.when(place + 1 < pl.col("size")).then(_TEXT + "," + _TEXT.shift(-1))
    pieces = cells.explode("text", "place").with_columns(pair=pair.str.strip_chars())
    pieces = pieces.with_columns(known=pl.col("pair").is_in(names).fill_null(False))
    in_step = ~(pl.col("known") & (place % 2 == 1)).any().over("row")
    by_place = pl.col("paired") & (pl.col("size") % 2 == 0) & (place % 2 == 0) & in_step
    pieces = pieces.with_columns(joins=pl.col("known") | by_place)
    pieces = pieces.filter(~pl.col("joins").shift(fill_value=False))
    text = pl.when("joins").then("pair").otherwise(_TEXT.str.strip_chars())
    return [whole.drop("paired"), pieces.select("row", text=text)]


def _marked_members(cells: pl.DataFrame) -> pl.DataFrame:
    return _pieces(cells, _TEXT.str.strip_prefix(MEMBER).str.split(MEMBER))


def _pieces(cells: pl.DataFrame, split: pl.Expr) -> pl.DataFrame:
    pieces = cells.with_columns(split).explode("text", empty_as_null=True)
    return pieces.with_columns(_TEXT.str.strip_chars())


def _parted(cells: pl.DataFrame, test: pl.Expr) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the cells that pass a test, and the others."""
    if cells.is_empty():
        return cells, cells
    passed = cells.select(test.fill_null(False)).to_series()
    if not passed.any():
        return cells.clear(), cells
    if passed.all():
        return cells, cells.clear()
    return cells.filter(passed), cells.filter(~passed)
