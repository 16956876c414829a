"""The feature kernels, against a convolution of dense counts with the lag's kernel."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from streamnet.model import features
from streamnet.model.bins import MISSING

BINS, NODES = 30, 3
EPOCH = -7  # the table's first bin: a feed may begin before 1970
TABLES = arrays(np.int64, (BINS, NODES), elements=st.sampled_from([0, 0, 0, 1, 2, 50, MISSING]))
DECAYS = st.floats(0.01, 0.99)
QUERIES = st.lists(st.integers(0, BINS - 1)).map(lambda rows: np.array(sorted(rows), np.int64))
ENDS = st.lists(st.integers(0, BINS)).map(lambda rows: np.array(sorted(rows), np.int64))
NUDGE = 1e-6


def events_in(table):
    nodes, steps = np.nonzero(table.T)
    starts = nodes.searchsorted(np.arange(NODES + 1))
    return features.SourceEvents(starts, steps.copy(), table[steps, nodes], EPOCH + np.arange(BINS))


def dense_features(table, decay):
    delays = np.subtract.outer(np.arange(BINS), np.arange(BINS))
    return stats.geom.pmf(delays, 1 - decay) @ np.maximum(table, 0)


def dense_slopes(table, decay):
    rise = dense_features(table, decay + NUDGE) - dense_features(table, decay - NUDGE)
    return rise / (2 * NUDGE)


def summed(dense, first, stop):
    rows = np.arange(BINS)
    return ((first[:, None] <= rows) & (rows < stop[:, None])) @ dense


@given(TABLES, QUERIES, DECAYS)
def test_features_are_the_counts_convolved_with_the_kernel(table, rows, decay):
    events = events_in(table)
    truth = dense_features(table, decay)[rows]
    assert features.feature_table(events, EPOCH + rows, decay) == pytest.approx(truth)
    traces = features.trace_table(events, EPOCH + rows, decay)
    assert features.feature_of(traces, decay) == pytest.approx(truth)
    _, slopes = features.features_at(*features.events_of(events, 0), EPOCH + rows, decay)
    assert slopes == pytest.approx(dense_slopes(table, decay)[rows, 0], rel=1e-4, abs=1e-5)


@given(TABLES, ENDS, DECAYS)
def test_exposures_are_the_features_summed_over_each_range(table, ends, decay):
    events = events_in(table)
    first = ends[:-1:2]
    stop = ends[1::2]
    ranges = EPOCH + first, EPOCH + stop
    found = features.exposure_table(events, np.array([2, 0]), *ranges, decay)
    assert found == pytest.approx(summed(dense_features(table, decay), first, stop)[:, [2, 0]])
    _, slopes = features.exposures_over(*features.events_of(events, 0), *ranges, decay)
    truth = summed(dense_slopes(table, decay), first, stop)[:, 0]
    assert slopes == pytest.approx(truth, rel=1e-4, abs=1e-5)


@given(TABLES, DECAYS)
def test_stepping_the_trace_bin_by_bin_gives_the_same_features(table, decay):
    trace = np.zeros(NODES)
    for counts, truth in zip(np.maximum(table, 0), dense_features(table, decay), strict=True):
        assert features.feature_of(trace, decay) == pytest.approx(truth)
        trace = features.next_trace(trace, counts, decay)


@given(DECAYS, st.integers(1, 200))
def test_the_kernels_mass_is_the_geometric_distributions(decay, bins):
    delay = stats.geom(1 - decay)
    assert features.kernel_mass(decay, bins) == pytest.approx(delay.cdf(bins))
    assert features.mean_kernel_mass(decay, bins) == pytest.approx(delay.cdf(range(bins)).mean())


def test_half_of_the_delays_are_within_a_half_life():
    decay = features.decay_for(5)
    delays = features.draw_delays(decay, 100_000, np.random.default_rng(0))
    assert delays.min() == 1
    assert (delays <= 5).mean() == pytest.approx(0.5, abs=0.005)
    assert features.half_life_for(decay) == pytest.approx(5)


def test_the_baseline_and_the_sources_fill_a_row_without_overlap():
    sources = np.arange(4)
    columns = features.column_of(sources)
    row = np.arange(features.column_count(len(sources)))
    assert [features.BASELINE, *columns] == row.tolist()
    assert row[features.SOURCES].tolist() == columns.tolist()
    assert features.source_of(columns).tolist() == sources.tolist()
