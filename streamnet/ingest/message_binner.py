"""The binner for events that have recipients."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from streamnet.ingest.binner import Binner
from streamnet.ingest.message_counts import MessageCounts
from streamnet.ingest.recipients import (
    MOST_RECIPIENTS,
    Keys,
    NodeKeys,
    OpenRecipients,
    keyed_recipients,
    keys_of,
)
from streamnet.model.arrays import Flags, Ints, Nodes, new_numbers
from streamnet.model.bins import Bins
from streamnet.model.deliveries import Deliveries
from streamnet.state.schema.session import SavedBinner
from streamnet_connectors.records import Events


class MessageBinner(Binner):
    """Also turns recipients into deliveries. Every event must have an id of its own.

    A message is delivered to the recipients that are nodes by the end of its bin. Nothing is
    estimated for the others yet, so they lose nothing.
    """

    def __init__(self, bin_ns: int, dedupe: bool) -> None:
        super().__init__(bin_ns, dedupe)
        self.message_counts = MessageCounts()
        self.node_keys = NodeKeys()
        self._ids: list[Keys] = []  # of the open events
        self._recipients = OpenRecipients()

    def _hold(self, events: Events) -> None:
        assert events.ids is not None
        self._ids.append(events.ids)
        self._recipients.add(events)
        super()._hold(events)

    def add_repeats(self, events: Events) -> None:
        self._recipients.add(events)

    def _open(self) -> tuple[Ints, Nodes]:
        self._ids = [np.concatenate([np.zeros(0, np.uint64), *self._ids])]
        self._recipients.join_parts()
        return super()._open()

    def open_events_by_name(self) -> Events:
        """Return the events of the open bins, each with the recipients of all its rows."""
        return self._open_messages(dedupe=False)

    def open_messages(self) -> Events:
        """Return the same, with the events joined that closing their bins would join."""
        return self._open_messages(self.dedupe)

    def _open_messages(self, dedupe: bool) -> Events:
        events = replace(super().open_events_by_name(), ids=self._ids[0])
        firsts, messages = _messages_among(events.times, events.nodes, dedupe)
        places, keys = self._recipients.of(self._ids[0], messages)
        starts = places.searchsorted(np.arange(len(firsts) + 1))
        return replace(events.take(firsts), recipients=keyed_recipients(starts, keys))

    def _binned(self, times: Ints, arrivals: Nodes, due: Flags) -> Bins:
        bins = super()._binned(times, arrivals, due)
        self.node_keys.catch_up(self.names)
        (ids,) = self._ids
        firsts, messages = _messages_among(times, arrivals, self.dedupe)
        places, keys = self._recipients.of(ids[due], messages)
        self._ids = [ids[~due]]
        self._recipients.keep(self._ids[0])

        senders = self._numbers[arrivals[firsts]][places]
        to_others = keys != self.node_keys.by_node[senders]
        sizes = np.bincount(places[to_others], minlength=len(firsts))
        kept = to_others & (sizes[places] <= MOST_RECIPIENTS)
        senders = senders[kept]
        keys = keys[kept]
        index = times[firsts][places[kept]] // self.bin_ns
        sent = Deliveries(index, senders, self.node_keys.find(keys))
        is_node = (sent.targets >= 0) & (sent.targets < bins.known[bins.index.searchsorted(index)])
        sent = sent.take(is_node)

        before = self.message_counts
        self.message_counts = MessageCounts(
            runs=before.runs_with(senders, keys),
            blank=before.blank + int((sizes == 0).sum()),
            broadcasts=before.broadcasts + int((sizes > MOST_RECIPIENTS).sum()),
            addressed=before.addressed + len(keys),
            delivered=before.delivered + len(sent.bins),
        )
        pairs = sent.targets.astype(np.int64) << 32 | sent.sources
        return replace(bins, deliveries=sent.take(np.lexsort((pairs, sent.bins))))

    def keep_nodes(self, kept: Ints) -> None:
        numbers = new_numbers(kept, len(self.names))
        gone = self.node_keys.by_node[numbers < 0]
        self.message_counts = self.message_counts.renumbered(numbers).without(gone)
        super().keep_nodes(kept)
        self.node_keys = NodeKeys()
        self.node_keys.catch_up(self.names)

    def forget(self, names: Collection[str]) -> Ints:
        _, arrivals = self._open()
        theirs = np.isin(arrivals, [self._arrival_of.get(name, -1) for name in names])
        keys = keys_of(list(names))
        self._ids = [self._ids[0][~theirs]]
        self._recipients.keep(self._ids[0], but_for=keys)
        self.message_counts = self.message_counts.without(keys)
        return super().forget(names)

    def has_written_to(self, name: str) -> bool:
        """Return whether a message to this address is counted or waiting."""
        key = keys_of([name])
        waiting = self._recipients.join_parts()[1]
        return self.message_counts.has_recipient(key) or bool(key[0] in waiting)

    def saved(self) -> SavedBinner:
        saved = super().saved()
        saved.recipients = self._recipients.saved(self._ids[0])
        saved.message_counts = self.message_counts.saved()
        return saved

    def restore(self, saved: SavedBinner) -> None:
        super().restore(saved)
        assert saved.recipients
        assert saved.message_counts
        self._ids = [saved.recipients.event_ids]
        self._recipients.restore(saved.recipients)
        self.message_counts = MessageCounts.restored(saved.message_counts)
        self.node_keys.catch_up(self.names)


def _messages_among(times: Ints, senders: Nodes, dedupe: bool) -> tuple[Ints, Ints]:
    """Return the first event of each message, and the message of each event.

    With `dedupe`, the events of one time and sender are one message.
    """
    if not dedupe:
        return np.arange(len(times)), np.arange(len(times))
    order = np.lexsort((senders, times))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (np.diff(times[order]) != 0) | (np.diff(senders[order]) != 0)
    messages = np.empty(len(order), np.int64)
    messages[order] = np.cumsum(is_first) - 1
    return order[is_first], messages
