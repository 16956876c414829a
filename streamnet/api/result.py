"""What `run` and `fit` return."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from streamnet.api.messages import naming_arguments, with_arguments_named
from streamnet.model.network import Network
from streamnet.results.changes import changes_table
from streamnet.results.summary import summarise
from streamnet.session.recorded import FinishedRun


class Result:
    """What was learnt from a feed. The constructor is not public."""

    def __init__(self, finished: FinishedRun) -> None:
        self._finished = finished

    @property
    def network(self) -> Network:
        return self._finished.result.network

    @cached_property
    def edges(self) -> pl.DataFrame:
        """The rows of `edges.csv`: who sets off whom, with the best evidence first."""
        return self.network.to_frame()

    @cached_property
    def nodes(self) -> pl.DataFrame:
        """The rows of `nodes.csv`, with the most influential node first."""
        return self.network.nodes_frame()

    @property
    def changes(self) -> pl.DataFrame:
        """The rows of changes.csv: the edges that started or stopped, oldest first."""
        return changes_table(self._finished.result)

    @property
    def forecast(self) -> pl.DataFrame:
        """The rows of `forecast.csv`: each node's next count, with the most surprising first."""
        forecast = self._finished.result.forecast
        return forecast.table if forecast else pl.DataFrame()

    @property
    def spread(self) -> pl.DataFrame | None:
        """Where nodes have places, the rows of `spread.csv`: what one event brings around it."""
        spread = self._finished.result.spread
        return spread.table if spread else None

    @property
    def backtest(self) -> pl.DataFrame | None:
        """With `backtest`, the rows of `backtest.csv`: past forecasts, and what then happened."""
        backtest = self._finished.result.backtest
        return backtest.table if backtest else None

    @property
    def near_repeat(self) -> pl.DataFrame | None:
        """The rows of `near_repeat.csv`: the Knox table, if the events have places."""
        found = self._finished.result.near_repeats
        return found.table if found else None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds. Its notes and warnings name arguments in place of flags."""
        summary = summarise(self._finished.result, self._finished.settings)
        for key in ("notes", "warnings"):
            summary[key] = list(map(with_arguments_named, summary[key]))
        return summary

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the files that the command writes, `report.html` among them."""
        with naming_arguments({"out": "folder"}):
            self._finished.write(Path(folder))

    def __repr__(self) -> str:
        summary = self.summary
        size = f"{summary['events']:,} events from {summary['nodes']:,} nodes"
        return f"<{type(self).__name__} of {size}. {summary['finding']}>"


class Fit(Result):
    """The result of a batch fit. The constructor is not public."""

    @property
    def log_likelihood(self) -> float:
        return self._finished.result.log_likelihood

    @property
    def converged(self) -> bool:
        return bool(self._finished.result.converged)

    @property
    def drift(self) -> pl.DataFrame | None:
        """From ensemble EM: how each node's background drifts."""
        return self._finished.result.tables.get("drift")

    @property
    def bands(self) -> pl.DataFrame | None:
        """From ensemble EM: each node's intensity over time."""
        return self._finished.result.tables.get("bands")
