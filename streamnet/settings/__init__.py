"""Every setting, once.

Each is a keyword in Python, a flag, a key in a TOML file and a `STREAMNET_*` variable.
"""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, PrivateAttr, ValidationError, model_validator

from streamnet.model.errors import SettingsError
from streamnet.settings.access import AccessSettings
from streamnet.settings.fit import FitSettings
from streamnet.settings.input import InputSettings
from streamnet.settings.kinds import Flag
from streamnet.settings.model import ModelSettings
from streamnet.settings.output import OutputSettings
from streamnet.settings.service import ServiceSettings


class Settings(
    OutputSettings,
    FitSettings,
    AccessSettings,
    ServiceSettings,
    ModelSettings,
    InputSettings,
):
    """The parts are listed last first, which is how pydantic orders their fields."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )

    _config_file: Path | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.half_life is not None and self.decay is not None:
            raise ValueError("Give --half-life or --decay, not both: each determines the other.")
        if self.candidates is not None and self.within:
            raise ValueError("Give --candidates or --within, not both.")
        if self.filter == "diagonal" and self.drift:
            raise ValueError("--drift belongs to the full filter. Use --memory with the diagonal.")
        return self

    @property
    def has_places(self) -> bool:
        return bool(self.grid) or self.places is not None or self.neighbours is not None

    def read_from(self, config: Path | None) -> Self:
        """Note the TOML file that these settings came from, so that no output replaces it."""
        self._config_file = config
        return self

    def files_read(self) -> list[str]:
        """Return the files that a command reads besides its sources."""
        tables = self.candidates, self.places, self.neighbours, self.aliases
        paths = self._config_file, *tables, self.tls_ca, self.tls_cert
        return [str(path) for path in paths if isinstance(path, Path)]

    def used_by(self, command: str) -> dict[str, Any]:
        """Return the settings that apply to a command, as JSON values, with secrets masked."""
        names = {name for name, flag in flags().items() if command in flag.commands}
        hidden = {"out", "state", "sasl_user", "bins_topic", "oauth_token_url", "oauth_client_id"}
        hidden |= {"sasl_extension", "schema_registry", "schema_registry_user"}
        used = self.model_dump(mode="json", include=names - hidden)
        if self.pseudonymise:  # these may name a node
            used |= {key: ["**********"] * len(used[key]) for key in {"where", "diffuse"} & names}
        return used


@cache
def flags() -> dict[str, Flag]:
    """Return the description of each setting, by its name."""
    return {
        name: next(item for item in info.metadata if isinstance(item, Flag))
        for name, info in Settings.model_fields.items()
    }


def flag_name(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def kept_on_resume(how: str) -> tuple[str, ...]:
    """Return the names of the settings that a state keeps in this way. See `Flag`."""
    return tuple(name for name, flag in flags().items() if flag.resume == how)


def validated(values: Mapping[str, Any], describe: Callable[[str, str], str]) -> Settings:
    """Return the settings, or raise for the first mistake.

    `describe` starts the message, from the setting's name and its value as it may be shown.
    """
    try:
        return Settings(**values)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "It should")
        if problem["loc"]:
            name = str(problem["loc"][0])
            shown = "that" if flags()[name].secret else str(values[name])
            cause = f"{describe(name, shown)} {cause}"
        raise SettingsError(cause.removesuffix(".") + ".") from None
