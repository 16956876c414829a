"""From the many ways to write a sender to one address."""

import re
import unicodedata
from contextlib import suppress
from email.errors import HeaderParseError
from email.header import decode_header, make_header

# email.utils.parseaddr is no use here: it reads "ann at example.org" as "ann", and the common but
# unquoted "Lee, Ann <ann@example.org>" as "Lee".
_NAME_OR_COMMENT = re.compile(
    r'(?P<local>"[^"]*"(?=@))|"(?:[^"\\]|\\.)*"|\((?:[^()]|\([^()]*\))*\)'
)
_BRACKETED = re.compile(r"<([^<>]*[^<>\s][^<>]*)>")
_SPELT_OUT = re.compile(r"^(\S+) at (\S+)$")  # as Mailman's archives hide addresses
_BARE = re.compile(r'(?<![^\s,;:\[])[^\s@,;:"\[]+@[\w-]+(?:\.[\w-]+)+(?![^\s,;\]])')
_LONGEST = 2000  # characters that are looked at
_LONGEST_LIST = 50_000  # characters of a list of addresses
_ENTRY = re.compile(r'(?:"[^"]{0,300}"|[^,;])+')


def decoded(text: str) -> str:
    """A header's text, with any encoded words (RFC 2047) spelt out."""
    if "=?" in text:
        with suppress(HeaderParseError, LookupError, ValueError):
            return (
                str(make_header(decode_header(text[:_LONGEST]))).encode(errors="replace").decode()
            )
    return text


def address_in(header: str) -> str:
    """The first address, in lower case. A sender that has none is known by its name."""
    header = header[:_LONGEST]
    found = _address(header)
    if "=?" in found:
        found = _address(decoded(header))
    found = unicodedata.normalize("NFC", found).lower()
    # Some lists add this to a domain whose policy forbids them to pass its mail on.
    return re.sub(r"(@.+\..+)\.invalid$", r"\1", found)


def addresses_in(header: str) -> list[str]:
    """Every address in a list of them, in lower case."""
    entries = _ENTRY.findall(header[:_LONGEST_LIST])
    return [found for entry in entries if "@" in (found := address_in(entry))]


def name_in(header: str, address: str = "") -> str:
    """The name beside one `address` of a list, or beside the only one. It may be empty."""
    header = header[:_LONGEST_LIST]
    if address:
        header = next((one for one in _ENTRY.findall(header) if address_in(one) == address), "")
    header = header[:_LONGEST]
    name = header.rpartition("<")[0] if header.rstrip().endswith(">") else ""
    if not name and header.rstrip().endswith(")"):
        name = header.partition("(")[2].rstrip()[:-1]
    name = unicodedata.normalize("NFC", decoded(name.strip().strip('"')))
    return " ".join(name.replace("\\", "").split())


def _address(header: str) -> str:
    plain = _NAME_OR_COMMENT.sub(lambda match: match["local"] or " ", header)
    bracketed = _BRACKETED.search(plain)
    text = _SPELT_OUT.sub(r"\1@\2", " ".join((bracketed[1] if bracketed else plain).split()))
    if bare := _BARE.search(text):
        return bare[0]
    return text.strip("<> ") or header.strip('"()<> ')
