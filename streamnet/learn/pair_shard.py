"""The filter for a feed with recipients. It takes the place of `Shards` in the main loop."""

import numpy as np

from streamnet.filters import pairs
from streamnet.filters.gamma import BASELINE_SHAPE, CREDIT, OFFSET, SHAPE
from streamnet.filters.pairs import END, TRACE, PairRules, PairState
from streamnet.learn.config import Config, Form
from streamnet.learn.machine import check_memory
from streamnet.model.arrays import Floats, Ints, with_room
from streamnet.model.bins import Bins, Steps
from streamnet.model.estimates import TargetEstimates
from streamnet.model.levels import Tracker
from streamnet.model.pair_posterior import PairPosterior
from streamnet.model.posterior import EVIDENCE_EVENTS
from streamnet.state.schema.estimator import SavedFilter, SavedFilterBlock, SavedTracker

# Before its data speaks, a message is thought to bring this many events, as a Gamma of this shape.
_PRIOR_WEIGHT = 0.05
_PRIOR_SHAPE = 0.25
_BYTES_PER_PAIR = 68  # its key, terms, bin and link, and up to four places in the hash table


class PairShard:
    """The estimates for the targets in `config.share`, with a term for each pair that is in use.

    A target's pairs stay in the order of their first messages, and its arithmetic involves no other
    target. So neither batching nor sharding can change a bit of the result.
    """

    form: Form = "diagonal"

    def __init__(self, config: Config, rates: Floats) -> None:
        """Start at the prior. `rates` [node] are the events per bin in the warm-up."""
        self.config = config
        self.nodes = 0
        self.tracker: Tracker | None = None  # where nodes have their own backgrounds
        self._rates = rates
        self._next_bin = 0
        shape = 1 / config.prior.variance if config.prior.variance else _PRIOR_SHAPE
        rate = shape / (config.prior.weight or _PRIOR_WEIGHT)
        self._rules = PairRules(config.share, config.decay, shape, rate)
        self._state = PairState(
            baselines=np.zeros((0, 3)),
            score=np.zeros(0),
            first_live=np.zeros(0, np.int32),
            exposure=np.zeros(1),
            keys=np.zeros(0, np.int64),
            terms=np.zeros((0, 4)),
            trace_bins=np.zeros(0, np.int64),
            next_live=np.zeros(0, np.int32),
            table=np.zeros(0, np.int32),
            size=np.zeros(1, np.int64),
        )
        self._prior_baselines = rates / 2

    @property
    def _targets(self) -> Ints:
        return self.config.share.targets(self.nodes)

    @property
    def _in_use(self) -> slice:
        return slice(int(self._state.size[0]))

    def make_room(self, coming: Bins) -> None:
        """Refuse to go on once the pairs no longer fit in memory."""
        size = int(self._state.size[0])
        cure = "Allow fewer edges with --candidates, or spread the feed over more workers."
        check_memory(size * _BYTES_PER_PAIR, f"The filter for {size:,} pairs", cure)

    def _reserve(self, nodes: int, new_pairs: int) -> None:
        """Make room for a network of this size, and for so many more pairs."""
        state = self._state
        rows = self.config.share.rows(nodes)
        size = int(state.size[0]) + new_pairs
        if 2 * size > len(table := state.table):
            table = np.full(2 << size.bit_length(), END, np.int32)
            pairs.fill_table(table, state.keys[self._in_use])
        self._state = state._replace(
            baselines=with_room(state.baselines, rows),
            score=with_room(state.score, rows),
            first_live=with_room(state.first_live, rows),
            keys=with_room(state.keys, size),
            terms=with_room(state.terms, size),
            trace_bins=with_room(state.trace_bins, size),
            next_live=with_room(state.next_live, size),
            table=table,
        )
        if nodes > (had := len(self._prior_baselines)):
            self._prior_baselines = with_room(self._prior_baselines, nodes)
            self._prior_baselines[had:] = self._rates.mean() / 2

    def learn(self, steps: Steps, bins: Bins) -> None:
        """Learn from these bins, of which `steps` tell what the calendar knows."""
        while len(bins):
            count = len(bins)
            own = np.zeros(0), np.zeros(0)
            if self.tracker:
                count = self.tracker.affordable(steps.bin, bins.node_count)
                course = self.tracker.advance(steps.part(0, count), bins.known[:count])
                own = course.features, course.exposures
            part = bins[:count]
            assert part.deliveries
            deliveries = part.deliveries.into(self.config.share)
            self._reserve(part.node_count, len(part.nodes) + len(deliveries.bins))
            pairs.update(
                state=self._state,
                rules=self._rules,
                steps=steps.part(0, count),
                deliveries=deliveries,
                known=part.known,
                seen=self.nodes,
                baselines=self._prior_baselines,
                own=own,
            )
            self.nodes = part.node_count
            self._next_bin = int(part.index[-1]) + 1
            steps = steps.part(count, len(bins))
            bins = bins[count:]

    def follow(self, tracker: Tracker | None) -> None:
        """Take the backgrounds from this tracker, which is at the same bin, from here on."""
        self._state.baselines[: len(self._targets), OFFSET] += self._own_exposure()
        self.tracker = tracker
        if tracker:
            tracker.rebase()

    def _own_exposure(self) -> Floats:
        """Return what each baseline has been exposed to beyond the rhythm, as [row]."""
        if self.tracker and self.nodes:
            return self.tracker.exposures()[self._targets]
        return np.zeros(len(self._targets))

    def _baseline_rates(self) -> Floats:
        offsets = self._state.baselines[: len(self._targets), OFFSET]
        rates: Floats = offsets + self._state.exposure[0] + self._own_exposure()
        return rates

    def _traces(self) -> Floats:
        """Return each pair's trace in the next bin."""
        ages = self._next_bin - self._state.trace_bins[self._in_use]
        traces: Floats = self._state.terms[self._in_use, TRACE] * self.config.decay**ages
        return traces

    def _log_normaliser(self) -> Floats:
        """Return Σ shape·log rate over each target's terms, as [row]."""
        state = self._state
        terms = state.terms[self._in_use]
        rows = (state.keys[self._in_use] >> 32) // self.config.share.stride
        of_pairs = terms[:, SHAPE] * np.log(terms[:, OFFSET] - self._traces())
        sums: Floats = state.baselines[: len(self._targets), SHAPE] * np.log(self._baseline_rates())
        return sums + np.bincount(rows, of_pairs, len(sums))

    def scores(self) -> Floats:
        """Return each node's one-step predictive log-likelihood so far, as [node]."""
        scores = np.zeros(self.nodes)
        scores[self._targets] = self._state.score[: len(self._targets)] - self._log_normaliser()
        return scores

    def fade(self, keep: float) -> None:
        """Keep only the share `keep` of the evidence so far."""
        state = self._state
        targets = self._targets
        scores = self.scores()[targets]
        if self.tracker:
            self.follow(self.tracker)
            self.tracker.fade(keep)
        baselines = state.baselines[: len(targets)]
        baselines[:, OFFSET] += state.exposure[0]
        state.exposure[0] = 0
        baselines *= keep
        baselines[:, SHAPE] += (1 - keep) * BASELINE_SHAPE
        baselines[:, OFFSET] += (1 - keep) * BASELINE_SHAPE / self._prior_baselines[targets]
        terms = state.terms[self._in_use]
        terms[:, :TRACE] *= keep
        terms[:, SHAPE] += (1 - keep) * self._rules.prior_shape
        terms[:, OFFSET] += (1 - keep) * (self._rules.prior_rate + self._traces())
        state.score[: len(targets)] = scores + self._log_normaliser()

    def estimates(self, events: Ints, all_edges: bool) -> TargetEstimates:
        """Return the targets' figures and edges. `events` [node] are the events so far."""
        baselines = self._state.baselines[: len(self._targets)]
        levels = self.tracker.mean_levels()[self._targets] if self.tracker else 1.0
        keys = self._state.keys[self._in_use]
        terms = self._state.terms[self._in_use]
        posterior = PairPosterior(
            shard=self.config.share,
            baselines=baselines[:, SHAPE] / self._baseline_rates() * levels,
            baseline_credit=baselines[:, CREDIT],
            sources=keys & 0xFFFFFFFF,
            targets=keys >> 32,
            value=terms[:, SHAPE] / (terms[:, OFFSET] - self._traces()),
            shape=terms[:, SHAPE],
            credit=terms[:, CREDIT],
            evidence_shape=self._rules.prior_shape + EVIDENCE_EVENTS / 2,
        )
        return posterior.estimates(len(events), all_edges)

    def saved(self) -> SavedFilter:
        """Return the state as one block with a row for each target, and one for each pair."""
        state = self._state
        rows = slice(len(self._targets))
        by_target = SavedFilterBlock(
            targets=self._targets,
            arrays={
                "terms": state.baselines[rows],
                "score": state.score[rows],
                "first_live": state.first_live[rows],
            },
        )
        keys = state.keys[self._in_use]
        by_pair = SavedFilterBlock(
            targets=keys >> 32,
            arrays={
                "sources": (keys & 0xFFFFFFFF).astype(np.int32),
                "terms": state.terms[self._in_use],
                "trace_bins": state.trace_bins[self._in_use],
                "next_live": state.next_live[self._in_use],
            },
        )
        return SavedFilter(
            form=self.form,
            nodes=self.nodes,
            shared={"exposure": state.exposure},
            blocks=[by_target, by_pair],
            tracker=SavedTracker.of(self.tracker) if self.tracker else None,
            next_bin=self._next_bin,
        )

    def restore(self, saved: SavedFilter) -> None:
        self.nodes = saved.nodes
        self.tracker = saved.tracker.restored(self.config.cycle) if saved.tracker else None
        self._next_bin = saved.next_bin
        by_pair = [block for block in saved.blocks if "sources" in block.arrays]
        self._reserve(saved.nodes, sum(len(block.targets) for block in by_pair))
        state = self._state
        state.exposure[:] = saved.shared["exposure"]
        while saved.blocks:
            block = saved.blocks.pop()
            arrays = block.arrays
            if "sources" in arrays:
                places = slice(state.size[0], state.size[0] + len(block.targets))
                state.keys[places] = block.targets << 32 | arrays["sources"]
                state.terms[places] = arrays["terms"]
                state.trace_bins[places] = arrays["trace_bins"]
                state.next_live[places] = arrays["next_live"]
                state.size[0] = places.stop
            else:
                rows = block.targets // self.config.share.stride
                state.baselines[rows] = arrays["terms"]
                state.score[rows] = arrays["score"]
                state.first_live[rows] = arrays["first_live"]
        pairs.fill_table(state.table, state.keys[self._in_use])
