"""Makes a message that names flags name Python's arguments instead."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import get_args

from streamnet.model.errors import SettingsError
from streamnet.settings import Settings
from streamnet_connectors.errors import InputError

# Quoted text is the user's own, and is matched only so that it stays as it is.
_QUOTE_OR_FLAG = re.compile(
    r'"[^"]*"|(?<![\w/-])--(?P<name>[a-z]+(?:-[a-z]+)*)'
    r'(?: (?P<value>"[^"]*"|\d{4}-\d\d-\d\d|\w+(?:[./:]\w+)*))?'
)


def with_arguments_named(message: str, renamed: Mapping[str, str] | None = None) -> str:
    """Turn `--half-life 5m` into `half_life="5m"`, and `--dedupe` into `dedupe=True`.

    `renamed` has the arguments whose names differ from those of their settings.
    """

    def reworded(found: re.Match[str]) -> str:
        setting = (found["name"] or "").replace("-", "_")
        if setting not in Settings.model_fields:
            return found[0]
        name = (renamed or {}).get(setting, setting)
        kind = Settings.model_fields[setting].annotation
        value = found["value"]
        next_word = f" {value}" if value else ""
        if kind is bool:
            return f"{name}=True{next_word}"
        if value and (value[0] == '"' or re.fullmatch(r"[\d.]+", value)):
            return f"{name}={value}"
        if value and (value[0].isdigit() or value in get_args(kind)):
            return f'{name}="{value}"'
        return f"`{name}`{next_word}"

    return _QUOTE_OR_FLAG.sub(reworded, message)


@contextmanager
def naming_arguments(renamed: Mapping[str, str] | None = None) -> Iterator[None]:
    """Reword the refusals that leave this block for a Python user."""
    try:
        yield
    except (SettingsError, InputError) as error:
        error.args = (with_arguments_named(str(error), renamed),)
        raise
