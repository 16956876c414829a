"""The folder that `--state` names: one owner, a checkpoint, and the one before it."""

import hashlib
import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from streamnet.model.errors import SettingsError
from streamnet.state.checkpoint import (
    DamagedCheckpointError,
    read_checkpoint,
    sync_folder,
    write_checkpoint,
)
from streamnet.state.schema.session import Checkpoint

_log = logging.getLogger("streamnet.state")


class StateFolder:
    """Loads and saves the checkpoint in a folder that one process holds at a time.

    Entering takes a lock, which the system lifts when the process ends in any way.
    """

    def __init__(self, path: Path, instead: str = "give another --state") -> None:
        """`instead` tells the user how to choose another folder, in the command's own terms."""
        self.path = path
        self._instead = instead
        self._latest = path / "checkpoint.zip"
        self._previous = path / "checkpoint.previous.zip"
        self._erasing = path / "forget.unfinished"
        self._lock = FileLock(path / "lock", blocking=False)
        self._latest_is_damaged = False

    def __enter__(self) -> Self:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except Timeout:
            raise SettingsError(
                f"Another streamnet is using the state in {self.path}. Stop it, or {self._instead}."
            ) from None
        except OSError as error:
            raise SettingsError(
                f"Cannot keep the state in {self.path}: {error.strerror}. Let this user write "
                f"there, or {self._instead}."
            ) from None
        return self

    def __exit__(self, *error: object) -> None:
        self._lock.release()

    def load(self, *, for_erasure: bool = False) -> Checkpoint | None:
        """Return the newest checkpoint that is whole, or None in a folder that never had one."""
        if self._erasing.exists() and not for_erasure:
            raise self._erasure_unfinished()
        faults: list[str] = []
        for path in (self._latest, self._previous):
            try:
                state = read_checkpoint(path, Checkpoint)
            except FileNotFoundError:
                continue
            except DamagedCheckpointError as damage:
                faults.append(str(damage))
                continue
            except OSError as error:
                raise SettingsError(f"Cannot read {path}: {error.strerror}.") from None
            if faults:
                self._latest_is_damaged = True
                _log.warning("The checkpoint is damaged: %s. Using the one before.", faults[0])
            return state
        if faults:
            raise SettingsError(
                f"Every checkpoint is damaged: {', and '.join(faults)}. Restore the folder from a "
                f"backup, or {self._instead}."
            )
        return None

    @contextmanager
    def erasing(self, names: Collection[str]) -> Iterator[None]:
        """Keep the state from being used until these names are erased from all its files."""
        mark = hashlib.sha256(
            repr(sorted({name.casefold() for name in names})).encode()
        ).hexdigest()
        if self._erasing.exists() and self._erasing.read_text() not in ("", mark):
            raise self._erasure_unfinished()
        self._erasing.write_text(mark)
        sync_folder(self.path)
        yield
        self._erasing.unlink()
        sync_folder(self.path)

    def _erasure_unfinished(self) -> SettingsError:
        return SettingsError(
            f"streamnet forget was cut short in {self.path}. Run it again with the same names."
        )

    def save_alone(self, state: Checkpoint) -> None:
        """Write a new checkpoint, and leave nothing of any earlier one."""
        self.save(state)
        self.save(state)
        for leftover in (self.path / "checkpoint.damaged.zip", *self.path.glob("*.partial")):
            leftover.unlink(missing_ok=True)

    def save(self, state: Checkpoint) -> None:
        """Write a new checkpoint, and keep the one before. Raises OSError if this fails.

        At every moment, a whole checkpoint is there to load.
        """
        partial = self.path / "checkpoint.partial"
        try:
            write_checkpoint(partial, state)
        except OSError:
            with suppress(OSError):
                partial.unlink()
            raise
        aside = self.path / "checkpoint.damaged.zip" if self._latest_is_damaged else self._previous
        with suppress(FileNotFoundError):
            self._latest.replace(aside)
        self._latest_is_damaged = False
        partial.replace(self._latest)
        sync_folder(self.path)
