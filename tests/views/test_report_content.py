"""The numbers that the report is given."""

import html
import json
from dataclasses import replace

import networkx
import pytest

from services import Client
from streamnet.model.places import Places
from streamnet.service import live_report as live
from streamnet.service.routes import routes_for
from streamnet.service.server import listen, serving, url_of
from streamnet.service.status import Status
from streamnet.views.report.content import content_of
from streamnet.views.report.excerpt import MOST_NODES
from streamnet_replay import scenarios


def data_of(result):
    return json.loads(content_of(result, Places()).json)


def test_expected_counts_match_a_hand_calculation_and_an_outage_is_a_gap(made_up):
    result = made_up(["b", "a"], [(1, 0)])
    result.influence_over_time.periods.counts[:] = [[30, 200], [0, 0], [40, 100]]
    result.influence_over_time.periods.exposure[:] = [[1, 1], [0, 0], [3, 3]]
    data = data_of(result)
    assert data["nodes"]["name"] == ["a", "b"]
    assert data["course"]["observed"] == [[200, None, 100], [30, None, 40]]
    assert data["course"]["influence"] == [[1, None, 1]]
    # Of b's 70 events, a's 300 explain 30. The other 40 come at 10 for each unit of exposure.
    assert data["course"]["expected"][1] == pytest.approx([10 + 20, None, 30 + 10], abs=0.02)


def test_a_large_network_is_cut_down_around_its_leaders(tangle):
    result = tangle(30_000)
    data, edges = data_of(result), result.network.to_frame()
    names, leader = data["nodes"]["name"], result.network.nodes_frame()["node"][0]
    ends = zip(data["edges"]["source"], data["edges"]["target"], strict=True)
    pairs = {(names[source], names[target]) for source, target in ends}
    assert (len(names), names[0], data["totals"]["significant"]) == (MOST_NODES, leader, 90_000)
    every = edges["source", "target"].rows()
    assert {*every[:100], *(pair for pair in every if leader in pair)} <= pairs <= set(every)
    assert len(json.dumps(data)) < 1_000_000


def test_a_run_writes_the_same_report_and_graph_each_time(command, tmp_path):
    assert command("streamnet-replay", "simulate", "--days", "20", "--out", tmp_path).status == 0
    (tmp_path / "places.csv").write_text("node,lat,lon\ndirector@office.example,51.5,-0.125\n")
    flags = "--bin", "1m", "--half-life", "5m", "--places", tmp_path / "places.csv"
    for out in "ab":
        ran = command("streamnet", "run", tmp_path / "events.csv", *flags, "--out", tmp_path / out)
        assert ran.status == 0
    for name in ("report.html", "network.graphml"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    report = (tmp_path / "a/report.html").read_text()
    assert json.loads((tmp_path / "a/summary.json").read_text())["finding"] in report
    assert "-0.125" in report.partition('"longitude":[')[2].partition("]")[0]
    assert len(report.encode()) < 10_000_000
    graph = networkx.read_graphml(tmp_path / "a/network.graphml")
    assert set(graph) == set(scenarios.office().names)


def test_the_demo_says_where_its_report_is(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = tmp_path / "out/demo/report.html"
    assert str(report) in command("streamnet-replay", "demo").out
    assert "director@office.example is the top influencer" in report.read_text()


def test_a_service_makes_the_content_on_request_and_once_for_each_result(made_up, monkeypatch):
    made, results = [], [made_up(["a", "b"], [(0, 1)])]
    monkeypatch.setattr(live, "content_of", lambda *given: made.append(1) or content_of(*given))
    listener, guard = listen("127.0.0.1", 0, None, anonymous=False)
    routes = routes_for(lambda: Status(results[-1]), {}, 5, guard, Places())
    with listener, serving(routes, listener):
        client = Client(url_of(listener))
        assert (client.get("/metrics")[0], len(made)) == (200, 0)
        version = client.get("/")[1].partition('data-version="')[2].partition('"')[0]
        seen = {"If-None-Match": html.unescape(version)}
        assert (client.get("/api/report", **seen)[0], len(made)) == (304, 1)
        results.append(replace(results[0], events=601))
        assert (json.loads(client.get("/api/report", **seen)[1])["events"], len(made)) == (601, 2)
