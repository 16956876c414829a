"""Notices a file that is among the sources more than once."""

import filecmp
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path

_START_BYTES = 1 << 16  # hashed, to choose which files to compare in full


class DuplicateFiles:
    """Remembers the files that it is shown, to recognise one that comes again."""

    def __init__(self) -> None:
        self._files: dict[tuple[int, int], str] = {}
        self._starts: dict[tuple[int, bytes], str] = {}

    def same_file(self, source: str) -> str | None:
        """An earlier source that is this very file, by whatever path."""
        with suppress(OSError):
            if _is_file(source) and (status := Path(source).stat()).st_ino:
                if earlier := self._files.get(key := (status.st_dev, status.st_ino)):
                    return earlier
                self._files[key] = source
        return None

    def original(self, source: str) -> str | None:
        """An earlier source of which this is a copy. Only files that start alike are compared."""
        with suppress(OSError):
            if _is_file(source):
                with Path(source).open("rb") as file:
                    key = Path(source).stat().st_size, blake2b(file.read(_START_BYTES)).digest()
                earlier = self._starts.setdefault(key, source)
                if earlier != source and filecmp.cmp(earlier, source, shallow=False):
                    return earlier
        return None


def _is_file(source: str) -> bool:
    """A pipe can be read only once. So can /dev/stdin, where that shares its place in a file."""
    return source != "-" and not source.startswith("/dev/") and Path(source).is_file()
