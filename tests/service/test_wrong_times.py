"""Wrong clocks, backfills and late reports, on a simulated clock."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from streamnet.ingest.dead_letters import DeadLetters
from streamnet.model.durations import DAY, HOUR, MINUTE, SECOND, parse_duration
from streamnet.service import admission
from streamnet.service.trouble import TroubleWatch
from streamnet.session.learner import LocalLearner
from streamnet.session.session import Session
from streamnet.settings import Settings
from streamnet.state.schema.session import SavedSource
from streamnet.timescale.choice import scale_before_events
from streamnet_connectors.live import Delivery, Partition, Poll, Rejected
from streamnet_connectors.records import Events

START = 20_000 * DAY


class InstantLearner(LocalLearner):
    """It is told what it has learnt."""

    events = 0


class Rig:
    """Admission with the default lateness and idle time. Each poll reads to the end."""

    def __init__(self, folder, partitions, lateness):
        self.now = START
        self._partitions = {str(number): Partition(True, 0) for number in range(partitions)}
        self._rules = admission.Rules(lateness, idle=10, max_nodes=10)
        self._letters = DeadLetters(folder, discreet=False)
        self._start(None)

    def _start(self, saved):
        settings = Settings(bin="1m", half_life="5m")
        session = Session(settings, saved, live=True)
        session.start(scale_before_events(settings), InstantLearner)
        self.ingest = session.ingest
        self.admission = admission.Admission(session, self._rules, self._letters)
        self._watch = TroubleWatch(self.admission)

    def restart(self):
        source = SavedSource(name="feed", position={}, reading={})
        self.admission.save_into(source)
        self._start(self.admission.session.checkpoint(source))
        self.admission.restore(source)

    def poll(self, *times, wait=1, rejected=0):
        """Deliver each partition's times, and then let `wait` seconds pass."""
        deliveries = []
        for number, some in enumerate(times):
            events = Events(np.array(some, np.int64), np.zeros(len(some), np.int32), ("a",))
            bad = [Rejected(0, "unreadable time", "", b"")] * rejected
            deliveries.append(Delivery(str(number), events, np.arange(len(some)), bad))
        self.admission.admit(Poll(deliveries, self._partitions))
        self.admission.session.learner.events = self.ingest.closed_events
        self.trouble = self._watch.check(self.now / SECOND)
        self.now += int(wait * SECOND)

    def drain(self):
        """Wait for every bin to close, and return the numbers used, late and rejected."""
        self.poll(wait=600)
        self.poll()
        outcomes = self.ingest.outcomes()
        return self.ingest.closed_events, outcomes["late"], outcomes["rejected"]


@pytest.fixture
def rig(tmp_path, monkeypatch):
    def make(partitions=1, lateness=5 * MINUTE):
        made = Rig(tmp_path, partitions, lateness)
        clock = SimpleNamespace(time_ns=lambda: made.now, monotonic=lambda: made.now / SECOND)
        monkeypatch.setattr(admission, "time", clock)
        return made

    return make


def backfill(days_ago=400):
    """12,447 times over 30 days."""
    days = np.sort(np.random.default_rng(0).uniform(0, 30, 12_447))
    return START + ((days - days_ago) * DAY).astype(np.int64)


@pytest.mark.parametrize("right_for", [0, 400])
def test_a_partition_whose_clock_is_a_day_slow_holds_nothing_back_and_is_named(rig, right_for):
    feed = rig(partitions=2)
    for second in range(1000):
        feed.poll([feed.now], [feed.now - DAY * (second >= right_for)])
    assert feed.now - feed.ingest.binner.open_from <= 6 * MINUTE + SECOND
    assert feed.trouble.slow_partitions == {"1": DAY}
    assert "partition 1 by 1d" in feed.trouble.faults["late"]
    assert "--lateness" not in feed.trouble.faults["late"]
    for _ in range(150):
        feed.poll([feed.now], [feed.now])
    assert feed.trouble.warnings == ()


def test_a_slow_clock_among_the_senders_of_one_partition_holds_nothing_back(rig):
    feed = rig()
    for _ in range(600):
        feed.poll([feed.now - DAY, feed.now])
    assert feed.now - feed.ingest.binner.open_from <= 6 * MINUTE + SECOND


