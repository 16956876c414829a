"""An intake joined to whatever learns from its bins: all that a checkpoint holds of the model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

from streamnet.model.bins import Bins
from streamnet.state.schema.deployment import SavedPublisher
from streamnet.state.schema.estimator import SavedEstimator
from streamnet.state.schema.session import SavedModel
from streamnet.stream.candidates import Candidates
from streamnet.stream.config import Config
from streamnet.stream.intake import Intake
from streamnet.stream.pipeline import Pipeline
from streamnet.stream.refits import RefitLog
from streamnet.stream.result import Ledger, Result
from streamnet.stream.tuning import Scale
from streamnet.stream.window import LateEvents
from streamnet_connectors.records import Events, Feed


class Sink(Protocol):
    """A `Pipeline`, or an `Outbox` that leads to those of workers."""

    config: Config
    late: LateEvents
    refit_log: RefitLog

    @property
    def events(self) -> int: ...

    @property
    def version(self) -> object: ...

    @property
    def waiting_cells(self) -> int: ...

    def feed(
        self,
        bins: Bins,
        progress: Callable[[int], None] | None = None,
        wait: bool = True,
        coming: int = 0,
    ) -> None: ...

    def result(self, ledger: Ledger, all_edges: bool = False) -> Result: ...

    def saved(self) -> SavedEstimator | SavedPublisher: ...

    def restore(self, saved: Any) -> None: ...

    def settle(self, save_again: Callable[[], None]) -> None: ...

    def stop(self) -> None: ...


# From a configuration, and the names of the nodes as they will grow.
SinkMaker = Callable[[Config, Sequence[str]], Sink]


class Engine:
    def __init__(
        self,
        scale: Scale,
        configure: Callable[[Scale], Config],
        dedupe: bool,
        candidates: Candidates | None = None,
        sink: SinkMaker = lambda config, names: Pipeline(config),
    ) -> None:
        assert scale.bin_ns
        self.candidates, self._configure, self._sink = candidates, configure, sink
        self.intake = Intake(scale.bin_ns, dedupe)
        self._start(scale)

    @property
    def archive_end(self) -> int | None:
        """A topic may repeat what an archive held. Those events are late, and are not news."""
        return self.intake.binner.sealed_until

    @property
    def bin_ns(self) -> int:
        return self.intake.binner.bin_ns

    def _start(self, scale: Scale) -> None:
        names, self.notes, self._warnings = self.intake.binner.names, scale.notes, scale.warnings
        allowed = self.candidates.over(names) if self.candidates else None
        self.pipeline = self._sink(replace(self._configure(scale), allowed=allowed), names)

    def add(self, events: Events, read_until: int | None = None) -> tuple[int, int]:
        """Returns how many were late news, and how many were late and from a time read before.

        That is up to the archive's end or `read_until`. Refits see only the news.
        """
        late = self.intake.add(events)
        count = len(late)
        for end in (self.archive_end, read_until):
            late = late if end is None else late.take(late.times > end)
        if len(late):
            nodes = self.intake.binner.numbers(late)
            self.pipeline.late.add(late.times[nodes >= 0] // self.bin_ns, nodes[nodes >= 0])
        return len(late), count - len(late)

    def add_archive(
        self, feed: Feed, progress: Callable[[int], None], *, leave_last: bool = False
    ) -> None:
        """Learn from a whole recording. `progress` hears how many of its events are done.

        With `leave_last`, its last bin stays open for what follows the recording.
        """
        before, self.intake.kept = self.intake.closed_events, None

        def report(done: int) -> None:
            progress(max(done - before, 0))

        for bins in self.intake.replay(feed, self.add, leave_last=leave_last):
            coming = feed.size - (self.intake.closed_events - before)
            self.pipeline.feed(bins, report, coming=coming)
        self.pipeline.feed(Bins.join([]), report)
        if not feed.resume:  # that source never repeats
            self.intake.binner.sealed_until = self.intake.binner.latest()

    def rescale(self, scale: Scale) -> None:
        """Start again from the events that the intake has kept."""
        assert scale.bin_ns
        log = self.pipeline.refit_log
        self.pipeline.stop()
        bins = self.intake.rebin(scale.bin_ns)
        self._start(scale)
        self.pipeline.refit_log = log
        self.pipeline.feed(bins, wait=False)

    def result(self, all_edges: bool) -> Result:
        result = self.pipeline.result(self.intake.ledger(), all_edges)
        notes, warnings = (*self.notes, *result.notes), (*self._warnings, *result.warnings)
        return replace(result, notes=notes, warnings=warnings)

    def saved(self) -> SavedModel:
        learner = self.pipeline.saved()
        return SavedModel(
            ingest=self.intake.saved(),
            estimator=learner if isinstance(learner, SavedEstimator) else None,
            publisher=learner if isinstance(learner, SavedPublisher) else None,
            archive_end=self.archive_end,
            candidates=self.candidates.saved() if self.candidates else None,
            notes=self.notes,
            warnings=self._warnings,
        )

    def restore(self, saved: SavedModel) -> None:
        self.intake.restore(saved.ingest)
        self.pipeline.restore(saved.estimator or saved.publisher)
        self.intake.binner.sealed_until = saved.archive_end
        self.notes = saved.notes
        self._warnings = saved.warnings
