"""The terms of a target's intensity, their columns, and the feature that each one multiplies.

    λ[k, i] = Σ_terms value[i, term] · feature[k, term]

A term is one of two things:

- A background basis. There is one, the baseline, and its feature is the rhythm, or else what
  `model.background` defines.
- A (source, lag) pair, whose value is a weight. A lag is a distribution of the delay between an
  event and a reaction to it. There is one, the exponential, which on bins is geometric:

      kernel[d]     = (1 − decay) · decay^(d − 1)      for delays of d = 1, 2, ... bins
      trace[k, j]   = decay · trace[k − 1, j] + n[k − 1, j]
      feature[k, j] = Σ_d kernel[d] · n[k − d, j] = (1 − decay) · trace[k, j]

The kernel sums to 1, so a weight is the number of target events that one source event leads to. A
term's exposure is its feature summed over the bins in which the target was observed.

Three hot loops follow all live traces at once, and so fuse the recursion with their other work:
`filters.gamma.update`, `filters.full.expand` and `fits.design._fill_shared_rows`. Numba's cache
notices a change only in a kernel's own file, so clear it after changing this one.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from streamnet.model.arrays import Floats, Ints, Nodes
from streamnet.model.errors import SettingsError
from streamnet.model.kernels import kernel, plain_kernel

# Columns. The background terms come first, and then the sources in rising order. A target's row of
# slots has the same order but may leave sources out, so these also index slots.
BASELINE = 0
FIRST_SOURCE = 1  # which is also the number of background terms
SOURCES = slice(FIRST_SOURCE, None)

# A trace below this counts as zero in the filters and in large fits, so that their cost follows
# the recently active nodes. One event's trace reaches it after ten half-lives.
LIVE_TRACE = 1e-3
# The same for a fit that is small enough to keep every trace that is more than a rounding error.
EXACT_TRACE = 1e-14
# A feature below this is zero even where no trace is dropped, since its square would underflow.
MIN_FEATURE = 1e-100
# A fit gives a source at least this exposure. The tail of a trace would otherwise earn an enormous
# weight from one coincidence.
MIN_EXPOSURE = LIVE_TRACE

_Index = TypeVar("_Index", int, Ints, Nodes)


@plain_kernel
def column_of(source: _Index) -> _Index:
    """Return the column of a source's term. Given a place among a row's sources, its slot."""
    return source + FIRST_SOURCE


@plain_kernel
def source_of(column: _Index) -> _Index:
    """Return the source of the term in a column, which must not be a background's."""
    return column - FIRST_SOURCE


@plain_kernel
def column_count(sources: int) -> int:
    """Return how many terms a target with this many sources has."""
    return FIRST_SOURCE + sources


def checked_decay(decay: float) -> float:
    """Return `decay` as a float, or raise `SettingsError` unless it is between 0 and 1."""
    if not 0 < decay < 1:
        raise SettingsError(
            f"decay is {decay:g}, but it is the share of an event's effect that is left after one "
            "bin. Give a number above 0 and below 1."
        )
    return float(decay)


def decay_for(half_life_bins: float) -> float:
    """Return the decay per bin for a half-life in bins: 2^(−1 / half-life)."""
    decay = 2.0 ** (-1 / half_life_bins) if half_life_bins > 0 else math.nan
    if not 0 < decay < 1:
        raise SettingsError(
            f"The half-life is {half_life_bins:g} bins. It must be from a thousandth of a bin to "
            "10^15 bins: change the half-life or the bin."
        )
    return float(decay)


def half_life_for(decay: float) -> float:
    """Return the half-life in bins for a decay per bin: −1 / log₂ decay."""
    return -1 / math.log2(decay)


def kernel_mass(decay: float, bins: int) -> float:
    """Return the share of an event's effect that falls in the next `bins` bins: 1 − decay^bins."""
    return 1 - decay**bins


def mean_kernel_mass(decay: float, bins: int) -> float:
    """Return the share of an event's effect that falls in its own stretch of `bins` bins.

    It is the mean over the bins that the event may be in: Σ_{d < bins} (1 − decay^d) / bins.
    """
    return max(1 - kernel_mass(decay, bins) / (bins * (1 - decay)), 0)


def draw_delays(decay: float, size: int, rng: np.random.Generator) -> Ints:
    """Draw `size` delays from the kernel, in bins."""
    return rng.geometric(1 - decay, size)


def next_trace(trace: Floats, counts: Floats, decay: float) -> Floats:
    """Return the traces one bin later, given this bin's counts. Arrays are [source]."""
    return decay * trace + counts


def feature_of(trace: Floats, decay: float) -> Floats:
    """Return the features for these traces. It is linear, so weighted sums of traces do too."""
    return (1 - decay) * trace


