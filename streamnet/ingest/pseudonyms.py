"""Keyed stand-ins for node names. Without the key, a guessed name cannot be checked."""

import hmac
from functools import lru_cache


class Pseudonyms:
    """Maps names to the first 64 bits of their HMAC-SHA256 under a key."""

    def __init__(self, key: str) -> None:
        self._key = key.encode("utf-8", "surrogateescape")
        self._cached = lru_cache(maxsize=1 << 16)(self._pseudonym)

    def __call__(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(self._cached, names))

    def fingerprint(self) -> str:
        """Return a mark of the key: the pseudonym of the empty name, which no node has."""
        return self._pseudonym("")

    def _pseudonym(self, name: str) -> str:
        # The letter keeps a spreadsheet from reading the digits as a number.
        return "n" + hmac.digest(self._key, name.encode(), "sha256").hex()[:16]
