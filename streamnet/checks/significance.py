"""From the edge tests to the edges that are significant at a false-discovery rate."""

import numpy as np

from streamnet.model.arrays import Flags, Floats

# The k-th discovery must clear k / (k + this) of the usual bar. A feed with no influence then
# shows an edge a fifth as often, and a large network loses next to nothing.
_CAUTION = 4


def discoveries(p_values: Floats, priorities: Floats, rate: float) -> Flags:
    """Flag the edges that pass a weighted Benjamini-Hochberg procedure at `rate`, as [edge].

    `priorities` sum to 1 over every allowed pair, and must not depend on the events' timing. Pairs
    that are not passed in count as tested, and as not significant.
    """
    scaled = np.divide(
        p_values, priorities, out=np.full(len(p_values), np.inf), where=priorities > 0
    )
    ordered = np.sort(scaled)
    k = np.arange(1, len(scaled) + 1)
    cleared = ordered[ordered <= rate * k * k / (k + _CAUTION)]
    significant: Flags = scaled <= cleared.max(initial=-1)
    return significant
