"""Own hours, against feeds whose teams' shifts are known."""

import numpy as np
import pytest

from streamnet.learn.config import Config
from streamnet.learn.history import fit_calendar
from streamnet.model.bins import Bins
from streamnet.model.durations import MINUTE
from streamnet.model.hours import fit_hours

MONDAY = 4 * 1440 + 2800 * 7 * 1440  # in minutes since the epoch
CONFIG = Config(decay=0.9, bin_ns=MINUTE)


def shifts(starts, hours, workdays=7):
    """Return who is at work, as [team, half hour of the week]."""
    since = (np.arange(336) - 2 * np.array(starts)[:, None]) % 336
    return (since % 48 < 2 * hours) & (since // 48 < workdays)


def feed(at_work, events, weeks, seed):
    """Return minute bins, in which node i has `events[i]` events in the hours `at_work[i]`."""
    rng = np.random.default_rng(seed)
    slots = np.concatenate(
        [rng.choice(np.flatnonzero(row), n) for row, n in zip(at_work, events, strict=True)]
    )
    index = MONDAY + 30 * (slots + 336 * rng.integers(weeks, size=len(slots)))
    index += rng.integers(30, size=len(slots))
    nodes = np.repeat(np.arange(len(events), dtype=np.int32), events)
    order = np.lexsort((nodes, index))
    return Bins.from_cells(index[order], nodes[order], np.ones_like(index), len(events))


def by_half_hour(hours):
    levels = hours.mixes @ hours.shapes
    return np.tile(levels, 336 // levels.shape[1])


@pytest.mark.parametrize(
    ("starts", "length", "workdays"),
    [((0, 8, 16), 9, 5), ((6, 14, 22), 8, 7), (range(0, 24, 3), 9, 5), (range(0, 20, 2), 4, 7)],
)
def test_each_team_gets_its_own_shift(starts, length, workdays):
    at_work = np.repeat(shifts(starts, length, workdays), 8, axis=0)
    history = fit_calendar(feed(at_work, [2000] * len(at_work), 12, seed=1), CONFIG).history
    hours = fit_hours(history)
    truth = at_work / at_work.mean(axis=1, keepdims=True)
    misplaced = np.abs(by_half_hour(hours) - truth).mean(axis=1) / 2
    assert misplaced.max() < 0.06
    assert (by_half_hour(hours) * ~at_work).mean(axis=1).max() < 0.02
    np.testing.assert_allclose(hours.mixes.sum(axis=1), 1)
    np.testing.assert_allclose(hours.shapes.mean(axis=1), 1, rtol=0.03)
    assert hours.shapes.min() > 0


@pytest.mark.parametrize("seed", range(3))
def test_nodes_with_the_same_hours_keep_the_one_rhythm(seed):
    at_work = np.repeat(shifts([9], 8, 5), 30, axis=0)
    history = fit_calendar(feed(at_work, range(10, 3010, 100), 12, seed), CONFIG).history
    np.testing.assert_array_equal(fit_hours(history).shapes, [history.rhythm.levels])


def test_a_quiet_node_keeps_some_of_the_feeds_hours():
    at_work = np.repeat(shifts([0, 12], 8), 10, axis=0)
    history = fit_calendar(feed(at_work, [1] + [1000] * 19, 8, seed=2), CONFIG).history
    off_shift = (by_half_hour(fit_hours(history)) * ~at_work).mean(axis=1)
    assert off_shift[0] > 0.1 > 5 * off_shift[1]


def test_shifts_that_cancel_in_the_total_still_get_a_season():
    bins = feed(np.repeat(shifts([6, 14, 22], 8), 5, axis=0), [500] * 15, 8, seed=3)
    assert fit_calendar(bins, CONFIG).season in ("day", "week")
    assert fit_calendar(bins, Config(decay=0.9, bin_ns=MINUTE, model="paper")).season == "none"
