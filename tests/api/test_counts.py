import doctest
import inspect
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import streamnet
import streamnet.api
from helpers import FORMS
from streamnet import Filter, fit, simulate
from streamnet.model.errors import SettingsError
from streamnet_connectors.errors import InputError

COUNTS = simulate([0.02, 0.01], [[0, 0.6], [0, 0]], 50_000, half_life=2, seed=0)
COLUMNS = {"A": COUNTS[:, 0], "B": COUNTS[:, 1]}
SAME_THING = "decay", "half_life"
ROOT = Path(__file__).parents[2]


def learnt(counts, **settings):
    online = Filter(**{"half_life": 2} | settings)
    online.update(counts)
    return online


@pytest.mark.parametrize("form", FORMS)
def test_when_only_a_sets_off_b_every_view_says_so(form):
    network = learnt(COLUMNS, form=form).network()
    assert network.to_frame().row(0)[:3] == ("A", "B", pytest.approx(0.6, abs=0.1))
    assert network.nodes_frame()["node"][0] == "A"
    np.testing.assert_allclose(network.to_matrix(), [[0, 0.6], [0, 0]], atol=0.1)
    assert network.to_networkx().edges["A", "B"]["weight"] == network.to_matrix()[0, 1]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, lambda _: COUNTS.tolist()])
def test_frames_and_lists_give_what_arrays_give(make):
    assert learnt(make(COLUMNS)).log_likelihood == learnt(COUNTS).log_likelihood


@pytest.mark.parametrize("form", FORMS)
def test_row_by_row_equals_all_at_once(form):
    online = Filter(half_life=2, form=form)
    for row in COUNTS[:700]:
        online.update(row)
    whole = learnt(COUNTS[:700], form=form)
    assert (
        online.network(all_edges=True).to_frame().equals(whole.network(all_edges=True).to_frame())
    )
    assert (online.forecast(3) == whole.forecast(3)).all()


def test_durations_equal_their_number_of_bins():
    timed = learnt(COUNTS, half_life="2m", bin=timedelta(minutes=1), memory="1d", season="none")
    assert (
        timed.log_likelihood == learnt(COUNTS, memory=1440, bin="1m", season="none").log_likelihood
    )


def test_start_places_the_rhythm():
    hours = (6 + np.arange(24 * 40)) % 24
    counts = np.random.default_rng(0).poisson(np.where(hours == 12, 20, 1))[:, None]
    online = learnt(counts, bin="1h", start=datetime(2024, 1, 1, 6), season="day")
    assert online._estimator.filter_loop.calendar.rhythm.levels.argmax() // 2 == 12
    assert online.forecast(24).argmax() == 6


@pytest.mark.parametrize("form", FORMS)
def test_a_missing_count_is_not_a_zero(form):
    counts = np.random.default_rng(0).poisson([0.05, 0.05], (40_000, 2)).astype(float)
    counts[10_000:30_000, 1] = np.nan
    np.testing.assert_allclose(learnt(counts, form=form).forecast(50)[-1], 0.05, rtol=0.15)


@pytest.mark.parametrize("form", FORMS)
def test_after_a_burst_the_forecast_starts_high_and_decays(form):
    online = learnt(COLUMNS, form=form)
    online.update({"A": 50, "B": 0})
    forecast = online.forecast(40)[:, 1]
    assert forecast[0] == pytest.approx(0.01 + 0.6 * 50 * (1 - 2**-0.5), rel=0.2)
    assert (np.diff(forecast) < 0).all()
    assert forecast[-1] == pytest.approx(0.022, abs=0.005)


@pytest.mark.parametrize("form", FORMS)
def test_a_node_with_no_events_influences_no_one(form):
    network = learnt(COLUMNS | {"C": np.zeros(len(COUNTS))}, form=form).network(all_edges=True)
    assert not network.to_matrix()[2].any()
    assert network.nodes_frame().filter(node="C")["influence"].item() == 0


def test_the_true_decay_predicts_best():
    counts = simulate([0.3, 0.2], [[0.3, 0.4], [0.2, 0]], 20_000, decay=0.5, seed=0)
    scores = {d: learnt(counts, half_life=None, decay=d).log_likelihood for d in (0.2, 0.5, 0.8)}
    assert max(scores, key=scores.get) == 0.5


