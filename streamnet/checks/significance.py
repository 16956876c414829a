"""From the pairs' e-values to the edges that are significant at a false-discovery rate."""

import numpy as np

from streamnet.model.arrays import Flags, Floats, Ints
from streamnet.model.estimates import reverse_places
from streamnet.model.slots import Allowed


def priority_totals(events: Floats, allowed: Allowed | None) -> Floats:
    """Return the sum of `priorities` over each node's allowed sources, as [node]."""
    size = np.sqrt(events)
    if not allowed:
        return size * (size.sum() - size)  # type: ignore[no-any-return]
    sources, targets = allowed(0, len(events))
    order = np.argsort(sources, kind="stable")  # so that no sum depends on the batching
    return size * np.bincount(targets[order], size[sources[order]], len(events))


def priorities(events: Floats, sources: Ints, targets: Ints) -> Floats:
    """Return each pair's share of the budget for false discoveries, up to a factor.

    Busy pairs get more of it, since quiet ones could not use it.
    """
    size = np.sqrt(events)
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
