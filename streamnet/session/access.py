"""From settings to what a source needs in order to be reached."""

from pydantic import SecretStr

from streamnet.model.durations import SECOND, parse_duration
from streamnet.settings import Settings
from streamnet_connectors.live import Access, SourceOptions


def source_options(settings: Settings) -> SourceOptions:
    access = Access(
        settings.tls,
        settings.tls_ca,
        settings.tls_cert,
        settings.sasl_mechanism,
        settings.sasl_user,
        revealed(settings.sasl_password),
    )
    return SourceOptions(
        access,
        settings.group,
        settings.start_at,
        settings.reset_position,
        revealed(settings.imap_password),
        revealed(settings.app_token),
        parse_duration(settings.poll_every) / SECOND if settings.poll_every else None,
    )


def revealed(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()
