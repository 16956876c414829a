"""The rules for node names and ids, shared by every source."""

from collections.abc import Callable, Sequence
from hashlib import blake2b

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.codebook import Codebook, HashedCodebook
from streamnet_connectors.errors import InputError

MAX_NAME_BYTES = 1024
MAX_NODES = 250_000  # in recorded input
MAX_SENDERS = 4_000_000  # the same with recipients, where cost does not grow with its square


def clean_names(values: pl.Series) -> pl.Series:
    """Each name as written, less the space around it; null where it is blank."""
    return values.cast(pl.String).str.strip_chars().replace("", None)


def number_names(names: pl.Series) -> tuple[NDArray[np.int32], tuple[str, ...]]:
    """Each row's position among the distinct names, which are sorted so row order is moot."""
    distinct = names.unique().sort()
    positions = names.cast(pl.Enum(distinct)).to_physical().to_numpy()
    return positions.astype(np.int32), tuple(distinct)


def rank_names(names: pl.Series) -> tuple[NDArray[np.int32], tuple[str, ...]]:
    """Do as `number_names`, with -1 for a null. This is the faster where few names repeat."""
    places = (names.rank("dense").cast(pl.Int32) - 1).fill_null(-1).to_numpy(writable=True)
    rows = np.flatnonzero(places >= 0)
    a_row = np.empty(places.max(initial=-1) + 1, np.int64)  # of each place
    a_row[places[rows]] = rows
    return places, tuple(names.gather(a_row).to_list())


class NodeNumbers:
    """Numbers the names of a feed that is read in batches."""

    def __init__(self, *, with_recipients: bool = False) -> None:
        self._most = MAX_SENDERS if with_recipients else MAX_NODES
        self._book = (HashedCodebook if with_recipients else Codebook)(self._most)

    def of(self, names: pl.Series, label: str) -> pl.Series:
        """Return each name's UInt32 number. Too many names are refused."""
        try:
            return self._book.encode(names)
        except OverflowError:
            raise InputError(
                f"{label} has more than {self._most:,} nodes. "
                "Check that --node is not a column of ids, or make --grid coarser."
            ) from None

    def respell(self, spell: Callable[[pl.Series], pl.Series]) -> pl.Series:
        """Give all names other spellings, which may merge. Return each old number's new one."""
        names = spell(self._book.texts)
        if names.equals(self._book.texts):
            return pl.int_range(len(names), dtype=pl.UInt32, eager=True)
        self._book = HashedCodebook(self._most)
        return self._book.encode(names)

    def among(self, names: Sequence[str]) -> pl.Series:
        """The numbers of those that have one of these plain words as a name, in any letter case."""
        return self._book.texts.str.contains(f"(?i)^(?:{'|'.join(names)})$").arg_true()

    def in_order(self, used: pl.Series) -> tuple[tuple[str, ...], NDArray[np.int32]]:
        """The names whose numbers are used, sorted, and each number's position among them."""
        texts = self._book.texts
        is_used = np.zeros(len(texts), bool)
        is_used[used.to_numpy()] = True
        order = texts.arg_sort().to_numpy()
        order = order[is_used[order]]
        places = np.zeros(len(texts), np.int32)
        places[order] = np.arange(len(order))
        return tuple(texts.gather(order)), places


def hash_ids(ids: pl.Series) -> NDArray[np.uint64]:
    """The 8-byte BLAKE2b of each trimmed id, little-endian, or 0 where it is blank.

    Checkpoints store these numbers, so the rule must never change.
    """
    digests = [
        bytes(8) if text is None else blake2b(text, digest_size=8).digest()
        for text in clean_names(ids).cast(pl.Binary).to_list()
    ]
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)
