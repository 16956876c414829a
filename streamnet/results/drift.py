"""What ensemble EM finds beyond the network, as tables in users' terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamnet.fits.ensemble import EMFit
from streamnet.model.arrays import Floats
from streamnet.model.bins import Bins
from streamnet.model.dating import Dating
from streamnet.model.estimates import Edges, TargetEstimates
from streamnet.model.network import edges_frame
from streamnet.model.slots import Shard
from streamnet.state.schema.estimates import SavedDrift, SavedEdges


def drift_table(parameters: Mapping[str, Floats], names: Sequence[str]) -> pl.DataFrame:
    """Return a row per node: how its background drifts, and how much is left to triggering."""
    return pl.DataFrame({"node": list(names), **parameters}).fill_nan(None)


def bands_table(
    fit: EMFit, names: Sequence[str], dating: Dating | None, origin: int
) -> pl.DataFrame:
    """Return a row per node and stretch of time. `bin` counts from bin `origin`."""
    bands = pl.DataFrame(fit.bands)
    first = bands["first_bin"].cast(pl.Int64)
    kind = pl.Datetime("ns", "UTC")
    start = [pl.Series("start", dating.starts(first.to_numpy())).cast(kind)] if dating else []
    return bands.select(
        pl.Series("node", names, pl.String).gather(bands["node"].cast(pl.Int64)),
        (first - origin).alias("bin"),
        *start,
        pl.exclude("node", "first_bin"),
    )


@dataclass(frozen=True)
class DriftEstimate:
    """What is kept of an EM refit: its parameters, and the edges that stand beside the drift."""

    parameters: dict[str, Floats]  # by node number
    edges: Edges

    @classmethod
    def of(cls, fit: EMFit, window: Bins) -> "DriftEstimate":
        nodes = window.node_count
        found = TargetEstimates.of(fit.posterior(), window.node_totals())
        self_weight = np.full(nodes, np.nan)
        self_weight[found.targets] = found.self_weight
        return cls(fit.parameters | {"self_weight": self_weight}, found.edges)

    @classmethod
    def join(cls, parts: Sequence["DriftEstimate"]) -> "DriftEstimate":
        """Join parts that hold different targets. A part has NaN for the targets of others."""
        nodes = max(len(part.parameters["background"]) for part in parts)
        parameters = {name: np.full(nodes, np.nan) for name in parts[0].parameters}
        for part in parts:
            for name, values in part.parameters.items():
                np.copyto(parameters[name][: len(values)], values, where=~np.isnan(values))
        return cls(parameters, Edges.join(part.edges for part in parts))

    def within(self, share: Shard) -> "DriftEstimate":
        """Return the part that belongs to the targets in `share`."""
        mine = np.arange(len(self.parameters["background"])) % share.stride == share.first
        parameters = {
            name: np.where(mine, values, np.nan) for name, values in self.parameters.items()
        }
        return DriftEstimate(parameters, self.edges.take(mine[self.edges.target]))

    def saved(self) -> SavedDrift:
        return SavedDrift(parameters=self.parameters, edges=SavedEdges.of(self.edges))

    @classmethod
    def restored(cls, saved: SavedDrift) -> "DriftEstimate":
        return cls(saved.parameters, saved.edges.restored())

    def tables(self, names: Sequence[str]) -> dict[str, pl.DataFrame]:
        """Return the tables of drift.csv and drift_edges.csv."""
        return {
            "drift": drift_table(self.parameters, names[: len(self.parameters["background"])]),
            "drift_edges": edges_frame(self.edges.ranked(), names),
        }
