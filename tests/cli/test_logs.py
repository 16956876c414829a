import logging
from types import SimpleNamespace

from streamnet.cli import logs


def test_a_flood_of_one_message_is_thinned_and_counted_and_hides_no_other(monkeypatch, caplog):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(logs, "time", clock)
    log = logging.getLogger("flood")
    monkeypatch.setattr(log, "filters", [logs.RateLimit()])
    for number in range(1001):
        if number == 1000:
            log.warning("Something else.")
            clock.monotonic = lambda: 10.0
        log.warning("Bad request %d.", number)
    assert caplog.messages[59:] == [
        "Bad request 59.",
        "Something else.",
        "Bad request 1000. (940 more like it left out)",
    ]
