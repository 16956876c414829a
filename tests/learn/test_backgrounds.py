"""Nodes' own backgrounds, in the filters and the fits, against feeds whose rates are known."""

import numpy as np
import pytest
from scipy import stats

from helpers import FORMS, fingerprint
from streamnet import Filter, fit, simulate
from streamnet.fits.background import with_background
from streamnet.ingest.input_summary import InputSummary
from streamnet.learn.config import Config, RefitSchedule
from streamnet.learn.estimator import OnlineEstimator
from streamnet.learn.history import fit_calendar
from streamnet.model.bins import Bins
from streamnet.model.durations import DAY, HOUR
from streamnet_replay import scenarios

HOURS = np.arange(24 * 400)
NAMES = InputSummary(tuple("abcdefgh"))


def shifts_and_waves(seed):
    """Return the rates and counts [hour, node] of two shifts, each with a slow wave of its own."""
    at_work = np.column_stack([HOURS % 24 < 12, HOURS % 24 >= 12])
    waves = 1 + 0.8 * np.sin(2 * np.pi * HOURS[:, None] / (24 * np.array([45, 70])))
    rates = np.repeat(2 * at_work * waves + 0.01, 4, axis=1)
    return rates, np.random.default_rng(seed).poisson(rates).astype(float)


@pytest.mark.parametrize("form", FORMS)
def test_the_filter_takes_shifts_and_waves_for_background(form):
    rates, counts = shifts_and_waves(seed=11)
    wide, paper = (Filter(half_life=1, bin="1h", form=form, model=m) for m in ("wide", "paper"))
    for online in (wide, paper):
        online.update(counts[:-24])
    assert wide.network().triggered_share < 0.15 < 0.5 < paper.network().triggered_share
    assert np.abs(wide.forecast(24) - rates[-24:]).sum() < 0.25 * rates[-24:].sum()
    best = stats.poisson.logpmf(counts, rates)[:-24].sum()
    assert 0 < best - wide.log_likelihood < (best - paper.log_likelihood) / 4


def test_the_fit_takes_shifts_and_waves_for_background():
    rates, counts = shifts_and_waves(seed=12)
    network = fit(counts, half_life=1, bin="1h").network
    assert network.triggered_share < 0.15
    np.testing.assert_allclose(network.nodes_frame()["baseline"].mean(), rates.mean(), rtol=0.15)


def test_a_feed_of_the_papers_model_gets_the_papers_model():
    model = scenarios.nine_nodes().model
    counts = simulate(model.baseline, model.weights.toarray(), 8000, decay=model.decay, seed=13)
    wide, paper = (Filter(decay=model.decay, model=name) for name in ("wide", "paper"))
    for online in (wide, paper):
        online.update(counts)
    np.testing.assert_array_equal(wide.network().to_matrix(), paper.network().to_matrix())


@pytest.mark.parametrize("swing", [0, 0.4])
def test_a_yearly_wave_is_found_beside_the_week_and_a_trend_is_none(swing):
    days = np.arange(6 * 365)
    wave = 1 + swing * np.sin(2 * np.pi * days / 365.25)
    rates = 10 * (1 + (days % 7 < 2)) * wave * np.exp(-days / 3000)
    counts = np.random.default_rng(14).poisson(rates[:, None], (len(days), 3)).astype(float)
    found = fit_calendar(Bins.from_table(counts, days), Config(0.5, DAY, tabular=True))
    assert found.season == "week"
    fitted = with_background(found.history, 0.5).background.wave.at(days)
    assert np.abs(fitted - wave).mean() < (0.04 if swing else 1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_shards_batches_and_restarts_change_no_bit_under_own_backgrounds(form):
    _, counts = shifts_and_waves(seed=15)
    counts = np.vstack((counts, counts))[:15_000]
    counts[:3000, 7] = 0
    hours, nodes = np.nonzero(counts)
    bins = Bins.from_cells(hours, nodes.astype(np.int32), counts[hours, nodes].astype(int), 7)

    def learnt(shards, batch):
        refits = RefitSchedule(every=4000, window=3000)
        config = Config(0.5, HOUR, form=form, memory=5000, refits=refits, shards=shards)
        estimator = OnlineEstimator(config)
        for first in range(0, len(bins), batch):
            saved = estimator.saved()
            estimator.stop()
            estimator = OnlineEstimator(config)
            estimator.restore(saved)
            estimator.feed(bins[first : first + batch])
        background = estimator.filter_loop.shards.tracker.background
        assert background.has_levels
        assert len(background.shapes) > 1
        assert len(bins.nodes) > 2 * 16_384 + 1000  # so the backgrounds were renewed
        return fingerprint(estimator.result(NAMES, True))

    assert learnt(shards=1, batch=len(bins)) == learnt(shards=3, batch=701)
