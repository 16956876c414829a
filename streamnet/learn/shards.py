"""Shards own target nodes, read every node's counts, and run on threads."""

import math
import os
from bisect import bisect_right
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import replace
from functools import cache
from operator import methodcaller

import numpy as np

from streamnet.filters.base import ShardFilter
from streamnet.filters.diagonal import MOST_DOUBLE_NODES, DiagonalFilter
from streamnet.filters.full import FullFilter
from streamnet.learn.calendar import watched_bins
from streamnet.learn.config import Config, Form
from streamnet.learn.machine import check_memory, cores, memory_bytes
from streamnet.learn.plan import suits_full
from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.bins import Bins, Steps
from streamnet.model.durations import DAY
from streamnet.model.errors import SettingsError
from streamnet.model.estimates import MAX_ALL_EDGES, TargetEstimates
from streamnet.model.features import SOURCES
from streamnet.model.kernels import usable_threads
from streamnet.model.levels import Tracker
from streamnet.model.posterior import BatchEstimate, Posterior
from streamnet.model.rhythm import Rhythm
from streamnet.model.slots import Slots, usual_sources, widest
from streamnet.state.schema.estimator import SavedFilter, SavedFilterBlock, SavedTracker

FORMS: dict[Form, type[ShardFilter]] = {"full": FullFilter, "diagonal": DiagonalFilter}
# From this many nodes on, the default is a shard for each core.
_WORTH_THREADS: dict[Form, int] = {"full": 16, "diagonal": 2000}
_MOST_FULL_WORK = 5e13  # bins × nodes³; more would take the full filter many hours, and is refused
# The full filter visits every bin. So many take minutes, and are refused if nearly all are empty.
_MANY_BINS = 2e8
_MOST_BINS_PER_LISTED = 100_000
_BLOCK_TERMS = 1 << 20  # terms read or saved at a time, so that neither needs much memory


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """Return one pool per process id, since a forked child inherits none of the threads."""
    return ThreadPoolExecutor(cores(), "streamnet-shard")


