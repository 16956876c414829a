"""Takes the members from a list that is written in brackets, as JSON, Python or SQL write it."""

import ast
import json
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from streamnet_connectors.frames import cell_text

# Stands before each member of a list that is handed over as text. No name holds it.
MEMBER = "\x1f"
BRACKETED = (
    r"""(?s)^(?:\[.*\]|\{.*\}|\((?:['"].*|[0-9.]+,.*|np\..*)?\)|set\(\))$"""
    r"""|^[\[{]\s*["'{]"""  # or one that was cut short
)
# The fields by which an object names a person, best first.
_IDENTIFIERS = ("address", "email", "emailaddress", "mail", "id", "userid", "login", "username")
_IDENTIFIERS_AND_NAMES = (*_IDENTIFIERS, "name", "displayname")
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NUMPY_SCALAR = re.compile(rf"np\.\w+\(({_STRING}|[^()]*)\)")
_SPACED = re.compile(rf"\[(?:\s*(?:{_STRING}|-?[0-9.]+|nan|None)(?=[\s\]]))*\s*\]")
_SPACED_MEMBER = re.compile(rf"{_STRING}|[^\s\[\]]+")
_BARE_MEMBER = re.compile(rf"\s*({_STRING}|[^,;]+)")
_UNREADABLE = (ValueError, SyntaxError, TypeError, RecursionError, MemoryError)


def marked(members: Iterable[str]) -> str:
    """Return a list as the text of a cell, in which no member can be taken for several."""
    return "".join(MEMBER + member for member in members)


def members_in(text: str) -> list[str]:
    """Return the members of a list in brackets, or none if it cannot be read."""
    with suppress(*_UNREADABLE):
        return list(members_at(json.loads(text, parse_int=str), ()))
    text = _NUMPY_SCALAR.sub(r"\1", text)
    if _SPACED.fullmatch(text):  # as NumPy prints an array
        return [_unquoted(member) for member in _SPACED_MEMBER.findall(text)]
    with suppress(*_UNREADABLE):
        return list(members_at(_literal(text), ()))
    if not text.endswith(("]", "}", ")")) or re.match(r".\s*[\[{]", text):
        return []
    return [_unquoted(member) for member in _BARE_MEMBER.findall(text[1:-1])]


def members_at(value: object, path: Sequence[str]) -> Iterator[str]:
    """Yield the text of each value at a path, which passes through any lists on its way.

    An object at its end stands for its address, id or name.
    """
    if isinstance(value, list | tuple | set):
        for member in value:
            yield from members_at(member, path)
    elif isinstance(value, dict):
        keys = path[:1] or identifiers_among(map(str, value))
        found = (list(members_at(value.get(key), path[1:])) for key in keys)
        yield from next(filter(any, found), [])
    elif value is not None and not path:
        yield cell_text(value)


def identifiers_among(keys: Iterable[str]) -> list[str]:
    """Return those of an object's keys that may say who it is, best first."""
    plain = {key.lower().replace("_", ""): key for key in keys}
    if len(plain) == 1:
        return list(plain.values())
    return [plain[name] for name in _IDENTIFIERS_AND_NAMES if name in plain]


def _literal(text: str) -> object:
    with warnings.catch_warnings(action="ignore"):  # of a backslash, as in CORP\jane
        return ast.literal_eval(text)


def _unquoted(member: str) -> str:
    if re.fullmatch(_STRING, member):
        return re.sub(r"""\\(["'\\])""", r"\1", member[1:-1])
    return member
