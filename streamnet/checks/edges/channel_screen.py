"""A cheap search for the channels whose messages a target's events often follow."""

import numpy as np

from streamnet.checks.edges.window import RecentBins
from streamnet.model.arrays import Ints
from streamnet.model.deliveries import Channels

_SOON = 0.25  # of the usual gap between the target's events
_FEWEST_FOLLOWED = 2  # messages; one coincidence is never enough
_MOST_CHANNELS = 256  # that are tested for one target


def promising_channels(window: RecentBins, channels: Channels) -> Ints:
    """Return the channels that have messages which their target soon followed."""
    cells = window.by_node
    nodes = len(window.node_events)
    steps = len(cells.step_bins)
    own = slice(cells.starts[nodes])
    keys = np.repeat(np.arange(nodes), np.diff(cells.starts[: nodes + 1])) * steps
    keys = np.append(keys + cells.steps[own], nodes * steps)

    channel_of = np.repeat(np.arange(len(channels.sources)), channels.messages)
    repeated = channels.messages[channel_of] >= _FEWEST_FOLLOWED
    channel_of = channel_of[repeated]
    sent = channels.steps[repeated]
    targets = channels.targets[channel_of]
    node, step = np.divmod(keys[keys.searchsorted(targets * steps + sent, "right")], steps)
    waits = cells.step_bins[step] - cells.step_bins[sent]
    usual_gaps = (window.observed[-1] - window.first_bins) / np.maximum(window.node_events, 1)
    soon = (node == targets) & (waits <= np.maximum(_SOON * usual_gaps[targets], 1))
    followed = np.bincount(channel_of[soon], minlength=len(channels.sources))

    found = np.flatnonzero(followed >= _FEWEST_FOLLOWED)
    clearness = followed[found] / np.sqrt(channels.messages[found])
    found = found[np.lexsort((-clearness, channels.targets[found]))]
    ranks = np.arange(len(found)) - channels.targets[found].searchsorted(channels.targets[found])
    return found[ranks < _MOST_CHANNELS]
