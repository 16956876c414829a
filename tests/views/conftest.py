import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from helpers import learn
from streamnet.checks.timeline import Timeline
from streamnet.ingest.input_summary import InputSummary
from streamnet.model.durations import DAY
from streamnet.model.estimates import Edges, TargetEstimates
from streamnet.model.network import build_network
from streamnet.results.result import InfluenceOverTime, Result
from streamnet_replay import scenarios


@pytest.fixture(scope="session")
def office():
    """Learns the office's e-mail, with the director and the assistant under the given names."""
    events = scenarios.office().events(60, np.random.default_rng(0))

    def learnt(director="director@office.example", assistant="assistant@office.example"):
        new = {"director@office.example": director, "assistant@office.example": assistant}
        return learn(replace(events, names=tuple(new.get(name, name) for name in events.names)))

    return learnt


@pytest.fixture(scope="session")
def made_up():
    """A result with the given (source, target) edges, in falling order of evidence.

    Each node has 100 events in each of three days, and each weight is 0.1.
    """

    def result(names, pairs, significant=True):
        nodes, size = len(names), len(pairs)
        source, target = np.array(pairs, np.int64).reshape(-1, 2).T
        weight, zeros = np.full(size, 0.1), np.zeros(size)
        edges = Edges.between(source, target)._replace(
            weight=weight,
            low=weight / 2,
            high=weight * 2,
            events=np.linspace(30, 3, size),
            evidence=np.ones(size, bool),
            decay=zeros,
            p_value=zeros + 1e-6,
            significant=np.broadcast_to(significant, size),
        )
        found = TargetEstimates(np.arange(nodes), *np.zeros((5, nodes)), edges)
        periods = Timeline(np.arange(4), np.full((3, nodes), 100.0), np.ones((3, nodes)))
        return Result(
            build_network(names, np.full(nodes, 300), 0.5, [found]),
            InputSummary(tuple(names), (0, 3 * DAY)),
            method="full",
            season="none",
            bin_ns=DAY,
            events=300 * nodes,
            bins=3,
            outages=(),
            log_likelihood=0.0,
            fdr=0.05,
            influence_over_time=InfluenceOverTime(periods, np.ones((3, nodes))),
        )

    return result


@pytest.fixture(scope="session")
def tangle(made_up):
    """A result in which each node has three random sources."""

    def result(nodes):
        target = np.repeat(np.arange(nodes), 3)
        steps = np.random.default_rng(0).integers(1, nodes // 3, (nodes, 3)).cumsum(axis=1).ravel()
        pairs = np.column_stack(((target + steps) % nodes, target))
        names = [f"node {number}" for number in range(nodes)]
        return made_up(names, np.random.default_rng(1).permutation(pairs))

    return result


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, chromium_sandbox=os.getuid() != 0)