class SourceEvents(NamedTuple):
    """Every node's counts. Node j has the cells `starts[j]:starts[j + 1]`, oldest first."""

    starts: Ints  # [node + 1]
    steps: Ints  # [cell]
    counts: Ints  # [cell]; a missing one leaves no trace
    step_bins: Ints  # [step]; since the epoch


@kernel
def events_of(events: SourceEvents, source: int) -> tuple[Ints, Ints]:
    """Return the rising bins of one source's cells, and their counts."""
    own = slice(events.starts[source], events.starts[source + 1])
    return events.step_bins[events.steps[own]], events.counts[own]


@kernel
def traces_at(
    bins: Ints, counts: Ints, queries: Ints, decay: float
) -> tuple[Floats, Floats, Floats]:
    """Return one source's trace, its derivative by the decay, and its events so far, as [query].

        trace(q) = Σ_{bins[c] < q} counts[c] · decay^(q − 1 − bins[c])

    `bins` and `queries` must not fall. No trace is cut off, and the cost does not grow with the
    gaps between them.
    """
    traces = np.empty(len(queries))
    slopes = np.empty(len(queries))
    totals = np.empty(len(queries))
    trace = slope = total = 0.0
    cell = now = 0
    for q in range(len(queries)):
        while True:
            arrives = cell < len(bins) and bins[cell] < queries[q]
            until = bins[cell] + 1 if arrives else queries[q]
            if trace > 0 and until > now:
                left = decay if until == now + 1 else decay ** float(until - now)
                slope = (slope + trace * (until - now) / decay) * left
                trace *= left
            now = until
            if not arrives:
                break
            trace += max(counts[cell], 0)
            total += max(counts[cell], 0)
            cell += 1
        traces[q] = trace
        slopes[q] = slope
        totals[q] = total
    return traces, slopes, totals


@kernel
def features_at(bins: Ints, counts: Ints, queries: Ints, decay: float) -> tuple[Floats, Floats]:
    """Return one source's feature and its derivative by the decay, as [query].

    The feature is (1 − decay)·trace(q), in events per bin for a weight of 1.
    """
    features, slopes, _ = traces_at(bins, counts, queries, decay)
    for q in range(len(queries)):
        trace = features[q]
        features[q] = (1 - decay) * trace
        slopes[q] = (1 - decay) * slopes[q] - trace
    return features, slopes


@kernel
def exposures_over(
    bins: Ints, counts: Ints, first: Ints, stop: Ints, decay: float
) -> tuple[Floats, Floats]:
    """Return one source's exposure and its derivative by the decay, as [range].

    The ranges of bins `first[r]:stop[r]` rise and do not overlap. A range's exposure is the
    difference between its ends of a sum that telescopes:

        Σ_{k < q} feature(k) = events before q − trace(q)
    """
    ends = np.empty(2 * len(first), np.int64)
    for r in range(len(first)):
        ends[2 * r] = first[r]
        ends[2 * r + 1] = stop[r]
    trace, slope, total = traces_at(bins, counts, ends, decay)
    exposures = np.empty(len(first))
    slopes = np.empty(len(first))
    for r in range(len(first)):
        before = total[2 * r] - trace[2 * r]
        after = total[2 * r + 1] - trace[2 * r + 1]
        exposures[r] = max(after - before, 0.0)
        slopes[r] = slope[2 * r] - slope[2 * r + 1]
    return exposures, slopes


@kernel
def trace_table(events: SourceEvents, queries: Ints, decay: float) -> Floats:
    """Return every node's trace at rising bins, as [query, node]."""
    table = np.empty((len(queries), len(events.starts) - 1))
    for node in range(table.shape[1]):
        bins, counts = events_of(events, node)
        traces, _, _ = traces_at(bins, counts, queries, decay)
        for q in range(len(queries)):
            table[q, node] = traces[q]
    return table


def feature_table(events: SourceEvents, queries: Ints, decay: float) -> Floats:
    """Return every node's feature at rising bins, as [query, node]."""
    table = np.empty((len(events.starts) - 1, len(queries)))
    for node, row in enumerate(table):
        row[:], _ = features_at(*events_of(events, node), queries, decay)
    return table.T


def exposure_table(
    events: SourceEvents, sources: Ints | Nodes, first: Ints, stop: Ints, decay: float
) -> Floats:
    """Return these sources' exposures over the ranges `first[r]:stop[r]`, as [range, source]."""
    table = np.empty((len(sources), len(first)))
    for source, row in zip(sources.tolist(), table, strict=True):
        row[:], _ = exposures_over(*events_of(events, source), first, stop, decay)
    return table.T
