"""The kinds of value that settings take, and how a setting is shown."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr
from pydantic_settings import NoDecode

from streamnet.model.durations import parse_duration

ALL = ("run", "fit", "serve", "intake")
FILES = ("run", "fit")
ONLINE = ("run", "serve", "intake")
FIT = ("fit",)
LIVE = ("serve", "intake")
KAFKA = (*LIVE, "worker")


@dataclass(frozen=True)
class Flag:
    """How a setting appears on the command line."""

    help: str
    metavar: str = ""
    panel: str = "Model"
    commands: tuple[str, ...] = ALL
    secret: bool = False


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
    return value if isinstance(value, list | tuple) else [value]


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


Length = Annotated[str, AfterValidator(_length)]
Wait = Annotated[str, AfterValidator(_wait)]
Pair = Annotated[tuple[float, float], BeforeValidator(_two)]
LengthOrNever = Annotated[str, AfterValidator(_length_or_never)]
Several = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_listed)]
Secret = Annotated[SecretStr, Field(min_length=1)]
Token = Annotated[Secret, BeforeValidator(_trimmed)]
Share = Annotated[float, Field(gt=0, lt=1, allow_inf_nan=False), BeforeValidator(_percent)]
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
