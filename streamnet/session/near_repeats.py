"""From the incidents that an ingest has kept to their Knox table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from streamnet.checks.knox import knox_table
from streamnet.ingest.incidents import RecentIncidents
from streamnet.ingest.months import wall_times
from streamnet.model.arrays import Ints
from streamnet.model.durations import DAY, zone_named
from streamnet.model.places import Places
from streamnet.results.near_repeat import NearRepeats
from streamnet.results.result import Result
from streamnet.settings import Settings


def incidents_for(settings: Settings, places: Places) -> RecentIncidents | None:
    """Return a store for the incidents, if they have places that may be kept."""
    if settings.grid:
        return None if settings.pseudonymise else RecentIncidents(exact=True)
    return RecentIncidents(exact=False) if places.names else None


class NearRepeatCounter:
    """Adds the Knox table to results. It counts again only when more bins have closed."""

    def __init__(self, timezone: str) -> None:
        self._timezone = timezone
        self._counted: tuple[RecentIncidents, int] | None = None
        self._found: NearRepeats | None = None

    def added_to(self, result: Result, store: RecentIncidents | None, places: Places) -> Result:
        if store is None:
            return result
        if self._counted != (store, store.added):
            dating = result.input_summary.dating
            by_months = bool(dating and dating.months)
            self._found = self._count(store, result.input_summary.names, places, by_months)
            self._counted = (store, store.added)
        return replace(result, near_repeats=self._found)

    def _count(
        self, store: RecentIncidents, names: Sequence[str], places: Places, by_months: bool
    ) -> NearRepeats | None:
        times, nodes, degrees = store.latest()
        if not store.exact:
            degrees = places.of(names)[nodes]
        placed = ~np.isnan(degrees[:, 0])
        if placed.sum() < 2:
            return None
        times = times[placed]
        on_the_wall = wall_times(times) if by_months else _on_the_wall(times, self._timezone)
        dates_only = not (np.diff(on_the_wall) % DAY).any()
        # Dates are whole days apart, even where the clocks changed between them.
        if dates_only or by_months:
            times = on_the_wall
        order = np.flatnonzero(placed)[np.argsort(times, kind="stable")]
        return NearRepeats(knox_table(np.sort(times), degrees[order]), store.exact, dates_only)


def _on_the_wall(times: Ints, zone: str) -> Ints:
    """Return what the clocks of a zone showed, in nanoseconds."""
    local = (
        pl.Series(times).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(str(zone_named(zone)))
    )
    return local.dt.replace_time_zone(None).cast(pl.Int64).to_numpy()
