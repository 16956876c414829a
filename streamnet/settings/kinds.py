"""The kinds of value that settings take, and how a setting is shown."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SecretStr,
    WrapValidator,
)

from streamnet.model.durations import SECOND, parse_duration, zone_named

ALL = ("run", "fit", "serve", "intake")
FILES = ("run", "fit")
ONLINE = ("run", "serve", "intake")
FIT = ("fit",)
LIVE = ("serve", "intake")
KAFKA = (*LIVE, "worker")


@dataclass(frozen=True)
class Flag:
    """How a setting appears to users, and what a saved state does with it.

    A state keeps a `frozen` setting for good, and one that is `per source` for as long as it reads
    that source. It keeps one that is `until changed` unless another value is given. A `free` one
    is not kept.
    """

    help: str
    metavar: str = ""
    panel: str = "Model"
    commands: tuple[str, ...] = ALL
    secret: bool = False
    resume: Literal["frozen", "until changed", "per source", "free"] = "free"


class BinCount(str):
    """A length that is a number of bins. Python callers give one for rows that have no times."""


def _duration_text(value: Any, validate: Callable[[Any], str]) -> str:
    """Accept a `timedelta` of Python, pandas or NumPy as well as text."""
    if isinstance(value, BinCount):
        return value
    if isinstance(value, timedelta):
        microseconds = value // timedelta(microseconds=1)
        seconds, rest = divmod(microseconds * 1000, SECOND)
        value = f"{microseconds}us" if rest else f"{seconds}s"
    elif type(value).__name__ == "timedelta64":
        value = str(value)
    return validate(value)


def _zone(value: Any) -> str:
    name = str(value)  # a ZoneInfo prints as its name
    zone_named(name)
    return name


def _table(value: Any) -> Any:
    """Accept a path, or the Polars frame that the Python API makes of a table."""
    if isinstance(value, str | PathLike):
        return Path(value)
    if not hasattr(value, "columns"):
        raise ValueError("It must be the path of a file.")
    return value


def _table_name(value: Any) -> str:
    return str(value) if isinstance(value, Path) else "a table"


def _wait(text: str) -> str:
    parse_duration(text)
    return text


def _length(text: str) -> str:
    if parse_duration(text) == 0:
        raise ValueError("It must be longer than zero.")
    return text


def _length_or_never(text: str) -> str:
    return text if text == "never" else _length(text)


def _listed(value: Any) -> Any:
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return list(value) if several else [value]


def _two(value: Any) -> Any:
    pair = value.split(",") if isinstance(value, str) else _listed(value)
    if len(pair) != 2:
        raise ValueError("It must be two numbers with a comma between them.")
    return pair


def _trimmed(value: Any) -> Any:
    """A secret made from a file often ends in a newline, which no HTTP header can carry."""
    return value.strip() if isinstance(value, str) else value


def _percent(value: Any) -> Any:
    if not (isinstance(value, str) and value.rstrip().endswith("%")):
        return value
    try:
        return float(Decimal(value.rstrip()[:-1]) / 100)  # exactly the float of the decimal form
    except ArithmeticError:
        return value


Length = Annotated[str, AfterValidator(_length), WrapValidator(_duration_text)]
Wait = Annotated[str, AfterValidator(_wait), WrapValidator(_duration_text)]
Pair = Annotated[tuple[float, float], BeforeValidator(_two)]
LengthOrNever = Annotated[str, AfterValidator(_length_or_never), WrapValidator(_duration_text)]
Several = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Secret = Annotated[SecretStr, Field(min_length=1)]
Token = Annotated[Secret, BeforeValidator(_trimmed)]
Share = Annotated[float, Field(gt=0, lt=1, allow_inf_nan=False), BeforeValidator(_percent)]
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(ge=1e-12, le=100, allow_inf_nan=False)]
Zone = Annotated[str, PlainValidator(_zone)]
PathOrFrame = Annotated[Any, PlainValidator(_table), PlainSerializer(_table_name)]
