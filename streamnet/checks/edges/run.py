"""Runs the tests over a shard's targets."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from streamnet.checks.edges.channel_screen import promising_channels
from streamnet.checks.edges.fitting import fit_and_test
from streamnet.checks.edges.results import PairTests, SelfTests
from streamnet.checks.edges.screen import MOST_SCREENED
from streamnet.checks.edges.window import RecentBins
from streamnet.model.arrays import Ints, Nodes, runs
from streamnet.model.delays import Lags
from streamnet.model.deliveries import Channels
from streamnet.model.kernels import usable_threads
from streamnet.model.slots import Allowed

# The events and the targets of one call, so that threads share the work and Ctrl-C is heard.
_EVENTS_AT_A_TIME = 1 << 15
_TARGETS_AT_A_TIME = 1 << 12


def run_tests(
    window: RecentBins,
    lags: Lags,
    targets: Ints,
    listed: tuple[Ints, Ints],
    allowed: Allowed | None,
    threads: int,
    channels: Channels | None = None,
) -> tuple[PairTests, SelfTests]:
    """Test the `listed` (sources, targets), and any other allowed pair that the screen finds.

    A target's results depend on no other target, nor on the number of threads. With
    `channels`, which must be the window's, a source acts through its messages to the target alone.
    """
    nodes = len(window.node_events)
    if channels:
        chosen = np.union1d(channels.find(*listed), promising_channels(window, channels))
        chosen = chosen[chosen < len(channels.sources)]
        listed = nodes + chosen, channels.targets[chosen]
        allowed = None
    always = _by_target(*listed, nodes)
    none = np.zeros(0, np.int64)
    permitted = _by_target(*allowed(0, nodes), nodes) if allowed else (none, none)
    lag_count = len(lags.means)
    self_tests = SelfTests(
        evidence=np.zeros(len(targets)),
        events=np.zeros(len(targets)),
        gains=np.zeros((len(targets), lag_count)),
    )

    def test(rows: tuple[int, int]) -> PairTests:
        part = slice(*rows)
        some = targets[part]
        room = int((always[0][some + 1] - always[0][some]).sum()) + MOST_SCREENED * len(some)
        tested = PairTests.zeros(room, lag_count)
        own = SelfTests._make(array[part] for array in self_tests)
        fit_and_test(window, lags, some, always, permitted, tested, own)
        return tested.take(tested.alone > 0)

    work = np.cumsum(window.node_events[targets] / _EVENTS_AT_A_TIME + 1 / _TARGETS_AT_A_TIME)
    pool = ThreadPoolExecutor(threads)
    each = pool.map if usable_threads(threads) > 1 else map
    try:
        parts = list(each(test, runs(np.diff(np.floor(work), prepend=0) > 0)))
    finally:
        pool.shutdown(cancel_futures=True)
    pairs = PairTests.join(parts)
    if channels:
        pairs = pairs._replace(sources=channels.sources[pairs.sources - nodes])
    return pairs, self_tests


def _by_target(sources: Ints | Nodes, targets: Ints | Nodes, nodes: int) -> tuple[Ints, Ints]:
    """Return (starts, sources), in which target t has `sources[starts[t]:starts[t + 1]]`."""
    order = np.lexsort((sources, targets))
    starts = np.append(0, np.cumsum(np.bincount(targets, minlength=nodes)))
    return starts, sources[order].astype(np.int64)
