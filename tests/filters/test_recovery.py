"""The filters find planted networks."""

import numpy as np
import pytest

from helpers import FORMS, learn, subset
from streamnet import Filter, simulate
from streamnet.model.durations import DAY
from streamnet_replay import scenarios
from streamnet_replay.scores import average_precision, ranked_pairs, relative_error


@pytest.mark.parametrize(("bins", "most_error"), [(2_000, 0.22), (20_000, 0.09)])
def test_the_papers_nine_nodes_are_recovered_with_honest_intervals(bins, most_error):
    model = scenarios.nine_nodes().model
    truth, errors, covered = model.weights.toarray(), [], []
    for seed in range(5):
        online = Filter(decay=model.decay)
        online.update(simulate(model.baseline, truth, bins, decay=model.decay, seed=seed))
        errors.append(relative_error(online.network().to_matrix(), truth))
        for source, target, _, low, high, _ in (
            online.network(all_edges=True).to_frame()[:, :6].rows()
        ):
            if planted := truth[int(source), int(target)]:
                covered.append(low <= planted <= high)
    assert np.median(errors) <= most_error
    assert np.mean(covered) >= 0.88


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_network_of_200_nodes_is_ranked_almost_perfectly(seed):
    rng = np.random.default_rng(seed)
    scenario = scenarios.sparse_network(200, rng)
    result = learn(scenario.events(90, rng))
    truth = set(ranked_pairs(scenario.truth()))
    assert result.method == "diagonal"
    assert average_precision(ranked_pairs(result.network.to_frame()), truth) >= 0.98


def test_shared_office_hours_are_not_taken_for_influence():
    events = scenarios.independent(50).events(365, np.random.default_rng(0))
    result = learn(events)
    assert result.season == "week"
    assert result.network.triggered_share <= 0.10
    assert result.network.spectral_radius <= 0.25
    assert learn(events, season="none", model="paper").network.spectral_radius > 0.5


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(3))
def test_a_switched_edge_is_followed_within_three_memory_half_lives(form, seed):
    before, after = np.zeros((2, 5, 5))
    before[0, 1] = after[2, 3] = 0.5
    memory, rng = 10_000, np.random.default_rng(seed)
    online = Filter(decay=0.5, memory=memory, form=form)
    online.update(simulate(np.full(5, 0.02), before, 10 * memory, decay=0.5, seed=rng))
    np.testing.assert_allclose(online.network().to_matrix(), before, atol=0.1)
    online.update(simulate(np.full(5, 0.02), after, 3 * memory, decay=0.5, seed=rng))
    np.testing.assert_allclose(online.network().to_matrix(), after, atol=0.125)


@pytest.mark.parametrize("form", FORMS)
def test_a_node_that_joins_late_gets_its_full_weight(form):
    scenario = scenarios.office()
    events = scenario.events(365, np.random.default_rng(0))
    joiner = scenario.names.index("assistant@office.example")
    absent = (events.nodes == joiner) & (events.times < scenarios.START + 270 * DAY)
    network = learn(subset(events, ~absent), form=form).network
    weights = {row[:2]: row[2] for row in network.to_frame().rows()}
    assert weights["director@office.example", scenario.names[joiner]] == pytest.approx(0.6, abs=0.1)