class Shards:
    """The filter for the targets in `config.share`, split again over threads.

    Its arrays by node cover the whole network, and hold zeros for the targets of other processes.
    """

    def __init__(self, form: Form, config: Config, rates: Floats) -> None:
        """Start at the prior. `rates` [node] are the events per bin in the warm-up."""
        self.form = form
        self.config = config
        self.rates = rates
        self.may_turn_diagonal = config.form == "auto" and not config.prior.drift
        self._sources = usual_sources(config.allowed, len(rates))
        self._baselines = rates / 2  # for a later node, it is half the mean rate
        self._reserved = 0
        self.filters = self._empty(len(rates))
        self.tracker: Tracker | None = None  # where nodes have their own backgrounds

    @property
    def nodes(self) -> int:
        return self.filters[0].nodes

    def _outgrows_doubles(self, nodes: int) -> bool:
        """Return whether so many nodes must be held in single precision."""
        return self.form == "diagonal" and not self.config.allowed and nodes > MOST_DOUBLE_NODES

    def _empty(self, nodes: int) -> list[ShardFilter]:
        """Return filters without nodes, as many and as precise as suits a network of `nodes`."""
        config = self.config
        nodes = max(nodes, len(self.rates))
        self.single = self._outgrows_doubles(nodes)
        self._reserved = 0
        count = config.shards or (cores() if nodes >= _WORTH_THREADS[self.form] else 1)
        more = {"single": True} if self.single else {}
        return [
            FORMS[self.form](config.decay, config.prior, slots, self._sources, **more)
            for slots in (Slots(share, config.allowed) for share in config.share.split(count))
        ]

    def make_room(self, coming: Bins) -> None:
        """Refuse bins that would need too much time or memory, before any of them is learnt."""
        if self.form == "full":
            _check_empty_bins(self.config, coming)
        if self.form == "diagonal" or not self.may_turn_diagonal:
            if self.form == "full":
                _check_full_work(self.config, coming)
            self.reserve(coming.node_count)
        elif coming.node_count > self.nodes:
            check_fit("diagonal", self.config, coming.node_count)

    def reserve(self, nodes: int) -> None:
        """Refuse a network that will not fit, and make room for it if its size is settled."""
        if nodes <= self._reserved:
            return
        check_fit(self.form, self.config, nodes)
        later = np.full(max(nodes - len(self._baselines), 0), self.rates.mean() / 2)
        self._baselines = np.append(self._baselines, later)
        self._reserved = nodes
        for shard in self.filters:
            shard.reserve(nodes if self.single == self._outgrows_doubles(nodes) else shard.nodes)

    def learn(self, steps: Steps, known: Nodes, rhythm: Rhythm) -> None:
        """Update every shard, taking on nodes as they appear."""
        while len(known):
            if known[0] > self.nodes and self._outgrows(int(known[0])):
                self._convert(int(known[0]))
                continue
            count = len(known)
            if known[-1] > self.nodes and self._outgrows(int(known[-1])):
                count = max(bisect_right(known.tolist(), False, key=self._outgrows), 1)
            course = None
            if self.tracker:
                count = self.tracker.affordable(steps.bin[:count], int(known[count - 1]))
                course = self.tracker.advance(steps.part(0, count), known[:count])
            self.reserve(int(known[count - 1]))
            part = steps.part(0, count), known[:count]
            self._each(methodcaller("learn", *part, rhythm, self._baselines, course))
            self._share_exposure()
            steps = steps.part(count, len(known))
            known = known[count:]

    def follow(self, tracker: Tracker | None) -> None:
        """Take the backgrounds from this tracker, which is at the same bin, from here on."""
        self._each(methodcaller("absorb_exposure"))
        self.tracker = tracker
        if tracker:
            tracker.rebase()

    def _share_exposure(self) -> None:
        exposure = self.tracker.exposures() if self.tracker else None
        for shard in self.filters:
            shard.own_exposure = exposure

    def _outgrows(self, nodes: int) -> bool:
        """Return whether so many nodes need a cheaper form or precision than the present one."""
        if self.form == "full":
            return self.may_turn_diagonal and not suits_full(self.config.allowed, nodes)
        return not self.single and self._outgrows_doubles(nodes)

    def _convert(self, nodes: int) -> None:
        """Drop the covariances between the estimates, or else half of their digits."""
        self.follow(self.tracker)
        if self.form == "full":
            self.form = "diagonal"
            for at, full in enumerate(self.filters):
                slots = Slots(full.slots.shard, self.config.allowed)
                self.filters[at] = new = DiagonalFilter(full.decay, full.prior, slots, full.sources)
                new.take_over(full)
        saved = self.saved()
        self.filters = self._empty(nodes)
        self._fill(saved)

    def fade(self, keep: float) -> None:
        """Keep only the share `keep` of the evidence so far."""
        if self.tracker:
            self.follow(self.tracker)
            self.tracker.fade(keep)
        self._each(methodcaller("fade", keep))

    def candidate(
        self, estimate: BatchEstimate, traces: Floats, tracker: Tracker | None
    ) -> "Shards":
        """Return a filter like this one that starts from a batch fit.

        `traces` and `tracker` are as they stood at the end of the fit's window.
        """
        candidate = Shards(self.form, replace(self.config, shards=len(self.filters)), self.rates)
        candidate.reserve(self.nodes)
        for shard in candidate.filters:
            shard.add_nodes(candidate._baselines[: len(traces)])
            shard.shared()["trace"][SOURCES] = traces
        candidate._each(methodcaller("adopt", estimate))
        candidate.follow(deepcopy(tracker))
        return candidate

    def take(self, candidate: "Shards", nodes: Ints) -> None:
        """Replace the estimates of the targets `nodes` with the candidate's."""
        for own, other in zip(self.filters, candidate.filters, strict=True):
            first, stride = own.slots.shard
            if len(rows := nodes[nodes % stride == first] // stride):
                own.take(other, rows)

    def saved(self) -> SavedFilter:
        """Return the state as views of the filters' arrays, a block of targets at a time."""
        blocks = [
            SavedFilterBlock(
                targets=shard.targets[rows],
                arrays={key: array[rows] for key, array in shard.by_target().items()},
            )
            for shard, rows in self._blocks()
        ]
        shared = self.filters[0].shared()
        tracker = SavedTracker.of(self.tracker) if self.tracker else None
        return SavedFilter(
            form=self.form, nodes=self.nodes, shared=shared, blocks=blocks, tracker=tracker
        )

    def restore(self, saved: SavedFilter) -> None:
        self.filters = self._empty(saved.nodes)
        self._fill(saved)
        self.tracker = saved.tracker.restored(self.config.cycle) if saved.tracker else None
        self._share_exposure()

    def _fill(self, saved: SavedFilter) -> None:
        """Copy a state into empty filters, dropping each block so that it is never held twice."""
        self.reserve(saved.nodes)
        for shard in self.filters:
            shard.add_nodes(self._baselines[: saved.nodes], at_prior=False)
            for name, array in shard.shared().items():
                array[:] = saved.shared[name]
        while saved.blocks:
            block = saved.blocks.pop()
            for shard in self.filters:
                rows, remainder = np.divmod(block.targets, shard.slots.shard.stride)
                mine = remainder == shard.slots.shard.first
                for key, array in shard.by_target().items():
                    slots = [slice(n) for n in np.minimum(array.shape, block.arrays[key].shape)[1:]]
                    array[rows[mine], *slots] = block.arrays[key][mine, *slots]

    def _blocks(self) -> Iterator[tuple[ShardFilter, slice]]:
        for shard in self.filters:
            step = max(1, _BLOCK_TERMS // shard.width)
            yield from ((shard, slice(first, first + step)) for first in range(0, shard.rows, step))

    def posteriors(self) -> Iterator[Posterior]:
        """Yield the posterior a block of targets at a time."""
        return (shard.posterior(rows) for shard, rows in self._blocks())

    def estimates(self, events: Ints, all_edges: bool) -> TargetEstimates:
        """Return the targets' figures and edges. `events` [node] are the events so far."""

        def read(block: tuple[ShardFilter, slice]) -> TargetEstimates:
            return TargetEstimates.of(block[0].posterior(block[1]), events, all_edges)

        each = _threads(os.getpid()).map if len(self.filters) > 1 else map
        estimates = TargetEstimates.join(each(read, self._blocks()))
        if self.tracker:
            means = self.tracker.mean_levels()[estimates.targets]
            return estimates._replace(baseline=estimates.baseline * means)
        return estimates

    def scores(self) -> Floats:
        """Return each node's one-step predictive log-likelihood so far, as [node]."""
        return self._by_node(methodcaller("log_likelihood"))

    def tallies(self) -> Floats:
        """Return [2, node]: Σ log(λⁿ / n!) so far in the first row, and Σ λ in the second."""
        hits = self._by_node(lambda shard: shard.by_target()["hits"])
        return np.array([hits, hits - self.scores()])

    def traces(self) -> Floats:
        """Return every node's trace in the next bin, as [node]."""
        return self.filters[0].shared()["trace"][SOURCES].copy()

    def _by_node(self, read: Callable[[ShardFilter], Floats]) -> Floats:
        figures = np.zeros(self.nodes)

        def fill(shard: ShardFilter) -> None:
            figures[shard.targets] = read(shard)

        self._each(fill)
        return figures

    def _each(self, work: Callable[[ShardFilter], None]) -> None:
        """Run `work` on every filter at once, the first of them on this thread."""
        elsewhere = self.filters[1 : usable_threads(len(self.filters))]
        others = [_threads(os.getpid()).submit(work, shard) for shard in elsewhere]
        for shard in self.filters[: 1 if elsewhere else None]:
            work(shard)
        for other in others:
            other.result()


def _check_empty_bins(config: Config, bins: Bins) -> None:
    """Refuse bins that are far too short for their events, since the full filter visits each."""
    if not len(bins) or bins.index[-1] - bins.index[0] < _MANY_BINS:
        return
    observed = watched_bins(bins, config.bin_ns or DAY, config.tabular).sum()
    if observed > max(_MANY_BINS, _MOST_BINS_PER_LISTED * len(bins)):
        raise SettingsError(
            f"The full filter would have to visit {observed:,} bins, of which only {len(bins):,} "
            "have events. Give a longer --bin or --filter diagonal, and a new --state if there is "
            "one. If the times span more than they should, check --time-unit."
        )


def _check_full_work(config: Config, bins: Bins) -> None:
    """Refuse bins that would take the full filter many hours."""
    observed = watched_bins(bins, config.bin_ns or DAY, config.tabular).sum()
    width = widest(config.allowed, bins.node_count)
    if float(observed) * (bins.node_count + 10) * (width + 9) ** 2 > _MOST_FULL_WORK:
        raise SettingsError(
            f"The full filter would need many hours for {bins.node_count:,} nodes over "
            f"{observed:,} bins. Use the diagonal filter, or longer bins."
        )


def check_fit(form: Form, config: Config, nodes: int) -> None:
    """Refuse a filter of this form and size if it would not fit in memory."""
    size = config.share.rows(nodes), widest(config.allowed, nodes), bool(config.allowed)
    cure = "Use the diagonal filter."
    if form == "diagonal":
        cure = "Allow fewer edges with --candidates or --within, or spread it over more workers."
    check_memory(FORMS[form].bytes_for(*size), f"The {form} filter for {nodes:,} nodes", cure)


def most_nodes(config: Config, all_edges: bool) -> int:
    """Return how many unrestricted nodes can be held in memory and, with `all_edges`, listed."""
    form = FORMS["full" if config.form == "full" or config.prior.drift else "diagonal"]

    def too_many(nodes: int) -> bool:
        sizes = (nodes, min(nodes, MOST_DOUBLE_NODES))  # it passes through the smaller on its way
        return any(2 * form.bytes_for(n, n + 1, False) > memory_bytes() for n in sizes)

    most = bisect_right(range(1 << 24), False, key=too_many) - 1
    return min(most, math.isqrt(MAX_ALL_EDGES)) if all_edges else most