@given(
    arrays.arrays(
        float,
        st.tuples(st.integers(1, 30), st.integers(1, 4)),
        elements=st.sampled_from([0, 0, 1, 2, 50, 1e6, 1e12, np.nan]),
    ),
    st.sampled_from(FORMS),
    st.sampled_from([1e-6, 0.5, 0.999999]),
    st.sampled_from([None, 3]),
)
def test_any_counts_give_finite_ordered_results(counts, form, decay, memory):
    online = learnt(counts, half_life=None, decay=decay, form=form, memory=memory)
    network = online.network(all_edges=True)
    edges = network.to_frame()
    assert np.isfinite(edges[:, 2:6].to_numpy()).all()
    assert (edges["low"] <= edges["high"]).all()
    assert 0 <= network.triggered_share <= 1
    assert np.isfinite(online.log_likelihood)
    assert np.isfinite(online.forecast()).all()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        *(({"decay": decay}, "decay") for decay in (-1, 0, 1, float("nan"))),
        ({}, "half_life or decay is required"),
        ({"half_life": 1, "decay": 0.5}, "not both"),
        ({"half_life": 0}, "half-life"),
        ({"half_life": "soon"}, "not a duration"),
        ({"half_life": 1, "bin": "1d", "season": "day"}, "too long"),
        ({"half_life": 1, "timezone": "Mars/Olympus"}, "timezone"),
        ({"half_life": 1, "form": "diagonal", "drift": 1e-5}, "drift"),
        ({"half_life": 1, "shards": 0}, "shards"),
    ],
)
def test_an_impossible_setting_is_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Filter(**settings)


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([[1, -1]], "column 2 is -1"),
        ([[0.5, 1]], "column 1 is 0.5"),
        ([[1]], "at least 2 columns"),
        ({"when": np.array(["2024-01-01"], "datetime64[D]")}, '"when"'),
    ],
)
def test_bad_counts_are_refused_and_change_nothing(counts, cause):
    online = learnt(COUNTS[:50])
    with pytest.raises(ValueError, match=cause):
        online.update(counts)
    online.update(COUNTS[50:])
    assert online.log_likelihood == learnt(COUNTS).log_likelihood


@pytest.mark.parametrize(
    "settings", [{"half_life": "5m"}, {"season": "week"}, {"start": datetime(2024, 1, 1)}]
)
def test_what_needs_a_bin_is_refused_once_the_rows_do_not_bring_one(settings):
    with pytest.raises(ValueError, match="bin too"):
        learnt(COUNTS[:50], **settings)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (np.asarray, "0"),
        (list, "0"),
        (pd.Series, "0"),
        (lambda values: pd.Series(values, name="A"), "A"),
        (lambda values: pl.Series("A", values), "A"),
    ],
)
def test_one_dimension_is_one_node_to_fit(make, name):
    found = fit(make(COUNTS[:2000, 0]), half_life=2)
    assert list(found.network.nodes) == [name]
    assert found.log_likelihood == fit(COUNTS[:2000, :1], half_life=2).log_likelihood


@pytest.mark.parametrize(
    "make",
    [
        lambda masked: masked,
        list,
        lambda masked: {"A": masked[:, 0], "B": masked[:, 1]},
        lambda masked: pd.DataFrame(masked).astype("Int64").astype(object),
        lambda masked: pl.DataFrame(masked.tolist(), orient="row").lazy(),
    ],
)
def test_a_masked_or_null_count_is_missing(make):
    hidden = np.arange(1000).reshape(500, 2) % 7 == 3
    masked = np.ma.array(np.where(hidden, 99, COUNTS[:500]), mask=hidden)
    wanted = learnt(np.where(hidden, np.nan, COUNTS[:500]))
    assert learnt(make(masked)).log_likelihood == wanted.log_likelihood


def test_a_column_of_row_numbers_is_pointed_out():
    with pytest.warns(UserWarning, match='"index" seems to number the rows'):
        learnt(pd.DataFrame(COUNTS[:50]).reset_index())


def test_whole_floats_and_durations_do_for_numbers_of_bins():
    assert simulate([0.1], [[0]], bins=1e3, half_life=2).shape == (1000, 1)
    online = learnt(COUNTS[:50], bin="1h")
    assert online.forecast("1d").shape == online.forecast(24.0).shape == (24, 2)
    with pytest.raises(ValueError, match="bin too"):
        learnt(COUNTS[:50]).forecast("1d")


@pytest.mark.parametrize("wrong", ["many", [[1], "x"], {"a": object()}, object(), 1j])
def test_a_value_of_the_wrong_type_is_a_value_error(wrong):
    online = learnt(COUNTS[:50])
    calls = [
        (Filter, {"half_life": 2}),
        (fit, {"counts": COUNTS[:50], "method": "em"}),
        (simulate, {"baseline": [0.1], "weights": [[0]], "bins": 10, "half_life": 2}),
        (online.update, {}),
        (online.forecast, {}),
    ]
    for call, usual in calls:
        for name in inspect.signature(call).parameters.keys() - {"warm_start", "all_edges"}:
            given = {key: value for key, value in usual.items() if (name, key) != SAME_THING}
            with pytest.raises((SettingsError, InputError)):
                call(**given | {name: wrong})


def test_fit_refuses_what_it_could_not_use():
    with pytest.raises(ValueError, match=r'"b".*"B"'):
        fit(COLUMNS, candidates=[("A", "b")])
    with pytest.raises(ValueError, match="method to em"):
        fit(COLUMNS, particles=10)


def test_the_documented_examples_run():
    outcomes = [
        doctest.testmod(streamnet.api.filter),
        doctest.testmod(streamnet.api.batch),
        doctest.testmod(streamnet.api.events),
        doctest.testfile(str(ROOT / "docs/python.md"), False),
    ]
    assert all(outcome.attempted and not outcome.failed for outcome in outcomes)


def test_every_exported_name_exists():
    assert all(callable(getattr(streamnet, name)) for name in streamnet.__all__)
