"""Where a service takes up its source, and with which flags."""

import logging
from dataclasses import dataclass

from streamnet.model.errors import SettingsError
from streamnet.service.admission import Admission
from streamnet.service.rewind_point import RewindPoint
from streamnet.session.reading import read_as_before
from streamnet.settings import Settings
from streamnet.state.schema.session import Checkpoint, SavedSource
from streamnet_connectors.live import LiveSource, Position
from streamnet_connectors.wording import counted

_log = logging.getLogger("streamnet.service")


@dataclass(frozen=True)
class StartingPoint:
    """Where reading starts, given what the checkpoint holds of the last source."""

    settings: Settings  # with the flags that the source was read with
    last: SavedSource | None = None  # what the checkpoint holds of the last source
    is_same: bool = False  # as the last source
    rewind_point: RewindPoint | None = None
    is_retry: bool = False  # of records that were all rejected

    @property
    def position(self) -> Position | None:
        if self.is_retry and self.rewind_point:
            from_first = self.settings.reset_position and self.settings.start_at == "earliest"
            return None if from_first else self.rewind_point.position
        return self.last.position if self.last and self.is_same else None

    @property
    def may_reset(self) -> bool:
        """Whether the source itself decides if --reset-position has anything to do."""
        return self.settings.reset_position and self.is_same and not self.is_retry

    def prepare(self, admission: Admission, source: LiveSource) -> None:
        """Put admission and its dead letters where they were at the position."""
        last = self.last
        letters = admission.letters
        if last and last.watermark is not None:  # a run saves only its position
            admission.restore(last)
            if self.is_same and source.replays:
                letters.rewind(last.dead_letter_bytes)
        if self.is_retry and self.rewind_point and source.replays:
            _log.warning(
                "None of the %s read from this source was used, so it is read again.",
                counted(self.rewind_point.records, "record"),
            )
            self.rewind_point.take_back(admission.session.ingest)
            letters.rewind(self.rewind_point.letter_bytes)
            admission.watermark.forget_partitions()
        elif last and not self.is_same:
            admission.change_source()
        elif not source.replays:  # whoever writes to a pipe may well start over
            admission.expect_repeats()
        admission.rewind_point = (
            self.rewind_point if self.is_same else RewindPoint({}, letters.size)
        )


def start_of(name: str, settings: Settings, saved: Checkpoint | None) -> StartingPoint:
    """Return where to start in the source of this name. `settings` include the checkpoint's."""
    last: SavedSource | None = saved.source if saved else None
    if saved and last and last.name == name:
        return _restart(settings, saved, last)
    if last and not settings.reset_position:
        raise SettingsError(
            f"The state in {settings.state} was reading {last.name}, not {name}. To keep "
            "what it learnt and go on with this source, pass --reset-position."
        )
    if settings.reset_position and not last:
        _log.warning("--reset-position has nothing to do: no position is saved yet.")
    return StartingPoint(read_as_before(settings, None)[0], last)


def _restart(settings: Settings, saved: Checkpoint, last: SavedSource) -> StartingPoint:
    settings, changes = read_as_before(settings, last)
    rewind_point = RewindPoint.restored(last.rewind_point) if last.rewind_point else None
    if not rewind_point:
        for change in changes:
            _log.warning("%s", change)
        return StartingPoint(settings, last, True)
    mended = bool(changes) or any(
        getattr(settings, name) != saved.settings[name] for name in ("timezone", "grid")
    )
    is_retry = bool(rewind_point.records) and (mended or settings.reset_position)
    return StartingPoint(settings, last, True, rewind_point, is_retry)
