"""The edges that a user allows, by name, and the same by number as the nodes appear."""

import difflib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from msgspec.structs import astuple

from streamnet.learn.machine import check_memory
from streamnet.model.arrays import Nodes
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.model.places import EARTH_RADIUS, Places, points
from streamnet.model.slots import Allowed
from streamnet.state.schema.deployment import SavedCandidates

# Given the names of the nodes so far and how many of them are old, it returns the sources and
# targets of the edges that have a new end.
_Finder = Callable[[Sequence[str], int], tuple[Nodes, Nodes]]
_NAMES_COMPARED = 20_000  # how many of the feed's names an error searches for a near miss
_BYTES_PER_EDGE = 100  # memory needed while nearby edges are found and sorted


@dataclass(frozen=True, eq=False)
class ListedEdges:
    """The edges of a `--candidates` list."""

    names: Sequence[str]  # sorted
    ends: Nodes  # [source | target, edge], as positions in `names`; sorted, each edge once

    @classmethod
    def of(cls, pairs: pl.DataFrame) -> "ListedEdges":
        """Read the edges from the names in the columns `source` and `target`."""
        pairs = pairs.filter(pl.col("source") != pl.col("target"))
        names = pl.concat([pairs["source"].unique(), pairs["target"].unique()]).unique().sort()
        numbered = pairs.select(pl.col("source", "target").cast(pl.Enum(names)).to_physical())
        ends = numbered.unique().sort(pl.all()).to_numpy().T
        return cls(names.to_list(), np.ascontiguousarray(ends, np.int32))

    def over(self, names: Sequence[str]) -> Allowed:
        """Return the edges by node number. `names` are by node number, and may grow later."""
        positions = {name: at for at, name in enumerate(self.names)}
        numbers = np.full(len(positions) + 1, -1, np.int32)  # the last takes those not listed

        def find(known: Sequence[str], old: int) -> tuple[Nodes, Nodes]:
            numbers[[positions.get(name, -1) for name in known[old:]]] = range(old, len(known))
            ends = numbers[self.ends]
            sources, targets = ends[:, (ends.min(axis=0) >= 0) & (ends.max(axis=0) >= old)]
            return sources, targets

        return _NumberedEdges(find, names)

    def saved(self) -> SavedCandidates:
        return SavedCandidates(names=list(self.names), ends=self.ends)


@dataclass(frozen=True, eq=False)
class NearbyEdges:
    """The edges, both ways, between places that lie within `metres` of each other."""

    metres: float
    places: Places

    def over(self, names: Sequence[str]) -> Allowed:
        """Return the edges by node number. `names` are by node number, and may grow later."""
        from scipy.spatial import KDTree

        chord = 2 * math.sin(min(self.metres / EARTH_RADIUS, math.pi) / 2)
        located = np.zeros((0, 3))

        def find(known: Sequence[str], old: int) -> tuple[Nodes, Nodes]:
            nonlocal located
            located = np.vstack((located[:old], points(self.places.of(known[old:]))))
            every = np.flatnonzero(~np.isnan(located[:, 0])).astype(np.int32)
            new = every[every >= old]
            trees = KDTree(located[new]), KDTree(located[every])
            count = trees[0].count_neighbors(trees[1], chord)
            what = f"Listing the {count:,} edges that --within allows"
            check_memory(_BYTES_PER_EDGE * count, what, "Give a shorter distance.")
            near = trees[0].sparse_distance_matrix(trees[1], chord, output_type="ndarray")
            pairs = np.array([new[near["i"]], every[near["j"]]])
            later, earlier = pairs[:, pairs[0] > pairs[1]]
            return np.append(later, earlier), np.append(earlier, later)

        return _NumberedEdges(find, names)

    def saved(self) -> SavedCandidates:
        places = self.places
        return SavedCandidates(names=list(places.names), metres=self.metres, degrees=places.degrees)


Candidates = ListedEdges | NearbyEdges


def restored(saved: SavedCandidates | None) -> Candidates | None:
    """Return the candidates that were saved, or None where every edge is allowed."""
    if saved is None:
        return None
    if saved.ends is not None:
        return ListedEdges(saved.names, saved.ends)
    assert saved.metres is not None
    assert saved.degrees is not None
    return NearbyEdges(saved.metres, Places(saved.names, saved.degrees))


def same(one: Candidates, other: Candidates | None) -> bool:
    """Return whether both allow the same edges."""
    if other is None:
        return False
    return all(map(np.array_equal, astuple(one.saved()), astuple(other.saved())))


def with_allowed_deliveries(bins: Bins, allowed: Allowed | None) -> Bins:
    """Return the bins without the deliveries that follow no allowed edge."""
    if not (allowed and bins.deliveries):
        return bins
    return replace(bins, deliveries=bins.deliveries.along(*allowed(0, bins.node_count)))


def remarks(allowed: Allowed | None, nodes: int) -> tuple[str, ...]:
    """Return a note on how many nodes have no allowed edge, which shows up misspelt names."""
    if not allowed or not nodes:
        return ()
    ends = np.concatenate(allowed(0, nodes))
    alone = int((np.bincount(ends, minlength=nodes) == 0).sum())
    edges = "1 edge is" if len(ends) == 2 else f"{len(ends) // 2:,} edges are"
    if not alone:
        return (f"{edges} allowed.",)
    have = "has" if alone == 1 else "have"
    their = "its name and place" if alone == 1 else "their names and places"
    which = f"{alone:,} of the {nodes:,} nodes" if nodes > 1 else "The only node"
    return (f"{edges} allowed. {which} {have} none: check {their}.",)


def check_names(
    candidates: Candidates, names: Sequence[str], label: str, growing: bool = False
) -> None:
    """Refuse a list that misses the feed, or the result would be that nothing sets off anything.

    If the feed is `growing`, one name that matches is enough: its partners may come later.
    """
    if not names:
        return
    if isinstance(candidates, ListedEdges):
        listed = candidates.names
        present = set(names)
        found = np.array([name in present for name in listed], bool)
        if not listed or (found.any() if growing else found[candidates.ends].all(axis=0).any()):
            return
        fault = "No edge in {} has both ends" if found.any() else "No name in {} is a node"
        unmatched = listed[int(found.argmin())]
    else:
        listed = candidates.places.names
        if not listed or not np.isnan(candidates.places.of(names)).all():
            return
        fault = "No name in {} is a node"
        unmatched = listed[0]
    folded = {name.casefold(): name for name in names[:_NAMES_COMPARED]}
    nearest = folded[difflib.get_close_matches(unmatched.casefold(), folded, 1, 0)[0]]
    raise SettingsError(
        f'{fault.format(label)} in the feed: it lists "{unmatched}", and the feed has names like '
        f'"{nearest}". Spell them as the feed does.'
    )


class _NumberedEdges:
    """Keeps the edges found so far, in the order of their later nodes."""

    def __init__(self, find: _Finder, names: Sequence[str]) -> None:
        self._find = find
        self._names = names
        self._ends = np.zeros((2, 0), np.int32)
        self._starts = np.zeros(1, np.int64)  # by later node

    def __call__(self, first: int, stop: int) -> tuple[Nodes, Nodes]:
        if stop > (old := len(self._starts) - 1):
            ends = np.array(self._find(self._names, old))
            later = ends.max(axis=0)
            counts = np.bincount(later, minlength=len(self._names))[old:]
            self._ends = np.hstack((self._ends, ends[:, np.argsort(later, kind="stable")]))
            self._starts = np.append(self._starts, self._starts[-1] + np.cumsum(counts))
        sources, targets = self._ends[:, self._starts[first] : self._starts[stop]]
        return sources, targets
