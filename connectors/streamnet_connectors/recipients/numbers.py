"""Numbers the recipients of a recorded feed, whose senders are all known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet_connectors.codebook import Codebook
from streamnet_connectors.errors import InputError
from streamnet_connectors.names import number_names
from streamnet_connectors.recipients.cells import split_cells
from streamnet_connectors.recipients.spelling import spelt, spelt_recipients
from streamnet_connectors.records import ReadLog, Recipients
from streamnet_connectors.wording import counted

MAX_RECIPIENTS = 16_000_000  # distinct, as they are written
_NOBODY = -1


@dataclass(frozen=True)
class RecipientNames:
    """The names of all recipients of a feed, which its parts share."""

    names: tuple[str, ...]
    places: NDArray[np.int32]  # each number's position in `names`, or `_NOBODY`

    def of(self, lists: pl.Series) -> Recipients:
        """Return the recipients of events that have a list of numbers each."""
        addresses = self.places[lists.explode(empty_as_null=False).to_numpy()]
        ends = np.append(0, np.cumsum(lists.list.len().to_numpy(), dtype=np.int64))
        named = addresses != _NOBODY
        return Recipients(np.append(0, np.cumsum(named))[ends], addresses[named], self.names)


class RecipientNumbers:
    """Numbers recipients as they are written, so that each is spelt only once, at the end."""

    def __init__(self) -> None:
        self._book = Codebook(MAX_RECIPIENTS)
        self.meet(pl.Series(dtype=pl.String))

    def meet(self, senders: pl.Series) -> pl.Series:
        """Take the distinct senders as they are written, and return their spellings."""
        self._written = senders
        self._senders = spelt(senders)
        self._with_commas = self._senders.filter(self._senders.str.contains(",", literal=True))
        return self._senders

    def of(self, columns: Sequence[pl.Series], senders: pl.Series) -> pl.Series:
        """Return a list of numbers for each row. `senders` are positions in what `meet` took."""
        pieces = split_cells(columns, self._senders.gather(senders), self._with_commas)
        try:
            numbers = self._book.encode(pieces["text"].fill_null(""))
        except OverflowError:
            raise InputError(
                f"There are more than {MAX_RECIPIENTS:,} different recipients. "
                "Check that --to is not a column of ids or texts."
            ) from None
        return as_lists(pieces["row"], numbers)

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
        places = np.full(len(names), _NOBODY, np.int32)
        places[names.is_not_null().to_numpy()], distinct = number_names(names.drop_nulls())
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


def as_lists(rows: pl.Series, numbers: pl.Series) -> pl.Series:
    """Gather numbers into a list for each row. `rows` rise from 0 and leave none out."""
    if not len(rows) or len(rows) == rows[-1] + 1:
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
