from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamnet.fits.ensemble import EMOptions, fit_em
from streamnet.fits.mm import MMOptions, fit_mm
from streamnet.learn.history import history_of
from streamnet.model.bins import Bins
from streamnet.model.durations import HOUR
from streamnet.model.errors import SettingsError
from streamnet.model.estimates import TargetEstimates
from streamnet.model.network import build_network
from streamnet.model.rhythm import Cycle, Rhythm
from streamnet_replay.cox import Cox

DECAY = 0.8  # ω2 = 2, so a weight is α / 2
FLAT = Rhythm.flat()
LINKS = ["lgcp", "logistic"]


def history_from(counts, rhythm=FLAT):
    bins = Bins.from_table(np.asarray(counts, float), np.arange(len(counts)))
    return history_of(bins, np.ones(len(bins), bool), rhythm)


def both_fits(history, **options):
    start = fit_mm(history, DECAY, MMOptions())
    return start, fit_em(history, start, EMOptions(**options))


def drifting(bins, seed, nodes=2):
    """Only node 0 sets off node 1, with weight 0.75. The drift's half-life is 346 bins."""
    alpha = np.zeros((nodes, nodes))
    alpha[1, 0] = 1.5
    return Cox.network(1, 0.02, 0.2, alpha, 2).simulate(bins, np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(3))
def test_it_tells_drift_from_triggering_where_mm_cannot(seed):
    sample = drifting(20_000, seed)
    mm, em = both_fits(history_from(sample.counts))
    assert mm.value[0, 1] > 0.5
    assert em.value[:, 1:] == pytest.approx(np.array([[0, 0], [0.75, 0]]), abs=0.1)
    assert em.log_likelihood > mm.log_likelihood + 100
    assert em.converged
    assert em.parameters["drift_spread"] == pytest.approx([1, 1], abs=0.3)
    assert np.abs(np.log2(em.parameters["drift_half_life"] / 346)).max() < 1

    bands = {name: column[em.bands["node"] == 1] for name, column in em.bands.items()}
    truth = np.add.reduceat(0.1 * np.exp(sample.state[:, 1]), bands["first_bin"]) / bands["bins"]
    assert np.mean((bands["background_low"] < truth) & (truth < bands["background_high"])) > 0.8

    events = sample.counts.sum(axis=0)
    network = build_network("ab", events, em.decay, [TargetEstimates.of(em.posterior(), events)])
    source, target, _, low, high, *_ = network.to_frame().row(0)
    assert (source, target) == ("a", "b")
    assert 0.03 < high - low < 0.2


@pytest.mark.parametrize("link", LINKS)
def test_without_drift_it_keeps_the_real_triggering(link):
    model = Cox.network(1, 1, 0, [[0.8, 0], [1, 0]], 2)
    counts = model.simulate(10_000, np.random.default_rng(0)).counts
    _, em = both_fits(history_from(counts), link=link, most_steps=200, max_iterations=15)
    assert em.value[:, 1:] == pytest.approx(np.array([[0.4, 0], [0.5, 0]]), abs=0.08)
    assert em.parameters["background"] == pytest.approx(0.1 * np.e, rel=0.15)
    assert em.parameters["triggered_share"][0] == pytest.approx(0.4, abs=0.08)


def test_a_group_finds_diffusion_only_where_there_is_some():
    found = []
    for eta in (0.0, 0.2):
        model = Cox.network(3, 0.5, 0.8, np.zeros((2, 2)), 2, eta)
        counts = model.simulate(2000, np.random.default_rng(0)).counts
        found.append(both_fits(history_from(counts), group=(0, 1))[1].parameters["diffusion"])
    assert found[0].max() < 0.03
    assert found[1].min() > 0.1


def test_the_shared_rhythm_is_not_taken_for_drift():
    rhythm = Rhythm(Cycle("day", HOUR), np.repeat([0.2, 1.8], 24))
    counts = np.random.default_rng(0).poisson(2 * rhythm.at(np.arange(1500)))[:, None]
    _, em = both_fits(history_from(counts, rhythm))
    assert em.parameters["drift_spread"][0] < 0.2
    assert em.bands["background"] == pytest.approx(2 * rhythm.at(np.arange(1500)), rel=0.25)


