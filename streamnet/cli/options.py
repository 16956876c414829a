"""Mistakes in the flags of a command line that the parser would misname or pass over."""

from collections.abc import Sequence
from typing import Any

from typer.core import TyperCommand

from streamnet.model.errors import SettingsError
from streamnet.settings import flag_name, flags

# Giving two of these is a wish for both, so the last alone would be the wrong data. For the rest, a
# later flag may override an earlier one, as scripts do with their defaults.
_ONCE_ONLY = {
    "sheet",
    "node",
    "id",
    "value",
    "lat",
    "lon",
    "candidates",
    "neighbours",
    "places",
    "config",
}


class Command(TyperCommand):
    """Says where a flag belongs, if it is another command's."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # the class of "no such option" is private to Typer
            option = getattr(error, "option_name", None)
            owners = {flag_name(name): flag.commands for name, flag in flags().items()}
            if option not in owners or self.name in owners[option]:
                raise
            *others, last = owners[option]
            where = f"{', '.join(others)} and {last}" if others else last
            raise SettingsError(
                f"{option} is a flag of streamnet {where}, not of {self.name}. Leave it out, or "
                "change the command."
            ) from None


def one_value(name: str, values: Sequence[str], warnings: list[str]) -> str:
    """Of a flag that takes one."""
    if len(set(values)) > 1:
        secret = name in flags() and flags()[name].secret
        given = "different values" if secret else " and ".join(f'"{value}"' for value in values)
        fault = f"{flag_name(name)} takes one value, but was given {given}."
        if name in _ONCE_ONLY:
            raise SettingsError(f"{fault} Give it once.")
        warnings.append(f"{fault} The last is used.")
    return values[-1]
