"""Finds who wrote a message, where a list or a service has put its own address in From."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

from streamnet_connectors.names import MAX_NODES
from streamnet_connectors.senders import address_in, addresses_in, decoded, name_in

# Where Google Groups, Sympa, Mailman and RFC 9057 keep the author's address, best first.
_ORIGINALS = ("x-original-from", "author", "x-original-sender", "x-mailfrom")
_LOGINS = ("x-github-sender", "x-gitlab-author", "x-discourse-sender", "x-bugzilla-who")
_OF_THE_LIST = ("list-post", "x-beenthere", "x-mailing-list")
HEADERS = (*_ORIGINALS, *_LOGINS, *_OF_THE_LIST, "list-id", "reply-to", "cc")

_VIA = re.compile(r"^(.*?\S) \(?via \S")
# As groups.io and the IETF write ann@example.org: ann=example.org@… and ann=40example.org@…
_ENCODED = re.compile(r"([^=@]+)=(?:40)?([\w-]+(?:\.[\w-]+)+)@(.+)")
_MASKED = re.compile(r"^@|\||@.*@")  # as some archives blot letters out of addresses
_FEWEST_PEOPLE = 3  # with nothing alike in their names, before an address is taken to be shared
_LIST_HOST = re.compile(r"@(?:lists?|listserv|mailman|googlegroups)\.")  # two will do there


class Sender(NamedTuple):
    """What a From header says."""

    address: str
    name: str  # in lower case, without any "via Devel"
    is_via: bool


@lru_cache(maxsize=1 << 12)
def sender_in(header: str) -> Sender:
    """Parse a From header."""
    name = name_in(header)
    via = _VIA.match(name)
    return Sender(address_in(header), _plain(via[1] if via else name), bool(via))


def author_of(values: Mapping[str, str], is_shared: bool = False) -> str:
    """Return the address of a message's author, or failing that their login or name.

    `values` are its headers. `is_shared` says that many people write from its address.
    """
    sender = sender_in(values.get("from", ""))
    for header in _LOGINS:
        if values.get(header):
            return decoded(values[header]).lower()
    lists = _list_addresses(values)
    originals = [address_in(values[header]) for header in _ORIGINALS if values.get(header)]
    encoded = _ENCODED.fullmatch(sender.address)
    if encoded and (sender.is_via or re.search(r"^dmarc\.|groups\.io$", encoded[3])):
        return f"{encoded[1]}@{encoded[2]}"
    is_alias = "-dmarc-request@" in sender.address  # LISTSERV gives each author their own
    is_relayed = sender.is_via or is_shared or sender.address in lists
    if not (is_relayed or is_alias or "x-original-from" in values):
        return sender.address
    ours = {sender.address, *lists}
    replies = addresses_in(values.get("reply-to", ""))
    named = [
        address
        for header in ("reply-to", "cc")
        for address in addresses_in(values.get(header, ""))
        if sender.name and _plain(name_in(values[header], address)) == sender.name
    ]
    # A list's Reply-To is its author or itself. A service's is often a new address each time.
    if "list-id" not in values and not is_alias:
        replies = [address for address in replies if _is_own(address, sender.name)]
    for address in (*originals, *named, *replies):
        if "@" in address and address not in ours and not re.match(r"reply[+-]", address):
            return address
    return (is_relayed and not is_alias and sender.name) or sender.address


def _words(name: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\W\d_]{2,}", name))


def _is_own(address: str, name: str) -> bool:
    """Whether an address is made from a name."""
    local = address.partition("@")[0]
    # A short name is part of too many words, as Ann is of "announce".
    return any(word in (local if len(word) > 3 else _words(local)) for word in _words(name))


def _plain(name: str) -> str:
    """Return a name in lower case, without quotes or a tag like "(Jira)" after it."""
    return re.sub(r" [(\[][^()\[\]]*[)\]]$", "", name.strip("'\" ")).lower()


def _list_addresses(values: Mapping[str, str]) -> list[str]:
    found = [
        address_in(values[key].replace("mailto:", "")) for key in _OF_THE_LIST if key in values
    ]
    if "list-id" in values:
        found.append(address_in(values["list-id"]).replace(".", "@", 1))
    return found


class Authors:
    """Watches the senders of a mailbox, for one address with many people, and the reverse."""

    def __init__(self) -> None:
        self._people: dict[str, list[frozenset[str]]] = {}  # the words of each name, by address
        self._nodes: dict[str, set[str]] = {}  # by name
        self._shared: set[str] = set()  # hashes of addresses, which a position may hold
        self._warned: set[str] = set()

    def see(self, values: Mapping[str, str]) -> None:
        """Note the name that a message's address goes by."""
        sender = sender_in(values.get("from", ""))
        words = _words(sender.name)
        if sender.is_via or not words or len(self._people) >= MAX_NODES:
            return
        people = self._people.setdefault(sender.address, [])
        is_owner = _is_own(sender.address, sender.name)
        if len(people) < _FEWEST_PEOPLE and not is_owner and not _is_among(words, people):
            people.append(words)

    def settle(self, saved: Iterable[str]) -> list[str]:
        """Take the addresses with many people so far as shared, and those `saved`. Return all."""
        self._shared.update(saved, map(_hash, self._crowded()))
        return sorted(self._shared)

    def node_of(self, values: Mapping[str, str]) -> str:
        """Return a message's node."""
        self.see(values)
        sender = sender_in(values.get("from", ""))
        node = author_of(values, bool(self._shared) and _hash(sender.address) in self._shared)
        if sender.name and len(self._nodes) < MAX_NODES:
            nodes = self._nodes.setdefault(sender.name, set())
            if len(nodes) < _FEWEST_PEOPLE:
                nodes.add(node)
        return node

    def warnings(self, label: str) -> list[str]:
        """Return each warning that has not been given yet. They name no one."""
        found = {}
        if self._crowded():
            found["shared"] = (
                f"In {label}, one address has many people's names, as that of a list or a service "
                "does. Where the headers allow it, its messages are put down to the author's "
                "address, login or name. Check the nodes, or name another header with --node."
            )
        if split := sum(map(_is_split, self._nodes.values())):
            found["split"] = (
                f"In {label}, senders of one name ({split:,}) are several nodes each, as some of "
                "their addresses are masked or missing. Write each sender alike, or name another "
                "header with --node: otherwise their events are split."
            )
        new = [warning for kind, warning in found.items() if kind not in self._warned]
        self._warned.update(found)
        return new

    def _crowded(self) -> list[str]:
        several = {address: len(names) for address, names in self._people.items() if len(names) > 1}
        return [
            one for one, size in several.items() if size >= _FEWEST_PEOPLE or _LIST_HOST.search(one)
        ]


def _is_among(words: frozenset[str], people: Collection[frozenset[str]]) -> bool:
    """Whether a name could be another spelling of one of these. Relatives share only a surname."""
    return any(words <= other or other <= words or len(words & other) > 1 for other in people)


def _is_split(nodes: Collection[str]) -> bool:
    return len(nodes) > 1 and any("@" not in node or _MASKED.search(node) for node in nodes)


def _hash(address: str) -> str:
    return blake2b(address.encode(errors="replace"), digest_size=8).hexdigest()
