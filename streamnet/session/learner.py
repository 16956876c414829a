"""What a session hands its closed bins to."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol

from streamnet.ingest.input_summary import InputSummary
from streamnet.learn.candidates import Candidates
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.learn.refits import RefitLog
from streamnet.learn.window import LateEvents
from streamnet.model.arrays import Ints
from streamnet.model.bins import Bins
from streamnet.model.geography import Bands, Geography
from streamnet.results.result import Result
from streamnet.state.schema.deployment import SavedPublisher
from streamnet.state.schema.estimator import SavedEstimator


class Learner(Protocol):
    """An estimator in this process, or a publisher that leads to those of workers."""

    config: Config
    late: LateEvents
    refit_log: RefitLog

    @property
    def events(self) -> int:
        """How many events have been learnt."""

    @property
    def shard_events(self) -> Sequence[int]:
        """The same for each shard that another process holds."""

    @property
    def version(self) -> object:
        """Something that changes whenever the result would."""

    @property
    def waiting_cells(self) -> int:
        """The cells of the closed bins that wait for a refit or a broker."""

    @property
    def connected(self) -> bool:
        """Whether closed bins can reach whatever learns them."""

    def feed(
        self,
        bins: Bins,
        progress: Callable[[int], None] | None = None,
        wait: bool = True,
        coming: int = 0,
    ) -> None:
        """Take the next closed bins, as `OnlineEstimator.feed` does."""

    def result(self, input_summary: InputSummary, all_edges: bool = False) -> Result: ...

    def restarted(self, config: Config, names: Sequence[str]) -> "Learner":
        """Return a learner that has learnt nothing, to take this one's place."""

    def reconfigured(self, config: Config, names: Sequence[str], kept: Ints | None) -> "Learner":
        """Return a learner that goes on from this one under `config`, to take its place.

        With `kept`, the old numbers of the nodes that stay, it learns their recent bins again.
        """

    def saved(self) -> SavedEstimator | SavedPublisher: ...

    def restore(self, saved: Any) -> None: ...

    def settle(self, save_again: Callable[[], None]) -> None:
        """Hear that what `saved` gave is on the disk."""

    def stop(self) -> None: ...


# Makes a learner from a configuration and the nodes' names, which grow as bins close.
LearnerFactory = Callable[[Config, Sequence[str]], Learner]


class LocalLearner(OnlineEstimator):
    """The online estimator as a `Learner`."""

    connected = True
    shard_events = ()

    def __init__(self, config: Config, names: Sequence[str]) -> None:
        super().__init__(config)

    def restarted(self, config: Config, names: Sequence[str]) -> "LocalLearner":
        self.stop()
        learner = LocalLearner(config, names)
        learner.refit_log = self.refit_log
        return learner

    def reconfigured(
        self, config: Config, names: Sequence[str], kept: Ints | None
    ) -> "LocalLearner":
        learner = self.restarted(config, names)
        learner.restore(self.handed_over(kept))
        return learner

    def settle(self, save_again: Callable[[], None]) -> None:
        """Nothing in this process waits for a checkpoint."""


def for_names(
    config: Config, names: Sequence[str], candidates: Candidates | None, geography: Geography | None
) -> Config:
    """Return the configuration with its allowed edges and bands numbered by `names`, which grow."""
    config = replace(config, allowed=candidates.over(names) if candidates else None)
    if not geography:
        return config

    @lru_cache(maxsize=1)
    def bands(nodes: int) -> Bands:
        return geography.bands(names[:nodes])

    return replace(config, bands=bands)
