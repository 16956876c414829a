"""Short ways to drive the pipeline from tests."""

import numpy as np
import polars as pl

from streamnet.ingest.recording import bin_events
from streamnet.learn.config import Config
from streamnet.learn.estimator import OnlineEstimator
from streamnet.model.durations import MINUTE
from streamnet.model.features import decay_for
from streamnet_connectors.records import Events

FORMS = ["full", "diagonal"]
FIVE_MINUTES = decay_for(5)


def learn(events, all_edges=False, **config):
    """The result of a run over events, in bins of a minute with a half-life of five."""
    recording = bin_events(events, MINUTE, dedupe=False)
    estimator = OnlineEstimator(Config(FIVE_MINUTES, MINUTE, **config))
    estimator.feed(recording.bins)
    return estimator.result(recording.input_summary, all_edges)


def events_of(*pairs):
    """Events from (seconds, name) pairs."""
    names = tuple(dict.fromkeys(name for _, name in pairs))
    times = np.array([round(seconds * 1e9) for seconds, _ in pairs], np.int64)
    return Events(times, np.array([names.index(name) for _, name in pairs], np.int32), names)


def subset(events, chosen):
    return Events(events.times[chosen], events.nodes[chosen], events.names)


def fingerprint(result):
    """Everything that a user can see of a result, exactly."""
    network = result.network
    return (
        network.to_frame().rows(),
        network.nodes_frame().rows(),
        network.triggered_share,
        network.spectral_radius,
        result.log_likelihood,
        result.outages,
        result.bins,
        result.notes,
    )


def read_table(path):
    names = dict.fromkeys(("source", "target", "node"), pl.String)
    header = path.read_text().partition("\n")[0].split(",")
    return pl.read_csv(path, schema_overrides={key: names[key] for key in header if key in names})
