"""What an estimator believes where events have recipients: a Gamma for each pair that is in use."""

from typing import NamedTuple

import numpy as np

from streamnet.model.arrays import Floats, Ints
from streamnet.model.estimates import Edges, TargetEstimates
from streamnet.model.posterior import gamma_interval
from streamnet.model.slots import Shard


class PairPosterior(NamedTuple):
    """The terms of a shard's targets. A target's pair with itself holds its self-weight."""

    shard: Shard
    baselines: Floats  # [row]; events per bin
    baseline_credit: Floats  # [row]; the events put down to it
    sources: Ints  # [pair]
    targets: Ints
    value: Floats  # target events per message
    shape: Floats
    credit: Floats
    evidence_shape: float  # the shape from which a weight counts as having evidence

    def estimates(self, nodes: int, all_edges: bool) -> TargetEstimates:
        """Summarise it. Only the pairs with evidence are listed, unless `all_edges` is true."""
        size = len(self.baselines)
        rows = self.targets // self.shard.stride
        is_own = self.sources == self.targets
        evidence = (self.shape >= self.evidence_shape) & (self.credit >= 1)
        listed = np.flatnonzero(~is_own & (evidence | all_edges))
        low, high = gamma_interval(self.value[listed], self.shape[listed])
        edges = Edges.between(self.sources[listed], self.targets[listed])._replace(
            weight=self.value[listed],
            low=low,
            high=high,
            events=self.credit[listed],
            evidence=evidence[listed],
        )
        self_weight = np.zeros(size)
        self_weight[rows[is_own]] = self.value[is_own]
        # What the pairs without evidence claim between them counts as background.
        counts = is_own | evidence
        return TargetEstimates(
            targets=self.shard.targets(nodes),
            baseline=self.baselines,
            self_weight=self_weight,
            background=self.baseline_credit + np.bincount(rows, self.credit * ~counts, size),
            triggered=np.bincount(rows, self.credit * counts, size).astype(np.float64),
            decay=np.zeros(size),
            edges=edges,
        )
