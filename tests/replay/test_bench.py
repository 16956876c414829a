import gzip
import io
import json
import tarfile
import threading
from dataclasses import replace
from html.parser import HTMLParser
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.io import savemat

from streamnet_replay import datasets
from streamnet_replay.bench.nine import TRUTHS
from streamnet_replay.bench.runner import EXPERIMENTS
from streamnet_replay.datasets import ENRON, EU, FEEDS, IKENET, RADOSLAW
from streamnet_replay.scenarios import PAPER_DECAY
from streamnet_replay.scores import auc, pattern_errors

# Each hour from 2000 on, 1 writes to 2, who answers a minute later; and 3 writes to 4 on their own.
MAIL = [
    (sender, recipient, 946_684_800 + 3600 * hour + seconds)
    for hour in range(60)
    for sender, recipient, seconds in ((1, 2, 0), (2, 1, 60), (3, 4, 1800))
]


def published(name):
    """`MAIL` in the form in which the publisher of that feed offers it."""
    packed = io.BytesIO()
    if name == EU:
        return gzip.compress("".join(f"{a} {b} {t}\n" for a, b, t in MAIL).encode())
    if name == ENRON:
        return "".join(f"{t} {a} {b}\n" for a, b, t in [(5, 6, 315_522_000), *MAIL]).encode()
    if name == IKENET:
        savemat(packed, {"mail": np.array([(0, 0, 0), *MAIL]) / [1, 1, 3600]})
        return packed.getvalue()
    edges = "% asym positive\n" + "".join(f"{a} {b}  1 {t}\n" for a, b, t in MAIL)
    with tarfile.open(fileobj=packed, mode="w:bz2") as archive:
        for member, text in (("README.radoslaw", "About"), ("out.radoslaw_email_email", edges)):
            info = tarfile.TarInfo(f"radoslaw_email/{member}")
            info.size = len(text)
            archive.addfile(info, io.BytesIO(text.encode()))
    return packed.getvalue()


