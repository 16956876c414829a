"""How records are read."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, model_validator

from streamnet.settings.kinds import FILES, Flag, PathOrFrame, Several, Zone


def _moment_text(value: Any) -> Any:
    """Accept a date or a time of Python, pandas or NumPy as well as text."""
    is_moment = isinstance(value, date) or type(value).__name__ == "datetime64"
    return str(value) if is_moment else value


Moment = Annotated[str, BeforeValidator(_moment_text)]


class InputSettings(BaseModel):
    time: Annotated[
        Several,
        Flag(
            "The time column, by name or position from 1. Repeat it for a time in pieces.",
            "COL",
            "Input",
            resume="per source",
        ),
    ] = ()
    node: Annotated[
        str | None,
        Flag(
            "The column that says who or where, such as a sender.",
            "COL",
            "Input",
            resume="per source",
        ),
    ] = None
    to: Annotated[
        Several,
        Flag(
            "The column of recipients. An event then acts only on them. May be repeated.",
            "COL",
            "Input",
            resume="per source",
        ),
    ] = ()
    aliases: Annotated[
        PathOrFrame | None,
        Flag("A table of names that are one node.", "FILE", "Input"),
    ] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "m", "h", "d"] | None,
        Flag(
            "The unit of numeric times: s, ms, us, ns, m, h or d.",
            "UNIT",
            "Input",
            resume="per source",
        ),
    ] = None
    timezone: Annotated[
        Zone,
        Flag(
            "The zone of times without an offset, and of the rhythm.",
            "ZONE",
            "Input",
            resume="frozen",
        ),
    ] = "UTC"
    date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        Flag(
            "How to read 01/02/2024 where the data cannot settle it.",
            "dmy|mdy",
            "Input",
            resume="per source",
        ),
    ] = None
    dedupe: Annotated[
        bool, Flag("Count rows with the same node and time once.", panel="Input", resume="frozen")
    ] = False
    id: Annotated[
        str | None,
        Flag(
            "Count rows with the same id in this column once.", "COL", "Input", resume="per source"
        ),
    ] = None
    where: Annotated[
        Several,
        Flag(
            "Keep only rows with this value, or with != those without it. May be repeated.",
            "COL=VALUE",
            "Input",
            resume="per source",
        ),
    ] = ()
    since: Annotated[
        Moment | None,
        Flag("Keep only events from this time on.", "TIME", "Input", resume="per source"),
    ] = None
    until: Annotated[
        Moment | None,
        Flag("Keep only events before this time.", "TIME", "Input", resume="per source"),
    ] = None
    grid: Annotated[
        str | None,
        Flag(
            "Make nodes from map cells of this size, such as 500m.",
            "SIZE",
            "Input",
            resume="frozen",
        ),
    ] = None
    lat: Annotated[
        str | None,
        Flag(
            "The column of latitudes, Y or points, for --grid.", "COL", "Input", resume="per source"
        ),
    ] = None
    lon: Annotated[
        str | None,
        Flag(
            "The column of longitudes, X or points, for --grid.",
            "COL",
            "Input",
            resume="per source",
        ),
    ] = None
    crs: Annotated[
        str | None,
        Flag(
            "The coordinates are projected, as in EPSG:2263.", "CODE", "Input", resume="per source"
        ),
    ] = None
    counts: Annotated[
        bool,
        Flag("The input is counts, with a row per bin or per bin and node.", "", "Input", FILES),
    ] = False
    value: Annotated[
        str | None,
        Flag("The column of counts, where there is a row per bin and node.", "COL", "Input", FILES),
    ] = None
    sheet: Annotated[
        str | None, Flag("A workbook's sheet, by name or position from 1.", "NAME", "Input", FILES)
    ] = None
    encoding: Annotated[
        str | None,
        Flag("The code page of text that is not Unicode, such as cp1251.", "NAME", "Input", FILES),
    ] = None
    skip_bad_rows: Annotated[
        bool, Flag("Count and leave out rows that cannot be read.", "", "Input", FILES)
    ] = False

    @model_validator(mode="after")
    def _value_is_for_counts(self) -> Self:
        if self.value is not None and not self.counts:
            raise ValueError("--value names a column of counts. Add --counts, or leave it out.")
        return self

    @model_validator(mode="after")
    def _recipients_need_senders(self) -> Self:
        to = {name.strip().casefold() for name in self.to if name}
        if to and self.counts:
            raise ValueError("A table of counts has no recipients. Leave out --to or --counts.")
        if to and self.grid:
            raise ValueError("Map cells have no recipients. Leave out --to or --grid.")
        if self.node and self.node.strip().casefold() in to:
            raise ValueError(
                "--node and --to name the same column. Give --node the senders, and --to the "
                "recipients."
            )
        return self
