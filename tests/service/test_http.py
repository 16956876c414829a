"""What the service shows, and to whom."""

import base64
import json
import subprocess

import numpy as np
import pytest

from brokers import wait_until
from services import Served, json_lines, network_in
from streamnet_replay import scenarios

EVENTS = scenarios.office().events(30, np.random.default_rng(0))
ROUTES = "/", "/metrics", "/api", "/api/edges", "/api/nodes", "/api/summary", "/api/report"


@pytest.fixture
def feed(tmp_path):
    (tmp_path / "feed.jsonl").write_bytes(b"\n".join([*json_lines(EVENTS), b""]))
    return tmp_path / "feed.jsonl"


def test_standard_input_gives_the_rows_and_keys_of_a_run(command, feed, state, tmp_path):
    model = "--bin", "1m", "--half-life", "5m", "--refit-every", "7d"
    assert command("streamnet", "run", feed, *model, "--out", tmp_path).status == 0
    with Served(tmp_path, "-", *model, "--state", state, stdin=subprocess.PIPE) as service:
        with service.process.stdin as pipe:
            pipe.write(feed.read_bytes())
        service.wait_for("events_total", len(EVENTS))
        assert service.network() == network_in(tmp_path)
        for part in ("edges", "nodes"):
            header = (tmp_path / f"{part}.csv").read_text().partition("\n")[0]
            assert [",".join(row) for row in service.api(f"{part}?limit=2")] == [header] * 2
        summary = json.loads((tmp_path / "summary.json").read_text())
        apart = {"settings": None, "notes": None}
        assert service.api("summary") | apart == summary | apart
        assert f'<h1 id="finding">{summary["finding"]}</h1>' in service.get("/")[1]
        assert service.stop() == 0


def test_a_service_with_no_events_answers_every_route(live, tmp_path):
    with live(tmp_path / "not yet.csv") as service:
        assert [service.get(route)[0] for route in ROUTES] == [200] * len(ROUTES)
        assert (service.api("edges"), service.api("summary")["events"]) == ([], 0)
        assert service.get("/api/drift")[0] == 404
        for limit in ("-1", "two", "1.5", "", "9" * 5000):
            assert service.get(f"/api/edges?limit={limit}")[0] == 400


def test_the_api_refuses_a_query_key_that_it_would_ignore(live, tmp_path):
    lists = dict.fromkeys(("/edges", "/nodes", "/forecast", "/drift"), "takes only limit")
    with live(tmp_path / "not yet.csv") as service:
        for route, takes in (lists | dict.fromkeys(("", "/summary", "/report"), "none")).items():
            for query in ("limt=1", "limt", "limt=1&limit=1"):
                status, text = service.get(f"/api{route}?{query}")
                assert (status, "'limt'" in text, takes in text) == (400, True, True)
        for route in ("/api/summary?limit=1", "/api/edges?limit=1&limit=2"):
            assert service.get(route)[0] == 400
        for route in ("/", "/metrics", "/healthz"):
            assert service.get(f"{route}?from=elsewhere")[0] == 200


def test_a_token_guards_all_but_the_health_routes(live, feed):
    with live(feed, token="open sesame\n") as service:
        for route in ROUTES:
            tries = "", "Bearer", "Bearer open", "Basic open sesame", "Bearer open sesame"
            answers = [service.get(route, Authorization=given)[0] for given in tries]
            assert answers == [401, 401, 401, 401, 200]
        assert service.get("/healthz")[0] == 200
        logins = b"ann:open", b"open sesame", b"open sesame:", b"ann:open sesame", b":open sesame"
        basic = (f"Basic {base64.b64encode(login).decode()}" for login in logins)
        answers = [service.get("/", Authorization=given)[0] for given in basic]
        assert answers == [401, 401, 401, 200, 200]


def test_without_a_token_only_loopback_names_are_served(live, feed):
    with live(feed) as service:
        assert service.get("/api/edges", Host="localhost:1")[0] == 200
        assert service.get("/api/edges", Host="elsewhere.example")[0] == 403


def test_another_address_needs_a_token_or_an_opt_out(command, feed, state):
    outcome = command("streamnet", "serve", feed, "--state", state, "--host", "0.0.0.0")
    assert (outcome.status, "--allow-anonymous" in outcome.err) == (2, True)


def test_no_name_or_secret_reaches_an_output(feed, state, tmp_path):
    secrets = {f"STREAMNET_{name}": f"hush-{name}" for name in ("PSEUDONYMISE", "SASL_PASSWORD")}
    with feed.open("ab") as file:
        file.write(b'{"time": "soon", "node": "director@office.example"}\n')
    flags = "--state", state, "--idle", "300ms", "--sasl-user", "hush-user"
    with Served(tmp_path, feed, *flags, env=secrets) as service:
        service.wait_for("events_total", len(EVENTS))
        shown = [service.get(route)[1].encode() for route in ROUTES]
        assert len(service.api("nodes")) == 12
        assert service.stop() == 0
    shown += [service.log.encode(), *(path.read_bytes() for path in state.iterdir())]
    assert (state / "dead-letters.jsonl").stat().st_size
    assert not [text for text in shown if b"hush" in text or b"director" in text]


def test_em_refits_are_served(live, feed):
    with live(feed, refit="em", refit_every="14d") as service:
        wait_until(lambda: service.get("/api/drift")[0] == 200, "an EM refit", 120)
        drift = service.api("drift")
    assert {row["node"] for row in drift["nodes"]} == set(EVENTS.names)
    planted = {(source, target) for source, target, _ in scenarios.office().truth().iter_rows()}
    assert (drift["edges"][0]["source"], drift["edges"][0]["target"]) in planted
