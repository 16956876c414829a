"""The influencers' series, against the API and from one scrape to the next."""

import json
import re
from itertools import pairwise

import numpy as np

from brokers import wait_until
from streamnet.service import throttle


def influence_in(samples):
    return [(s.labels["node"], s.value) for s in samples if s.name == "streamnet_node_influence"]


def accounted_for(service):
    return sum(s.value for s in service.samples() if s.name == "streamnet_records_total")


def test_the_influencers_of_the_eu_email_are_steady_and_are_those_of_the_api(
    live, real_feed, tmp_path, monkeypatch
):
    monkeypatch.setattr(throttle, "_REST_PER_WORK", 0)
    rows = np.loadtxt(real_feed("email-Eu-core-temporal.txt.gz"), int)
    sent = np.unique(rows[:, [2, 0]], axis=0)[:24_000].tolist()
    lines = [json.dumps({"time": 1_600_000_000 + at, "node": f"n{n}"}) + "\n" for at, n in sent]
    feed = tmp_path / "feed.jsonl"
    feed.touch()
    scrapes = []
    untested = 0
    with live(feed, refit_every="never", checkpoint_every="1h", idle="10ms") as service:
        for first, stop in pairwise([0, *range(10_000, 24_001, 2000)]):
            with feed.open("a") as file:
                file.writelines(lines[first:stop])
            wait_until(lambda stop=stop: accounted_for(service) == stop, "every record", 300)
            nodes = [row for row in service.api("nodes?limit=20") if row["influence"]]
            untested += sum(not row["significant_edges"] for row in nodes)
            for _ in range(5):
                scrapes.append(influence_in(service.samples()))
                assert scrapes[-1] == [(row["node"], row["influence"]) for row in nodes]
    assert len(scrapes) == 40
    assert untested
    for leader, _ in scrapes[-1][:10]:
        shown = "".join("x" if leader in dict(scrape) else " " for scrape in scrapes)
        assert not re.search("x +x", shown)
