"""Keyed stand-ins for node names. Without the key, a guessed name cannot be checked."""

import hmac
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from streamnet_connectors.records import Events, Feed


class Pseudonyms:
    def __init__(self, key: str) -> None:
        self._key = key.encode("utf-8", "surrogateescape")
        self._of = lru_cache(maxsize=1 << 16)(self._digest)

    def __call__(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(self._of, names))

    def over(self, feed: Feed) -> Feed:
        def parts() -> Iterator[Events]:
            return (replace(part, names=self(part.names)) for part in feed.parts())

        return replace(feed, names=self(feed.names), parts=parts)

    def fingerprint(self) -> str:
        """Tells one key from another. It is the pseudonym of the empty name, which no node has."""
        return self._digest("")

    def _digest(self, name: str) -> str:
        # The letter keeps a spreadsheet from reading the digits as a number.
        return "n" + hmac.digest(self._key, name.encode(), "sha256").hex()[:16]
