"""Reads which names are one node."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import polars as pl

from streamnet_connectors.errors import InputError
from streamnet_connectors.files.alias_rows import alias_pairs
from streamnet_connectors.recipients.spelling import spelt
from streamnet_connectors.wording import located, quoted


@dataclass(frozen=True)
class Aliases:
    """The main name of each alias. Both are spelt as senders are in a feed with recipients."""

    main: Mapping[str, str]

    def __call__(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Return the main name of each name. One that is not listed stays as it is."""
        spellings = spelt(pl.Series(names, dtype=pl.String)).to_list()
        return tuple(map(self._by_spelling.get, spellings, names))

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        """Each listed name, also in lower case, since a mailbox gives it so."""
        listed = dict(sorted([*self.main.items(), *((name, name) for name in self.main.values())]))
        return {name.lower(): main for name, main in listed.items()} | listed


class _Link(NamedTuple):
    name: str
    line: int


def read_aliases(source: Path | pl.DataFrame, *, hides_names: bool = False) -> Aliases:
    """Read a file or a frame of aliases. Raises `InputError` where it contradicts itself."""
    if isinstance(source, pl.DataFrame):
        return _resolved(*alias_pairs(source), hides_names)
    version = None
    with suppress(OSError):
        if source.is_file():
            status = source.stat()
            version = (status.st_ino, status.st_size, status.st_mtime_ns)
    return _read_file(str(source), version, hides_names)


@lru_cache(maxsize=1)
def _read_file(path: str, version: tuple[int, ...] | None, hides_names: bool) -> Aliases:
    """Read one version of a file only once. A pipe could not be read again."""
    return _resolved(*alias_pairs(path), hides_names)


def _resolved(pairs: pl.DataFrame, label: str, hides_names: bool) -> Aliases:
    """Follow each alias to the end of its chain. `pairs` have a `line`, an `alias` and a `name`."""
    pairs = pairs.with_columns(spelt(pairs["alias"]), spelt(pairs["name"]))
    rows = pairs.filter(pl.col("alias") != pl.col("name")).select("alias", "name", "line").rows()
    links: dict[str, _Link] = {}
    for alias, name, line in rows:
        links.setdefault(alias, _Link(name, line))

    def shown(name: str) -> str:
        return "a name" if hides_names else quoted(name)

    main: dict[str, str] = {}
    for alias in links:
        chain: dict[str, None] = {}
        for name in _chain(alias, links):
            if name in chain:
                raise InputError(
                    f"{located(label, links[name].line)}: {shown(name)} is an alias of one of its "
                    "own aliases. Choose one main name for them."
                )
            if name in main:
                break
            chain[name] = None
        end = main.get(name, name)
        main |= {name: end for name in chain if name != end}
    for alias, name, line in rows:
        if main.get(name, name) != main[alias]:
            raise InputError(
                f"{located(label, line)}: {shown(alias)} is already an alias of another name, at "
                f"{located(label, links[alias].line)}. Give each alias one main name. If the main "
                'names come first, put the header "name,alias" above them.'
            )
    return Aliases(main)


def _chain(name: str, links: Mapping[str, _Link]) -> Iterator[str]:
    yield name
    while name in links:
        name = links[name].name
        yield name
