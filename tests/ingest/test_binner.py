from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from helpers import events_of
from streamnet.ingest.binner import Binner
from streamnet.model.durations import MINUTE


def cells(binner, bins):
    keys = zip(bins.index[bins.cell_bins()], (binner.names[n] for n in bins.nodes), strict=True)
    return dict(zip(keys, bins.counts, strict=True))


@given(
    st.lists(st.tuples(st.integers(-200, 200), st.sampled_from("abcd")), min_size=1),
    st.booleans(),
)
def test_bins_count_the_events_of_each_minute_since_the_epoch(pairs, dedupe):
    binner = Binner(MINUTE, dedupe)
    binner.add(events_of(*pairs))
    counted = set(pairs) if dedupe else pairs
    assert cells(binner, binner.close()) == Counter((time // 60, name) for time, name in counted)


def test_nodes_are_numbered_by_first_bin_and_then_by_name():
    binner = Binner(MINUTE, False)
    binner.add(events_of((130, "a"), (5, "z"), (50, "m"), (200, "z")))
    assert binner.close().known.tolist() == [2, 3, 3]
    assert binner.names == ["m", "z", "a"]


def test_an_event_for_a_closed_bin_is_handed_back():
    binner = Binner(MINUTE, False)
    binner.add(events_of((10, "a"), (70, "a")))
    assert cells(binner, binner.close(before=1)) == {(0, "a"): 1}
    late = binner.add(events_of((20, "b"), (80, "a")))
    np.testing.assert_array_equal(late.times, [20e9])
    assert cells(binner, binner.close()) == {(1, "a"): 2}
