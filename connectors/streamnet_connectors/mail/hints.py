"""Watches a mailbox for what --to and --aliases could make of it."""

import re
from collections.abc import Mapping

from streamnet_connectors.files.recipient_checks import recipients_note
from streamnet_connectors.mail.authors import sender_in
from streamnet_connectors.names import MAX_NODES
from streamnet_connectors.records import Layout
from streamnet_connectors.senders import addresses_in
from streamnet_connectors.wording import quoted

HEADERS = ("to", "cc", "bcc")
_SAMPLED_MESSAGES = 2000  # whose recipients are looked at
_FEWEST_ANSWERED = 2  # senders who also receive; in a list's archive, all mail goes to one address
_MOST_ADDRESSES = 5  # of one person; a name with more is a service's or a role's
_PEOPLE_SHOWN = 3
_TAG = re.compile(r"\+[^@]*")  # as in ann+lists@example.org


class MailHints:
    """Notes recipients that go unused, and addresses that seem to be one person's."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._sampled = 0
        self._senders = set[str]()
        self._received = {header: set[str]() for header in HEADERS}
        self._addresses: dict[str, set[str]] = {}  # by a full name, or by an address without a tag
        self._noted = set[str]()

    def see(self, node: str, values: Mapping[str, str]) -> None:
        """Take a message's node and its headers."""
        if not self._layout.to and self._sampled < _SAMPLED_MESSAGES:
            self._sampled += 1
            self._senders.add(node)
            for header, addresses in self._received.items():
                addresses.update(set(addresses_in(values.get(header, ""))) - {node})
        if self._layout.aliases is not None or "@" not in node or len(self._addresses) >= MAX_NODES:
            return
        self._addresses.setdefault(_TAG.sub("", node), set()).add(node)
        name = sender_in(values.get("from", "")).name
        words = re.findall(r"[^\W\d_]{2,}", name)
        if len(words) > 1 and "@" not in name:
            self._addresses.setdefault(" ".join(sorted(words)), set()).add(node)

    def notes(self, label: str) -> list[str]:
        """Return each note that has not been given yet."""
        found = {}
        if len(self._senders & set().union(*self._received.values())) >= _FEWEST_ANSWERED:
            used = [header.title() for header, addresses in self._received.items() if addresses]
            found["recipients"] = recipients_note(label, used)
        if "aliases" not in self._noted and (people := self._people()):
            found["aliases"] = self._aliases_note(label, people)
        new = [note for kind, note in found.items() if kind not in self._noted]
        self._noted.update(found)
        return new

    def _people(self) -> list[list[str]]:
        """Return the addresses of each likely person who has several."""
        groups: dict[str, set[str]] = {}  # by each of its addresses
        for addresses in self._addresses.values():
            if 1 < len(addresses) <= _MOST_ADDRESSES:
                group = addresses.union(*(groups.get(address, ()) for address in addresses))
                groups |= dict.fromkeys(group, group)
        return sorted(sorted(group) for address, group in groups.items() if address == min(group))

    def _aliases_note(self, label: str, people: list[list[str]]) -> str:
        shown = "; ".join(" and ".join(map(quoted, one)) for one in people[:_PEOPLE_SHOWN])
        examples = "" if self._layout.hides_names else f", such as {shown}"
        return (
            f"In {label}, some people ({len(people):,}) seem to write from several addresses"
            f"{examples}. Each address is its own node. To join them, list them in a file for "
            "--aliases."
        )
