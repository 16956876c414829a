"""The paper's examples, with fewer particles than the benchmark."""

from dataclasses import replace

import numpy as np
import pytest

from streamnet.learn.history import history_of
from streamnet.model.bins import Bins
from streamnet.model.rhythm import Rhythm
from streamnet_replay.bench import cox
from streamnet_replay.bench.experiment import Context, Figure, Table
from streamnet_replay.cox import Cox
from streamnet_replay.cox_em import ensemble_at, model_of


@pytest.mark.parametrize("seed", range(4))
def test_one_node_halves_its_error_and_its_band_covers(seed):
    trial = replace(cox.ONE_NODE, particles=200).trial(seed)
    assert trial.errors[-1] <= trial.errors[0] / 2
    assert 0.85 <= trial.coverage <= 0.95


def test_the_saturated_node_halves_its_error_and_its_band_covers_over_many_runs():
    trials = [replace(cox.LOGISTIC, particles=16).trial(seed) for seed in range(100)]
    assert all(trial.errors[-1] <= trial.errors[0] / 2 for trial in trials)
    assert 0.85 <= np.mean([trial.coverage for trial in trials]) <= 0.95


def test_a_logistic_node_below_its_ceiling_gets_a_band_that_covers():
    truth = Cox.logistic_lgcp(0, 0.5, 0.7, 0.1, 3, 60, 20)
    start = Cox.logistic_lgcp(0.5, 0.25, 0.35, 0.05, 1.5, 120, 40)
    trials = [cox.Example(truth, start, 2000, None, 100, 25).trial(seed) for seed in range(3)]
    for trial in trials:
        assert trial.fit.models[-1].logistic[0] == pytest.approx(60, rel=0.15)
    assert 0.85 <= np.mean([trial.coverage for trial in trials]) <= 0.95


def test_three_nodes_rank_the_true_edges_first():
    example = replace(cox.THREE_NODES, particles=100)
    assert sum(example.trial(seed).separated for seed in range(10)) >= 8


@pytest.mark.parametrize("example", [cox.ONE_NODE, cox.LOGISTIC, cox.THREE_NODES])
def test_the_papers_parameters_survive_the_change_of_units(example):
    bins = Bins.from_table(np.ones((5, len(example.truth.mu))), np.arange(5))
    history = history_of(bins, np.ones(5, bool), Rhythm.flat())
    ensemble = ensemble_at(history, example.truth, 8, np.random.default_rng(0))
    assert model_of(ensemble, example.start).vector() == pytest.approx(example.truth.vector())


@pytest.mark.parametrize("experiment", [cox.one_node, cox.logistic, cox.three_nodes])
def test_each_experiment_gives_tables_and_figures(experiment):
    assert {type(part) for part in experiment(Context(None, quick=True))} == {Table, Figure}
