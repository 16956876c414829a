"""A few events over centuries, in bins of a second, which the full filter would visit for hours."""

import numpy as np
import pytest

import streamnet
from streamnet.model.errors import SettingsError

SLOW = [{"filter": "full", "half_life": "5m"}, {"half_life": "1y"}]
REFUSAL = r"visit [\d,]{13} bins, of which only 3\d\d have events. Give a longer --bin"


@pytest.fixture
def centuries(tmp_path):
    rng = np.random.default_rng(0)
    times = np.sort(rng.integers(-7 * 10**9, 10**9, 320)).astype("datetime64[s]")
    rows = [f"{time}Z,n{rng.integers(4)}\n" for time in times]
    (tmp_path / "feed.csv").write_text("".join(["time,node\n", *rows]))
    return tmp_path / "feed.csv"


@pytest.mark.parametrize("settings", SLOW)
def test_run_refuses_them(centuries, settings):
    with pytest.raises(SettingsError, match="have events"):
        streamnet.run(centuries, bin="1s", season="none", **settings)


@pytest.mark.parametrize("settings", SLOW)
def test_a_service_refuses_them(centuries, settings, live):
    refusal = pytest.raises(SettingsError, match=REFUSAL)
    with refusal, live(centuries, bin="1s", season="none", **settings) as service:
        service.outcome.result(120)


def test_a_fit_refuses_to_start_from_that_filter(centuries):
    with pytest.raises(SettingsError, match="have events"):
        streamnet.fit(centuries, bin="1s", season="none", half_life="1y", warm_start=True)


def test_the_diagonal_filter_takes_them(centuries):
    result = streamnet.run(centuries, bin="1s", season="none", half_life="1y", filter="diagonal")
    assert result.summary["events"] == 320
