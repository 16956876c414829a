"""Gathers the settings from flags, variables and a file, and explains a mistake in any of them."""

import difflib
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from streamnet.model.errors import SettingsError
from streamnet.settings import Settings, flag_name, flags, validated

_PREFIX = "STREAMNET_"
# What Kubernetes injects for a service named streamnet or streamnet-*, and the project's own.
_NO_SETTING = re.compile(r"(\w+_)?(SERVICE_(HOST|PORT\w*)|PORT(_\d+_\w+)?)|TEST_\w+|SOURCE(_\w+)?")
_SERVICE_ADDRESS = re.compile(r"(tcp|udp|sctp)://.*")


def load_settings(given: dict[str, Any], config: Path | None) -> Settings:
    """Flags win over variables, and variables over the file."""
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    file = _read_config(config) if config else {}
    for layer, describe in (
        (file, lambda name: f"{name} in {config}"),
        (_read_variables(), lambda name: f"STREAMNET_{name.upper()}"),
        (given, flag_name),
    ):
        if "half_life" in layer or "decay" in layer:  # two spellings of one setting
            values |= {"half_life": None, "decay": None}
        values |= layer
        origins |= {name: describe(name) for name in layer}
    settings = validated(values, lambda name, shown: f"{origins[name]} cannot be {shown}.")
    return settings.read_from(config)


def _read_variables() -> dict[str, str]:
    """Return the settings among the variables, in any letter case. An empty one counts as unset."""
    values = {}
    for variable, value in os.environ.items():
        name = variable[len(_PREFIX) :].lower()
        if variable.upper().startswith(_PREFIX) and name in flags() and value:
            values[name] = value
    # Kubernetes sets STREAMNET_PORT to the address of a service that is named streamnet.
    if _SERVICE_ADDRESS.fullmatch(values.get("port", "")):
        del values["port"]
    return values


def variable_warnings() -> list[str]:
    """A warning for each variable that is no setting, but is close to one, and for a lost key."""
    known, warnings = [*map(str.upper, Settings.model_fields), "CONFIG"], []
    if os.environ.get(f"{_PREFIX}PSEUDONYMISE") == "":
        warnings.append(f"{_PREFIX}PSEUDONYMISE is empty, so it hides no name.")
    for variable in sorted(os.environ):
        name = variable.upper().removeprefix(_PREFIX)
        if name == variable.upper() or name in known or _NO_SETTING.fullmatch(name):
            continue
        if near := difflib.get_close_matches(name, known, 1, 0.75):
            warnings.append(
                f"{variable} is no setting, and is ignored. Did you mean {_PREFIX}{near[0]}?"
            )
    return warnings


def _read_config(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        table = tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"Cannot read --config {path}: {error.strerror}.") from None
    except ValueError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}.") from None
    values = {key.replace("-", "_"): value for key, value in table.items()}
    for key, value in table.items():
        if isinstance(value, dict):
            raise SettingsError(
                f"{path} has the section [{key}], but its keys go at the top level. Remove that "
                "line and any other heading."
            )
    for key in values.keys() - Settings.model_fields.keys():
        near = difflib.get_close_matches(key, Settings.model_fields, 1)
        hint = f'Did you mean "{near[0]}"?' if near else "Its keys are the names of the flags."
        raise SettingsError(f'{path} has the unknown key "{key}". {hint}')
    return values
