"""The tables that only some runs write. An earlier run's must not pass for part of this result."""

import hashlib
import json
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

RECORD = ".streamnet-tables.json"  # their checksums, which prove that streamnet wrote them


def record_of(folder: Path, names: Iterable[str]) -> bytes:
    """Return the content of `RECORD` for these tables in `folder`."""
    checksums = {name: _checksum(folder / name) for name in names}
    return json.dumps(checksums).encode()


def own_tables(folder: Path, wanted: Collection[str]) -> list[str]:
    """Return those of the `wanted` tables that are still exactly as streamnet wrote them."""
    try:
        record = dict(json.loads((folder / RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return []
    own = []
    for name in wanted:
        path = folder / name
        with suppress(OSError):
            if path.is_file() and not path.is_symlink() and _checksum(path) == record.get(name):
                own.append(name)
    return own


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
