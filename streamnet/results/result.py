"""What a pass over a feed found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from streamnet.checks.forecast import NodeForecasts
from streamnet.checks.timeline import Timeline
from streamnet.checks.verdicts import Verdict
from streamnet.ingest.input_summary import InputSummary
from streamnet.model.arrays import Floats
from streamnet.model.bins import Outage
from streamnet.model.changes import Changes
from streamnet.model.network import Network
from streamnet.model.rhythm import Season
from streamnet.results.backtest import Backtest
from streamnet.results.near_repeat import NearRepeats
from streamnet.results.spread import Spread


@dataclass(frozen=True)
class Forecast:
    """Each node's expected count over the next `horizon` bins, from bin `first` on."""

    first: int  # bin since the epoch
    horizon: int  # bins
    names: tuple[str, ...]
    node_forecasts: NodeForecasts

    @cached_property
    def table(self) -> pl.DataFrame:
        """The columns of forecast.csv, with the most surprising node first."""
        ahead = self.node_forecasts
        low, high = ahead.bounds()
        columns = {"expected": ahead.expected, "low": low, "high": high} | {
            name: getattr(ahead, name) for name in ("last_observed", "last_expected", "surprise")
        }
        table = pl.DataFrame({"node": pl.Series(self.names, dtype=pl.String)} | columns)
        table = table.fill_nan(None).cast({"last_observed": pl.Int64})
        return table.sort(
            "surprise", "expected", "node", descending=[True, True, False], nulls_last=True
        )


@dataclass(frozen=True)
class InfluenceOverTime:
    """How the recent bins went, in up to 48 periods. Nodes are in the order of `Network.nodes`."""

    periods: Timeline
    influence: Floats  # [period, source]; other nodes' events put down to it


@dataclass(frozen=True)
class Result:
    """A network, with what it was learnt from and how well it fits. Every view reads this."""

    network: Network
    input_summary: InputSummary
    method: str
    season: Season
    bin_ns: int | None
    events: int
    bins: int  # from the first to the last, outages included
    outages: tuple[Outage, ...]
    log_likelihood: float
    notes: tuple[str, ...] = ()  # what was chosen, and why
    warnings: tuple[str, ...] = ()
    converged: bool | None = None  # of a batch fit
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # what only EM finds
    fdr: float | None = None  # at which edges are marked as significant
    forecast: Forecast | None = None
    influence_over_time: InfluenceOverTime | None = None
    near_repeats: NearRepeats | None = None  # the Knox table, where incidents have places
    verdicts: tuple[Verdict, ...] = ()  # the fit check
    # Of the pairs whose events go together: those in which neither clearly comes after the other,
    # and the rest.
    busy_together: int = 0
    in_order: int = 0
    spread: Spread | None = None  # where nodes have places
    backtest: Backtest | None = None
    changes: Changes = field(default_factory=Changes.join)  # oldest first

    def all_warnings(self) -> list[str]:
        """Return `warnings`, and one more if the network is unstable."""
        warnings = list(self.warnings)
        if self.network.spectral_radius >= 1:
            warnings.append(
                f"The spectral radius is {self.network.spectral_radius:.2f}, so this network would "
                "never calm down. A trend, or a half-life that is too long, can cause that."
            )
        return warnings
