"""The online filter, over arrays and data frames."""

from dataclasses import replace
from datetime import datetime
from typing import Any, Literal

from streamnet.api.arguments import (
    Duration,
    check_words,
    clock_of,
    decay_of,
    in_bins,
    is_duration,
    listed_of,
    number,
    optional_number,
    optional_whole,
    to_nanoseconds,
    whole,
)
from streamnet.api.tables import read_table
from streamnet.filters.base import Prior
from streamnet.ingest.input_summary import InputSummary
from streamnet.learn.config import Checks, Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.arrays import Floats
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.model.network import Network
from streamnet.model.rhythm import PERIODS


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
        check_words(season=season, form=form)
        self._names: list[str] = []
        self._clock = clock_of(bin, start, timezone)
        self._half_life, self._decay, self._memory, self._season = half_life, decay, memory, season
        self._lone_row: Bins | None = None  # a first row, until a second shows the bin
        listed = listed_of(candidates)
        # Whatever needs the bin waits for it, since the first rows may bring it.
        for length in filter(is_duration, (half_life, memory)):
            to_nanoseconds(length)  # type: ignore[arg-type]
        config = Config(
            decay_of(decay, 1 if is_duration(half_life) else half_life, None),
            tabular=True,
            season="auto" if season in PERIODS else season,
            timezone=self._clock.timezone,
            memory=None if is_duration(memory) else optional_number("memory", memory),
            form=form,
            prior=Prior(
                optional_number("initial_weight", initial_weight),
                optional_number("initial_variance", initial_variance),
                optional_number("drift", drift),
            ),
            shards=optional_whole("shards", shards),
            checks=Checks(number("fdr", fdr)),
            allowed=listed.over(self._names) if listed else None,
        )
        bin_ns = self._clock.bin_ns
        self._pipeline = OnlineEstimator(self._scaled(config, bin_ns) if bin_ns else config)

    def _scaled(self, config: Config, bin_ns: int | None) -> Config:
        return replace(
            config,
            decay=decay_of(self._decay, self._half_life, bin_ns),
            bin_ns=bin_ns,
            season=self._season,
            memory=None if self._memory is None else in_bins("memory", self._memory, bin_ns),
        )

    def update(self, counts: Any) -> None:
        """Learn from the next bins: a row per bin and a column per node, or a single row.

        A data frame or a mapping names its nodes; an array's are "0", "1" and so on. A column not
        seen before is a new node. NaN, a masked value and a known column that is left out are
        missing data. Rows that have times are put in order, and must follow on without a gap.
        """
        table = read_table(counts, tuple(self._names), flat_is_row=True)
        bins, clock = self._clock.place(table)
        if not len(bins):
            return
        if self._clock.next_bin is None or self._lone_row:
            self._pipeline = OnlineEstimator(self._scaled(self._pipeline.config, clock.bin_ns))
        if self._lone_row:
            bins = Bins.join([replace(self._lone_row, index=bins.index[:1] - 1), bins])
        self._names[:] = table.names
        self._pipeline.feed(bins)
        self._clock, self._lone_row = clock, bins if clock.last and not clock.bin_ns else None

    def forecast(self, n: int | Duration = 1) -> Floats:
        """Expected counts in the next `n` bins, or duration: a row per bin, a column per node."""
        bins = round(in_bins("n", n, self._clock.bin_ns)) if is_duration(n) else whole("n", n)
        if bins < 1:
            raise SettingsError(f"n is {n}, but a forecast covers at least one bin.")
        return self._pipeline.forecast(bins)

    def network(self, *, all_edges: bool = False) -> Network:
        """The network so far: the edges with some evidence, or else every pair."""
        return self._pipeline.result(InputSummary(tuple(self._names)), all_edges).network

    @property
    def log_likelihood(self) -> float:
        """The log-probability of each bin's counts given the bins before, summed."""
        return float(self._pipeline.filter_loop.shards.scores().sum())
