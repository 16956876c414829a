import os
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamnet.cluster import messages as parcels
from streamnet.cluster.messages import BinMessage, MessageReceiver, records_of
from streamnet.cluster.shard_store import ShardStore
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.learn.window import LateEvents
from streamnet.model.bins import Bins
from streamnet.model.errors import SettingsError
from streamnet.state.schema.deployment import ShardCheckpoint

OURS, OTHER = "1" * 32, "2" * 32


def sent(count, deployment=OURS, follows=0):
    """The records of each parcel. Parcel n has the bin n."""
    records = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parcels, "RECORD_BYTES", 60)
        for number in range(1, count + 1):
            bins = Bins.from_table(np.ones((1, 3)), np.array([number]))
            packed = BinMessage(follows, [f"n{number}"], bins, LateEvents()).packed()
            records.append(records_of(deployment, number, packed))
            follows = zlib.crc32(packed)
    return records


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=4))
def test_each_parcel_is_handed_on_once_however_often_the_intake_starts_over(crashes):
    ours, topic = sent(6), [*sent(2, OTHER)[0], b""]
    flat = [record for records in ours for record in records]
    for back, length in crashes:
        reached = max((flat.index(record) + 1 for record in topic if record in flat), default=0)
        topic += flat[max(reached - back, 0) :][:length]
    receiver = MessageReceiver(OURS)
    found = filter(None, map(receiver.receive, topic + flat))
    assert [(p.names, p.bins.index.tolist()) for p in found] == [
        ([f"n{n}"], [n]) for n in range(1, 7)
    ]


def test_a_gap_is_noted_and_closes_when_the_missing_message_comes():
    receiver = MessageReceiver(OURS)
    first, second = sent(2)
    assert not any(map(receiver.receive, second))
    assert (receiver.beyond_gap, receiver.between_messages) == (2, False)
    found = filter(None, map(receiver.receive, first + second))
    assert [message.names for message in found] == [["n1"], ["n2"]]
    assert receiver.beyond_gap is None


def test_a_parcel_from_another_history_is_refused():
    with pytest.raises(SettingsError, match="does not follow"):
        list(map(MessageReceiver(OURS).receive, sent(1, follows=7)[0]))


def test_a_worker_that_was_presumed_dead_cannot_set_a_shard_back(tmp_path):
    owner, revenant = (
        ShardStore(tmp_path, 0, ShardCheckpoint),
        ShardStore(tmp_path, 0, ShardCheckpoint),
    )
    for store, number in ((owner, 9), (owner, 10), (revenant, 3), (revenant, 4)):
        store.put(
            ShardCheckpoint(
                deployment=OURS,
                number=number,
                checksum=0,
                offset=None,
                names=[],
                estimator=OnlineEstimator(Config(0.5)).saved(),
            )
        )
    assert (owner.numbers(), owner.latest().number) == ([10, 9], 10)
    (owner.path / "checkpoint-10.zip").write_bytes(b"damaged")
    assert owner.latest().number == 9


def test_a_file_that_is_replaced_under_the_same_number_is_seen_to_be_new(tmp_path):
    store = ShardStore(tmp_path, 0, ShardCheckpoint)
    estimator = OnlineEstimator(Config(0.5)).saved()
    state = ShardCheckpoint(
        deployment=OURS, number=7, checksum=0, offset=None, names=[], estimator=estimator
    )
    assert store.stamp() is None
    store.put(state)
    os.utime(store.path / "checkpoint-7.zip", (1000, 1000))
    assert store.stamp() == (7, 1000 * 10**9)
    store.put(state)
    assert store.stamp() > (7, 1000 * 10**9)
