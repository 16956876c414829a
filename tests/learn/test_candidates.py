"""Allowed edges, and the shares of the targets that workers hold."""

import json
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamnet
from helpers import FIVE_MINUTES, FORMS, fingerprint, read_table
from streamnet.ingest.recording import bin_events
from streamnet.learn import shards
from streamnet.learn.candidates import ListedEdges, NearbyEdges
from streamnet.learn.config import Config, RefitSchedule
from streamnet.learn.estimator import OnlineEstimator, result_of
from streamnet.model.durations import MINUTE
from streamnet.model.places import Places
from streamnet.model.slots import Shard
from streamnet.results.shard_summary import ShardSummary
from streamnet.state.checkpoint import read_checkpoint, write_checkpoint
from streamnet.state.schema.estimator import SavedEstimator
from streamnet_replay import scenarios

RNG = np.random.default_rng(0)
SCENARIO = scenarios.sparse_network(12, RNG, 60)
EVENTS = SCENARIO.events(10, RNG)
# The nodes join one by one over the first days.
RECORDING = bin_events(
    EVENTS.take(EVENTS.times > scenarios.START + EVENTS.nodes.astype(int) * 700 * MINUTE),
    MINUTE,
    False,
)
TRUE_PAIRS = SCENARIO.truth()["source", "target"]
CHAIN = np.array([[0.2, 0.5, 0], [0, 0, 0.4], [0.2, 0, 0.1]])
COUNTS = streamnet.simulate([0.02] * 3, CHAIN, 20_000, decay=0.5, seed=0)


def estimate(how, counts=COUNTS, **options):
    if how in FORMS:
        online = streamnet.Filter(decay=0.5, form=how, initial_weight=0.1, **options)
        online.update(counts)
        return online.network(all_edges=True)
    method, _, scope = how.partition(" ")
    options |= {"fit_decay": scope or "no", "all_edges": True}
    return streamnet.fit(counts, method, decay=0.5, **options).network


@pytest.mark.parametrize("how", [*FORMS, "mm", "mm pair", "em"])
def test_every_edge_that_is_not_listed_is_exactly_zero(how):
    matrix = estimate(how, candidates=[(0, 1), (1, 2), (2, 1), ("absent", 0)]).to_matrix()
    assert [matrix[0, 2], matrix[1, 0], matrix[2, 0]] == [0, 0, 0]
    np.testing.assert_allclose([matrix[0, 1], matrix[1, 2]], [0.5, 0.4], atol=0.12)


@pytest.mark.parametrize("how", [*FORMS, "mm"])
def test_a_target_is_estimated_as_if_only_its_sources_existed(how):
    counts = COUNTS.astype(float)
    counts[np.random.default_rng(0).random(counts.shape) < 0.05] = np.nan
    restricted = estimate(how, counts, candidates=[(0, 2), (0, 1)], model="paper").to_matrix()
    alone = estimate(how, counts[:, [0, 2]], model="paper").to_matrix()
    np.testing.assert_allclose(restricted[[0, 2], 2], alone[:, 1], rtol=1e-4)


def learnt(config, batch, tmp_path=None):
    """With a folder, it is saved and restored after each batch."""
    estimator = OnlineEstimator(config)
    for first in range(0, len(RECORDING.bins), batch):
        estimator.feed(RECORDING.bins[first : first + batch])
        estimator.stop()
        if tmp_path:
            write_checkpoint(tmp_path / "state", estimator.saved())
            estimator = OnlineEstimator(config)
            estimator.restore(read_checkpoint(tmp_path / "state", SavedEstimator))
    return estimator


@pytest.mark.parametrize(
    ("form", "restricted", "method"),
    [
        ("full", True, "mm"),
        ("diagonal", True, "mm"),
        ("full", False, "mm"),
        ("diagonal", True, "em"),
    ],
)
def test_workers_threads_batches_and_restarts_change_no_bit(form, restricted, method, tmp_path):
    allowed = (
        ListedEdges.of(TRUE_PAIRS[:25]).over(RECORDING.input_summary.names) if restricted else None
    )
    refits = RefitSchedule(3000 if method == "mm" else 9000, 9000, method)
    config = Config(FIVE_MINUTES, MINUTE, form=form, memory=20_000, refits=refits, allowed=allowed)
    whole = learnt(config, 10**6)
    assert whole.refit_log.nodes_replaced
    parts = [
        learnt(replace(config, share=Shard(at, 3), shards=1 + at), 1500, tmp_path).summary(True)
        for at in range(3)
    ]
    merged, single = (
        result_of(d, RECORDING.input_summary, config)
        for d in (ShardSummary.merge(parts), whole.summary(True))
    )
    assert fingerprint(merged) == fingerprint(single)
    assert all(merged.tables[name].equals(table) for name, table in single.tables.items())


