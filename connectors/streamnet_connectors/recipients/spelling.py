"""One spelling for a person, as a sender and as a recipient. It looks at nothing but the name."""

import re

import polars as pl

from streamnet_connectors.names import MAX_NAME_BYTES
from streamnet_connectors.senders import address_in

PLAIN_ADDRESS = r"[A-Za-z0-9_][A-Za-z0-9_.+=-]*@[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)*"
_SPELT = f"^{PLAIN_ADDRESS.replace('A-Z', '')}$"
_MAY_CHANGE = r"""[@"'<]|\.0*$|^/| at |=\?"""
# Most addresses are written in one of these ways, which need no parser.
_USUAL = rf'^(?:{PLAIN_ADDRESS}|(?:"[^"\\]*"|[^"<>()])*<{PLAIN_ADDRESS}>)$'
_ADDRESS = re.compile(r"[^\s@]+@[^\s@]+|/o=.+")  # the latter is Exchange's own kind
_IN_COMMENT = re.compile(rf"[^@]*\(({PLAIN_ADDRESS})\)")
_QUOTED = re.compile(r"""'(.*)'|"([^"]*)\"""", re.DOTALL)
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)\.0*")
# What programs write for a missing value, and the name of a group without its members.
_NOBODY = (
    r"^(?:[,-]?|nan|NaN|null|NULL|None|NA|N/A|n/a|#N/A|<NA>|\\N|[^@]*:;?>?)$"
    r"|(?i)^\W*(?:undisclosed|unlisted)[ ._-]recipients?\b"
)


def spelt(names: pl.Series) -> pl.Series:
    """Return each name as a feed with recipients knows it.

    One that holds an e-mail address becomes that address in lower case, as in a mailbox. Any other
    only loses the space and the quotes around it, and the ".0" of a whole number.
    """
    names = names.str.strip_chars()
    may_change = ~names.str.contains(_SPELT) | names.str.ends_with(".invalid")
    if may_change.any():
        may_change &= names.str.contains(_MAY_CHANGE)
    rows = may_change.arg_true()
    if rows.is_empty():
        return names
    written = names.gather(rows)
    found = written.str.strip_suffix(">").str.split("<").list.last().str.to_lowercase()
    odd = (~written.str.contains(_USUAL) | found.str.ends_with(".invalid")).arg_true()
    if len(odd):
        found = found.scatter(odd, [_spelt(name) for name in written.gather(odd)])
    return names.scatter(rows, found)


def spelt_recipients(names: pl.Series) -> pl.Series:
    """Return each recipient's spelling, or null for a text that names no one."""
    names = spelt(names)
    nobody = names.str.contains(_NOBODY) | (names.str.len_bytes() > MAX_NAME_BYTES)
    return names.set(nobody.fill_null(False), None)


def _spelt(name: str) -> str:
    if quoted := _QUOTED.fullmatch(name):
        name = (quoted[1] or quoted[2] or "").strip() or name
    if number := _WHOLE_NUMBER.fullmatch(name):
        return number[1]
    commented = _IN_COMMENT.fullmatch(name)
    address = address_in(commented[1] if commented else name)
    is_phrase = "@" in address and "@" not in name and "." not in address  # like "Tea at Noon"
    return address if _ADDRESS.fullmatch(address) and not is_phrase else name
