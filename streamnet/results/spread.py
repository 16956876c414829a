"""The spread over places, as a table and in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from streamnet.checks.spread import SpreadEstimate
from streamnet.model.durations import SECOND, format_duration
from streamnet.model.geography import Geography
from streamnet_connectors.wording import counted

COLUMNS = {
    "from": pl.Float64,
    "to": pl.Float64,
    "unit": pl.String,
    "weight": pl.Float64,
    "low": pl.Float64,
    "high": pl.Float64,
    "significant": pl.Boolean,
}


@dataclass(frozen=True)
class Spread:
    """The extra events that one event brings around it. A short feed has no `estimate`."""

    estimate: SpreadEstimate | None
    fdr: float
    bin_ns: int | None

    @cached_property
    def table(self) -> pl.DataFrame:
        """The rows of spread.csv, nearest band first.

        A band is significant if the spread as a whole is, and its interval lies above 0.
        """
        if not (found := self.estimate):
            return pl.DataFrame(schema=COLUMNS)
        columns = (
            *found.ends.T,
            [found.unit] * len(found.weight),
            found.weight,
            found.low,
            found.high,
            (found.low > 0) & (found.evidence >= -np.log(self.fdr)),
        )
        table = pl.DataFrame(dict(zip(COLUMNS, columns, strict=True)), schema=COLUMNS)
        return table.cast({"from": pl.Int64, "to": pl.Int64}) if found.unit == "steps" else table

    @property
    def is_significant(self) -> bool:
        return bool(self.table["significant"].any())

    @property
    def half_life_seconds(self) -> float | None:
        """How soon half of the extra events have come, if there are any and the bins are dated."""
        if not (self.estimate and self.bin_ns and self.is_significant):
            return None
        return self.estimate.half_life * self.bin_ns / SECOND

    def entry(self) -> dict[str, Any]:
        """Return the `spread` of summary.json."""
        return {
            "significant_bands": int(self.table["significant"].sum()),
            "half_life_seconds": self.half_life_seconds,
            "finding": self.finding(),
        }

    def finding(self) -> str:
        """Return how many more events one brings, how near and how soon."""
        if not self.estimate:
            return "The feed is too short to tell whether events spread to places nearby."
        if not self.is_significant:
            return "Events bring no significant extra events nearby, beyond the hot spots."
        bands = self.table.head(int(self.table["significant"].arg_true()[-1]) + 1)
        *_, (_, farthest, unit, *_) = bands.iter_rows()
        if len(bands) == 1:
            where = "in the same place"
        elif unit == "steps":
            where = f"in the same area or up to {counted(farthest, 'border')} away"
        else:
            where = f"within {describe_metres(farthest)}"
        soon = counted(max(round(self.estimate.half_life), 1), "row")
        if self.bin_ns:
            soon = format_duration(max(self.estimate.half_life, 1) * self.bin_ns, figures=1)
        more = float(f"{100 * bands['weight'].sum():.2g}")
        return (
            f"Events spread: 100 of them bring about {more:g} more {where}, half of those within "
            f"{soon}. That is beyond the hot spots and their slow movement."
        )


def describe_metres(metres: float) -> str:
    return f"{metres:,.0f} m" if metres < 2000 else f"{float(f'{metres / 1000:.2g}'):g} km"


def unmatched_names(geography: Geography, names: Sequence[str]) -> Iterator[str]:
    """Yield a warning if some nodes have no place or no border, as misspelt ones would."""
    listed = geography.areas or geography.places.names
    if not listed or (geography.cell_metres and not geography.areas):
        return
    flag = "--neighbours" if geography.areas else "--places"
    if not (left_out := sorted(set(names) - set(listed))):
        return
    text = f'{flag} leaves out {counted(len(left_out), "node")}, such as "{left_out[0]}"'
    if strangers := sorted(set(listed) - set(names)):
        text += f', and has {counted(len(strangers), "name")} of no node, such as "{strangers[0]}"'
    yield f"{text}. Such a node is near no other. Check the spelling."
