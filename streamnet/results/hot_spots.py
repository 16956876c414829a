"""The places, ranked by their forecasts."""

import numpy as np
import polars as pl

from streamnet.model.arrays import Ints
from streamnet.model.places import Places
from streamnet.results.result import Result

RISE = 3.0  # the surprise from which a place is marked as rising: a chance of one in a thousand
_FEWEST_IN_A_RISE = 2  # events; in a very quiet place even one is that unlikely
_FORECAST = ("expected", "low", "high", "last_observed", "last_expected", "surprise")


def hot_spots(result: Result, places: Places) -> pl.DataFrame:
    """Return a row for each node that has a place, from the highest forecast down.

    The columns are `node`, `rank`, `latitude`, `longitude`, `events`, those of the forecast, and
    `rising`. Without a forecast its columns are null, and past events decide the rank.
    """
    nodes = result.network.nodes_frame()
    names = nodes["node"].to_list()
    degrees = places.of(names)
    ahead = pl.DataFrame(schema=dict.fromkeys(_FORECAST, pl.Float64))
    row_of: dict[str, int] = {}
    if result.forecast:
        ahead = result.forecast.table.select(_FORECAST)
        row_of = {name: row for row, name in enumerate(result.forecast.table["node"])}
    rows = pl.Series([row_of.get(name) for name in names], dtype=pl.Int64)
    table = pl.DataFrame(
        {"node": nodes["node"], "latitude": degrees[:, 0], "longitude": degrees[:, 1]}
    ).hstack([nodes["events"], *(column.gather(rows) for column in ahead)])
    expected = table["expected"].fill_null(0).to_numpy()
    order = np.lexsort((np.array(names, str), -table["events"].to_numpy(), -expected))
    placed: Ints = order[~np.isnan(degrees[order, 0])]
    table = table[placed]
    rising = (table["surprise"] >= RISE) & (table["last_observed"] >= _FEWEST_IN_A_RISE)
    table = table.hstack([rising.fill_null(False).alias("rising")])
    return table.insert_column(1, pl.Series("rank", np.arange(len(table)) + 1))
