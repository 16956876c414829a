"""The Knox table, against a count of all pairs and on feeds whose answer is known."""

import numpy as np
import polars as pl
import pytest
from pyproj import Geod

from streamnet.checks import knox
from streamnet.checks.knox import knox_table
from streamnet.model.durations import DAY, HOUR
from streamnet.model.places import EARTH_RADIUS


def city(size, seed=0, centre=(41.88, -87.63), across=0.03):
    """Incidents at random over 200 days, at addresses that are used about three times each."""
    rng = np.random.default_rng(seed)
    addresses = centre + across * (rng.random((size // 3, 2)) - 0.5)
    addresses[:, 1] = (addresses[:, 1] + 180) % 360 - 180
    return np.sort(rng.integers(0, 200, size)) * DAY, rng.choice(addresses, size)


def with_near_repeats(times, degrees):
    """Every fifth incident is followed by one about 50 m away, three days later."""
    times = np.append(times, times[::5] + 3 * DAY)
    degrees = np.vstack((degrees, degrees[::5] + np.array([0.00045, 0])))
    order = np.argsort(times, kind="stable")
    return times[order], degrees[order]


def every_pair(times, degrees, table):
    """Count all pairs, with a last row and column for those beyond the table's bands."""
    first, second = np.triu_indices(len(times), 1)
    sphere = Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)
    metres = sphere.inv(*degrees[first].T[::-1], *degrees[second].T[::-1])[2]
    counts = np.zeros((len(table.metres) + 1, len(table.lags) + 1), int)
    bands = table.metres.searchsorted(metres), table.lags.searchsorted(times[second] - times[first])
    np.add.at(counts, bands, 1)
    return counts


@pytest.mark.parametrize("centre", [(41.88, -87.63), (-16.8, 180.0), (78.2, 15.6)])
@pytest.mark.parametrize("hours", [1, 24])
def test_the_counts_are_those_of_comparing_every_pair(centre, hours):
    times, degrees = city(600, centre=centre)
    times = np.sort(times + np.arange(600) * hours % 24 * HOUR)
    table = knox_table(times, degrees)
    counts = every_pair(times, degrees, table)
    assert counts[:-1, :-1].sum() > 1000
    assert table.observed.tolist() == counts[:-1, :-1].tolist()
    by_margins = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    np.testing.assert_allclose(table.expected, by_margins[:-1, :-1])


def test_planted_near_repeats_mark_their_own_band_and_the_test_is_seeded():
    incidents = with_near_repeats(*city(900))
    table = knox_table(*incidents)
    assert np.argwhere(table.significant).tolist() == [[1, 1]]
    assert (table.metres[1], table.lags[1]) == (100, 7 * DAY)
    assert table.p_values[1, 1] == 1 / (table.shuffles + 1)
    assert knox_table(*incidents).p_values.tolist() == table.p_values.tolist()


def test_p_values_are_even_when_times_have_no_tie_to_places():
    tables = [knox_table(*city(450, seed)) for seed in range(10)]
    p_values = np.array([table.p_values for table in tables])
    assert 0.01 < (p_values <= 0.05).mean() < 0.09
    assert sum(table.significant.any() for table in tables) <= 1


def test_a_large_feed_is_counted_in_full_and_tested_on_a_sample(monkeypatch):
    incidents = with_near_repeats(*city(3000, across=0.06))
    whole = knox_table(*incidents)
    monkeypatch.setattr(knox, "_MOST_TEST_WORK", 25_000_000)
    monkeypatch.setattr(knox, "_MOST_MARGIN_WORK", 100_000)
    sampled = knox_table(*incidents)
    assert sampled.tested < 0.6 * sampled.incidents
    assert sampled.observed.tolist() == whole.observed.tolist()
    assert sampled.significant[1, 1]
    np.testing.assert_allclose(sampled.expected, whole.expected, rtol=0.25)


def test_incidents_at_one_time_and_place_give_a_table_with_nothing_marked():
    table = knox_table(np.zeros(4, np.int64), np.full((4, 2), 50.0))
    assert (table.observed[0, 0], table.observed.sum()) == (6, 6)
    assert not table.significant.any()


def test_chicagos_burglaries_lose_their_near_repeats_when_dates_are_shuffled(real_feed):
    rows = pl.read_csv(real_feed("chicago_burglaries_2016.csv"), try_parse_dates=True)
    times = np.sort(rows["date"].cast(pl.Int64).to_numpy()) * DAY
    degrees = np.random.default_rng(0).permutation(rows["lat", "lon"].to_numpy())
    assert not knox_table(times, degrees).significant.any()
