from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from streamnet.ingest.recording import bin_events
from streamnet.model.durations import DAY, HOUR, MINUTE, SECOND
from streamnet.model.features import decay_for, half_life_for
from streamnet.settings import Settings
from streamnet.timescale.bin_width import resolution
from streamnet.timescale.choice import scale_for_feed, scale_for_table
from streamnet_connectors.records import Events, Feed
from streamnet_replay import scenarios


def planted(minutes, nodes, events_a_day, days, rhythm=None):
    rng = np.random.default_rng(0)
    scenario = scenarios.sparse_network(nodes, rng, events_a_day, rhythm)
    return replace(scenario, model=replace(scenario.model, decay=decay_for(minutes))).events(
        days, rng
    )


def tuned(events):
    return scale_for_feed(Feed.of(events), Settings())


@pytest.mark.parametrize("rhythm", [None, scenarios.office_hours()], ids=["flat", "office hours"])
@pytest.mark.parametrize(
    ("minutes", "events_a_day", "days"), [(2, 10, 60), (180, 3, 365), (7200, 0.3, 3650)]
)
def test_a_planted_half_life_is_found(minutes, events_a_day, days, rhythm):
    scale = tuned(planted(minutes, 10, events_a_day, days, rhythm))
    ratio = half_life_for(scale.decay) * scale.bin_ns / (minutes * MINUTE)
    print(ratio)
    assert 1 / 1.5 <= ratio <= 1.5


def drifting(seed, weight, half_life):
    """Five nodes whose rates wander over weeks. The first sets off the second."""
    rng = np.random.default_rng(seed)
    wander = signal.lfilter([0.2], [1, -0.95], rng.normal(size=(300, 5)), axis=0)
    cells = np.repeat(np.arange(wander.size), rng.poisson(12 * np.exp(wander)).ravel())
    times, nodes = (cells // 5 + rng.random(len(cells))) * DAY, cells % 5
    causes = np.repeat(times[nodes == 0], rng.poisson(weight, (nodes == 0).sum()))
    times = np.append(times, causes + rng.exponential(half_life / np.log(2), len(causes)))
    nodes = np.append(nodes, np.ones(len(causes), int)).astype(np.int32)
    return Events(times.astype(np.int64) // SECOND * SECOND, nodes, tuple("abcde"))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("minutes", [5, 30])
def test_a_quick_reaction_is_found_beside_drifting_backgrounds(seed, minutes):
    scale = tuned(drifting(seed, 0.25, minutes * MINUTE))
    ratio = half_life_for(scale.decay) * scale.bin_ns / (minutes * MINUTE)
    print(ratio)
    assert 1 / 2 <= ratio <= 2


def test_so_it_is_in_a_table_of_counts():
    table = bin_events(drifting(0, 0.25, 30 * MINUTE), 10 * MINUTE, False)
    scale = scale_for_table(table, Settings(counts=True))
    assert 3 / 2 <= half_life_for(scale.decay) <= 3 * 2


def test_a_drift_alone_does_not_pass_for_a_slow_reaction():
    assert "rule of thumb" in tuned(drifting(0, 0, MINUTE)).notes[0]


def test_a_feed_with_dates_only_gets_daily_bins():
    events = planted(7200, 10, 0.3, 3650)
    scale = tuned(replace(events, times=events.times // DAY * DAY))
    assert scale.bin_ns == DAY
    assert 5 / 1.5 <= half_life_for(scale.decay) <= 5 * 1.5


def test_a_feed_with_nothing_to_find_says_that_its_half_life_is_a_guess():
    scale = tuned(scenarios.independent(10).events(100, np.random.default_rng(0)))
    assert "rule of thumb" in scale.notes[0]


def test_local_midnights_are_dates_although_the_clocks_change():
    days = np.arange(700)
    assert resolution(days * DAY - HOUR * (days % 365 > 180)) == DAY
    assert resolution(days * 7 * MINUTE) == MINUTE
