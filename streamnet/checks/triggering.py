"""How much all targets set themselves off, pooled over their tests."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp

from streamnet.model.arrays import Floats

# The shares of the nodes that may set themselves off. Each is equally likely beforehand.
_PREVALENCES = np.array([0.001, 0.01, 0.1, 0.3, 0.6, 0.9, 0.99])


class SelfTriggering(NamedTuple):
    gain: float  # the log of an e-value against there being none
    chances: Floats  # [node]; that it sets itself off


def self_triggering(evidence: Floats) -> SelfTriggering:
    """Pool the nodes' log Bayes factors, by empirical Bayes on how many set themselves off."""
    gains = [
        np.logaddexp(np.log1p(-share), np.log(share) + evidence).sum() for share in _PREVALENCES
    ]
    likeliest = _PREVALENCES[np.argmax(gains)]
    gain = float(logsumexp(gains) - np.log(len(gains)))
    return SelfTriggering(gain, expit(evidence + logit(likeliest)))
