from functools import cache

import numpy as np
import pytest

import streamnet
from helpers import FORMS, fingerprint
from streamnet.ingest.input_summary import InputSummary
from streamnet.learn import refit_job
from streamnet.learn.config import Config, RefitSchedule
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.bins import Bins
from streamnet.state.checkpoint import read_checkpoint, write_checkpoint
from streamnet.state.schema.estimator import SavedEstimator
from streamnet_replay.scores import relative_error

DECAY = 0.175


def dense(nodes, bins):
    """Each node has three sources, and a few events a bin."""
    rng = np.random.default_rng(0)
    chosen = rng.permuted(np.tile(np.arange(nodes) < 3, (nodes, 1)), axis=1).T
    weights = chosen * rng.uniform(0.1, 0.3, (nodes, nodes))
    return streamnet.simulate(
        rng.uniform(0.3, 3, nodes), weights, bins, decay=DECAY, seed=1
    ), weights


def pipeline_for(refits, **config):
    return OnlineEstimator(Config(DECAY, tabular=True, refits=refits, **config))


def as_bins(counts):
    return Bins.from_table(counts.astype(float), np.arange(len(counts)))


def result_of(estimator):
    estimator.stop()
    return estimator.result(
        InputSummary(tuple(map(str, range(estimator.filter_loop.shards.nodes)))), True
    )


SMALL = as_bins(dense(12, 3000)[0])


@cache
def reference(form, refits=RefitSchedule(400, 1500)):  # noqa: B008
    estimator = pipeline_for(refits, form=form, shards=1)
    estimator.feed(SMALL)
    assert (estimator.refit_log.nodes_replaced > 0) == (refits is not None)
    return fingerprint(result_of(estimator))


def test_refits_bring_dense_counts_close_to_a_batch_fit():
    counts, weights = dense(200, 5000)
    batch = streamnet.fit(counts, decay=DECAY, all_edges=True).network.to_matrix()
    estimator = pipeline_for(RefitSchedule(1000, 5000))
    estimator.feed(as_bins(counts))
    online = result_of(estimator).network.to_matrix()
    print(relative_error(online, weights), relative_error(batch, weights))
    assert relative_error(online, weights) <= 1.25 * relative_error(batch, weights)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("batch", "shards"), [(37, (1, 1)), (450, (5, 2))])
def test_batches_restarts_and_shards_change_no_bit(form, batch, shards, tmp_path):
    estimator = pipeline_for(RefitSchedule(400, 1500), form=form)
    for turn, first in enumerate(range(0, len(SMALL), batch)):
        estimator.feed(SMALL[first : first + batch], wait=False)
        write_checkpoint(tmp_path / "state", estimator.saved())
        estimator.stop()
        estimator = pipeline_for(RefitSchedule(400, 1500), form=form, shards=shards[turn % 2])
        estimator.restore(read_checkpoint(tmp_path / "state", SavedEstimator))
    estimator.feed(SMALL[:0])
    assert fingerprint(result_of(estimator)) == reference(form)


@pytest.mark.parametrize("form", FORMS)
def test_a_refit_that_fails_leaves_the_filter_as_it_was(form, monkeypatch):
    monkeypatch.setattr(refit_job, "checked_mm", lambda *_, **__: np.linalg.inv(np.zeros((1, 1))))
    estimator = pipeline_for(RefitSchedule(400, 1500), form=form)
    estimator.feed(SMALL)
    result = result_of(estimator)
    assert fingerprint(result) == reference(form, None)
    assert (estimator.refit_log.failed, estimator.refit_log.succeeded) == (6, 0)
    assert result.warnings == ("6 of 6 refits failed. See the log.",)


def test_a_refit_that_predicts_worse_replaces_nothing():
    estimator = pipeline_for(RefitSchedule(1000, 5), form="full")
    estimator.feed(SMALL)
    assert (estimator.refit_log.succeeded, estimator.refit_log.nodes_replaced) == (2, 0)


def test_the_next_refit_sees_late_events():
    counts = streamnet.simulate([0.5, 0.5], [[0, 0.8], [0, 0]], 4000, decay=DECAY, seed=0)
    on_time = counts.copy()
    on_time[:2900, 1] = 0
    baselines = []
    for late in (np.zeros(0, int), np.repeat(np.arange(2900), counts[:2900, 1])):
        estimator = pipeline_for(RefitSchedule(3000, 3000), form="diagonal")
        estimator.feed(as_bins(on_time)[:2900])
        estimator.late.add(late, np.ones_like(late))
        estimator.feed(as_bins(counts)[2900:])
        estimator.feed(Bins.from_table(np.zeros((1, 2)), np.array([4500])))
        nodes = result_of(estimator).network.nodes_frame()
        baselines.append(nodes.filter(node="1")["baseline"].item())
    assert baselines[0] < 0.35
    assert baselines[1] == pytest.approx(0.5, abs=0.1)
