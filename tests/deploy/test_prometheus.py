"""The metrics, as Prometheus's own programs read them."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
import yaml

from brokers import wait_until
from services import Served, json_lines
from streamnet_replay.scenarios import office

FLAGS = ["--time", "time", "--node", "node", "--bin", "1m", "--half-life", "5m"]
AWKWARD = ('the "boss"', "two\nlines", "back\\slash", "Zoë 北京 🙂", 'a="b",c}{#')


@pytest.fixture
def promtool(program):
    path = program("promtool")

    def check(text):
        done = subprocess.run([path, "check", "metrics"], input=text.encode(), capture_output=True)
        return done.returncode, (done.stdout + done.stderr).decode()

    return check


def scraping(deploy, service, token):
    """The shipped job, on a target that has a `node` label as it often does in Kubernetes."""
    shipped = yaml.safe_load((deploy / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    assert len({job["honor_labels"] for job in shipped}) == 1
    target = {"targets": [service.url.removeprefix("http://")], "labels": {"node": "machine-1"}}
    job = shipped[0] | {
        "scrape_interval": "1s",
        "authorization": {"credentials": token},
        "static_configs": [target],
    }
    return {"scrape_configs": [job]}


def awkward_office(days):
    """The first awkward name is the director's."""
    events = office().events(days, np.random.default_rng(1))
    return replace(events, names=AWKWARD + events.names[len(AWKWARD) :])


def test_promtool_passes_a_service_that_has_read_nothing(promtool, tmp_path):
    with Served(tmp_path, tmp_path / "absent.jsonl", "--state", tmp_path / "state") as service:
        service.wait_for("events_total", 0)
        assert promtool(service.get("/metrics")[1]) == (0, "")


def test_promtool_passes_every_series_with_awkward_names(promtool, tmp_path):
    events, feed = awkward_office(21), tmp_path / "events.jsonl"
    feed.write_bytes(b"\n".join(json_lines(events)) + b"\n")
    flags = ["--state", tmp_path / "state", "--idle", "1s", "--refit", "em", "--refit-window", "3d"]
    with Served(tmp_path, feed, *FLAGS, *flags) as service:
        service.wait_for("events_total", len(events), seconds=300)
        text, samples = service.get("/metrics")[1], service.samples()
    assert promtool(text) == (0, "")
    drifting = {s.labels["node"] for s in samples if s.name == "streamnet_node_drift_spread"}
    assert drifting >= set(AWKWARD)
    names = {sample.name.removeprefix("streamnet_") for sample in samples}
    assert names >= {"node_influence_low", "edge_weight_high", "refit_age_seconds"}


def test_prometheus_names_the_planted_top_influencer(prometheus, deploy, broker, tmp_path):
    events, topic = awkward_office(90), broker.topic(2)
    values = json_lines(events)
    for partition in (0, 1):
        broker.send(topic, values[partition::2], partition)
    flags = ["--state", tmp_path / "state", "--idle", "1s", "--token", "open-sesame"]
    with (
        Served(tmp_path, broker.url(topic), *FLAGS, *flags) as service,
        prometheus(scraping(deploy, service, "open-sesame")) as ask,
    ):
        everything = f"streamnet_events_total == {len(events)}"
        wait_until(lambda: ask(everything), "Prometheus to see every event", 180)
        ((leader, _),) = ask("topk(1, streamnet_node_influence)")
        ((edge, weight),) = ask("topk(1, streamnet_edge_weight)")
        sources = {labels["source"] for labels, _ in ask("streamnet_edge_weight")}
        assert ask("sum(streamnet_consumer_lag_records)") == [({}, 0)]
    assert leader["node"] == AWKWARD[0]
    assert (edge["source"], edge["target"]) == AWKWARD[:2]
    assert weight == pytest.approx(0.6, abs=0.15)
    assert sources >= {AWKWARD[0], *AWKWARD[2:]}
