"""The online estimator: closed bins go in and a result comes out, for every way in."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from streamnet.ingest.input_summary import InputSummary
from streamnet.learn.candidates import with_allowed_deliveries
from streamnet.learn.config import Config
from streamnet.learn.filter_loop import FilterLoop
from streamnet.learn.loop_state import restored_loop, saved_loop
from streamnet.learn.loop_summary import summarise_loop
from streamnet.learn.plan import SMALL_CELLS, is_small, make_plan, warm_up_length
from streamnet.learn.refits import RefitLog
from streamnet.learn.relearning import earlier_events, relearning, with_earlier
from streamnet.learn.shards import Shards
from streamnet.learn.window import BinBuffer, LateEvents
from streamnet.model.arrays import Floats, Ints
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.model.features import BASELINE, FIRST_SOURCE, source_of
from streamnet.model.hawkes import Hawkes
from streamnet.model.kernels import interpreting
from streamnet.results.result import Result
from streamnet.results.shard_summary import ShardSummary
from streamnet.state.schema.estimator import SavedBins, SavedEarlier, SavedEstimator

# When retirements come thick and fast, the cells that are learnt again are at most this many times
# those since the last one, so that the feed still moves on. But the next many are always learnt.
_RELEARNT_PER_CELL = 32
_FEWEST_RELEARNT = 250_000


def result_of(summary: ShardSummary, input_summary: InputSummary, config: Config) -> Result:
    """Build the result of a summary that was learnt under `config`."""
    fdr = config.checks.fdr if config.checks else None
    return summary.result(
        input_summary, decay=config.decay, bin_ns=config.bin_ns, fdr=fdr, form=config.form
    )


class OnlineEstimator:
    """Chooses a plan during the warm-up, and runs the main loop under it.

    The settings and the closed bins determine its result, however the bins are batched. During the
    warm-up it keeps the bins. Whenever the plan is remade it learns them again from the start, so
    no data is spent on choosing.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.late = LateEvents()
        self.refit_log = RefitLog()
        self.backlog = BinBuffer()  # closed bins that wait for a refit to finish
        self._filter_loop: FilterLoop | None = None
        self._warm_up: BinBuffer | None = BinBuffer()  # None once the plan is final
        self._bins = 0  # listed bins taken so far
        self._cells = 0
        self._is_small = False  # so its kernels are interpreted
        self._is_of_older_model = False  # so a warm-up is learnt again once more bins come
        self._earlier: SavedEarlier | None = None
        self._deferring = False  # the plan is about to be remade, so learning now would be wasted

    @property
    def filter_loop(self) -> FilterLoop:
        """The main loop. Raises `SettingsError` before the first bin."""
        if self._filter_loop is None:
            raise SettingsError("There are no counts to learn from yet.")
        return self._filter_loop

    @property
    def events(self) -> int:
        """The number of events learnt. It falls back while the warm-up is learnt again."""
        learnt = int(self._filter_loop.node_events.sum()) if self._filter_loop else 0
        return learnt + earlier_events(self._earlier)

    @property
    def version(self) -> object:
        """A value that changes whenever the result would."""
        return self.events

    @property
    def waiting_cells(self) -> int:
        """The number of cells that wait for a refit to finish."""
        return 0 if self._deferring else self.backlog.cells

    def feed(
        self,
        bins: Bins,
        progress: Callable[[int], None] | None = None,
        wait: bool = True,
        coming: int = 0,
    ) -> None:
        """Learn from the next closed bins. `progress` hears the number of events so far.

        Without `wait`, the bins after a refit that is due but unfinished stay in the backlog, and
        a later call, with or without bins, takes them up. So do bins that would only be learnt
        again: `coming` is how many events are known to follow soon.
        """
        if len(bins):
            self._take(with_allowed_deliveries(bins, self.config.allowed))
        size = max(self._bins, self._cells)
        self._deferring = bool(self._warm_up) and (size + coming).bit_length() > size.bit_length()
        if self.backlog.parts and not self._deferring:
            with interpreting(self._is_small):
                waiting = self.filter_loop.feed(self.backlog.joined(), progress, wait)
            self.backlog = BinBuffer.of(waiting)

    def _take(self, bins: Bins) -> None:
        """Add bins to the backlog.

        In the warm-up, start again when the data has doubled, or is no longer small.
        """
        before = max(self._bins, self._cells)
        self._bins += len(bins)
        self._cells += len(bins.nodes)
        self.backlog.add(bins)
        if self._warm_up is None:
            return
        self._warm_up.add(bins)
        was_small = self._is_small
        self._is_small = self._warm_up_is_small()
        has_doubled = max(self._bins, self._cells).bit_length() > before.bit_length()
        if has_doubled or was_small != self._is_small or self._is_of_older_model:
            self._is_of_older_model = False
            history = self._warm_up.joined()
            length, final = warm_up_length(history, self.config.bin_ns)
            self._is_small &= not final
            self.stop()
            with interpreting(self._is_small):
                plan = make_plan(history[:length], self.config, final)
                self._filter_loop = FilterLoop(self.config, plan, self.late, self.refit_log)
                self._filter_loop.begin(history[:length])
            self.backlog = BinBuffer.of(history)
            if final:
                self._warm_up = None

    def _warm_up_is_small(self) -> bool:
        if not self._warm_up or self._cells >= SMALL_CELLS:
            return False
        return is_small(self._warm_up.joined(), self.config.bin_ns, is_table=self.config.tabular)

    def stop(self) -> None:
        """Give up a refit that is under way. It starts again if more bins come."""
        if self._filter_loop and self._filter_loop.refitter:
            self._filter_loop.refitter.cancel()

    def saved(self) -> SavedEstimator:
        return SavedEstimator(
            loop=saved_loop(self._filter_loop) if self._filter_loop else None,
            warm_up=SavedBins.of(self._warm_up.joined()) if self._warm_up else None,
            backlog=SavedBins.of(self.backlog.joined()),
            late=self.late.saved(),
            bins=self._bins,
            cells=self._cells,
            earlier=self._earlier,
            is_of_older_model=self._is_of_older_model,
        )

    def handed_over(self, kept: Ints | None) -> SavedEstimator:
        """Stop for good, and return the state for an estimator with another configuration.

        With `kept`, that one will learn the recent bins of those nodes again.
        """
        self.feed(Bins.join([]))
        self.stop()
        saved = self.saved()
        if kept is not None:
            since = self._cells - (self._earlier.cells if self._earlier else 0)
            most = max(_RELEARNT_PER_CELL * since, _FEWEST_RELEARNT)
            loop = self._filter_loop
            saved = relearning(saved, loop.window.longest(most) if loop else Bins.join([]), kept)
        self._filter_loop = None
        return saved

    def restore(self, saved: SavedEstimator) -> None:
        self.late = LateEvents(saved.late.bins, saved.late.nodes)
        self._earlier = saved.earlier
        if saved.earlier and not saved.loop:
            self.feed(saved.backlog.restored())
            return
        if saved.loop:
            self._filter_loop = restored_loop(self.config, saved.loop, self.late, self.refit_log)
        self._warm_up = BinBuffer.of(saved.warm_up.restored()) if saved.warm_up else None
        self.backlog = BinBuffer.of(saved.backlog.restored())
        self._bins = saved.bins
        self._cells = saved.cells
        self._is_of_older_model = saved.is_of_older_model
        self._is_small = self._warm_up_is_small()

    def result(self, input_summary: InputSummary, all_edges: bool = False) -> Result:
        """Return the result so far. With `all_edges`, edges without evidence are listed too."""
        return result_of(self.summary(all_edges), input_summary, self.config)

    def summary(self, all_edges: bool) -> ShardSummary:
        """Return what is known of this process's targets, to be merged or made a result."""
        summary = ShardSummary()
        last_bin = -(2**62)
        if (loop := self._filter_loop) and loop.calendar.last is not None:
            with interpreting(self._is_small):
                summary = summarise_loop(loop, all_edges)
            last_bin = loop.calendar.last
        return with_earlier(summary, self._earlier, last_bin) if self._earlier else summary

    def forecast(self, bins: int) -> Floats:
        """Return the expected counts [bin, node] in the `bins` bins after the last one fed."""
        filter_loop = self.filter_loop
        shards = filter_loop.shards
        assert isinstance(shards, Shards)  # counts have no recipients
        calendar = filter_loop.calendar
        baseline = np.zeros(shards.nodes)
        terms = []
        for posterior in shards.posteriors():
            baseline[posterior.targets] = posterior.value[:, BASELINE]
            at = rows, _ = np.nonzero(posterior.columns >= FIRST_SOURCE)
            sources = source_of(posterior.columns[at])
            terms.append((posterior.value[at], sources, posterior.targets[rows]))
        values, sources, targets = map(np.concatenate, zip(*terms, strict=True))
        has_events = filter_loop.node_events[sources] > 0
        weights = sparse.csr_array((values * has_events, (sources, targets)))
        model = Hawkes(baseline, weights, self.config.decay, calendar.rhythm)
        assert calendar.last is not None
        first = calendar.last + 1
        features = None
        if tracker := shards.tracker:
            hours = tracker.sized(shards.nodes).at(calendar.rhythm, first + np.arange(bins))
            features = hours * tracker.levels
        return model.forecast(shards.traces(), first, bins, features)
