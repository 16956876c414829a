"""Turns what callers pass into settings and sources, or says what is wrong."""

import difflib
import reprlib
from collections.abc import Mapping
from datetime import timedelta
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from streamnet.api.clock import Clock
from streamnet.api.stamps import stamps_of
from streamnet.model.errors import SettingsError
from streamnet.settings import Settings, flags, validated
from streamnet.settings.kinds import BinCount
from streamnet.settings.lengths import nanoseconds
from streamnet.timescale.scale import given_decay
from streamnet_connectors.frames import as_polars, cell_text
from streamnet_connectors.records import Source

Duration = str | timedelta


def mistake(name: str, value: Any, wanted: str) -> SettingsError:
    return SettingsError(f"{name} is {reprlib.repr(value)}. Give {wanted}.")


def settings_of(command: str, keywords: Mapping[str, Any]) -> Settings:
    """Return the settings of `run` or `fit` from keywords. None stands for the default."""
    known = [name for name, flag in flags().items() if command in flag.commands]
    for name in keywords:
        if name not in known:
            raise SettingsError(f"{name} is not an argument of {command}.{_hint(name, known)}")
    given = {name: value for name, value in keywords.items() if value is not None}
    for name in given.keys() & {"candidates", "neighbours"}:
        given[name] = _pairs(name, given[name])
    if isinstance(given.get("aliases"), Mapping):
        given["aliases"] = _aliases(given["aliases"])
    for name in ("places", "aliases"):
        if (table := as_polars(given.get(name))) is not None:
            given[name] = table
    return validated(given, lambda name, shown: f"--{name.replace('_', '-')} cannot be {shown}.")


def _hint(name: str, known: list[str]) -> str:
    if name in flags():
        return f" It belongs to streamnet {flags()[name].commands[0]}."
    near = difflib.get_close_matches(name, known, 1)
    return f" Did you mean {near[0]}?" if near else ""


def _pairs(name: str, given: Any) -> Any:
    """Return a path as it is, and (source, target) pairs or a frame of them as a Polars frame."""
    if isinstance(given, PathLike) or (isinstance(given, str) and Path(given).exists()):
        return given
    try:
        if (frame := as_polars(given)) is not None:
            given = zip(frame["source"], frame["target"], strict=True)
        pairs = [(str(source), str(target)) for source, target in given]
    except (TypeError, ValueError, pl.exceptions.ColumnNotFoundError):
        raise mistake(
            name, given, "(source, target) pairs of node names, or a file of them"
        ) from None
    return pl.DataFrame(pairs, {"source": pl.String, "target": pl.String}, orient="row")


def _aliases(aliases: Mapping[Any, Any]) -> pl.DataFrame:
    """Return `{alias: name}` or `{name: [aliases]}` as a frame."""
    pairs = []
    for key, value in aliases.items():
        if isinstance(value, list | tuple | set):
            pairs += [(cell_text(alias), cell_text(key)) for alias in value]
        else:
            pairs.append((cell_text(key), cell_text(value)))
    return pl.DataFrame(pairs, {"alias": pl.String, "name": pl.String}, orient="row")


def sources_of(events: Any) -> list[Source]:
    """Return the sources in a path, a frame or a list of them."""
    sources: list[Source] = []
    for one in events if isinstance(events, list | tuple) else [events]:
        if isinstance(one, str | PathLike):
            sources.append(fspath(one))
        elif (frame := as_polars(one)) is not None:
            sources.append(frame)
        else:
            wanted = "a path, a pandas or Polars frame or an Arrow table, or a list of those"
            raise mistake("events", one, wanted)
    return sources


def is_duration(length: Any) -> bool:
    return isinstance(length, Duration | np.timedelta64)


def length_in_rows(name: str, length: Any) -> Any:
    """Return a length for a table of counts, where a plain number is a number of bins."""
    if length is None or is_duration(length):
        return length
    return BinCount(number(name, length))


def number(name: str, value: Any) -> float:
    if not isinstance(value, str | bytes | bool):
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            pass
    raise mistake(name, value, "a number")


def whole(name: str, value: Any) -> int:
    """Return a whole number. 1e3 will do for 1000."""
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, str) or not number(name, value).is_integer():
        raise mistake(name, value, "a whole number")
    return int(value)


def required_decay(settings: Settings, bin_ns: int | None) -> float:
    """Return the decay per bin where there is no data to choose one from."""
    if (decay := given_decay(settings, bin_ns)) is None:
        raise SettingsError(
            "half_life or decay is required, such as half_life=5 for five bins. streamnet.fit can "
            "estimate it from counts."
        )
    return decay


def clock_of(settings: Settings, start: Any) -> Clock:
    """Return the clock of a table whose first row is at `start`, if that is given."""
    stamps = None if start is None else stamps_of([start], "start")
    if start is not None and (stamps is None or len(stamps.wall) != 1):
        raise mistake("start", start, "a datetime")
    return Clock.of(settings.timezone, nanoseconds(settings.bin), stamps)
