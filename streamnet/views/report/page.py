"""The page, with its style, scripts and data inside it."""

import base64
import hashlib
import html
import re
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from streamnet.views.report.content import Content

# The files in assets/ that are joined, in this order, into the page's own script.
_SCRIPTS = "words", "elements", "layout", "picture", "atlas", "charts", "sections", "places", "main"


def page(content: Content, version: str | None = None) -> list[bytes]:
    """Return the page in pieces. With a `version`, it keeps asking its service for a newer one."""
    slots = {
        **_fixed(),
        b"connect": b"'self'" if version else b"'none'",
        b"version": html.escape(version or "").encode(),
        b"finding": html.escape(content.finding).encode(),
        b"data": content.json,
    }
    pieces = re.split(rb"\{\{(\w+)\}\}", _asset("page.html"))
    return [slots[piece] if at % 2 else piece for at, piece in enumerate(pieces)]


@cache
def _fixed() -> dict[bytes, bytes]:
    """Return what every page has: its scripts, the hashes that let them run, and its style."""
    scripts = {
        b"plotly": _plotly(),
        b"script": b"\n".join([b'"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)]),
    }
    # A browser turns CRLF into LF before it checks a script against its hash.
    scripts = {slot: script.replace(b"\r\n", b"\n") for slot, script in scripts.items()}
    digests = (base64.b64encode(hashlib.sha256(script).digest()) for script in scripts.values())
    hashes = b" ".join(b"'sha256-%s'" % digest for digest in digests)
    return scripts | {b"hashes": hashes, b"style": _asset("page.css")}


def _asset(name: str) -> bytes:
    return (files(__package__) / "assets" / name).read_bytes()


def _plotly() -> bytes:
    """Return the script that plotly ships, found without importing the package."""
    package = find_spec("plotly")
    if not (package and package.origin):
        raise ModuleNotFoundError("The report needs the plotly package.", name="plotly")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_bytes()
