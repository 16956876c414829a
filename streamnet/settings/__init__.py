"""Every setting, once. Each is a flag, a key in a TOML file and a `STREAMNET_*` variable."""

from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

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
    BaseSettings,
):
    """The parts are listed last first, which is how pydantic orders their fields."""

    model_config = SettingsConfigDict(
        env_prefix="STREAMNET_",
        env_ignore_empty=True,
        frozen=True,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )

    _config_file: Path | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.half_life is not None and self.decay is not None:
            raise ValueError("Give --half-life or --decay, not both: each determines the other.")
        if self.candidates and self.within:
            raise ValueError("Give --candidates or --within, not both.")
        if len(self.time) > 2:
            raise ValueError("Give --time once, or twice for a date and a clock time.")
        return self

    def read_from(self, config: Path | None) -> Self:
        self._config_file = config
        return self

    def files_read(self) -> list[str]:
        """Those that a command reads besides its sources."""
        paths = self._config_file, self.candidates, self.places, self.tls_ca, self.tls_cert
        return [str(path) for path in paths if path]

    def used_by(self, command: str) -> dict[str, Any]:
        """The settings that apply to a command, as JSON values, with secrets masked."""
        names = {name for name, flag in flags().items() if command in flag.commands}
        hidden = {"out", "state", "sasl_user", "bins_topic"}
        used = self.model_dump(mode="json", include=names - hidden)
        if self.pseudonymise:  # these may name a node
            used |= {key: ["**********"] * len(used[key]) for key in {"where", "diffuse"} & names}
        return used


def flags() -> dict[str, Flag]:
    return {
        name: next(item for item in info.metadata if isinstance(item, Flag))
        for name, info in Settings.model_fields.items()
    }


def flag_name(setting: str) -> str:
    return "--" + setting.replace("_", "-")
