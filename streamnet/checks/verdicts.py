"""The fit check: four figures, each with a line in plain words."""

from typing import NamedTuple

from streamnet.checks.forecast import TAIL

# The gain over the null model, in nats, above which earlier events are said to help.
CLEAR_GAIN = 10.0
# The ratio to the model's variance from which counts are called overdispersed.
_OVERDISPERSED = 1.5
# The spectral radius from which the stability check fails.
_NEARLY_UNSTABLE = 0.9


class Verdict(NamedTuple):
    """The outcome of one check, with a sentence for the user."""

    check: str
    value: float | None
    ok: bool | None  # None where the data is too short to tell
    text: str


def prediction(gain: float, events: int, *, spreads: bool = False) -> Verdict:
    """Judge `gain`, the log-likelihood above that of the backgrounds alone, in nats.

    A significant spread over places passes the check too.
    """
    each = gain / max(events, 1)
    if gain > CLEAR_GAIN:
        text = f"Earlier events help to predict later ones, by {each:.2g} nats an event."
    elif spreads:
        text = "Earlier events help to predict later ones nearby, when all places are pooled."
    else:
        text = (
            "Earlier events do not help to predict: the nodes' usual rhythms and levels do as well."
        )
    return Verdict("prediction", each, gain > CLEAR_GAIN or spreads, text)


def calibration(coverage: float | None) -> Verdict:
    """Judge `coverage`, the share of past counts that the model's own intervals held."""
    if coverage is None:
        return Verdict("calibration", None, None, "The feed is too short to check its forecasts.")
    nominal = 1 - 2 * TAIL
    text = f"The model's own {nominal:.0%} intervals held {coverage:.0%} of past counts"
    if coverage < nominal - 0.05:
        return Verdict(
            "calibration", coverage, False, f"{text}, so forecasts are widened to match."
        )
    if coverage > nominal + 0.05:
        return Verdict("calibration", coverage, False, f"{text}, so they are on the wide side.")
    return Verdict("calibration", coverage, True, f"{text}, as they should.")


def overdispersion(in_a_bin: float, in_a_horizon: float | None) -> Verdict:
    """Judge the variance of counts in a bin and in a horizon, each over the model's."""
    worst = max(in_a_bin, in_a_horizon or 0)
    if worst < _OVERDISPERSED:
        return Verdict(
            "overdispersion", worst, True, "Counts vary about as much as the model allows."
        )
    which = "edges and forecasts" if in_a_bin >= _OVERDISPERSED else "forecasts"
    text = (
        f"Counts are overdispersed: they vary {worst:,.1f} times as much as Poisson counts would, "
        f"so the intervals of {which} are widened."
    )
    return Verdict("overdispersion", worst, False, text)


def stability(radius: float) -> Verdict:
    """Judge the network's spectral radius."""
    if radius >= 1:
        text = "The network is unstable: bursts would never die out"
    elif radius >= _NEARLY_UNSTABLE:
        text = "The network is close to unstable: bursts last very long"
    else:
        text = "The network is stable: bursts die out"
    text += f" (spectral radius {radius:.2f})."
    return Verdict("stability", radius, radius < _NEARLY_UNSTABLE, text)
