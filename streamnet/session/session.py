"""An intake joined to whatever learns from its bins: all that a checkpoint holds of the model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

from streamnet.ingest.ingest import Ingest
from streamnet.ingest.input_summary import InputSummary
from streamnet.learn.candidates import Candidates
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.learn.refits import RefitLog
from streamnet.learn.window import LateEvents
from streamnet.model.bins import Bins
from streamnet.results.result import Result
from streamnet.state.schema.deployment import SavedPublisher
from streamnet.state.schema.estimator import SavedEstimator
from streamnet.state.schema.session import SavedModel
from streamnet.timescale.choice import TimeScale
from streamnet_connectors.records import Events, Feed


class Learner(Protocol):
    """A `OnlineEstimator`, or an `BinPublisher` that leads to those of workers."""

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

    def result(self, input_summary: InputSummary, all_edges: bool = False) -> Result: ...

    def saved(self) -> SavedEstimator | SavedPublisher: ...

    def restore(self, saved: Any) -> None: ...

    def settle(self, save_again: Callable[[], None]) -> None: ...

    def stop(self) -> None: ...


# From a configuration, and the names of the nodes as they will grow.
LearnerFactory = Callable[[Config, Sequence[str]], Learner]


class Session:
    def __init__(
        self,
        scale: TimeScale,
        configure: Callable[[TimeScale], Config],
        dedupe: bool,
        candidates: Candidates | None = None,
        sink: LearnerFactory = lambda config, names: OnlineEstimator(config),
    ) -> None:
        assert scale.bin_ns
        self.candidates, self._configure, self._sink = candidates, configure, sink
        self.ingest = Ingest(scale.bin_ns, dedupe)
        self._start(scale)

    @property
    def archive_end(self) -> int | None:
        """A topic may repeat what an archive held. Those events are late, and are not news."""
        return self.ingest.binner.sealed_until

    @property
    def bin_ns(self) -> int:
        return self.ingest.binner.bin_ns

    def _start(self, scale: TimeScale) -> None:
        names, self.notes, self._warnings = self.ingest.binner.names, scale.notes, scale.warnings
        allowed = self.candidates.over(names) if self.candidates else None
        self.estimator = self._sink(replace(self._configure(scale), allowed=allowed), names)

    def add(self, events: Events, read_until: int | None = None) -> tuple[int, int]:
        """Returns how many were late news, and how many were late and from a time read before.

        That is up to the archive's end or `read_until`. Refits see only the news.
        """
        late = self.ingest.add(events)
        count = len(late)
        for end in (self.archive_end, read_until):
            late = late if end is None else late.take(late.times > end)
        if len(late):
            nodes = self.ingest.binner.numbers(late)
            self.estimator.late.add(late.times[nodes >= 0] // self.bin_ns, nodes[nodes >= 0])
        return len(late), count - len(late)

    def add_archive(
        self, feed: Feed, progress: Callable[[int], None], *, leave_last: bool = False
    ) -> None:
        """Learn from a whole recording. `progress` hears how many of its events are done.

        With `leave_last`, its last bin stays open for what follows the recording.
        """
        before, self.ingest.kept = self.ingest.closed_events, None

        def report(done: int) -> None:
            progress(max(done - before, 0))

        for bins in self.ingest.replay(feed, self.add, leave_last=leave_last):
            coming = feed.size - (self.ingest.closed_events - before)
            self.estimator.feed(bins, report, coming=coming)
        self.estimator.feed(Bins.join([]), report)
        if not feed.resume:  # that source never repeats
            self.ingest.binner.sealed_until = self.ingest.binner.latest()

    def rescale(self, scale: TimeScale) -> None:
        """Start again from the events that the intake has kept."""
        assert scale.bin_ns
        log = self.estimator.refit_log
        self.estimator.stop()
        bins = self.ingest.rebin(scale.bin_ns)
        self._start(scale)
        self.estimator.refit_log = log
        self.estimator.feed(bins, wait=False)

    def result(self, all_edges: bool) -> Result:
        result = self.estimator.result(self.ingest.input_summary(), all_edges)
        notes, warnings = (*self.notes, *result.notes), (*self._warnings, *result.warnings)
        return replace(result, notes=notes, warnings=warnings)

    def saved(self) -> SavedModel:
        filter_loop = self.estimator.saved()
        return SavedModel(
            ingest=self.ingest.saved(),
            estimator=filter_loop if isinstance(filter_loop, SavedEstimator) else None,
            publisher=filter_loop if isinstance(filter_loop, SavedPublisher) else None,
            archive_end=self.archive_end,
            candidates=self.candidates.saved() if self.candidates else None,
            notes=self.notes,
            warnings=self._warnings,
        )

    def restore(self, saved: SavedModel) -> None:
        self.ingest.restore(saved.ingest)
        self.estimator.restore(saved.estimator or saved.publisher)
        self.ingest.binner.sealed_until = saved.archive_end
        self.notes = saved.notes
        self._warnings = saved.warnings
