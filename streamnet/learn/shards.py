"""Shards own target nodes, read every node's counts, and run on threads."""

import math
import os
from bisect import bisect_right
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from operator import methodcaller

import numpy as np

from streamnet.filters.base import ShardFilter
from streamnet.filters.diagonal import MOST_DOUBLE_NODES, DiagonalFilter
from streamnet.filters.full import FullFilter
from streamnet.learn.config import Config, Form
from streamnet.learn.machine import check_memory, cores, memory_bytes
from streamnet.learn.plan import suits_full
from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.bins import Steps
from streamnet.model.estimates import MAX_ALL_EDGES, TargetEstimates
from streamnet.model.posterior import BatchEstimate, Posterior
from streamnet.model.rhythm import Rhythm
from streamnet.model.slots import Slots, usual_sources, widest
from streamnet.state.schema.estimator import SavedFilter, SavedFilterBlock

FORMS: dict[Form, type[ShardFilter]] = {"full": FullFilter, "diagonal": DiagonalFilter}
_WORTH_THREADS: dict[Form, int] = {"full": 16, "diagonal": 2000}  # nodes
_BLOCK_TERMS = 1 << 20  # terms read or saved at a time, so that neither needs much memory


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool per process id, since a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(cores(), "streamnet-shard")


class Shards:
    """The filter for the targets in `config.share`, split again over threads.

    Its arrays by node cover the whole network, and hold zeros for the targets of other processes.
    """

    def __init__(self, form: Form, config: Config, rates: Floats) -> None:
        """`rates` are the events per bin of the nodes in the warm-up."""
        self.form, self.config, self.rates = form, config, rates
        self.may_turn_diagonal = config.form == "auto" and not config.prior.drift
        self._sources = usual_sources(config.allowed, len(rates))
        self._baselines = rates / 2  # for a later node, it is half the mean rate
        self._room = 0
        self.filters = self._empty(len(rates))

    @property
    def nodes(self) -> int:
        return self.filters[0].nodes

    def _outgrows_doubles(self, nodes: int) -> bool:
        return self.form == "diagonal" and not self.config.allowed and nodes > MOST_DOUBLE_NODES

    def _empty(self, nodes: int) -> list[ShardFilter]:
        config, nodes = self.config, max(nodes, len(self.rates))
        self.single, self._room = self._outgrows_doubles(nodes), 0
        count = config.shards or (cores() if nodes >= _WORTH_THREADS[self.form] else 1)
        more = {"single": True} if self.single else {}
        return [
            FORMS[self.form](config.decay, config.prior, slots, self._sources, **more)
            for slots in (Slots(share, config.allowed) for share in config.share.split(count))
        ]

    def reserve(self, nodes: int) -> None:
        """Refuse a network that will not fit, and make room for it if its size is settled."""
        if nodes <= self._room:
            return
        check_fit(self.form, self.config, nodes)
        later = np.full(max(nodes - len(self._baselines), 0), self.rates.mean() / 2)
        self._baselines, self._room = np.append(self._baselines, later), nodes
        for shard in self.filters:
            shard.reserve(nodes if self.single == self._outgrows_doubles(nodes) else shard.nodes)

    def learn(self, steps: Steps, known: Nodes, rhythm: Rhythm) -> None:
        """Update every shard, taking on nodes as they appear."""
        count = len(known)
        if known[-1] > self.nodes and self._outgrows(int(known[-1])):
            count = bisect_right(known.tolist(), False, key=self._outgrows)
        if count:
            self.reserve(int(known[count - 1]))
            part = steps.part(0, count), known[:count]
            self._each(methodcaller("learn", *part, rhythm, self._baselines))
        if count < len(known):
            self._convert(int(known[count]))
            self.learn(steps.part(count, len(known)), known[count:], rhythm)

    def _outgrows(self, nodes: int) -> bool:
        if self.form == "full":
            return self.may_turn_diagonal and not suits_full(self.config.allowed, nodes)
        return not self.single and self._outgrows_doubles(nodes)

    def _convert(self, nodes: int) -> None:
        """Drop the covariances between the estimates, or else half of their digits."""
        if self.form == "full":
            self.form = "diagonal"
            for at, full in enumerate(self.filters):
                slots = Slots(full.slots.shard, self.config.allowed)
                self.filters[at] = new = DiagonalFilter(full.decay, full.prior, slots, full.sources)
                new.take_over(full)
        saved, self.filters = self.saved(), self._empty(nodes)
        self._fill(saved)

    def fade(self, keep: float) -> None:
        self._each(methodcaller("fade", keep))

    def rival(self, estimate: BatchEstimate, traces: Floats) -> "Shards":
        """A filter like this one that starts from a batch fit, which ended at `traces`."""
        rival = Shards(self.form, replace(self.config, shards=len(self.filters)), self.rates)
        rival.reserve(self.nodes)
        for shard in rival.filters:
            shard.add_nodes(rival._baselines[: len(traces)])
            shard.shared()["trace"][1:] = traces
        rival._each(methodcaller("adopt", estimate))
        return rival

    def take(self, rival: "Shards", nodes: Ints) -> None:
        for own, other in zip(self.filters, rival.filters, strict=True):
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
        return SavedFilter(form=self.form, nodes=self.nodes, shared=shared, blocks=blocks)

    def restore(self, saved: SavedFilter) -> None:
        self.filters = self._empty(saved.nodes)
        self._fill(saved)

    def _fill(self, saved: SavedFilter) -> None:
        """It lets go of each block once that is copied, so the state is never held twice."""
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
        return (shard.posterior(rows) for shard, rows in self._blocks())

    def estimates(self, events: Ints, all_edges: bool) -> TargetEstimates:
        def read(block: tuple[ShardFilter, slice]) -> TargetEstimates:
            return TargetEstimates.of(block[0].posterior(block[1]), events, all_edges)

        each = _threads(os.getpid()).map if len(self.filters) > 1 else map
        return TargetEstimates.join(each(read, self._blocks()))

    def scores(self) -> Floats:
        """Each node's one-step predictive log-likelihood so far."""
        return self._by_node(methodcaller("log_likelihood"))

    def tallies(self) -> Floats:
        """For each node so far: Σ log(λⁿ / n!) in the first row, and Σ λ in the second."""
        hits = self._by_node(lambda shard: shard.by_target()["hits"])
        return np.array([hits, hits - self.scores()])

    def traces(self) -> Floats:
        """Every node's trace in the next bin."""
        return self.filters[0].shared()["trace"][1:].copy()

    def _by_node(self, read: Callable[[ShardFilter], Floats]) -> Floats:
        figures = np.zeros(self.nodes)

        def fill(shard: ShardFilter) -> None:
            figures[shard.targets] = read(shard)

        self._each(fill)
        return figures

    def _each(self, work: Callable[[ShardFilter], None]) -> None:
        others = [_threads(os.getpid()).submit(work, shard) for shard in self.filters[1:]]
        work(self.filters[0])
        for other in others:
            other.result()


def check_fit(form: Form, config: Config, nodes: int) -> None:
    size = config.share.rows(nodes), widest(config.allowed, nodes), bool(config.allowed)
    cure = "Use the diagonal filter."
    if form == "diagonal":
        cure = "Allow fewer edges with --candidates or --within, or spread it over more workers."
    check_memory(FORMS[form].bytes_for(*size), f"The {form} filter for {nodes:,} nodes", cure)


def most_nodes(config: Config, all_edges: bool) -> int:
    """How many unrestricted nodes can be held in memory and, if that is wanted, listed."""
    form = FORMS["full" if config.form == "full" or config.prior.drift else "diagonal"]

    def too_many(nodes: int) -> bool:
        sizes = (nodes, min(nodes, MOST_DOUBLE_NODES))  # it passes through the smaller on its way
        return any(2 * form.bytes_for(n, n + 1, False) > memory_bytes() for n in sizes)

    most = bisect_right(range(1 << 24), False, key=too_many) - 1
    return min(most, math.isqrt(MAX_ALL_EDGES)) if all_edges else most
