"""From the pairs' e-values to the edges that are significant at a false-discovery rate."""

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.deliveries import Channels
from streamnet.model.estimates import reverse_places
from streamnet.model.slots import Allowed

_MOST_DOUBT = 0.25  # the local false-discovery rate beyond which a pair is never significant


def priority_totals(
    events: Floats, allowed: Allowed | None, channels: Channels | None = None
) -> Floats:
    """Return the sum of `priorities` over each node's allowed sources, as [node]."""
    size = np.sqrt(events)
    if channels:
        return np.bincount(channels.targets, np.sqrt(channels.messages - 1), len(events)).astype(
            float
        )
    if not allowed:
        return size * (size.sum() - size)  # type: ignore[no-any-return]
    sources, targets = allowed(0, len(events))
    order = np.argsort(sources, kind="stable")  # so that no sum depends on the batching
    return size * np.bincount(targets[order], size[sources[order]], len(events))


def priorities(
    events: Floats, sources: Ints, targets: Ints, channels: Channels | None = None
) -> Floats:
    """Return each pair's share of the budget for false discoveries, up to a factor.

    Busy pairs get more of it, since quiet ones could not use it. With recipients, what
    counts is the pair's messages after its first.
    """
    size = np.sqrt(events)
    if channels:
        return np.sqrt(np.maximum(channels.messages_between(sources, targets) - 1, 0))
    return size[sources] * size[targets]


def discoveries(p_values: Floats, shares: Floats, rate: float) -> Flags:
    """Flag the pairs that pass the weighted e-BH procedure (Wang and Ramdas, 2022) at `rate`.

    A p-value is one over an e-value. `shares` of the budget sum to 1 over every allowed pair. Pairs
    that are not passed in count as tested, and as not significant.
    """
    scaled = np.divide(p_values, shares, out=np.full(len(p_values), np.inf), where=shares > 0)
    ordered = np.sort(scaled)
    cleared = ordered[ordered <= rate * np.arange(1, len(scaled) + 1)]
    significant: Flags = scaled <= cleared.max(initial=-1)
    return significant


def significant_pairs(
    sources: Ints, targets: Ints, p_values: Floats, shares: Floats, rate: float
) -> Flags:
    """Flag the discoveries among all pairs, and then those among their reverses.

    Many edges are mutual. The reverses are a far smaller family, with a budget of their own.
    """
    significant = discoveries(p_values, shares, rate)
    reverses = reverse_places(sources, targets)
    answers = (reverses >= 0) & significant[reverses] & ~significant
    family = significant.sum() - (significant & (reverses >= 0) & significant[reverses]).sum()
    return significant | discoveries(p_values, answers / max(family, 1), rate)


def likely_pairs(p_values: Floats, shares: Floats, rate: float) -> Flags:
    """Flag the pairs that are most likely real, as long as their mean doubt is within `rate`.

    A doubt is a local false-discovery rate (Efron and others, 2001). If k pairs are real, one's
    odds are k · share · e-value, and k is the sum of all their chances.
    """
    if not len(p_values):
        return np.zeros(0, bool)
    odds = shares / p_values
    ordered = np.sort(odds)[::-1]
    real = float(len(odds))
    for _ in range(100):
        doubts = 1 / (1 + real * ordered)
        real = float((1 - doubts).sum())
    mean_doubts = np.cumsum(doubts) / np.arange(1, len(doubts) + 1)
    likely: Flags = odds >= ordered[(mean_doubts <= rate) & (doubts <= _MOST_DOUBT)].min(
        initial=np.inf
    )
    return likely
