"""Numbers the recipients of a recorded feed, whose senders are all known."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.codebook import HashedCodebook
from streamnet_connectors.errors import InputError
from streamnet_connectors.files.spool import Spool
from streamnet_connectors.names import rank_names
from streamnet_connectors.recipients.cells import split_cells
from streamnet_connectors.recipients.spelling import spelt, spelt_recipients
from streamnet_connectors.records import ReadLog, Recipients
from streamnet_connectors.wording import counted

MAX_RECIPIENTS = 16_000_000  # distinct, as they are written


@dataclass(frozen=True)
class RecipientNames:
    """The names of all recipients of a feed, which its parts share."""

    names: tuple[str, ...]
    places: NDArray[np.int32]  # each number's position in `names`, or -1 if it is no one

    def of(self, lists: pl.Series) -> Recipients:
        """Return the recipients of events that have a list of numbers each."""
        addresses = self.places[lists.explode(empty_as_null=False).to_numpy()]
        ends = np.append(0, np.cumsum(lists.list.len().to_numpy(), dtype=np.int64))
        named = addresses >= 0
        return Recipients(np.append(0, np.cumsum(named))[ends], addresses[named], self.names)


class RecipientNumbers:
    """Numbers recipients as they are written, so that each is spelt only once, at the end."""

    def __init__(self) -> None:
        self._book = HashedCodebook(MAX_RECIPIENTS)
        self._cells = Spool()
        self.meet(pl.Series(dtype=pl.String))

    def set_aside(self, cells: pl.DataFrame) -> dict[str, pl.Expr]:
        """Keep a batch's columns of recipients until the senders are known.

        Return the columns by which `of` finds each row's cells again.
        """
        return {
            "batch": pl.lit(self._cells.add(cells)),
            "place": pl.int_range(pl.len(), dtype=pl.UInt32),
        }

    def meet(self, senders: pl.Series) -> pl.Series:
        """Take the distinct senders as they are written, and return their spellings."""
        self._written = senders
        self._senders = spelt(senders)
        self._with_commas = self._senders.filter(self._senders.str.contains(",", literal=True))
        return self._senders

    def of(self, rows: pl.DataFrame) -> pl.Series:
        """Return a list of numbers for some rows of one batch that was set aside.

        Their `node` is a position in what `meet` took.
        """
        if rows.is_empty():
            return pl.Series(dtype=pl.List(pl.UInt32))
        columns = self._cells[rows["batch"][0]][rows["place"]].get_columns()
        pieces = split_cells(columns, self._senders.gather(rows["node"]), self._with_commas)
        try:
            numbers = self._book.encode(pieces["text"].fill_null(""))
        except OverflowError:
            raise InputError(
                f"There are more than {MAX_RECIPIENTS:,} different recipients. "
                "Check that --to is not a column of ids or texts."
            ) from None
        return _as_lists(pieces["row"], numbers)

    def settle(self, log: ReadLog) -> RecipientNames:
        """Spell all that were numbered."""
        written = self._book.texts
        names = spelt_recipients(written)
        strangers = (~names.is_in(self._senders.implode())).arg_true()
        if len(strangers):
            senders = self._senders_like(written.gather(strangers), names.gather(strangers))
            if matched := senders.count():
                log.notes.append(
                    f"{counted(matched, 'recipient')} had a sender's name but for letter case, "
                    "leading zeros or an address, and got that sender's spelling."
                )
                found = senders.is_not_null()
                names = names.scatter(strangers.filter(found), senders.filter(found))
        places, distinct = rank_names(names)
        return RecipientNames(distinct, places)

    def _senders_like(self, written: pl.Series, names: pl.Series) -> pl.Series:
        """Return the one sender that each recipient can be, or null.

        Two addresses are never taken for one person: that is for --aliases to say.
        """
        senders = _loose_names(self._written, self._senders).unique(["key", "name"])
        senders = senders.filter(pl.col("key").is_unique())
        found = _loose_names(written, names).join(
            senders, on="key", how="left", suffix="_of_sender", maintain_order="left"
        )
        addresses = pl.col("is_address") & pl.col("is_address_of_sender")
        return found.select(pl.when(~addresses).then("name_of_sender")).to_series()


def _as_lists(rows: pl.Series, numbers: pl.Series) -> pl.Series:
    """Gather numbers into a list for each row. `rows` rise from 0 and leave none out."""
    if len(rows) == rows[-1] + 1:
        return numbers.to_frame().select(to=pl.concat_list(pl.first())).to_series()
    pieces = pl.DataFrame({"row": rows.set_sorted(), "to": numbers})
    return pieces.group_by("row", maintain_order=True).agg("to")["to"]


def _loose_names(written: pl.Series, names: pl.Series) -> pl.DataFrame:
    """Return each `name` with a `key` that has no address, letter case or leading zeros."""
    name = pl.col("name")
    is_address = name.str.contains(".@|^/o=")
    shown = pl.col("written").str.extract(r"^([^<]+)<").str.strip_chars("\"' ")
    key = pl.when(is_address).then(shown).otherwise(name)
    key = key.str.to_lowercase().str.replace(r"^\+?0*([0-9]+)$", "${1}")
    both = pl.DataFrame({"written": written, "name": names})
    return both.select(name, key=key.replace("", None), is_address=is_address)
