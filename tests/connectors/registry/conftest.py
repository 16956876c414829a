from collections import Counter
from types import SimpleNamespace

import pytest

from registries import Registry
from streamnet_connectors.kafka.batches import KafkaRecord
from streamnet_connectors.kafka.decoder import TopicDecoder
from streamnet_connectors.live import SourceOptions
from streamnet_connectors.records import Layout
from streamnet_connectors.registry import cache


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(cache, "RETRY_SECONDS", 0.02)
    with Registry() as running:
        yield running


@pytest.fixture
def decode(registry):
    """Decodes values, or (key, value) pairs. Keywords go to the layout or the options."""

    def run(records, batch=None, timeout=30, **given):
        layout = {key: given.pop(key) for key in list(given) if key in Layout.__annotations__}
        options = SourceOptions(**{"schema_registry": registry.url} | given)
        decoder = TopicDecoder("topic events", Layout(**layout), options, {})
        pairs = [one if isinstance(one, tuple) else (None, one) for one in records]
        records = [KafkaRecord(at, 0, *pair) for at, pair in enumerate(pairs)]
        found = SimpleNamespace(events=[], rejected=[], filtered=Counter())
        size = batch or len(records)
        for start in range(0, len(records), size):
            (delivery,) = decoder.deliveries({0: records[start : start + size]}, timeout)
            names = [delivery.events.names[node] for node in delivery.events.nodes]
            found.events += zip(delivery.events.times.tolist(), names, strict=True)
            found.rejected += delivery.rejected
            found.filtered.update(delivery.filtered)
        found.nodes = [node for _, node in found.events]
        found.reasons = [(bad.offset, bad.reason) for bad in found.rejected]
        return found

    return run
