"""The names that --aliases makes one node."""

import json
from collections.abc import Callable
from hashlib import blake2b

from streamnet.settings import Settings
from streamnet_connectors.files.aliases import Aliases, read_aliases


def aliases_of(settings: Settings) -> Callable[[tuple[str, ...]], tuple[str, ...]] | None:
    """Return a function that gives each name's main name, in order. It comes before pseudonyms."""
    return _read(settings)


def aliases_fingerprint(settings: Settings) -> str | None:
    """Return a hash of who is whose alias, whatever the order and the form of the table.

    States store it, so the rule must never change. With pseudonyms it is keyed, so that it
    confirms no guess at the names.
    """
    if (aliases := _read(settings)) is None:
        return None
    secret = settings.pseudonymise
    key = blake2b(secret.get_secret_value().encode()).digest() if secret else b""
    pairs = json.dumps(sorted(aliases.main.items())).encode()
    return blake2b(pairs, digest_size=16, key=key).hexdigest()


def _read(settings: Settings) -> Aliases | None:
    if settings.aliases is None:
        return None
    return read_aliases(settings.aliases, hides_names=settings.pseudonymise is not None)
