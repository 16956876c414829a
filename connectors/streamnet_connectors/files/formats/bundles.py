"""A folder or a zip of many files, read in place. Nothing is ever unpacked to disk."""

import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.formats.decompress import (
    DAMAGE,
    MAX_MEMBERS,
    damage_error,
    is_hidden,
    open_zip,
    too_many_members,
)

MAX_DEPTH = 32  # of folders inside a folder


@dataclass(frozen=True)
class Bundle:
    """The files in a folder and its subfolders, or in a zip, apart from hidden ones."""

    label: str
    names: list[str]  # sorted paths inside it, with forward slashes
    _open: Callable[[str], IO[bytes]]

    def read(self, name: str, most: int) -> bytes:
        """Return up to `most` bytes from the start of a file."""
        try:
            with self._open(name) as file:
                return file.read(most)
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"{self.label}/{name} cannot be read: {error.strerror}.") from None
        except DAMAGE as error:
            raise damage_error(self.label, error) from None


def open_bundle(source: str, stack: ExitStack) -> Bundle | None:
    """Open a path that is a folder or a zip, for as long as `stack`. Return None for any other."""
    if source == "-":
        return None
    path = Path(source)
    label = source.rstrip("/") or source
    if os.path.isdir(source):  # noqa: PTH112 (Path.is_dir can raise)
        return Bundle(label, sorted(_walk(path, label)), lambda name: (path / name).open("rb"))
    if not _is_zip(path):
        return None
    archive = stack.enter_context(open_zip(path, label))
    names = {name for name in archive.namelist() if not name.endswith("/") and not is_hidden(name)}
    if len(names) == 1 and min(names).lower().endswith(".json"):
        return None  # one compressed file, whatever its name
    return Bundle(label, sorted(names), archive.open)


def _is_zip(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04" and zipfile.is_zipfile(file)
    except (OSError, ValueError, zipfile.BadZipFile):
        return False


def _walk(folder: Path, label: str) -> Iterator[str]:
    """Yield the paths of a folder's regular files. Links to folders are not followed."""
    waiting = [PurePosixPath()]
    seen = 0
    while waiting:
        inner = waiting.pop()
        if len(inner.parts) > MAX_DEPTH:
            raise InputError(f"{label} has folders over {MAX_DEPTH} deep. Name one inside it.")
        try:
            with os.scandir(folder / inner) as entries:
                for entry in entries:
                    if (seen := seen + 1) > MAX_MEMBERS:
                        raise too_many_members(label)
                    if is_hidden(entry.name):
                        continue
                    if entry.is_dir(follow_symlinks=False):
                        waiting.append(inner / entry.name)
                    elif entry.is_file():
                        yield str(inner / entry.name)
        except OSError as error:
            raise InputError(
                f"{folder / inner} cannot be read: {error.strerror}. Check its permissions."
            ) from None
