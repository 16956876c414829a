"""How delimited text marks its fields, records and comments."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from streamnet_connectors.files.formats.text import MAX_LINE_BYTES

# A mark that touches its text may start a name like #general, so it does not settle the matter.
# The directives of W3C logs, such as Exchange's, and those of Zeek's do.
FIELDS = r"^#(?i:fields)(?::\s*|\t)"
_DIRECTIVE = r"^#(?i:software|version|log-type|date|remark):|^#(?:types|open|close)\t"
COMMENT = rf"^\s*[#%]+(?: |$)|{FIELDS}|{_DIRECTIVE}"
MARKED = r"^\s*[#%]"
_QUOTED = r'"(?:[^"]|"")*"'
# Commas come last because they also turn up inside numbers, dates and names.
_SEPARATORS = "\t;|,"


def modal_width(widths: Sequence[int]) -> int:
    """The most frequent width. The later wins a tie, since titles come first."""
    return Counter(reversed(widths)).most_common(1)[0][0]


def guess_separator(lines: Sequence[str]) -> str:
    """The separator that splits the most lines alike. A space stands for any run of blanks."""
    unquoted = re.sub(r'(?<![^\s,;|])"[^"]*(?:""[^"]*)*"', "q", "\n".join(lines)).split("\n")
    unmarked = [line for line in unquoted if not re.match(MARKED, line)]
    rows = unmarked if len(unmarked) > 1 else unquoted

    def agreement(separator: str | None) -> float:
        widths = [len(row.split(separator)) for row in rows]
        width = modal_width([width for width in widths if width > 1] or [0])
        split = sum(width > 1 for width in widths) / len(rows)
        return (split + widths.count(width) / len(rows)) / 2 if split >= 0.5 else 0

    best = max(_SEPARATORS, key=agreement)
    words = [word for row in rows for word in row.split() if "," in word]
    decimal_commas = best == "," and all(re.fullmatch(r"-?\d+,\d+", word) for word in words)
    if agreement(None) > 0.5 and (not agreement(best) or (decimal_commas and agreement(None) == 1)):
        return " "
    return best if agreement(best) else ","


class SplitRecords(NamedTuple):
    """Lines sorted by what their quotes make of them. Each part has a `line` and a `text`."""

    whole: pl.DataFrame
    broken: pl.DataFrame  # lines with a quote that is never properly closed
    unfinished: pl.DataFrame  # the last lines, if those to come may close their quote


@dataclass(frozen=True)
class Dialect:
    """Builds the Polars expressions that split records at one separator."""

    separator: str
    plain: bool  # no quotes, and no runs of spaces as separators: splitting is then much faster

    @classmethod
    def of(cls, text: pl.Series, separator: str) -> Self:
        """Return the dialect for some lines, which is plain if they allow it."""
        tricky = r'"|\t|^ |  | $' if separator == " " else '"'
        return cls(separator, plain=not text.str.contains(tricky).any())

    @property
    def _escaped(self) -> str:
        return r" \t" if self.separator == " " else rf"\x{{{ord(self.separator):x}}}"

    def fields(self, text: pl.Expr) -> pl.Expr:
        """Splits records into lists of raw fields, for `cell` to finish."""
        if self.plain:
            return text.str.split(self.separator)
        if self.separator == " ":
            return text.str.extract_all(rf"{_QUOTED}(?:[ \t]|$)|[^ \t]+")
        field = rf"(?: *{_QUOTED} *|[^{self._escaped}]*){self._escaped}"
        return (text + self.separator).str.extract_all(field)

    def cell(self, field: pl.Expr) -> pl.Expr:
        """A raw field without its quotes and surrounding space."""
        if self.plain:
            return field.str.strip_chars()
        field = field.str.strip_suffix(self.separator).str.strip_chars()
        inner = field.str.strip_prefix('"').str.strip_suffix('"')
        return (
            pl.when(field.str.contains(f"^{_QUOTED}$"))
            .then(inner.str.replace_all('""', '"', literal=True).str.strip_chars())
            .otherwise(field)
        )

    def most_fields(self, text: pl.Expr) -> pl.Expr:
        """About as many as `fields` gives, counted without the memory that it takes."""
        gap = r"[ \t]+" if self.separator == " " else self._escaped
        return text.str.replace_all(_QUOTED, "q").str.count_matches(gap) + 1

    def is_empty(self, text: pl.Expr) -> pl.Expr:
        """Whether a record has only empty fields."""
        return text.str.contains(rf'^(?:[\s{self._escaped}]|"")*$')

    @property
    def _field(self) -> str:
        return rf'(?: *{_QUOTED} *| *(?:[^" {self._escaped}][^{self._escaped}]*)?)'

    @property
    def _earlier(self) -> str:
        return rf"^(?:{self._field}[{self._escaped}])*"

    def leaves_quote_open(self, text: pl.Expr) -> pl.Expr:
        """Whether a line ends inside a quoted field."""
        return text.str.contains(rf'{self._earlier} *"(?:[^"]|"")*$')

    def records(self, lines: pl.DataFrame, *, final: bool) -> SplitRecords:
        """Joins the lines that a quoted field spans. A record keeps its first line's number."""
        text = pl.col("text")
        none = lines.clear()
        opens = self.leaves_quote_open(text) & ~text.str.contains(COMMENT)
        if self.plain or not len(starts := lines.select(opens).to_series().arg_true().to_numpy()):
            return SplitRecords(lines, none, none)
        # What each line does if it starts inside quotes.
        stays, closes, sizes = (
            column.to_numpy()
            for column in lines.select(
                stays=self.leaves_quote_open('"' + text),
                closes=('"' + text).str.contains(f"{self._earlier}{self._field}$"),
                sizes=text.str.len_bytes().cast(pl.Int64) + 1,
            )
        )
        stop = lines.height
        offsets = np.append(0, np.cumsum(sizes))
        leaving = np.append(np.flatnonzero(~stays), stop)
        ends = leaving[leaving.searchsorted(starts, "right")]
        firsts = lines["line"].to_numpy(writable=True)
        broken = np.zeros(stop, bool)
        done = -1
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            if start <= done:
                continue
            fits = offsets[min(end + 1, stop)] - offsets[start] <= MAX_LINE_BYTES
            if fits and end == stop and not final:
                stop = start
                break
            if fits and end < stop and closes[end]:
                firsts[start : end + 1] = firsts[start]
                done = end
            else:
                broken[start] = True
        whole = (
            lines.with_columns(line=firsts)
            .head(stop)
            .filter(~broken[:stop])
            .group_by("line", maintain_order=True)
            .agg(text.str.join("\n"))
        )
        return SplitRecords(whole, lines.filter(broken), lines.slice(stop))
