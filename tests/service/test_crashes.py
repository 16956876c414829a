"""A real e-mail log on a topic gives what `streamnet run` gives, whatever befalls the service."""

import random
import time

import numpy as np
import pytest

from brokers import wait_until
from services import Served, json_lines, network_in
from streamnet.model.durations import DAY
from streamnet_connectors.files import read_events
from streamnet_connectors.records import Layout, ReadLog

EVENTS = 58_463
MODEL = "--dedupe", "--bin", "1m", "--half-life", "5m", "--refit-every", "14d"
COLUMNS = "--node", "1", "--time", "4"


@pytest.fixture
def radoslaw(real_feed):
    return real_feed("out.radoslaw_email")


@pytest.fixture
def expected(command, radoslaw, tmp_path):
    assert command("streamnet", "run", radoslaw, *COLUMNS, *MODEL, "--out", tmp_path).status == 0
    return network_in(tmp_path)


def test_four_partitions_give_the_network_of_a_run(broker, command, radoslaw, expected, state):
    url = broker.url(broker.topic(4))
    assert command("streamnet-replay", "publish", radoslaw, url, *COLUMNS).status == 0
    with Served(state.parent, url, *MODEL, "--state", state, "--idle", "1s") as service:
        service.wait_for("events_total", EVENTS)
        assert service.network() == expected
        assert service.metric("refits_total", outcome="succeeded") >= 18
        assert service.stop() == 0


@pytest.mark.long
def test_twenty_kills_and_a_broker_restart_change_no_bit(own_broker, radoslaw, expected, state):
    events = read_events([str(radoslaw)], Layout(("4",), "1"), ReadLog())
    events = events.take(np.argsort(events.times, kind="stable"))
    portions = (events.times // DAY - events.times[0] // DAY) // 13  # 21, cut between bins
    topic, dice = own_broker.topic(4), random.Random(0)

    def publish(portion):
        for partition in range(4):
            chosen = (portions == portion) & (events.nodes % 4 == partition)
            own_broker.send(topic, json_lines(events.take(chosen)), partition, linger_ms=20)

    def refitting():
        lines = [line for line in service.log[seen:].splitlines() if "efit" in line]
        return bool(lines) and "Refitting" in lines[-1]

    partial = state / "checkpoint.partial"
    moments = {"checkpoint": partial.exists, "refit": refitting, "any": lambda: False}
    struck = dict.fromkeys(moments, 0)
    flags = *MODEL, "--state", state, "--checkpoint-every", "50ms"
    service = Served(state.parent, own_broker.url(topic), *flags, "--idle", "1h")
    try:
        for portion, moment in enumerate(dice.sample([*moments] * 7, 20)):
            publish(portion)
            partial.unlink(missing_ok=True)
            seen = len(service.start().log)
            wait_until(lambda: "partitions" in service.log[seen:], "reading to begin", 120)  # noqa: B023
            deadline = time.monotonic() + (dice.uniform(0, 1.2) if moment == "any" else 4)
            while time.monotonic() < deadline and not moments[moment]():
                time.sleep(0.0005)
            service.kill()
            struck[moment] += moments[moment]()
        assert min(struck["checkpoint"], struck["refit"]) >= 2, struck

        service.start().wait_for("source_up", 1)
        own_broker.stop()
        service.wait_for("source_up", 0)
        own_broker.start()
        publish(20)
        earlier = len(np.unique(np.c_[events.times, events.nodes][portions < 20], axis=0))
        wait_until(lambda: service.metric("events_total") > earlier, "the last portion", 120)
        assert service.stop() == 0
        service.start("--idle", "1s").wait_for("events_total", EVENTS)
        assert service.network() == expected
        assert service.api("summary")["skipped"] == {"duplicate": len(events) - EVENTS}
    finally:
        service.kill()
