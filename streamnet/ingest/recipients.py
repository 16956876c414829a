"""The recipients of the messages in open bins.

A recipient is known by its key, a hash of its name. So an address that only receives is never
stored, and never becomes a node.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamnet.model.arrays import Ints, Nodes
from streamnet.state.schema.session import SavedOpenRecipients
from streamnet_connectors.names import hash_ids
from streamnet_connectors.records import Events, Recipients

Keys = NDArray[np.uint64]

MOST_RECIPIENTS = 100  # a message to more people is a broadcast, and acts only on its own node
# So many distinct recipients show a broadcast, even if the sender is among them.
_MOST_HELD = MOST_RECIPIENTS + 2
_PLACE_BITS = 28  # of a message's place, where it is packed into one number with a key


def keys_of(names: Sequence[str]) -> Keys:
    return hash_ids(pl.Series(names, dtype=pl.String))


def row_keys(recipients: Recipients) -> Keys:
    """Return the key of each entry of `recipients.addresses`."""
    keys = keys_of(recipients.names) if recipients.keys is None else recipients.keys
    return keys[recipients.addresses]


def keyed_recipients(starts: Ints, keys: Keys) -> Recipients:
    """Return the recipients in which event e has `keys[starts[e]:starts[e + 1]]`."""
    return Recipients(starts, np.arange(len(keys), dtype=np.int32), (), keys)


class NameForgetter:
    """Replaces recipients' names by their keys. The parts of a file share one list of names."""

    def __init__(self) -> None:
        self._names: tuple[str, ...] = ()
        self._keys = keys_of(())

    def __call__(self, events: Events) -> Events:
        recipients = events.recipients
        if not recipients or recipients.keys is not None:
            return events
        if recipients.names is not self._names:
            self._names = recipients.names
            self._keys = keys_of(recipients.names)
        return replace(events, recipients=replace(recipients, names=(), keys=self._keys))


class OpenRecipients:
    """A row for each message and recipient. A message is known by its id, and may gain rows."""

    def __init__(self) -> None:
        self._ids: list[Keys] = []
        self._keys: list[Keys] = []

    def add(self, events: Events) -> None:
        """Take the recipients of events that have ids."""
        assert events.recipients
        assert events.ids is not None
        sizes = np.diff(events.recipients.starts)
        places = np.repeat(np.arange(len(events)), sizes)
        keys = row_keys(events.recipients)
        if sizes.max(initial=0) > _MOST_HELD:
            places, keys = _distinct(places, keys)
        self._ids.append(events.ids[places])
        self._keys.append(keys)

    def join_parts(self) -> tuple[Keys, Keys]:
        """Return the ids and the keys of all rows, and keep them so."""
        self._ids = [np.concatenate([np.zeros(0, np.uint64), *self._ids])]
        self._keys = [np.concatenate([np.zeros(0, np.uint64), *self._keys])]
        return self._ids[0], self._keys[0]

    def of(self, ids: Keys, messages: Ints) -> tuple[Ints, Keys]:
        """Return the distinct (message, key) of these ids, by rising message.

        `messages` [id] says which message each id is part of.
        """
        row_ids, keys = self.join_parts()
        places = _places_in(ids, row_ids)
        return _distinct(messages[places[places >= 0]], keys[places >= 0])

    def keep(self, ids: Keys, but_for: Keys | None = None) -> None:
        """Drop the rows of all other messages, and those of the recipients `but_for`."""
        row_ids, keys = self.join_parts()
        kept = _places_in(ids, row_ids) >= 0
        if but_for is not None:
            kept &= ~np.isin(keys, but_for)
        self._ids = [row_ids[kept]]
        self._keys = [keys[kept]]

    def saved(self, event_ids: Keys) -> SavedOpenRecipients:
        ids, keys = self.join_parts()
        return SavedOpenRecipients(event_ids=event_ids, ids=ids, keys=keys)

    def restore(self, saved: SavedOpenRecipients) -> None:
        self._ids = [saved.ids]
        self._keys = [saved.keys]


def _places_in(ids: Keys, wanted: Keys) -> Ints:
    """Return the place of each wanted id among `ids`, or −1."""
    if not len(ids):
        return np.full(len(wanted), -1)
    order = np.argsort(ids, kind="stable")
    places = order[ids[order].searchsorted(wanted) % len(ids)]
    return np.where(ids[places] == wanted, places, -1)


def _distinct(places: Ints, keys: Keys) -> tuple[Ints, Keys]:
    """Return each (place, key) once, by rising place, with no more than a broadcast needs."""
    packed = places.astype(np.uint64) << np.uint64(64 - _PLACE_BITS) | keys >> np.uint64(
        _PLACE_BITS
    )
    order = np.argsort(packed, kind="stable")
    is_first = np.ones(len(order), bool)
    is_first[1:] = np.diff(packed[order]) != 0
    places = places[order[is_first]]
    keys = keys[order[is_first]]
    held = np.ones(len(places), bool)
    held[_MOST_HELD:] = places[_MOST_HELD:] != places[:-_MOST_HELD]
    return places[held], keys[held]


class NodeKeys:
    """Finds nodes by their keys."""

    def __init__(self) -> None:
        self.by_node = np.zeros(0, np.uint64)
        self._sorted = np.zeros(0, np.uint64)
        self._nodes = np.zeros(0, np.int32)

    def catch_up(self, names: Sequence[str]) -> None:
        """Take in the nodes that are new among all the `names`."""
        known = len(self.by_node)
        if len(names) > known:
            keys = keys_of(names[known:])
            order = np.argsort(keys)
            places = self._sorted.searchsorted(keys[order])
            self._sorted = np.insert(self._sorted, places, keys[order])
            self._nodes = np.insert(self._nodes, places, known + order)
            self.by_node = np.append(self.by_node, keys)

    def find(self, keys: Keys) -> Nodes:
        """Return the node that has each key, or −1."""
        places = self._sorted.searchsorted(keys) % len(self._sorted)
        return np.where(self._sorted[places] == keys, self._nodes[places], np.int32(-1))
