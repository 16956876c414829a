import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from streamnet import simulate
from streamnet.model.arrays import with_room
from streamnet.model.errors import SettingsError
from streamnet.model.hawkes import Hawkes, spectral_radius
from streamnet.model.rhythm import Rhythm

WEIGHTS = np.array([[0.2, 0.5, 0], [0, 0, 0.4], [0.1, 0, 0]])
BASELINE = np.array([0.5, 0.1, 0.2])


def test_simulated_counts_are_poisson_about_the_models_intensity():
    counts = simulate(BASELINE, WEIGHTS, 200_000, decay=0.6, seed=0)
    traces = np.zeros(counts.shape)
    for k in range(1, len(counts)):
        traces[k] = 0.6 * traces[k - 1] + counts[k - 1]
    features = np.column_stack((np.ones(len(counts)), 0.4 * traces))
    terms = np.linalg.lstsq(features, counts)[0]
    np.testing.assert_allclose(terms, np.vstack((BASELINE, WEIGHTS)), atol=0.015)
    np.testing.assert_allclose((counts - features @ terms).var(0), counts.mean(0), rtol=0.02)


def test_a_seed_fixes_the_simulation():
    first, again, other = (simulate(BASELINE, WEIGHTS, 500, decay=0.5, seed=s) for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize(
    ("baseline", "weights", "cause"),
    [
        ([1], [[1.2]], "spectral radius"),
        ([-1], [[0]], "baseline"),
        ([1], [[np.nan]], "weights"),
        ([1, 1], [[0]], "shape"),
        ([1e12], [[0]], "limit"),
    ],
)
def test_an_impossible_simulation_is_refused(baseline, weights, cause):
    with pytest.raises(SettingsError, match=cause):
        simulate(baseline, weights, 100, decay=0.5)


@given(st.integers(1, 25), st.floats(0.02, 1), st.integers(0, 1000))
def test_spectral_radius_matches_lapack(nodes, density, seed):
    weights = sparse.random_array((nodes, nodes), density=density, format="csr", rng=seed)
    expected = np.abs(np.linalg.eigvals(weights.toarray())).max()
    assert spectral_radius(weights) == pytest.approx(expected, abs=1e-5)


def test_a_cycle_of_stored_zeros_has_a_spectral_radius_of_zero():
    assert spectral_radius(0 * sparse.csr_array(WEIGHTS)) == 0


def test_a_forecast_decays_to_the_stationary_mean():
    model = Hawkes(BASELINE, sparse.csr_array(WEIGHTS), 0.5, Rhythm.flat())
    forecast = model.forecast(np.array([40.0, 0, 0]), 0, 200)
    np.testing.assert_allclose(forecast[0], BASELINE + 20 * WEIGHTS[0])
    np.testing.assert_allclose(forecast[-1], BASELINE @ np.linalg.inv(np.eye(3) - WEIGHTS))


def test_an_unstable_forecast_warns_and_stays_bounded():
    model = Hawkes(np.ones(1), sparse.csr_array([[2.0]]), 0.5, Rhythm.flat())
    with pytest.warns(UserWarning, match="unstable"):
        assert model.forecast(np.ones(1), 0, 5000).max() < 1000


def test_growing_by_one_node_at_a_time_rarely_copies():
    array, copied = np.zeros((0, 0)), 0
    for nodes in range(1, 1001):
        roomy = with_room(array, nodes, nodes)
        copied += array.size * (roomy is not array)
        array = roomy
        array[nodes - 1, 0] = nodes
    assert copied < 3 * 1000**2
    assert array[:1000, 0].tolist() == list(range(1, 1001))
