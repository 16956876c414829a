"""How close a network is to the truth."""

from collections.abc import Iterable, Set

import numpy as np
import polars as pl
from scipy import stats

from streamnet.model.arrays import Flags, Floats

Pair = tuple[str, str]


def ranked_pairs(edges: pl.DataFrame) -> list[Pair]:
    """The (source, target) pairs of a table of edges, in its order, without self-edges."""
    return [(a, b) for a, b in edges["source", "target"].iter_rows() if a != b]


def precision_at(ranked: list[Pair], truth: Set[Pair], top: int = 100) -> float:
    """The share of true edges among the first `top`. A list that is too short counts as misses."""
    return sum(pair in truth for pair in ranked[:top]) / top


def average_precision(ranked: Iterable[Pair], truth: Set[Pair]) -> float:
    """The mean precision at each true edge's rank. One that is not listed scores zero."""
    ranks = np.flatnonzero([pair in truth for pair in ranked]) + 1
    return float((np.arange(1, len(ranks) + 1) / ranks).sum() / len(truth))


def f1(found: Iterable[Pair], truth: Set[Pair]) -> float:
    """The harmonic mean of the precision and the recall."""
    pairs = set(found)
    return 2 * len(pairs & truth) / (len(pairs) + len(truth))


def relative_error(estimate: Floats, truth: Floats) -> float:
    """In the Frobenius norm."""
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def pattern_errors(estimate: Floats, truth: Floats) -> tuple[float, float]:
    """The relative Frobenius error and the Hellinger distance, with both scaled to sum to 1."""
    found, true = estimate / estimate.sum(), truth / truth.sum()
    return relative_error(found, true), float(np.linalg.norm(found**0.5 - true**0.5) / 2**0.5)


def auc(scores: Floats, true: Flags) -> float:
    """The chance that a true edge scores above an absent one. A tie counts as a half."""
    wins = stats.mannwhitneyu(scores[true], scores[~true], method="asymptotic").statistic
    return float(wins / (true.sum() * (~true).sum()))
