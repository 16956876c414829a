"""Dictionary encoding of texts that recur, batch after batch."""

import math
import threading

import numpy as np
import polars as pl


class Codebook:
    """Gives each distinct text an integer code.

    A text's code is its position in `texts`, and never changes. Threads may share a book.
    """

    def __init__(self, most: float = math.inf) -> None:
        self._most = most
        self.texts = pl.Series(dtype=pl.String)
        self._known = pl.Enum(self.texts)
        self._adding = threading.Lock()

    def encode(self, texts: pl.Series) -> pl.Series:
        """Return each text's UInt32 code, and add the texts that are new.

        A null stays null. Raises `OverflowError` if the book would hold too many.
        """
        codes = self._look_up(texts)
        if codes.null_count() == texts.null_count():
            return codes
        rows = (codes.is_null() & texts.is_not_null()).arg_true()
        unknown = texts.gather(rows)
        distinct = unknown.unique()
        with self._adding:
            new = distinct.filter(self._look_up(distinct).is_null())
            if len(self.texts) + len(new) > self._most:
                raise OverflowError
            self.texts = pl.concat([self.texts, new])
            self._known = pl.Enum(self.texts)
        return codes.scatter(rows, self._look_up(unknown))

    def _look_up(self, texts: pl.Series) -> pl.Series:
        return texts.cast(self._known, strict=False).to_physical().cast(pl.UInt32)


class HashedCodebook:
    """A `Codebook` for millions of texts, which it knows by their 64-bit hashes.

    A `Codebook` is faster while it is small, but builds its whole index again for each batch that
    adds to it. Two of a million texts share a hash with a chance of 1 in 40 million.
    """

    def __init__(self, most: float = math.inf) -> None:
        self._most = most
        self.texts = pl.Series(dtype=pl.String)
        self._hashes = np.empty(0, np.uint64)  # rising
        self._codes = np.empty(0, np.uint32)  # of each hash
        self._adding = threading.Lock()

    def encode(self, texts: pl.Series) -> pl.Series:
        """Return each text's UInt32 code, as `Codebook.encode` does."""
        filled = texts.drop_nulls()
        hashes, of_row = np.unique(filled.hash().to_numpy(), return_inverse=True)
        a_row = np.empty(len(hashes), np.int64)  # of each hash
        a_row[of_row] = np.arange(len(filled))
        with self._adding:
            places = self._hashes.searchsorted(hashes)
            known = places < len(self._hashes)
            known[known] = self._hashes[places[known]] == hashes[known]
            codes = np.empty(len(hashes), np.uint32)
            codes[known] = self._codes[places[known]]
            new = np.flatnonzero(~known)
            if len(self.texts) + len(new) > self._most:
                raise OverflowError
            codes[new] = len(self.texts) + np.arange(len(new))
            self._hashes = np.insert(self._hashes, places[new], hashes[new])
            self._codes = np.insert(self._codes, places[new], codes[new])
            self.texts = pl.concat([self.texts, _copied(filled.gather(a_row[new]))], rechunk=True)
        found = pl.Series(texts.name, codes[of_row])
        if not texts.has_nulls():
            return found
        return found.clear(len(texts)).scatter(texts.is_not_null().arg_true(), found)


def _copied(texts: pl.Series) -> pl.Series:
    """Return texts that no longer point into their batch, which they would keep in memory."""
    return (texts + " ").str.strip_suffix(" ")
