"""What a run does about a state, so that a service or another run can go on from it."""

import io
import time
from collections.abc import Callable, Iterator, Sequence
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
from streamnet.session.reading import read_as_before
from streamnet.session.session import Session
from streamnet.settings import Settings
from streamnet.state.folder import StateFolder
from streamnet.state.schema.session import Checkpoint, SavedModel, SavedSource
from streamnet_connectors.addresses import source_name
from streamnet_connectors.records import Events, Feed, ReadLog
from streamnet_connectors.wording import counted

_LARGE_BYTES = 1 << 20


def swept_as_before(
    sources: Sequence[str], settings: Settings, live: SavedSource | None, log: ReadLog
) -> Settings:
    """A run goes on from a position only in a mailbox or a portal, and then keeps its flags."""
    goes_on = live and "sweep" in live.position and live.name in map(source_name, sources)
    settings, changes = read_as_before(settings, live if goes_on else None)
    log.warnings += changes
    return settings


def learn_to_keep(
    session: Session, feed: Feed, progress: Callable[[int], None], log: ReadLog, folder: Path
) -> SavedModel:
    """Learn a whole feed, and return the engine as it was saved with the last bin still open."""
    limit, ahead = time.time_ns() + watermark.FUTURE, 0

    def parts() -> Iterator[Events]:
        nonlocal ahead
        for part in feed.parts():
            future = part.times > limit
            ahead += int(future.sum())
            yield part.take(~future) if future.any() else part

    session.add_archive(replace(feed, parts=parts), progress, leave_last=True)
    if ahead:
        found = f"{counted(ahead, 'row')} dated over an hour ahead of the clock"
        cure = "Check the times, --timezone and --time-unit."
        if ahead == feed.size:
            raise SettingsError(f"The input has only {found}, which a state cannot take. {cure}")
        session.ingest.skip("rejected", {FUTURE: ahead})
        log.warnings.append(f"Skipped {found}, which would make live events late. {cure}")
    saved = _set_aside(session.saved(), folder)
    session.estimator.feed(session.ingest.close())
    return saved


def _set_aside(saved: SavedModel, folder: Path) -> SavedModel:
    """A copy that further learning cannot change. A model may not fit in memory twice."""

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
        return cast(SavedModel, copy(saved, file))
    return deepcopy(saved)  # the disk is full, which the checkpoint will report


def save(folder: StateFolder, state: Checkpoint) -> None:
    try:
        folder.save(state)
    except OSError as error:
        raise SettingsError(
            f"Could not write a checkpoint in {folder.path}: {error.strerror}. The state there "
            "is unchanged."
        ) from None
