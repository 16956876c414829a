"""The files that the processes of a deployment share, beside the intake's own checkpoint."""

import logging
import re
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from msgspec import Struct

from streamnet.learn import candidates
from streamnet.learn.config import Config
from streamnet.model.errors import SettingsError
from streamnet.model.geography import Geography
from streamnet.state.checkpoint import (
    DamagedCheckpointError,
    read_checkpoint,
    sync_folder,
    write_checkpoint,
)
from streamnet.state.schema.deployment import (
    SavedDeployment,
    SavedGeography,
    SavedTopic,
    ShardCheckpoint,
    ShardReport,
)
from streamnet_connectors.kafka.address import Topic

_KEPT = 2
_Stored = TypeVar("_Stored", ShardCheckpoint, ShardReport)
_log = logging.getLogger("streamnet.state")


@dataclass(frozen=True)
class Deployment:
    """What the intake tells the workers."""

    id: str
    shards: int
    config: Config
    candidates: candidates.Candidates | None
    all_edges: bool
    geography: Geography | None = None

    def publish(self, folder: Path) -> None:
        saved = SavedDeployment(
            id=self.id,
            shards=self.shards,
            config=self.config.saved(),
            candidates=self.candidates.saved() if self.candidates else None,
            all_edges=self.all_edges,
            geography=SavedGeography.of(self.geography) if self.geography else None,
        )
        replace_deployment(folder, saved)

    @classmethod
    def find(cls, folder: Path) -> "Deployment | None":
        if not (saved := saved_deployment(folder)):
            return None
        config, allowed = Config.restored(saved.config), candidates.restored(saved.candidates)
        geography = saved.geography.restored() if saved.geography else None
        return cls(saved.id, saved.shards, config, allowed, saved.all_edges, geography)


def saved_deployment(folder: Path) -> SavedDeployment | None:
    try:
        return read_checkpoint(folder / "deployment.zip", SavedDeployment)
    except (FileNotFoundError, DamagedCheckpointError):  # the intake writes it at each start
        return None


def replace_deployment(folder: Path, saved: SavedDeployment) -> None:
    _place(folder / "deployment.zip", saved)


def publish_topic(folder: Path, topic: Topic) -> None:
    """It has a file of its own, as the broker may first answer long after the intake starts."""
    _place(folder / "topic.zip", SavedTopic(servers=topic.servers, name=topic.name))


def find_topic(folder: Path) -> Topic | None:
    """The bins topic that the intake last found fit to write to."""
    try:
        saved = read_checkpoint(folder / "topic.zip", SavedTopic)
    except (OSError, DamagedCheckpointError):  # the intake writes it again
        return None
    return Topic(saved.servers, saved.name)


class ShardStore(Generic[_Stored]):
    """One shard's checkpoints or summaries, each named after the last message that it holds.

    A message's number determines the state, and readers take the highest. So a worker that was
    presumed dead can only add a file that is either right or never read, and no lock is needed.
    """

    def __init__(self, folder: Path, shard: int, schema: type[_Stored]) -> None:
        self.path = folder / "shards" / str(shard)
        self._schema: type[_Stored] = schema
        self._kind = "checkpoint" if schema is ShardCheckpoint else "summary"

    def numbers(self) -> list[int]:
        """The highest first."""
        names = (path.name for path in self.path.glob(f"{self._kind}-*.zip"))
        found = (re.fullmatch(r"\w+-([0-9]+)\.zip", name) for name in names)
        return sorted((int(match[1]) for match in found if match), reverse=True)

    def stamp(self) -> tuple[int, int] | None:
        """The highest number and when it was written, or None if there is no file just now."""
        with suppress(IndexError, OSError):
            number = self.numbers()[0]
            return number, self._file(number).stat().st_mtime_ns
        return None

    def put(self, state: _Stored) -> None:
        """Raises OSError, and then nothing has changed."""
        self.path.mkdir(parents=True, exist_ok=True)
        _place(self._file(state.number), state)
        highest = self.numbers()
        for old in highest[_KEPT:]:
            self._file(old).unlink(missing_ok=True)
        for left in self.path.glob(f"{self._kind}-*.partial"):  # by a worker that was killed
            if int(left.name.partition("-")[2].partition(".")[0]) < highest[0]:
                left.unlink(missing_ok=True)

    def put_alone(self, state: _Stored) -> None:
        """Write a file, and delete every other one of this shard, of whatever kind."""
        self.put(state)
        for path in self.path.iterdir():
            if path != self._file(state.number):
                path.unlink()

    def latest(self) -> _Stored | None:
        """The newest that is whole, or None if there never was one."""
        faults: list[str] = []
        for number in self.numbers():
            try:
                state = read_checkpoint(self._file(number), self._schema)
            except FileNotFoundError:
                return self.latest()  # another worker has moved on meanwhile
            except DamagedCheckpointError as damage:
                faults.append(str(damage))
                continue
            except OSError as error:
                raise SettingsError(
                    f"Cannot read {self._file(number)}: {error.strerror}."
                ) from None
            if faults and self._kind == "checkpoint":
                _log.warning("The checkpoint is damaged: %s. Using the one before.", faults[0])
            return state
        if faults and self._kind == "checkpoint":
            raise SettingsError(
                f"Every checkpoint of a shard is damaged: {', and '.join(faults)}. Restore "
                f"{self.path} from a backup that the bins topic still reaches back to."
            )
        return None

    def _file(self, number: int) -> Path:
        return self.path / f"{self._kind}-{number}.zip"


def caught_up_shard(folder: Path, shard: int, number: int) -> ShardCheckpoint:
    """Return a stopped shard's checkpoint, or refuse one that lacks the message of this number."""
    saved = ShardStore(folder, shard, ShardCheckpoint).latest()
    if not saved or saved.number != number:
        raise shard_behind(folder, shard)
    return saved


def shard_behind(folder: Path, shard: int) -> SettingsError:
    return SettingsError(
        f"Shard {shard} in {folder} has not learnt every bin that the intake closed. Start the "
        "deployment again, stop the intake, and stop the workers once their consumer lag is 0."
    )


def _place(path: Path, state: Struct) -> None:
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    try:
        write_checkpoint(partial, state)
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()
    sync_folder(path.parent)
