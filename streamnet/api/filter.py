"""The online filter, over arrays and data frames of counts."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, Literal

from streamnet.api.arguments import (
    Duration,
    clock_of,
    is_duration,
    length_in_rows,
    required_decay,
    settings_of,
    whole,
)
from streamnet.api.messages import naming_arguments
from streamnet.api.tables import read_table
from streamnet.ingest.input_summary import InputSummary
from streamnet.learn.candidates import ListedEdges
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.arrays import Floats
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.model.network import Network
from streamnet.session.session import Session
from streamnet.settings.lengths import in_bins
from streamnet.timescale.scale import TimeScale

_RENAMED = {"filter": "form"}  # the one argument that is not named after its setting
_ALIKE = 0.75  # how similar two names must be for one to pass for a misspelling of the other


class Filter:
    """Learns a network online from counts, one bin or many at a time.

    >>> from streamnet import simulate
    >>> counts = simulate([0.2, 0.1], [[0, 0.6], [0, 0]], bins=5000, half_life=2, seed=1)
    >>> online = Filter(half_life=2)
    >>> online.update({"a": counts[:, 0], "b": counts[:, 1]})
    >>> online.network().to_frame().row(0)[:2]
    ('a', 'b')

    Give `decay` or `half_life`. `half_life` and `memory` are numbers of bins, or durations such
    as "5m" if the bin is known. A rhythm needs `bin`, and `start` places the first bin in it.
    Rows that have times supply both.
    `initial_weight`, `initial_variance` (P0) and `drift` (Q) override the filter's own choices.
    `model="paper"` keeps to the paper's model, with one flat background for each node.
    `candidates` are the (source, target) pairs that may have an edge; by default all may.
    """

    def __init__(
        self,
        *,
        half_life: float | Duration | None = None,
        decay: float | None = None,
        bin: Duration | None = None,
        start: datetime | None = None,
        season: Literal["auto", "none", "day", "week", "year"] = "auto",
        model: Literal["wide", "paper"] = "wide",
        timezone: str = "UTC",
        memory: float | Duration | None = None,
        form: Literal["auto", "full", "diagonal"] = "auto",
        shards: int | None = None,
        initial_weight: float | None = None,
        initial_variance: float | None = None,
        drift: float | None = None,
        candidates: Any = None,
        fdr: float = 0.05,
    ) -> None:
        keywords = {
            "counts": True,
            "half_life": length_in_rows("half_life", half_life),
            "decay": decay,
            "bin": bin,
            "season": season,
            "model": model,
            "timezone": timezone,
            "memory": length_in_rows("memory", memory),
            "filter": form,
            "shards": shards,
            "initial_weight": initial_weight,
            "initial_variance": initial_variance,
            "drift": drift,
            "candidates": candidates,
            "fdr": fdr,
        }
        with naming_arguments(_RENAMED):
            self._session = Session(settings_of("run", keywords))
            self._clock = clock_of(self._session.settings, start)
            self._started = False
            self._lone_row: Bins | None = None  # a first row, until a second shows the bin
            if self._clock.bin_ns:
                self._start(self._clock.bin_ns)
            elif not is_duration(half_life):  # a duration waits for the bin, which rows may bring
                required_decay(self._session.settings, None)

    def _start(self, bin_ns: int | None) -> None:
        self._session.start(TimeScale(bin_ns, required_decay(self._session.settings, bin_ns)))
        self._started = True

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self._session.names) if self._started else ()

    @property
    def _estimator(self) -> OnlineEstimator:
        if not self._started:
            return OnlineEstimator(Config(self._session.settings.decay or 0.5))
        assert isinstance(self._session.learner, OnlineEstimator)
        return self._session.learner

    def update(self, counts: Any) -> None:
        """Learn from the next bins: a row per bin and a column per node, or a single row.

        A data frame or a mapping names its nodes; an array's are "0", "1" and so on. A column not
        seen before is a new node. NaN, a masked value and a known column that is left out are
        missing data. Rows that have times are put in order, and must follow on without a gap.
        """
        with naming_arguments(_RENAMED):
            table = read_table(counts, self._names, flat_is_row=True)
            bins, clock = self._clock.place(table)
            if not len(bins):
                return
            if table.names != self._names:
                self._check_candidates(table.names)
            if self._clock.next_bin is None or self._lone_row:
                self._start(clock.bin_ns)
            if self._lone_row:
                bins = Bins.join([replace(self._lone_row, index=bins.index[:1] - 1), bins])
            self._session.learn_bins(bins, table.names)
        self._clock = clock
        self._lone_row = bins if clock.last and not clock.bin_ns else None

    def _check_candidates(self, names: Sequence[str]) -> None:
        """Refuse misspelt candidates. A name that is merely absent may be a later column."""
        if isinstance(listed := self._session.candidates, ListedEdges):
            unlisted = {_letters(name) for name in set(names) - set(listed.names)}
            absent = set(listed.names) - set(names)
            misspelt = any(
                name.casefold() in map(str.casefold, names)
                or difflib.get_close_matches(_letters(name), unlisted - {_letters(name)}, 1, _ALIKE)
                for name in absent
            )
            self._session.check_nodes(names, more_may_come=not misspelt)

    def forecast(self, n: int | Duration = 1) -> Floats:
        """Expected counts in the next `n` bins, or duration: a row per bin, a column per node."""
        if is_duration(n):
            with naming_arguments({"horizon": "n"}):
                horizon = settings_of("run", {"horizon": n}).horizon
                bins = round(in_bins("--horizon", horizon, self._clock.bin_ns) or 0)
        else:
            bins = whole("n", n)
        if bins < 1:
            raise SettingsError(f"n is {n}, but a forecast covers at least one bin.")
        return self._estimator.forecast(bins)

    def network(self, *, all_edges: bool = False) -> Network:
        """Return the network so far: the edges with some evidence, or else every pair."""
        with naming_arguments(_RENAMED):
            self._session.check_nodes(self._names, more_may_come=False)
            return self._estimator.result(InputSummary(self._names), all_edges).network

    @property
    def log_likelihood(self) -> float:
        """The log-probability of each bin's counts given the bins before, summed."""
        return float(self._estimator.filter_loop.shards.scores().sum())


def _letters(name: str) -> str:
    """Return a name without its digits, which tell numbered nodes apart and are no misspelling."""
    return re.sub(r"\d", "", name.casefold())