def test_a_feed_whose_every_clock_is_slow_loses_nothing(rig):
    feed = rig(partitions=2)
    for _ in range(300):
        feed.poll([feed.now - 3 * HOUR], [feed.now - DAY])
    assert feed.drain() == (600, 0, 0)


@pytest.mark.parametrize(("batch", "wait"), [(20_000, 1), (735, 1), (50, 0.1)])
@pytest.mark.parametrize("place", [0, 2205])
def test_five_records_stamped_now_cost_a_backfill_nothing(rig, batch, wait, place):
    times = np.insert(backfill(), place + (batch == 735) * 10, [START] * 5)
    feed = rig()
    for first in range(0, len(times), batch):
        feed.poll(times[first : first + batch], wait=wait)
        if batch == 735:
            feed.restart()
    assert feed.drain() == (12_447, 0, 5)


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.parametrize("days_ago", [30, 400])
def test_a_backfill_and_the_live_events_beside_it_are_all_used(rig, partitions, days_ago):
    feed = rig(partitions)
    for number, part in enumerate(np.array_split(backfill(days_ago), 100)):
        live = [feed.now] * 5
        feed.poll(*([live, part] if partitions == 2 else [np.append(live, part)]))
        if number == 50:
            assert feed.ingest.closed_events > 6000
            feed.restart()
    for _ in range(400):
        feed.poll([feed.now])
    assert feed.ingest.closed_events >= 12_447
    assert feed.drain() == (12_447 + 500 + 400, 0, 0)


def test_a_backfill_beside_live_events_outlasts_a_pause_and_a_restart(rig):
    feed = rig()
    first, second = np.array_split(backfill(), 2)
    feed.poll(np.insert(first, range(100, 6000, 100), START))
    feed.restart()
    for _ in range(30):
        feed.poll()
    feed.poll(second[second > first[-1] + MINUTE])
    assert feed.drain()[1:] == (0, 0)


def report(feed, seed, pace):
    """Deliver 600 incidents of 200 days, each reported two days late on average."""
    rng = np.random.default_rng(seed)
    times = START + (rng.uniform(0, 200, 600) * DAY).astype(np.int64)
    reported = times + (rng.exponential(2, 600) * DAY).astype(np.int64)
    times = times[np.argsort(reported)]
    feed.now = START + 1000 * DAY
    if pace == "at once":
        feed.poll(times)
    elif pace == "dripped":
        for time in times:
            feed.poll([time], wait=0.1)
    else:
        feed.now = START
        for time, moment in zip(times, np.sort(reported), strict=True):
            feed.now = max(feed.now, int(moment) - SECOND)
            feed.poll()
            feed.poll([time])
    feed.now += 30 * DAY
    return feed.drain()


@pytest.mark.parametrize("pace", ["at once", "dripped", "live"])
@pytest.mark.parametrize("seed", range(2))
def test_late_reports_are_not_rejected_and_the_lateness_advised_keeps_them(rig, seed, pace):
    feed = rig()
    used, late, rejected = report(feed, seed, pace)
    assert (used + late, rejected) == (600, 0)
    (advice,) = re.findall(r"--lateness (\w+) would keep 99%", " ".join(feed.trouble.warnings))
    lateness = parse_duration(advice)
    assert lateness <= 1.6 * 2 * np.log(100) * DAY  # the delays' 99th percentile, and a margin
    feed = rig(lateness=lateness)
    assert report(feed, seed, pace)[0] >= 594
    assert feed.trouble.warnings == ()


def test_many_rejections_are_trouble_until_enough_good_records_have_come(rig):
    feed = rig()
    feed.poll([feed.now], rejected=9)
    assert not feed.trouble.faults
    feed.poll([feed.now], rejected=50, wait=3600)
    feed.poll()
    assert "unreadable time. Check --time" in feed.trouble.faults["rejected"]
    feed.poll([feed.now] * 200, wait=10)
    feed.poll()
    assert not feed.trouble.faults


def test_a_partition_whose_time_stands_still_in_an_open_bin_is_trouble(rig):
    feed = rig(partitions=2)
    for second in range(0, 700, 5):
        feed.poll([START - 90 * DAY + second * MINUTE], [START - 90 * DAY], wait=5)
    assert "partition 1 is behind" in feed.trouble.faults["not_learning"]
