"""What a run with no time scale claims, on feeds whose truth is known."""

import numpy as np
import polars as pl
import pytest

import streamnet
from streamnet_replay import confounded
from streamnet_replay.bench import answers


def rng(seed=100):
    """Not one of the benchmarks' seeds."""
    return np.random.default_rng(seed)


@pytest.mark.parametrize("kind", ["own hours", "own waves", "cohorts", "wandering teams"])
def test_teams_with_their_own_backgrounds_show_no_influence(kind):
    found = answers.claims(answers.run_on(confounded.WITHOUT_INFLUENCE[kind](rng())))
    assert found["significant"] == 0
    assert found["triggered"] <= 0.10


@pytest.mark.parametrize("kind", ["nightly jobs", "breaking news"])
def test_habits_and_shocks_that_all_share_show_no_edge(kind):
    found = answers.claims(answers.run_on(confounded.WITHOUT_INFLUENCE[kind](rng())))
    assert found["significant"] == 0


def test_teams_that_share_busy_spells_are_said_to_have_a_shared_cause():
    found = answers.claims(answers.run_on(confounded.busy_spells(rng())))
    assert found["one-way"] <= 10
    assert found["shared cause"]


def test_edges_of_every_kind_of_delay_are_found_with_their_delays():
    events, truth = confounded.mixed_delays(rng())
    scores = answers.delay_scores(answers.run_on(events).edges, truth)
    assert len(scores) == 3
    assert scores["found"].min() >= 0.85
    assert scores["found"].mean() >= 0.90
    assert scores["false"].max() <= 0.07
    assert scores["within_2x"].min() >= 0.90


def test_the_papers_model_gives_every_edge_the_half_life_as_its_delay():
    events, _ = confounded.mixed_delays(rng(), nodes=12, days=200)
    edges = answers.run_on(events, half_life="5m", model="paper").edges
    assert edges["significant"].any()
    assert edges["delay_seconds"].to_numpy() == pytest.approx(300)


def test_six_clear_conversations_count():
    draw = rng()
    month = 30 * 86400
    openings = draw.uniform(0, month, 6)
    rows = [(time, f"n{node}") for node in range(20) for time in draw.uniform(0, month, 40)]
    for opening in openings:
        turns = opening + draw.uniform(20, 90, 4).cumsum()
        rows += zip(turns, ["ann", "bob"] * 2, strict=True)
    frame = pl.DataFrame(rows, ["time", "node"], orient="row")
    edges = streamnet.run(frame, time="time", node="node").edges.filter("significant")
    assert ("ann", "bob") in edges["source", "target"].rows()
    assert set(edges["source"]) <= {"ann", "bob"}


def test_looking_again_and_again_seldom_finds_an_edge_in_noise():
    def ever_claims(seed):
        online = streamnet.Filter(half_life=3)
        for counts in np.split(rng(seed).poisson(0.02, (20_000, 8)), 20):
            online.update(counts)
            if online.network().to_frame()["significant"].any():
                return True
        return False

    assert sum(map(ever_claims, range(20))) <= 1


def test_text_messages_show_who_answers_whom(real_feed):
    scores = answers.known_scores(real_feed(answers.SMS))
    assert scores["significant"] >= 150
    assert scores["real"] >= 0.93 * scores["significant"]
    assert scores["P@100"] >= 0.97


def test_one_way_edges_tell_synapses_from_shared_input(real_feed):
    assert answers.known_scores(real_feed(answers.SPIKES))["F1 one-way"] >= 0.85


def test_alarms_show_their_causes(real_feed):
    assert answers.known_scores(real_feed(answers.ALARMS))["F1"] >= 0.50


@pytest.mark.parametrize("estimate", [streamnet.run, streamnet.fit])
def test_burglaries_with_shuffled_dates_fail_the_prediction_check(real_feed, estimate):
    rows = pl.read_csv(real_feed("chicago_burglaries_2016.csv"))
    shuffled = rows.with_columns(pl.col("date").shuffle(seed=0))
    places = {"lat": "lat", "lon": "lon", "grid": "250m", "within": "400m"}
    checks = estimate(shuffled, time="date", **places).summary["fit_check"]
    assert not next(check["ok"] for check in checks if check["check"] == "prediction")


def test_em_finds_one_edge_among_backgrounds_that_drift():
    scores = answers.drift_scores(confounded.drifting_counts(rng()))
    assert scores["edge"] == pytest.approx(0.5, abs=0.12)
    assert scores["largest other"] <= 0.2


def test_em_chooses_a_half_life_for_more_nodes_than_it_tries():
    counts = np.hstack([confounded.drifting_counts(rng(seed), bins=2000) for seed in range(3)])
    weights = streamnet.fit(counts, "em", all_edges=True).network.to_matrix()
    assert weights[[0, 3, 6], [1, 4, 7]].mean() == pytest.approx(0.5, abs=0.12)
