"""90% bands of a node's expected events per bin, as the columns of a long table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamnet.fits.ensemble.observation_model import NodeFit, ObservationModel

Columns = dict[str, NDArray[Any]]

# Paths that are drawn at the end of a fit, for the bands' quantiles.
DRAWS = 100
# The most rows in the table of bands. Beyond it, neighbouring blocks are merged.
MOST_ROWS = 2_000_000


def bands_of(node: ObservationModel, node_fit: NodeFit, most_rows: int = MOST_ROWS) -> Columns:
    """Return one node's bands, with a row per block, or per run of blocks if they are many.

    Blocks in which the node was not watched are left out. `EMFit` lists the columns.
    """
    blocks = node.blocks
    starts = np.arange(0, blocks.count, -(-blocks.count // most_rows))
    bins, events, background, triggered = (
        np.add.reduceat(values, starts)
        for values in (node.bins, node.events, node_fit.background, node_fit.triggered)
    )
    seen = bins > 0
    columns: Columns = {
        "node": np.full(seen.sum(), node.target),
        "first_bin": blocks.origin + blocks.width * starts[seen],
        "bins": bins[seen].astype(np.int64),
        "events": events[seen].astype(np.int64),
    }
    parts = {"intensity": background + triggered, "background": background, "triggered": triggered}
    for name, totals in parts.items():
        rates = totals[seen] / bins[seen, None]
        # Of the quantile rules, this one leaves a fresh draw outside with the stated chance.
        low, high = np.quantile(rates, (0.05, 0.95), axis=1, method="weibull")
        columns |= {name: rates.mean(axis=1), f"{name}_low": low, f"{name}_high": high}
    return columns


def stacked(parts: list[Columns]) -> Columns:
    """Concatenate tables that have the same columns."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
