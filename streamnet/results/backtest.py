"""Forecasts of past horizons, each made from what came before it, scored beside past counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from streamnet.fits.pooled import best_dispersion, log_probabilities
from streamnet.model.arrays import Floats, Ints
from streamnet_connectors.wording import counted

_TOP = 0.1  # the share of the nodes that count as hot spots


class PastForecast(NamedTuple):
    """One horizon. Arrays are [node], for the nodes that had appeared before it."""

    start: str  # in ISO 8601, or the row's number in a table without dates
    expected: Floats
    low: Ints
    high: Ints
    by_counting: Floats  # the node's mean count in a horizon so far
    observed: Floats  # NaN where the node was not watched throughout; longer by any newcomers


class Scores(NamedTuple):
    log_score: float  # the mean of −log P(count); lower is better
    top_tenth: float  # the share of the events that fell in the tenth of the nodes ranked first


@dataclass(frozen=True)
class Backtest:
    names: Sequence[str]  # by node number
    horizons: Sequence[PastForecast]  # oldest first

    @cached_property
    def table(self) -> pl.DataFrame:
        """The rows of backtest.csv. A node that is new in a horizon had no forecast, so has 0."""
        names = pl.Series(self.names, dtype=pl.String)
        parts = []
        for one in self.horizons:
            newcomers = 0, len(one.observed) - len(one.expected)
            columns = {
                "start": pl.repeat(one.start, len(one.observed), eager=True),
                "node": names.head(len(one.observed)),
                "expected": np.pad(one.expected, newcomers),
                "low": np.pad(one.low, newcomers),
                "high": np.pad(one.high, newcomers),
                "observed": pl.Series(one.observed).fill_nan(None).cast(pl.Int64),
            }
            parts.append(pl.DataFrame(columns).sort("expected", "node", descending=[True, False]))
        return pl.concat(parts)

    @cached_property
    def scores(self) -> tuple[Scores, Scores] | None:
        """Those of the forecasts and of past counts, or None if the horizons had no events."""
        if not sum(np.nansum(one.observed[: len(one.expected)]) for one in self.horizons):
            return None
        ours = self._scores([one.expected for one in self.horizons])
        return ours, self._scores([one.by_counting for one in self.horizons])

    def _scores(self, means: list[Floats]) -> Scores:
        """Score means as negative binomials, at the one dispersion that suits them best."""
        observed = [one.observed[: len(one.expected)] for one in self.horizons]
        counts = np.concatenate(observed)
        watched = ~np.isnan(counts)
        pairs = counts[watched], np.maximum(np.concatenate(means)[watched], 1e-9)
        log_score = -log_probabilities(*pairs, best_dispersion(*pairs)).mean()
        caught = sum(map(_in_top, means, map(np.nan_to_num, observed)))
        events = sum(np.nansum(one.observed) for one in self.horizons)
        return Scores(float(log_score), float(caught / events))

    def entry(self) -> dict[str, Any]:
        """Return the `backtest` of summary.json."""
        entry: dict[str, Any] = {"horizons": len(self.horizons)}
        if self.scores:
            ours, counting = self.scores
            entry |= {
                "forecast": ours._asdict(),
                "past_counts": counting._asdict(),
                "beats_past_counts": ours.log_score < counting.log_score,
            }
        return entry | {"finding": self.finding()}

    def finding(self) -> str:
        """Return how the forecasts did beside past counts."""
        over = f"Over the last {counted(len(self.horizons), 'horizon')}"
        if not self.scores:
            return f"{over} there were no events to score the forecasts on."
        ours, counting = self.scores
        verdict = "beat" if ours.log_score < counting.log_score else "do not beat"
        lead = round(ours.top_tenth, 3) - round(counting.top_tenth, 3)  # as they are shown
        disagrees = lead < 0 if verdict == "beat" else lead > 0
        but = "but " if disagrees else "and "
        return (
            f"{over} the forecasts {verdict} plain past counts: their log score is "
            f"{ours.log_score:.4f} against {counting.log_score:.4f} (lower is better), {but}their "
            f"top tenth of nodes held {ours.top_tenth:.1%} of the events against "
            f"{counting.top_tenth:.1%}."
        )


def _in_top(means: Floats, counts: Floats) -> float:
    """Return the events in the nodes with the highest means. Tied nodes share the last places."""
    places = max(round(_TOP * len(means)), 1)
    least = np.sort(means)[-places]
    above = means > least
    return float(counts[above].sum() + counts[means == least].mean() * (places - above.sum()))
