"""Runs the checks on an estimator's results, for the online estimator and the batch fits alike."""

from typing import NamedTuple

from threadpoolctl import threadpool_limits

from streamnet.checks.diagnostics import Diagnostics, diagnostics
from streamnet.checks.edge_tests import EdgeTestOptions, EdgeTests, edge_tests
from streamnet.checks.pooled import PooledEstimates, pooled_estimates
from streamnet.learn.config import Config
from streamnet.learn.machine import cores
from streamnet.model.estimates import TargetEstimates
from streamnet.model.history import History
from streamnet.model.hours import fit_hours


class Checked(NamedTuple):
    estimates: TargetEstimates
    diagnostics: Diagnostics | None = None
    tests: EdgeTests | None = None
    pooled: PooledEstimates | None = None  # only the first shard makes these


def check(
    estimates: TargetEstimates, history: History, config: Config, *, may_reweigh: bool
) -> Checked:
    """Test the edges and the fit on `history`, if the configuration asks for checks.

    Without `may_reweigh`, the estimator knows something that the fit of the delays does not, so its
    weights stand.
    """
    if not config.checks:
        return Checked(estimates)
    plan = EdgeTestOptions(
        allowed=config.allowed,
        decay=config.decay,
        bin_ns=config.bin_ns,
        several_delays=config.model == "wide",
        may_reweigh=may_reweigh,
        threads=min(config.shards or cores(), cores()),
    )
    tests = edge_tests(estimates, history, fit_hours(history), plan)
    widened, found = diagnostics(estimates, history, config.allowed, config.decay, config.horizon)
    pooled = None
    if config.bands and found.overview:
        bands = config.bands(history.node_count)
        with threadpool_limits(1, "blas"):  # so that no sum depends on the number of cores
            pooled = pooled_estimates(history, bands, config.horizon, is_table=config.tabular)
    return Checked(widened, found, tests, pooled)