def test_a_network_that_outgrows_double_precision_keeps_its_estimates(monkeypatch, tmp_path):
    config = Config(FIVE_MINUTES, MINUTE, form="diagonal")
    monkeypatch.setattr("streamnet.learn.plan.MOST_CELLS", 256)  # the plan sees only a few nodes
    double = learnt(config, 10**6).result(RECORDING.input_summary, True)
    monkeypatch.setattr(shards, "MOST_DOUBLE_NODES", 9)
    whole, batched = learnt(config, 10**6), learnt(replace(config, shards=3), 333, tmp_path)
    assert whole.filter_loop.shards.single
    single = whole.result(RECORDING.input_summary, True)
    assert fingerprint(batched.result(RECORDING.input_summary, True)) == fingerprint(single)
    np.testing.assert_allclose(single.network.to_matrix(), double.network.to_matrix(), rtol=1e-3)
    assert single.log_likelihood == pytest.approx(double.log_likelihood, rel=1e-5)


@given(st.integers(0, 1000), st.sampled_from([(0, 179.9), (89.9, 0), (-40, -70)]))
def test_nearby_pairs_are_those_within_the_haversine_distance(seed, centre):
    degrees = centre + np.random.default_rng(seed).uniform(-0.1, 0.1, (12, 2)) * [1, 3]
    degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
    places, names, found = Places(list("abcdefghijkl"), degrees), ["nowhere"], []
    allowed = NearbyEdges(15_000, places).over(names)
    for more in ("abc", "d", "efghijkl"):
        old = len(names)
        names += more
        found += zip(*allowed(old, len(names)), strict=True)

    def metres(a, b):
        (lat, lon), (other_lat, other_lon) = np.radians(degrees[[a - 1, b - 1]])
        across = np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
        return 2 * 6_371_008.8 * np.arcsin(np.sqrt(np.sin((lat - other_lat) / 2) ** 2 + across))

    assert sorted(found) == [
        pair for pair in permutations(range(1, 13), 2) if metres(*pair) < 15_000
    ]


@pytest.fixture
def run(command, tmp_path):
    scenarios.events_frame(EVENTS).write_csv(tmp_path / "feed.csv")

    def run(*flags, verb="run"):
        flags = *flags, "--half-life", "5m", "--bin", "1m", "--all-edges", "--out", tmp_path
        outcome = command("streamnet", verb, tmp_path / "feed.csv", *flags)
        if outcome.status:
            return outcome.err
        return set(read_table(tmp_path / "edges.csv")["source", "target"].rows())

    return run


@pytest.mark.parametrize(
    "text",
    [
        "source,target\nn01,n02\nn03,n02\nn03,n02\nn04,n04\n",
        "\ufeffweight;To;From\r\n1; n02 ;n01\r\n\r\n1;n02;n03\r\n",
        "n01 n02\nn03 n02",
        '"n01" "n02" "n03"\n"n01" 0 1 0\n"n02" 0 0 0\n"n03" 0 1 1\n',
        ",n01,n02,n03\nn01,,1,\nn02,,,\nn03,,1,\n",
    ],
)
@pytest.mark.parametrize("verb", ["run", "fit"])
def test_lists_and_matrices_name_the_allowed_edges(run, tmp_path, text, verb):
    (tmp_path / "list").write_text(text)
    assert run("--candidates", tmp_path / "list", verb=verb) == {("n01", "n02"), ("n03", "n02")}
    notes = json.loads((tmp_path / "summary.json").read_text())["notes"]
    assert any(note.startswith("2 edges are allowed. 9 of the 12 nodes") for note in notes)


def test_places_allow_the_edges_within_a_distance(run, tmp_path):
    places = "Longitude,node,lat\n-0.1,n01,51.5\n-0.1,n02,51.51\n-0.1,n03,51.6\n0,n04,0\n0,n05,0\n"
    (tmp_path / "places.csv").write_text(places)
    flags = "--places", tmp_path / "places.csv", "--within"
    assert run(*flags, "1.2km") == {("n01", "n02"), ("n02", "n01")}
    assert run(*flags, "1.1km") == set()
    assert "not a distance" in run(*flags, "far")
    (tmp_path / "places.csv").write_text(places + "3,n06,95\n")
    assert 'line 7: "95" is not a latitude' in run(*flags, "1km")


def test_a_state_keeps_its_allowed_edges_and_refuses_others(run, tmp_path):
    TRUE_PAIRS.write_csv(tmp_path / "list.csv")
    flags = "--state", tmp_path / "state", "--pseudonymise", "key"
    first = run(*flags, "--candidates", tmp_path / "list.csv")
    assert (len(first), run(*flags)) == (len(TRUE_PAIRS), first)
    TRUE_PAIRS[1:].write_csv(tmp_path / "list.csv")
    assert "other allowed edges" in run(*flags, "--candidates", tmp_path / "list.csv")
