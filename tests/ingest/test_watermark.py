import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamnet.ingest import ingest as intake
from streamnet.ingest.watermark import Arrivals, Watermark
from streamnet.model.durations import DAY, MINUTE
from streamnet_connectors.records import Events

NOW = 1000 * DAY
minutes = st.lists(st.sampled_from([0, 1, 3, 40, 300, 3000]), min_size=1, max_size=40)


def arrivals(times):
    events = Events(np.array(times) * MINUTE, np.zeros(len(times), np.int32), ("a",))
    return Arrivals(events, np.arange(len(times)))


def vetted(times, batch):
    """The offsets that are accepted, and those rejected, with a restart after each batch."""
    watermark, parts = Watermark(MINUTE, 5 * MINUTE, 1), []
    for first in range(0, len(times), batch):
        parts.append(watermark.vet("p", arrivals(times).take(slice(first, first + batch)), NOW, 0))
        saved, watermark = watermark.saved(), Watermark(MINUTE, 5 * MINUTE, 1)
        watermark.restore(saved)
    parts += filter(None, [watermark.release("p", NOW)])
    return [[at for part in parts for at in part[side].offsets.tolist()] for side in (0, 1)]


@given(minutes, st.integers(1, 7))
def test_times_in_order_are_all_accepted_however_far_they_leap(gaps, batch):
    assert vetted(np.cumsum(gaps), batch) == [list(range(len(gaps))), []]


@given(minutes, st.integers(1, 7))
def test_each_record_gets_one_verdict_whatever_the_batching(times, batch):
    accepted, rejected = vetted(times, batch)
    assert sorted(accepted + rejected) == list(range(len(times)))
    assert [accepted, rejected] == vetted(times, len(times))


@given(st.lists(st.tuples(st.sampled_from([0, 2, 90, 10**5]), st.integers(1, 30)), max_size=20))
def test_runs_of_times_ahead_get_the_same_verdicts_across_batches_and_restarts(runs):
    leads = [lead for lead, length in [(0, 1), *runs] for _ in range(length)]
    times = np.arange(len(leads)) + leads
    accepted, rejected = vetted(times, len(times))
    assert sorted(accepted + rejected) == list(range(len(times)))
    assert vetted(times, 7) == [accepted, rejected]


@pytest.mark.parametrize("place", [0, 1, 200])
@pytest.mark.parametrize("strays", [1, 5, 19])
def test_a_few_times_far_ahead_are_rejected_wherever_they_come(place, strays):
    times = np.insert(np.arange(400), place, [NOW // MINUTE] * strays)
    assert vetted(times, 3)[1] == list(range(place, place + strays))


def test_bins_keep_closing_though_a_partition_begins_with_a_stuck_clock_among_its_senders():
    times = 10**6 + np.arange(3000)
    times[::50] = 0
    watermark = Watermark(MINUTE, 5 * MINUTE, 1)
    _, rejected = watermark.vet("p", arrivals(times), NOW, 0)
    assert (watermark.close_before({"p"}, NOW), len(rejected.events)) == (times[-1] - 5, 0)


def test_a_bin_closes_once_the_slowest_active_partition_is_past_its_end_and_the_lateness():
    watermark = Watermark(MINUTE, 5 * MINUTE, 1)
    for partition, times in (("slow", [10, 11, 12, 20]), ("fast", [10, 11, 12, 50])):
        watermark.vet(partition, arrivals(times), NOW, 0)
        watermark.settle(partition, NOW, 1)
    closing = [
        watermark.close_before(active, NOW) for active in ({"slow", "fast"}, {"fast"}, set())
    ]
    assert closing == [15, 45, 51]


@given(st.lists(st.lists(st.integers(0, 12), max_size=1), max_size=60))
def test_ids_are_remembered_within_the_horizon_and_no_further(batches):
    horizon, intake.ID_HORIZON = intake.ID_HORIZON, 5
    try:
        ids, remembered = intake.RecentIds(), []
        for batch in batches:
            new = [id == 0 or id not in remembered[-5:] for id in batch]
            assert ids.fresh(np.array(batch, np.uint64)).tolist() == new
            remembered += [id for id, is_new in zip(batch, new, strict=True) if id and is_new]
        assert ids.oldest_first().tolist() == remembered[-5:]
    finally:
        intake.ID_HORIZON = horizon
