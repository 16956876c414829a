"""Turns the settings that callers pass into what the pipeline takes, or says what is wrong."""

import reprlib
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl

from streamnet.api.clock import Clock
from streamnet.api.stamps import stamps_of
from streamnet.learn.candidates import ListedEdges
from streamnet.learn.config import Config
from streamnet.model.durations import parse_duration
from streamnet.model.errors import SettingsError
from streamnet.model.features import decay_for

Duration = str | timedelta


def mistake(name: str, value: Any, wanted: str) -> SettingsError:
    return SettingsError(f"{name} is {reprlib.repr(value)}. Give {wanted}.")


def number(name: str, value: Any) -> float:
    if not isinstance(value, str | bytes | bool):
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            pass
    raise mistake(name, value, "a number")


def whole(name: str, value: Any) -> int:
    """1e3 will do for 1000."""
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, str) or not number(name, value).is_integer():
        raise mistake(name, value, "a whole number")
    return int(value)


def optional_number(name: str, value: Any) -> float | None:
    return None if value is None else number(name, value)


def optional_whole(name: str, value: Any) -> int | None:
    return None if value is None else whole(name, value)


def optional_pair(name: str, value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    try:
        first, second = value
        return number(name, first), number(name, second)
    except (TypeError, ValueError):
        raise mistake(name, value, "two numbers") from None


def check_words(**settings: Any) -> None:
    for name, value in settings.items():
        if not isinstance(value, str):
            raise mistake(name, value, "its name as a string")


def names_of(value: Any) -> list[str]:
    if value is None:
        return []
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [str(name) for name in value] if several else [str(value)]


def is_duration(length: Any) -> bool:
    return isinstance(length, Duration | np.timedelta64)


def to_nanoseconds(duration: Duration) -> int:
    if isinstance(duration, timedelta):
        return duration // timedelta(microseconds=1) * 1000
    return parse_duration(str(duration))


def in_bins(name: str, length: Any, bin_ns: int | None) -> float:
    if not is_duration(length):
        return number(name, length)
    nanoseconds = to_nanoseconds(length)
    if not bin_ns:
        raise SettingsError(f'{name} is a duration, so give a bin too, such as bin="1m".')
    return nanoseconds / bin_ns


def decay_of(decay: float | None, half_life: float | Duration | None, bin_ns: int | None) -> float:
    if half_life is None and decay is None:
        raise SettingsError(
            "half_life or decay is required, such as half_life=5 for five bins. streamnet.fit can "
            "estimate it from counts."
        )
    if half_life is not None and decay is not None:
        raise SettingsError("Give half_life or decay, not both: each determines the other.")
    if decay is not None:
        return number("decay", decay)
    return decay_for(in_bins("half_life", half_life, bin_ns))


def clock_of(bin: Duration | None, start: Any, timezone: str) -> Clock:
    if not isinstance(timezone, str):
        timezone = str(timezone)  # a ZoneInfo prints as its name
    bin_ns = None if bin is None else to_nanoseconds(bin)
    Config(0.5, bin_ns, timezone=timezone)  # refuses a bad bin or zone before either is used
    stamps = None if start is None else stamps_of([start], "start")
    if start is not None and (stamps is None or len(stamps.wall) != 1):
        raise mistake("start", start, "a datetime")
    return Clock.of(timezone, bin_ns, stamps)


def listed_of(candidates: Any) -> ListedEdges | None:
    """From (source, target) pairs, or a data frame with those columns."""
    if candidates is None:
        return None
    try:
        if isinstance(candidates, pl.LazyFrame):
            candidates = candidates.collect()
        if hasattr(candidates, "columns"):
            candidates = zip(candidates["source"], candidates["target"], strict=True)
        pairs = [(str(source), str(target)) for source, target in candidates]
    except (TypeError, ValueError, KeyError, pl.exceptions.ColumnNotFoundError):
        raise SettingsError("candidates needs (source, target) pairs of node names.") from None
    columns = dict.fromkeys(("source", "target"), pl.String)
    return ListedEdges.of(pl.DataFrame(pairs, columns, orient="row"))
