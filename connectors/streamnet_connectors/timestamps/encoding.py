"""Dictionary encoding of a long column of times, as codes for its dates and what follows them.

Millions of rows have only thousands of each, so they take less room and are read much faster.
Encoding loses nothing, and an encoded column reads just as its text does.
"""

from dataclasses import dataclass

import polars as pl

from streamnet_connectors.codebook import Codebook
from streamnet_connectors.names import clean_names

FEWEST_TO_ENCODE = 5000  # values in a batch
_MOST_TEXTS = 300_000  # past this, too few come again
_DIGITS = r"^[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}"
_FRACTION = r":[0-9]{2}[.,]0*[1-9]"  # of a second, which makes nearly every time a new one


class TimeEncoder:
    """Encodes the batches of one column, with one pair of codebooks for all of them."""

    def __init__(self) -> None:
        self.dates = Codebook()
        self.rests = Codebook()

    def encode(self, values: pl.Series) -> pl.Series:
        """A struct of codes if the batch is long and has dates in digits, or else the batch."""
        full = len(self.dates.texts) + len(self.rests.texts) > _MOST_TEXTS
        first = values.head(100)
        if full or len(values) < FEWEST_TO_ENCODE or not first.str.contains(_DIGITS).any():
            return values
        if first.str.contains(_FRACTION).sum() > len(first) / 2:
            return values
        text = values.fill_null("")
        cut = text.str.find("[ T]").fill_null(text.str.len_bytes())
        raw = pl.lit(text.cast(pl.Binary))
        at = cut[0] if cut.min() == cut.max() else pl.lit(cut)
        date, rest = pl.select(date=raw.bin.head(at), rest=raw.bin.slice(at)).cast(pl.String)
        codes = {"date": self.dates.encode(date), "rest": self.rests.encode(rest)}
        return pl.DataFrame(codes).to_struct(values.name)

    def decode_struct(self, batch: pl.Series) -> "pl.Series | EncodedTimes":
        """Return what `encode` gave in the form that parsers of times take."""
        return EncodedTimes(self, *batch.struct.unnest()) if batch.dtype == pl.Struct else batch


@dataclass(frozen=True)
class EncodedTimes:
    """A batch of times as UInt32 codes in the `encoder`'s two codebooks."""

    encoder: TimeEncoder
    date: pl.Series
    rest: pl.Series

    def __len__(self) -> int:
        return len(self.date)

    def gather(self, rows: pl.Series) -> "EncodedTimes":
        """Return the times at some row indices."""
        return EncodedTimes(self.encoder, self.date.gather(rows), self.rest.gather(rows))


TimeValues = pl.Series | EncodedTimes


def dictionary_encoded(values: TimeValues) -> TimeValues:
    """Encode a lone batch, if that pays."""
    encoder = TimeEncoder()
    return (
        values
        if isinstance(values, EncodedTimes)
        else encoder.decode_struct(encoder.encode(values))
    )


def as_text(values: TimeValues) -> pl.Series:
    """Trimmed text, and null where it is blank."""
    if isinstance(values, EncodedTimes):
        encoder = values.encoder
        values = encoder.dates.texts.gather(values.date) + encoder.rests.texts.gather(values.rest)
    return clean_names(values)


def is_plain(dates: pl.Series) -> pl.Series:
    """Which dates are in digits alone, and so can hold no part of a clock time."""
    return dates.str.contains(_DIGITS + "$")
