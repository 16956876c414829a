from functools import cache

import numpy as np
import pytest

import streamnet
from helpers import FORMS, fingerprint
from streamnet.model.bins import Bins
from streamnet.state.checkpoint import read_checkpoint, write_checkpoint
from streamnet.state.schema.estimator import SavedEstimator
from streamnet.stream import refit_job
from streamnet.stream.config import Config, Refits
from streamnet.stream.pipeline import Pipeline
from streamnet.stream.result import Ledger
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
    return Pipeline(Config(DECAY, tabular=True, refits=refits, **config))


def as_bins(counts):
    return Bins.from_table(counts.astype(float), np.arange(len(counts)))


def result_of(pipeline):
    pipeline.stop()
    return pipeline.result(Ledger(tuple(map(str, range(pipeline.learner.shards.nodes)))), True)


SMALL = as_bins(dense(12, 3000)[0])


@cache
def reference(form, refits=Refits(400, 1500)):  # noqa: B008
    pipeline = pipeline_for(refits, form=form, shards=1)
    pipeline.feed(SMALL)
    assert (pipeline.refit_log.nodes_replaced > 0) == (refits is not None)
    return fingerprint(result_of(pipeline))


def test_refits_bring_dense_counts_close_to_a_batch_fit():
    counts, weights = dense(200, 5000)
    batch = streamnet.fit(counts, decay=DECAY, all_edges=True).network.to_matrix()
    pipeline = pipeline_for(Refits(1000, 5000))
    pipeline.feed(as_bins(counts))
    online = result_of(pipeline).network.to_matrix()
    print(relative_error(online, weights), relative_error(batch, weights))
    assert relative_error(online, weights) <= 1.25 * relative_error(batch, weights)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("batch", "shards"), [(37, (1, 1)), (450, (5, 2))])
def test_batches_restarts_and_shards_change_no_bit(form, batch, shards, tmp_path):
    pipeline = pipeline_for(Refits(400, 1500), form=form)
    for turn, first in enumerate(range(0, len(SMALL), batch)):
        pipeline.feed(SMALL[first : first + batch], wait=False)
        write_checkpoint(tmp_path / "state", pipeline.saved())
        pipeline.stop()
        pipeline = pipeline_for(Refits(400, 1500), form=form, shards=shards[turn % 2])
        pipeline.restore(read_checkpoint(tmp_path / "state", SavedEstimator))
    pipeline.feed(SMALL[:0])
    assert fingerprint(result_of(pipeline)) == reference(form)


@pytest.mark.parametrize("form", FORMS)
def test_a_refit_that_fails_leaves_the_filter_as_it_was(form, monkeypatch):
    monkeypatch.setattr(refit_job, "checked_mm", lambda *_, **__: np.linalg.inv(np.zeros((1, 1))))
    pipeline = pipeline_for(Refits(400, 1500), form=form)
    pipeline.feed(SMALL)
    result = result_of(pipeline)
    assert fingerprint(result) == reference(form, None)
    assert (pipeline.refit_log.failed, pipeline.refit_log.succeeded) == (6, 0)
    assert result.warnings == ("6 of 6 refits failed. See the log.",)


def test_a_refit_that_predicts_worse_replaces_nothing():
    pipeline = pipeline_for(Refits(1000, 5), form="full")
    pipeline.feed(SMALL)
    assert (pipeline.refit_log.succeeded, pipeline.refit_log.nodes_replaced) == (2, 0)


def test_the_next_refit_sees_late_events():
    counts = streamnet.simulate([0.5, 0.5], [[0, 0.8], [0, 0]], 4000, decay=DECAY, seed=0)
    on_time = counts.copy()
    on_time[:2900, 1] = 0
    baselines = []
    for late in (np.zeros(0, int), np.repeat(np.arange(2900), counts[:2900, 1])):
        pipeline = pipeline_for(Refits(3000, 3000), form="diagonal")
        pipeline.feed(as_bins(on_time)[:2900])
        pipeline.late.add(late, np.ones_like(late))
        pipeline.feed(as_bins(counts)[2900:])
        pipeline.feed(Bins.from_table(np.zeros((1, 2)), np.array([4500])))
        nodes = result_of(pipeline).network.nodes_frame()
        baselines.append(nodes.filter(node="1")["baseline"].item())
    assert baselines[0] < 0.35
    assert baselines[1] == pytest.approx(0.5, abs=0.1)
