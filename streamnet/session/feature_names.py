"""Works out which property of a GeoJSON file names the nodes."""

import re
from collections.abc import Callable, Sequence

from streamnet.model.errors import SettingsError
from streamnet.state.schema.session import SavedNaming
from streamnet_connectors.files.geojson import Features
from streamnet_connectors.wording import quoted

# What a GIS adds to every layer. Such a number may equal a node's by accident.
_BOOKKEEPING = re.compile(r"(?i)(?:object|f|g|cartodb_?|ogc_f|global)id(?:_\d+)?|shape.*")
_SHOWN_PROPERTIES = 20
_ALIKE = 4  # first letters that a property must share with --node; shapefiles cut names short


def naming_by_values(
    features: Features,
    nodes: Sequence[str],
    column: str | None,
    rename: Callable[[tuple[str, ...]], tuple[str, ...]],
    *,
    hides_names: bool,
) -> SavedNaming:
    """Choose the property whose values match the most nodes, or else the best named of those.

    A value may differ from its node in letter case, spaces or leading zeros. `rename` turns
    names into those of nodes, and `column` is the feed's column of nodes.
    """
    present = set(nodes)
    by_fold = {_folded(node): node for node in sorted(present)}
    options = []
    for key, values in features.properties.items():
        distinct = tuple(dict.fromkeys(filter(None, values)))
        renamed = dict(zip(distinct, rename(distinct), strict=True))
        matched = present.intersection(renamed.values())
        spellings = {
            value: by_fold[_folded(name)]
            for value, name in renamed.items()
            if name not in present and _folded(name) in by_fold
        }
        score = len(matched.union(spellings.values())), _fitness(key, column)
        options.append((score, SavedNaming(key=key, spellings=spellings)))
    (matches, _), best = max(options, key=lambda option: option[0])
    if not matches:
        like = "" if hides_names else f", which are like {quoted(nodes[0])}"
        raise SettingsError(
            f"No property in {features.label} matches the feed's nodes{like}. "
            f"{_listing(features, examples=not hides_names)} Add one that names each feature as "
            "the feed does, or check --node."
        )
    return best


def naming_by_title(features: Features, column: str | None, *, insist: bool) -> SavedNaming:
    """Choose a property before any node is known. With `insist`, refuse to make a mere guess."""
    ranked = sorted(features.properties, key=lambda key: -_fitness(key, column))
    fitness = [_fitness(key, column) for key in ranked[:2]]
    if insist and len(ranked) > 1 and fitness[0] == fitness[1]:
        raise SettingsError(
            f"It is not clear which property in {features.label} names the nodes, and a service "
            f'has no events yet to tell by. {_listing(features, examples=False)} Call it "node", '
            "or first run some recorded events into this --state."
        )
    return SavedNaming(key=ranked[0], spellings={})


def _folded(name: str) -> str:
    plain = " ".join(name.casefold().split())
    return re.sub(r"^0*([0-9]+?)(?:\.0+)?$", r"\1", plain)


def _fitness(key: str, column: str | None) -> int:
    """Rate how much a property's title suggests that it names the nodes."""
    title, wanted = (re.sub(r"[\W_]", "", text.casefold()) for text in (key, column or ""))
    if title == "node":
        return 5
    if wanted and title == wanted:
        return 4
    if len(title) >= _ALIKE and title[:_ALIKE] == wanted[:_ALIKE]:
        return 3
    if _BOOKKEEPING.fullmatch(key):
        return -1
    return 2 if title == "name" else 0


def _listing(features: Features, *, examples: bool) -> str:
    shown = [
        quoted(key) + (f" (like {quoted(next(filter(None, values)))})" if examples else "")
        for key, values in list(features.properties.items())[:_SHOWN_PROPERTIES]
    ]
    return f"Its properties are {', '.join(shown)}."
