"""A network as GraphML, which Gephi, Cytoscape and NetworkX read.

The text is made a slice of rows at a time. NetworkX's writer would first build an object for
every edge and every figure.
"""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from streamnet.model.network import Network, with_evidence
from streamnet.model.places import Places

_ROWS = 20_000  # turned into text at a time, which bounds the memory
_FORBIDDEN = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"  # XML has no way to write these
_ESCAPES = {character: f"&#{ord(character)};" for character in '&<>"\t\n\r'}
_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
"""


def graphml(network: Network, places: Places) -> Iterator[bytes]:
    """Yield a file of every node and the edges with evidence. A node's id is its name."""
    nodes = network.nodes_frame()
    edges = with_evidence(network).to_frame()
    latitude, longitude = places.of(nodes["node"].to_list()).T
    if pl.Series(latitude).is_finite().any():
        nodes = nodes.with_columns(latitude=latitude, longitude=longitude)
    if respelt := _respelt(nodes["node"]):
        nodes = nodes.with_columns(pl.col("node").replace(respelt))
        edges = edges.with_columns(pl.col("source", "target").replace(respelt))
    nodes = nodes.with_columns(label="node")
    parts = (  # each tag, its rows, and the columns that give its XML attributes
        ("node", nodes, {"id": "node"}),
        ("edge", edges, {"source": "source", "target": "target"}),
    )

    yield _HEAD.encode()
    for tag, frame, ends in parts:
        for key, name, kind in _keys(tag, frame, list(ends.values())):
            yield f'<key id="{key}" for="{tag}" attr.name="{name}" attr.type="{kind}"/>\n'.encode()
    yield b'<graph edgedefault="directed">\n'
    for tag, frame, ends in parts:
        element = _element(tag, ends, _keys(tag, frame, list(ends.values())))
        for rows in frame.iter_slices(_ROWS):
            yield rows.select(element.str.join("")).item().encode()
    yield b"</graph>\n</graphml>\n"


def _respelt(names: pl.Series) -> dict[str, str]:
    """Return new names for those that XML cannot hold. They stay distinct from all others."""
    unfit = names.filter(names.str.contains(_FORBIDDEN))
    taken = set(names) if len(unfit) else set()
    respelt = {}
    for name in sorted(unfit):
        spelt = re.sub(_FORBIDDEN, lambda found: ascii(found[0])[1:-1], name)
        while spelt in taken:
            spelt += "'"
        taken.add(spelt)
        respelt[name] = spelt
    return respelt


def _keys(tag: str, frame: pl.DataFrame, ends: Sequence[str]) -> list[tuple[str, str, str]]:
    """Return the id, column and GraphML type of each attribute."""
    words: dict[object, str] = {pl.String: "string", pl.Boolean: "boolean"}
    return [
        (f"{tag[0]}{at}", name, words.get(type(kind), "long" if kind.is_integer() else "double"))
        for at, (name, kind) in enumerate(frame.drop(ends).schema.items())
    ]


def _element(tag: str, ends: dict[str, str], keys: Sequence[tuple[str, str, str]]) -> pl.Expr:
    """Return the expression that writes a row as one line of XML."""

    def text(name: str) -> pl.Expr:
        return pl.col(name).str.replace_many(list(_ESCAPES), list(_ESCAPES.values()))

    def data(key: str, name: str, kind: str) -> pl.Expr:
        value = text(name) if kind == "string" else pl.col(name)
        if kind == "double":  # a null leaves the whole element out
            value = pl.when(value.is_finite()).then(value)
        return pl.format(f'<data key="{key}">{{}}</data>', value)

    return pl.concat_str(
        pl.lit(f"<{tag}"),
        *(pl.format(f' {end}="{{}}"', text(name)) for end, name in ends.items()),
        pl.lit(">"),
        *(data(*key) for key in keys),
        pl.lit(f"</{tag}>\n"),
        ignore_nulls=True,
    )
