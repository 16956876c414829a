"""From wall-clock times to UTC."""

import numpy as np
import polars as pl

from streamnet_connectors.errors import InputError

# Hours east of UTC: the names of RFC 2822, and the European ones that have a single meaning.
ZONE_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT"), 0),
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
    **{"CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
}
_DAY = 86400 * 10**9
_BEFORE_A_GAP = 2 * _DAY  # no clock has jumped by more than a day


def check_zone(zone: str) -> None:
    """Refuse a name that is not in the time zone database."""
    try:
        pl.Series([0]).cast(pl.Datetime("ns")).dt.replace_time_zone(zone)
    except pl.exceptions.PolarsError:
        raise InputError(
            f'"{zone}" is not a time zone. Give --timezone a name like America/Chicago.'
        ) from None


def to_utc(wall: pl.Series, zone: str, *, distinct: bool | pl.Series) -> tuple[pl.Series, int]:
    """Converts nanoseconds on a zone's clocks, and counts those that a clock change made unclear.

    A time that the clocks skipped keeps the offset from before the change. One that they showed
    twice is the earlier, unless the rows are `distinct` and it has been seen already. A series
    for `distinct` gives groups, within each of which the rows are distinct.
    """
    if zone == "UTC" or not wall.count():
        return wall, 0

    def convert(nanos: pl.Series, ambiguous: pl.Expr) -> pl.Series:
        local = pl.lit(nanos).cast(pl.Datetime("ns"))
        zoned = local.dt.replace_time_zone(zone, ambiguous=ambiguous, non_existent="null")
        return pl.select(zoned.cast(pl.Int64)).to_series()

    def by_day() -> pl.Series:
        """Converts the times on days that start and end with one offset, which is quicker."""
        midnights = pl.Series(np.arange(first, last + 2) * _DAY)
        offsets = midnights - convert(midnights, pl.lit("null"))
        steady = offsets.set((offsets != offsets.shift(-1)).fill_null(True), None)
        return wall - steady.gather(days - first)

    days = wall // _DAY
    first, last = pl.select(a=pl.lit(days).min(), b=pl.lit(days).max()).row(0)
    utc = by_day() if last - first < len(wall) // 4 else wall.clear(len(wall))
    rows = (utc.is_null() & wall.is_not_null()).arg_true()
    utc.scatter(rows, exact := convert(wall.gather(rows), pl.lit("null")))
    rows = rows.filter(exact.is_null())
    if rows.is_empty():
        return utc, 0
    unclear = wall.gather(rows)
    earlier = pl.lit("earliest")
    turn = earlier
    if distinct is not False:
        group = 0 if distinct is True else distinct.gather(rows)
        seen = unclear.to_frame("wall").with_columns(group=group).to_struct()
        turn = pl.when(seen.is_first_distinct()).then(earlier).otherwise(pl.lit("latest"))
    skipped = convert(unclear - _BEFORE_A_GAP, earlier) + _BEFORE_A_GAP
    return utc.scatter(rows, convert(unclear, turn).fill_null(skipped)), len(rows)


def clock_change_notes(unclear: int, zone: str) -> tuple[str, ...]:
    """Return a note on the `unclear` times that a clock change skipped or repeated, if any."""
    note = (
        f"Times that clocks in {zone} skipped or showed twice ({unclear:,}) are kept, "
        "and may be an hour out."
    )
    return (note,) if unclear else ()
