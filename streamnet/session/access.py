"""From settings to what a connector needs in order to reach a source and read its records."""

from dataclasses import fields
from typing import Any

from pydantic import SecretStr

from streamnet.model.durations import SECOND, parse_duration
from streamnet.settings import Settings
from streamnet_connectors.detection import remote_kind
from streamnet_connectors.live import Access, SourceOptions
from streamnet_connectors.records import Layout


def layout_of(settings: Settings) -> Layout:
    """Return how to read a record."""
    layout = _same_names(Layout, settings)
    if settings.places is not None and not settings.grid:
        layout["crs"] = None  # it is that of the places
    return Layout(**layout, hides_names=settings.pseudonymise is not None)


def source_options(settings: Settings) -> SourceOptions:
    """Return how to reach a source, and where to start in it."""
    options = _same_names(SourceOptions, settings)
    options["access"] = Access(**_same_names(Access, settings))
    if settings.poll_every:
        options["poll_every"] = parse_duration(settings.poll_every) / SECOND
    return SourceOptions(**options)


def broker_settings(address: str, settings: Settings) -> Settings:
    """Return the settings for the broker that an intake of this source writes to.

    Where OAuth signs in to a mailbox, its tokens open that mailbox, and must not reach a broker.
    """
    if remote_kind(address) == "imap" and not settings.imap_password:
        return settings.model_copy(update={"oauth_token_url": None})
    return settings


def revealed(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()


def _same_names(kind: type[Any], settings: Settings) -> dict[str, Any]:
    """Return the settings that a connector's dataclass has a field for, with secrets revealed."""
    names = [field.name for field in fields(kind) if field.name in Settings.model_fields]
    values = {name: getattr(settings, name) for name in names}
    return {
        name: revealed(value) if isinstance(value, SecretStr) else value
        for name, value in values.items()
    }