@pytest.fixture
def publisher(monkeypatch):
    """Stands in for every publisher, on loopback. `answers` has a status, body and length each."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path[1:])
            status, body, length = server.answers[self.path[1:]]
            self.send_response(status)
            self.send_header("Content-Length", length or len(body))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.answers = [], {name: (200, published(name), None) for name in FEEDS}
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for name, feed in FEEDS.items():
            url = f"http://127.0.0.1:{server.server_port}/{name}"
            monkeypatch.setitem(FEEDS, name, replace(feed, url=url))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def bench(command, tmp_path):
    def bench(*arguments):
        outcome = command("streamnet-replay", "bench", *arguments, "--out", tmp_path / "out")
        saved = tmp_path / "out" / "bench.json"
        text = saved.read_text() if saved.exists() else "{}"
        return outcome, json.loads(text, parse_constant=pytest.fail)

    return bench


@pytest.mark.long
def test_the_quick_form_runs_every_experiment_into_tables_and_pages(
    bench, real_feed, tmp_path, monkeypatch
):
    (data,) = {real_feed(name).parent for name in FEEDS}
    monkeypatch.delitem(EXPERIMENTS, "faults")  # which has a test of its own
    outcome, results = bench("--quick", "--data", data)
    runnable = [
        name for name in EXPERIMENTS if name not in ("tick", "intensify") or find_spec(name)
    ]
    assert (outcome.status, list(results)) == (0, runnable)
    assert all(rows for result in results.values() for rows in result["tables"].values())
    (widths,) = results["bin-width"]["tables"].values()
    assert [row["bin"] for row in widths] == ["1m", "1s"]
    pages = {page.stem for page in tmp_path.glob("out/*.html")}
    assert pages == results.keys() - {
        "tick",
        "intensify",
        "start-up",
        "growth",
        "known-networks",
        "no-influence",
        "mixed-delays",
        "drift",
        "recipients",
        "changes",
        "soak",
        "places",
        "many-incidents",
        "forecasts",
        "full-filter",
        "many-nodes",
        "many-addresses",
        "candidates",
        "bin-width",
        "portal",
        "live",
    }
    (on, off, avro), _, memory = results["live"]["tables"].values()
    assert min(avro["events"], on["events"]) > 2500  # of about 2,800, as the last bins stay open
    assert on["fits"] > off["fits"] == 0
    assert memory[-1]["events"] > 5 * memory[0]["events"] > 0


def test_the_live_benchmark_names_the_broker_that_it_lacks(bench, monkeypatch):
    monkeypatch.setattr("streamnet_replay.broker.find_spec", lambda package: None)
    monkeypatch.setattr("streamnet_replay.apache_kafka.is_available", lambda: False)
    outcome, results = bench("live", "--quick")
    assert (outcome.status, results) == (2, {})
    assert "pip install noida-db" in outcome.err


def test_a_page_links_to_nothing_outside_itself(bench, tmp_path):
    bench("wrong-decay", "--quick")
    attributes, parser = set(), HTMLParser()
    parser.handle_starttag = lambda _, found: attributes.update(dict(found))
    parser.feed((tmp_path / "out" / "wrong-decay.html").read_text(encoding="utf-8"))
    assert "id" in attributes
    assert not attributes & {"src", "href"}


def test_an_experiment_without_its_data_loses_no_other(bench):
    outcome, results = bench("enron", "wrong-decay", "--quick")
    assert (outcome.status, list(results)) == (2, ["wrong-decay"])
    assert ENRON in outcome.err


def test_a_run_of_everything_skips_missing_feeds_without_failing(bench, monkeypatch):
    few = {name: EXPERIMENTS[name] for name in ("enron", "wrong-decay")}
    monkeypatch.setattr("streamnet_replay.bench.runner.EXPERIMENTS", few)
    outcome, results = bench("--quick")
    assert (outcome.status, list(results)) == (0, ["wrong-decay"])
    assert "Skipped enron" in outcome.out


@pytest.mark.parametrize("name", FEEDS)
def test_a_download_reads_back_as_what_was_published(publisher, tmp_path, name):
    datasets.download(tmp_path / name)
    mail = datasets.read_mail(tmp_path / name)
    assert mail["sender", "recipient"].rows() == [(str(a), str(b)) for a, b, _ in MAIL]
    assert (mail["time"] / 1e9).to_list() == pytest.approx([t for *_, t in MAIL], abs=1e-3)


def test_only_missing_files_are_fetched(bench, publisher, tmp_path):
    for _ in range(2):
        outcome, results = bench("radoslaw", "--download", "--data", tmp_path / "new" / "data")
    assert (outcome.status, publisher.asked) == (0, [RADOSLAW])
    (rows,) = results["radoslaw"]["tables"].values()
    found = {row["estimator"]: row for row in rows}
    assert found["MM"]["first pairs"].startswith("1–2")
    assert found["busiest pairs"]["P@100"] == 0.02


@pytest.mark.parametrize("name", FEEDS)
@pytest.mark.parametrize(
    "answer",
    [(404, b"", None), (200, b"<html>Moved</html>", None), (200, b"1 2 3\n", 99), (200, b"", None)],
    ids=["not found", "a web page", "cut short", "empty"],
)
def test_a_failed_download_leaves_no_file_and_says_what_to_do(
    bench, publisher, tmp_path, name, answer
):
    publisher.answers[name] = answer
    experiment = {EU: "eu-email", RADOSLAW: "radoslaw", IKENET: "ikenet", ENRON: "enron"}[name]
    outcome, _ = bench(experiment, "--download", "--data", tmp_path)
    assert outcome.status == 2
    assert FEEDS[name].url in outcome.err
    assert "by hand" in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_damaged_file_is_named(bench, tmp_path):
    (tmp_path / IKENET).write_text("sender,receiver,hours\n1,2,soon\n")
    outcome, _ = bench("ikenet", "--data", tmp_path)
    assert outcome.status == 2
    assert f"{IKENET} is not the public file" in outcome.err


def test_download_needs_a_folder(bench, publisher):
    outcome, _ = bench("--download")
    assert (outcome.status, publisher.asked) == (2, [])
    assert "--data" in outcome.err


@pytest.mark.parametrize("truth", TRUTHS)
def test_each_nine_node_truth_is_stable(truth):
    assert abs(np.linalg.eigvals(TRUTHS[truth])).max() < 1 - PAPER_DECAY


def test_pattern_scores_match_a_hand_calculation():
    assert auc(np.array([3, 1, 1, 0.0]), np.array([True, True, False, False])) == 3.5 / 4
    errors = pattern_errors(np.array([2, 2.0]), np.array([7, 0.0]))
    assert errors == pytest.approx((0.5**0.5, (1 - 0.5**0.5) ** 0.5))
