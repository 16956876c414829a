"""The names that --aliases makes one node."""

from streamnet.settings import Settings
from streamnet_connectors.files.aliases import Aliases, read_aliases


def aliases_of(settings: Settings) -> Aliases | None:
    """Return a function that gives each name's main name, in order. It comes before pseudonyms."""
    if settings.aliases is None:
        return None
    return read_aliases(settings.aliases, hides_names=settings.pseudonymise is not None)
