"""The events from which a time scale is chosen.

The sample depends only on how many events a feed has had, and not on how they arrived. So a run
and a service that have seen the same events choose the same.
"""

import numpy as np

from streamnet.ingest.ingest import Ingest
from streamnet.ingest.message_binner import MessageBinner
from streamnet.model.arrays import Nodes
from streamnet_connectors.records import Events, Feed

MOST_EVENTS = 1 << 20  # later events have no say in the choice
_KEPT_DIGITS = 3  # binary digits of the count, so a sample has over four fifths of the events
_MOST_NODES = 1000
MOST_SAMPLED = 1 << 16  # events of those nodes


def sample_size(events: int) -> int:
    """Return how many of a feed's first events decide, once it has had so many.

    It rises in steps of a seventh to a quarter, and a service chooses again at each.
    """
    dropped = max(events.bit_length() - _KEPT_DIGITS, 0)
    return min(events >> dropped << dropped, MOST_EVENTS)


def sample_of_messages(feed: Feed, dedupe: bool) -> Events:
    """Return the sample of a feed with recipients, however many rows each message has."""
    ingest = Ingest(1, dedupe, recipients=True)
    binner = ingest.binner
    assert isinstance(binner, MessageBinner)
    enough = MOST_EVENTS
    for part in feed.parts():
        ingest.add(part)
        if binner.open_events > enough:
            if len(binner.open_messages()) > MOST_EVENTS:
                break
            enough *= 2
    messages = binner.open_messages()
    return _narrowed(messages, sample_size(len(messages)))


def sample_of(feed: Feed) -> Events:
    """Return the events of the busiest nodes among a feed's first `sample_size` events."""
    size = sample_size(feed.size)
    numbers = {name: number for number, name in enumerate(feed.names)}
    times = []
    nodes = []
    for part in feed.parts():
        times.append(part.times)
        nodes.append(np.array([numbers[name] for name in part.names], np.int32)[part.nodes])
        if sum(map(len, times)) > size:
            break
    return _narrowed(Events(np.concatenate(times), np.concatenate(nodes), feed.names), size)


def _narrowed(events: Events, size: int) -> Events:
    return earliest(busiest(earliest(events, size), _MOST_NODES), MOST_SAMPLED)


def earliest(events: Events, count: int) -> Events:
    """Return at most the first `count` events. Ties go or stay together."""
    if len(events) <= count:
        return events
    limit = np.partition(events.times, count)[count]
    if events.times.min() == limit:
        return events.take(events.times == limit)
    return events.take(events.times < limit)


def busiest(events: Events, nodes: int) -> Events:
    """Return the events of the nodes that have most."""
    return events.take(np.isin(events.nodes, _by_volume(events.nodes, events.names)[:nodes]))


def _by_volume(nodes: Nodes, names: tuple[str, ...]) -> list[int]:
    volume = np.bincount(nodes, minlength=len(names)).tolist()
    return sorted(range(len(names)), key=lambda node: (-volume[node], names[node]))
