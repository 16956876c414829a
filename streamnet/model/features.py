"""The terms of an intensity, and their features."""

import math

from streamnet.model.errors import SettingsError

LIVE_TRACE = 1e-3  # a trace below this, ten half-lives after one event, counts as zero


def checked_decay(decay: float) -> float:
    if not 0 < decay < 1:
        raise SettingsError(
            f"decay is {decay:g}, but it is the share of an event's effect that is left after one "
            "bin. Give a number above 0 and below 1."
        )
    return float(decay)


def decay_for(half_life_bins: float) -> float:
    """The decay per bin for a half-life in bins."""
    decay = 2.0 ** (-1 / half_life_bins) if half_life_bins > 0 else math.nan
    if not 0 < decay < 1:
        raise SettingsError(
            f"The half-life is {half_life_bins:g} bins. It must be from a thousandth of a bin to "
            "10^15 bins: change the half-life or the bin."
        )
    return float(decay)


def half_life_for(decay: float) -> float:
    """The half-life in bins for a decay per bin."""
    return -1 / math.log2(decay)
