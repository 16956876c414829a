"""Dictionary encoding of texts that recur, batch after batch."""

import math
import threading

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