@pytest.mark.parametrize("link", LINKS)
def test_outages_missing_cells_and_time_before_joining_are_not_silence(link):
    counts = np.random.default_rng(0).poisson(3.0, (900, 3)).astype(float)
    counts[:600, 2], counts[1::2, 1] = 0, np.nan
    index = np.arange(900) + 5000 * (np.arange(900) >= 300)
    bins = Bins.from_table(counts, index)
    bins = replace(bins, known=np.where(np.arange(900) < 600, 2, 3).astype(np.int32))
    _, em = both_fits(history_of(bins, np.arange(900) != 300, FLAT), link=link, max_iterations=12)
    node, watched = em.bands["node"], em.bands["bins"]
    assert np.bincount(node, watched).tolist() == [900, 450, 300]
    assert np.array_equal(np.bincount(node, em.bands["events"]), np.nansum(counts, axis=0))
    expected = np.bincount(node, watched * em.bands["intensity"])
    assert expected == pytest.approx(np.nansum(counts, axis=0), rel=0.03)


@pytest.mark.parametrize("link", LINKS)
def test_the_seed_fixes_every_bit_whatever_the_threads(link):
    history = history_from(drifting(500, 0, nodes=5).counts)

    def bits(**options):
        _, em = both_fits(history, link=link, group=(3, 1), max_iterations=4, **options)
        found = em.value, em.deviation, em.credit, *em.parameters.values(), *em.bands.values()
        return em.log_likelihood, [array.tobytes() for array in found]

    assert bits(threads=1) == bits(threads=3) != bits(seed=1)


def test_a_fit_cut_short_says_so_and_progress_counts_nodes():
    history, heard = history_from(drifting(300, 0, nodes=4).counts), []
    start = fit_mm(history, DECAY, MMOptions())
    em = fit_em(history, start, EMOptions(group=(0, 2), max_iterations=2), heard.append)
    assert heard == [2, 3, 4]
    assert not em.converged
    assert "had not settled for 4 of 4 nodes" in em.notes[0]


def test_bands_merge_blocks_to_stay_within_their_bound(monkeypatch):
    monkeypatch.setattr("streamnet.fits.ensemble.fit.MOST_ROWS", 40)
    counts = drifting(500, 0).counts
    _, em = both_fits(history_from(counts), max_iterations=1)
    assert len(em.bands["node"]) <= 40
    assert (em.bands["bins"].sum(), em.bands["events"].sum()) == (1000, counts.sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory_limit": 1000}, "MiB of memory"),
        ({"particles": 10**9}, "fewer particles"),
        ({"particles": 1}, "particles is 1"),
        ({"link": "probit"}, "lgcp or logistic"),
        ({"group": (0,)}, "two or more"),
        ({"group": (0, 0)}, "named once"),
        ({"group": (0, 7)}, "number 7"),
        ({"group": (0, 2)}, "no events"),
    ],
)
def test_an_impossible_request_is_refused(options, message):
    with pytest.raises(SettingsError, match=message):
        both_fits(history_from([[1, 2, 0], [3, 0, 0], [0, 1, 0]]), **options)


def test_the_logistic_link_refuses_a_long_sparse_feed():
    bins = Bins.from_table(np.ones((2, 2)), np.array([0, 10**8]))
    with pytest.raises(SettingsError, match="wider bins"):
        both_fits(history_of(bins, np.ones(2, bool), FLAT), link="logistic")


CELLS = st.sampled_from([0, 0, 0, 1, 1, 3, 5000, np.nan])
TABLES = arrays(float, st.tuples(st.integers(1, 25), st.integers(1, 3)), elements=CELLS)


@settings(max_examples=60)
@given(TABLES.filter(lambda table: np.nansum(table) > 0), st.sampled_from(LINKS))
def test_any_table_gives_finite_figures_that_account_for_every_event(table, link):
    _, em = both_fits(history_from(table), link=link, max_iterations=7, particles=16)
    assert np.isfinite(em.log_likelihood)
    for array in (em.value, em.deviation, em.credit, *em.bands.values()):
        assert (np.isfinite(array) & (array >= -1e-9)).all()
    assert em.credit.sum(axis=1) == pytest.approx(np.nansum(table, axis=0))
    assert (em.bands["intensity_low"] <= em.bands["intensity_high"]).all()
