"""What the sentences of a result claim when the data is thin."""

import re

import numpy as np
import polars as pl
import pytest

import streamnet
from streamnet.results.backtest import Backtest, PastForecast


def answered(count):
    """A feed in which Bob answers each of Ann's messages within minutes."""
    rng = np.random.default_rng(0)
    asked = np.sort(rng.uniform(0, 30 * 86_400, count))
    times = np.concatenate([asked, asked + rng.uniform(90, 300, count)])
    return pl.DataFrame({"time": times + 1.7e9, "node": ["ann"] * count + ["bob"] * count})


def test_an_edge_with_too_few_events_to_show_an_order_is_not_blamed_on_a_shared_cause():
    result = streamnet.run(answered(8), half_life="3m")
    assert result.edges.filter("significant")["source", "one_way"].rows() == [("ann", False)]
    assert "too few to rule out a shared cause" in result.summary["finding"]
    assert "likely" not in result.summary["finding"]


def test_a_memory_that_is_too_short_is_refused_with_the_length_of_the_chosen_bin():
    with pytest.raises(ValueError, match="at least one bin long, which is 1m"):
        streamnet.run(answered(8), half_life="5m", memory="1s")


@pytest.mark.parametrize("is_better", [True, False])
def test_a_tie_in_the_top_tenth_is_not_set_against_the_verdict(is_better):
    observed = np.array([9.0, 2.0, 1.0])
    ours, counting = (observed, 5 * observed) if is_better else (5 * observed, observed)
    ends = np.zeros(3, np.int64)
    finding = Backtest("abc", [PastForecast("1", ours, ends, ends, counting, observed)]).finding()
    assert ("do not beat" not in finding) == is_better
    assert "and their top tenth" in finding


def test_significant_edges_never_account_for_more_than_all_triggering(command, tmp_path):
    rng = np.random.default_rng(2)
    own = pl.DataFrame({"time": 1.7e9 + rng.uniform(0, 30 * 86_400, 100), "node": "bob"})
    pl.concat([answered(60), own]).write_csv(tmp_path / "feed.csv")
    flags = "--half-life", "20m", "--memory", "5d", "--out", tmp_path / "out"
    printed = " ".join(command("streamnet", "run", tmp_path / "feed.csv", *flags).out.split())
    shares = re.search(r"(\d+)% of the events are put down to earlier .*? for (\d+)%", printed)
    assert 0 < int(shares[2]) <= int(shares[1])
