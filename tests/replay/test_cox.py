import numpy as np
import pytest

from streamnet.model.errors import SettingsError
from streamnet_replay.cox import Cox


def test_the_state_has_the_moments_of_its_autoregression():
    x = Cox.lgcp(0.5, 2.0, 1.5, 0, 1).simulate(20_000, np.random.default_rng(0)).state[:, 0]
    assert x.mean() == pytest.approx(0.5, abs=0.06)
    assert x.var() == pytest.approx(1.5**2 * 0.1 / (1 - 0.8**2), rel=0.06)
    assert np.corrcoef(x[1:], x[:-1])[0, 1] == pytest.approx(0.8, abs=0.02)


def test_the_mean_count_is_the_background_over_one_less_the_branching_ratio():
    counts = Cox.lgcp(1, 1, 0, 2, 4).simulate(20_000, np.random.default_rng(0)).counts
    assert counts.mean() == pytest.approx(0.1 * np.e / (1 - 2 / 4), rel=0.06)


def test_an_event_raises_only_its_target_from_the_next_bin_on():
    model = Cox.network(2, 1, 0, [[0, 0], [3, 0]], 5)
    counts, expected, _ = model.simulate(30, np.random.default_rng(0))
    trace = np.convolve(counts[:, 0], np.append(0, 0.5 ** np.arange(30)))[:30]
    assert expected[:, 0] == pytest.approx(0.1 * np.exp(2))
    assert expected[:, 1] == pytest.approx(0.1 * (np.exp(2) + 3 * trace))


def test_diffusion_sums_over_the_other_nodes():
    model = Cox.network(0.5, 5, 0, np.zeros((3, 3)), 9, eta=0.1)
    state = model.simulate(2, np.random.default_rng(0), start=2).state
    assert state[1] == pytest.approx((0.9 * 2 + 0.1 * 4) * 0.5 + 0.25)


def test_the_logistic_intensity_rises_to_its_ceiling_and_no_further():
    model = Cox.logistic_lgcp(0.5, 0.5, 0.25, 9, 0.5, 12, 4)
    expected = model.simulate(200, np.random.default_rng(0), start=1).expected
    assert expected[0] == pytest.approx(1.2 / (1 + 4 * np.exp(-np.e)))
    assert expected.max() == pytest.approx(1.2)


def test_a_seed_fixes_the_sample():
    model = Cox.lgcp(1.5, 0.5, 2.5, 0.5, 1.5)
    a, b, c = (model.simulate(100, np.random.default_rng(seed)).counts for seed in (1, 1, 2))
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_an_explosive_model_is_stopped():
    with pytest.raises(SettingsError, match="Lower alpha"):
        Cox.lgcp(3, 1, 0, 20, 1).simulate(1000, np.random.default_rng(0))


@pytest.mark.parametrize(("alpha", "omega2", "blamed"), [(-1, 1, "alpha"), (1, 11, "omega2")])
def test_impossible_parameters_are_refused(alpha, omega2, blamed):
    with pytest.raises(SettingsError, match=blamed):
        Cox.lgcp(0, 1, 1, alpha, omega2)
