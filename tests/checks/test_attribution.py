"""The attribution of events, against dense NumPy."""

import numpy as np
from scipy import signal

from streamnet.checks.attribution import Terms, attribute
from streamnet.learn.history import history_of
from streamnet.model.bins import Bins
from streamnet.model.rhythm import Rhythm


def test_each_term_gets_its_share_of_the_expected_count():
    counts = np.random.default_rng(0).poisson(0.4, (200, 3)).astype(float)
    history = history_of(Bins.from_table(counts, np.arange(200)), np.ones(200, bool), Rhythm.flat())
    weights = np.array([[0.2, 0.3, 0], [0, 0, 0], [0.1, 0.4, 0]])  # [target, source]
    baselines = np.array([0.1, 0.4, 0.2])
    starts = np.array([0, 2, 2, 4])
    sources = np.array([0, 1, 0, 1])
    terms = Terms(np.arange(3), baselines, starts, sources, sources, weights[weights > 0])
    found = attribute(history, terms, 0.7, np.array([0, 120, 200]))

    parts = signal.lfilter([0, 0.3], [1, -0.7], counts, axis=0)[:, None] * weights
    expected = baselines + parts.sum(axis=2)
    caused = parts * (counts / expected)[..., None]
    np.testing.assert_allclose(found.credit, caused.sum(axis=0)[weights > 0])
    others = (caused * (1 - np.eye(3))).sum(axis=1)
    np.testing.assert_allclose(found.influence, np.add.reduceat(others, [0, 120]))
    squares = (counts > 0) * (counts - expected) ** 2 + (counts == 1) * expected
    np.testing.assert_allclose(found.scatter[:2], [squares.sum(axis=0), counts.sum(axis=0)])
