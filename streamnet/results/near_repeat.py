"""The Knox table, as `near_repeat.csv` and `summary.json` give it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from streamnet.checks.knox import KnoxTable
from streamnet.model.durations import SECOND


@dataclass(frozen=True)
class NearRepeats:
    """A Knox table, and what it was counted from."""

    knox: KnoxTable
    exact: bool  # whether incidents have their own coordinates, and not only their nodes'
    dates_only: bool

    @cached_property
    def table(self) -> pl.DataFrame:
        """The rows of near_repeat.csv, by distance and then by delay."""
        knox = self.knox
        ring, band = np.indices(knox.observed.shape).reshape(2, -1)
        metres = np.append(0, knox.metres).astype(np.int64)
        seconds = np.append(0, knox.lags) // SECOND
        expected = knox.expected.ravel()
        columns = {
            "from_m": metres[ring],
            "to_m": metres[ring + 1],
            "from_seconds": seconds[band],
            "to_seconds": seconds[band + 1],
            "observed": knox.observed.ravel(),
            "expected": expected,
            "ratio": knox.observed.ravel() / np.where(expected > 0, expected, np.nan),
            "p_value": knox.p_values.ravel(),
        }
        return pl.DataFrame(columns, nan_to_null=True)

    def entry(self) -> dict[str, Any]:
        """Return what the summary says: how the test was made, and the bands that passed it."""
        knox = self.knox
        return {
            "incidents": knox.incidents,
            "exact_coordinates": self.exact,
            "shuffles": knox.shuffles,
            "incidents_shuffled": knox.tested,
            "significant": self.table[np.flatnonzero(knox.significant)].to_dicts(),
        }
