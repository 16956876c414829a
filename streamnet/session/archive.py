"""What a run does about a state, so that a service or another run can go on from it."""

import io
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, cast

import numpy as np
from msgspec import Struct, structs

from streamnet.ingest import watermark
from streamnet.ingest.input_summary import FUTURE
from streamnet.model.errors import SettingsError
from streamnet.session.reading import read_as_before, reading_of
from streamnet.session.session import Session
from streamnet.settings import Settings
from streamnet.state.folder import StateFolder
from streamnet.state.schema.session import Checkpoint, SavedSource
from streamnet_connectors.addresses import source_name
from streamnet_connectors.records import Events, Feed, ReadLog, Source
from streamnet_connectors.wording import counted

_LARGE_BYTES = 1 << 20


def swept_as_before(
    sources: Sequence[Source], settings: Settings, saved: SavedSource | None, log: ReadLog
) -> Settings:
    """Return the settings with the flags that a mailbox or portal was read with before.

    Only in those does a run go on from a position.
    """
    names = [source_name(source) for source in sources if isinstance(source, str)] if saved else []
    goes_on = saved and "sweep" in saved.position and saved.name in names
    settings, changes = read_as_before(settings, saved if goes_on else None)
    log.warnings += changes
    return settings


def source_after(feed: Feed, settings: Settings, saved: SavedSource | None) -> SavedSource | None:
    """Return where reading stands once this feed is learnt. A file leaves it as it was."""
    if not feed.resume:
        return saved
    name, position = feed.resume
    if saved is None:
        return SavedSource(name=name, position=position, reading=reading_of(settings))
    if saved.name != name:
        raise SettingsError(
            f"The state in {settings.state} was reading {saved.name}, and would lose its "
            f"place there. Give {name} another --state."
        )
    return structs.replace(
        saved, position=position, reading=reading_of(settings), rewind_point=None
    )


def learn_to_keep(
    session: Session, feed: Feed, source: SavedSource | None, log: ReadLog, folder: Path
) -> Checkpoint:
    """Learn a whole feed, and return the checkpoint from before its last bin was closed."""
    limit = time.time_ns() + watermark.FUTURE
    ahead = 0

    def parts() -> Iterator[Events]:
        nonlocal ahead
        for part in feed.parts():
            future = part.times > limit
            ahead += int(future.sum())
            yield part.take(~future) if future.any() else part

    session.learn_feed(replace(feed, parts=parts), leave_last_open=True)
    if ahead:
        found = f"{counted(ahead, 'row')} dated over an hour ahead of the clock"
        cure = "Check the times, --timezone and --time-unit."
        if ahead == feed.size:
            raise SettingsError(f"The input has only {found}, which a state cannot take. {cure}")
        session.ingest.skip("rejected", {FUTURE: ahead})
        log.warnings.append(f"Skipped {found}, which would make live events late. {cure}")
    saved = _set_aside(session.checkpoint(source), folder)
    last = session.ingest.close()  # a retirement in it replaces the learner
    session.learner.feed(last)
    return saved


def _set_aside(saved: Checkpoint, folder: Path) -> Checkpoint:
    """Return a copy that further learning cannot change. A model may not fit in memory twice."""

    def copy(value: Any, file: IO[bytes]) -> Any:
        if isinstance(value, dict):
            return {key: copy(item, file) for key, item in value.items()}
        if isinstance(value, list):
            return [copy(item, file) for item in value]
        if isinstance(value, Struct):
            return structs.replace(value, **copy(structs.asdict(value), file))
        if isinstance(value, np.ndarray) and value.nbytes >= _LARGE_BYTES:
            start = file.seek(0, io.SEEK_END)
            file.write(np.ascontiguousarray(value).data)
            file.flush()
            return np.memmap(file, value.dtype, "r", start, value.shape)
        return deepcopy(value)

    with suppress(OSError), TemporaryFile(dir=folder) as file:
        return cast(Checkpoint, copy(saved, file))
    return deepcopy(saved)  # the disk is full, which the checkpoint will report


def save(folder: StateFolder, state: Checkpoint) -> None:
    try:
        folder.save(state)
    except OSError as error:
        raise SettingsError(
            f"Could not write a checkpoint in {folder.path}: {error.strerror}. The state there "
            "is unchanged."
        ) from None
