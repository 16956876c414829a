"""Numba compiles each loop once per machine. This says so, and finds it a place to keep them."""

import logging
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

NOTICE = "Compiling the numerical loops. It can take a minute. They are kept for later runs."


def find_cache() -> None:
    """Numba tries the package's folder and then the user's cache. A third place may be needed."""
    if "NUMBA_CACHE_DIR" in os.environ or sys.platform == "win32":
        return
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    if _takes_files(Path(__file__).parent / "__pycache__") or _takes_files(Path(home, "numba")):
        return
    folder = Path(tempfile.gettempdir(), f"streamnet-cache-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()  # the cache is code, so no one else may be able to write to it
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o77:
            os.environ["NUMBA_CACHE_DIR"] = str(folder)


def _takes_files(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


@contextmanager
def announcing() -> Iterator[None]:
    from streamnet.model.kernels import before_compiling

    @cache
    def say_once() -> None:
        log = logging.getLogger("streamnet.compiler")
        if log.isEnabledFor(logging.INFO):
            log.info(NOTICE)
        else:
            print(NOTICE, file=sys.stderr)

    before_compiling.append(say_once)
    try:
        yield
    finally:
        before_compiling.remove(say_once)
