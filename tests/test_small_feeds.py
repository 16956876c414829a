"""A small feed is learnt without compiled kernels, and gets the answer that those would give."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import streamnet
from streamnet.learn.plan import SMALL_CELLS
from streamnet_replay import correspondence, scenarios

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WITHOUT_NUMBA = """
import sys, streamnet
result = streamnet.run(sys.argv[1], out=sys.argv[2])
print(result.summary["events"], "numba" in sys.modules)
"""


def mail(seed, size):
    rng = np.random.default_rng(seed)
    return correspondence.small_firm(20, rng).messages(rng).head(size)


def test_a_few_hundred_events_need_no_numba(tmp_path):
    events = scenarios.office().events(10, np.random.default_rng(0))
    scenarios.events_frame(events).head(400).write_csv(tmp_path / "feed.csv")
    command = sys.executable, "-c", WITHOUT_NUMBA, tmp_path / "feed.csv", tmp_path / "out"
    assert subprocess.check_output(command).split() == [b"400", b"False"]


@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    size=st.integers(2, 600),
    more=st.sampled_from([{}, {"to": "recipient"}, {"half_life": "5m", "memory": "2d"}]),
)
def test_interpreted_kernels_give_what_compiled_ones_do(seed, size, more):
    interpreted = streamnet.run(mail(seed, size), node="sender", **more)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("streamnet.learn.plan.SMALL_CELLS", 0)
        compiled = streamnet.run(mail(seed, size), node="sender", **more)
    for table, keys in (("edges", ["source", "target"]), ("nodes", "node"), ("forecast", "node")):
        frames = (getattr(result, table).sort(keys) for result in (interpreted, compiled))
        assert_frame_equal(*frames, rel_tol=1e-5)
    assert interpreted.summary["decay"] == compiled.summary["decay"]


@pytest.mark.parametrize("size", [500, SMALL_CELLS + 50])
def test_neither_restarts_nor_shards_change_a_bit_on_either_side_of_the_limit(size, state):
    rows = mail(0, size).unique("time", keep="first", maintain_order=True)
    scale = {"node": "sender", "bin": "1s", "half_life": "5m"}
    streamnet.run(rows.head(300), state=state, **scale)
    resumed = streamnet.run(rows.slice(300), state=state, shards=3, **scale)
    assert len(resumed.edges)
    assert_frame_equal(resumed.edges, streamnet.run(rows, **scale).edges, check_exact=True)
