"""The API reads the times of rows."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamnet import Filter, fit, simulate

COUNTS = simulate([0.2, 0.1], [[0, 0.6], [0, 0]], 3000, half_life=2, seed=0)
START = datetime(2024, 1, 1, 6)


def dated(freq="h", rows=3000, start=START, **more):
    index = pd.date_range(start, periods=rows, freq=freq, name="time", **more)
    return pd.DataFrame(COUNTS[:rows], index, ["A", "B"])


def as_polars(frame):
    times = pl.Series(frame.index.to_pydatetime().tolist())
    return pl.DataFrame({"time": times, **frame.to_dict("list")})


def learnt(*parts, **settings):
    online = Filter(**{"half_life": 2} | settings)
    for part in parts:
        online.update(part)
    return online


HOLDERS = {
    "index": lambda frame: frame,
    "periods": lambda frame: frame.to_period("h"),
    "zoned": lambda frame: frame.tz_localize("UTC").tz_convert("America/New_York"),
    "text": lambda frame: frame.set_axis(frame.index.astype(str)),
    "column": lambda frame: frame.reset_index(),
    "period column": lambda frame: frame.to_period("h").reset_index(),
    "series": lambda frame: dict(frame.items()),
    "polars": as_polars,
    "polars zoned": lambda frame: as_polars(frame.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    "mapping": lambda frame: as_polars(frame).to_dict(as_series=False),
}


@pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)
def test_times_give_the_order_the_bin_and_the_start(hold):
    backwards, scale = hold(dated()[::-1]), {"half_life": "2h", "season": "day"}
    told = scale | {"bin": "1h", "start": START}
    assert (learnt(backwards, **scale).forecast(9) == learnt(COUNTS, **told).forecast(9)).all()
    found = fit(backwards, **scale)
    assert found.log_likelihood == fit(COUNTS, **told).log_likelihood
    assert found.network.to_frame().row(0)[:3] == ("A", "B", pytest.approx(0.6, abs=0.15))


def cures(counts):
    with pytest.raises(ValueError, match="skip") as refusal:
        learnt(counts)
    lines = re.findall(r"pass (.*?\))\.(?: |$)", str(refusal.value))
    return [eval(line, {"counts": counts, "pd": pd, "pl": pl}) for line in lines]


@pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)
def test_skipped_times_are_refused_with_cures_that_work(hold):
    frame = dated(rows=300)
    empty = (frame.sum(axis=1) == 0) & (frame.index > START) & (frame.index < frame.index[-1])
    zeros, missing = cures(hold(frame[~empty][::-1]))
    assert learnt(zeros).log_likelihood == learnt(frame).log_likelihood
    assert learnt(missing).log_likelihood == learnt(frame.mask(empty, axis=0)).log_likelihood


@pytest.mark.parametrize("freq", ["250ms", "1min", "2h", "D", "W", "MS", "ME", "QS", "YS"])
@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_any_even_spacing_is_a_bin_whatever_the_calendar_does(freq, zone):
    frame = dated(freq, 120, "2024-03-28", tz=zone)
    wanted = learnt(COUNTS[:120], season="none").log_likelihood
    assert learnt(frame, season="none").log_likelihood == pytest.approx(wanted)
    assert cures(frame.drop(frame.index[50]))[1].index.equals(frame.index)


def test_dates_and_times_that_jitter_are_read():
    days, wanted = dated("D", 100), learnt(COUNTS[:100], season="none").log_likelihood
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(0, 900, 100), "ms")
    for frame in (days.set_axis(days.index.date), days.set_axis(days.index + jitter)):
        online = learnt(frame[::-1], half_life="2d", season="none")
        assert online.log_likelihood == pytest.approx(wanted)


def test_times_without_a_zone_follow_the_clocks_of_the_timezone():
    local = pd.date_range("2024-03-01", "2024-11-30 23:00", freq="h")
    frame = pd.DataFrame({"A": np.where(local.hour == 12, 20, 0)}, local)
    settings = {"timezone": "Europe/London", "season": "day"}
    forecast = learnt(frame, **settings).forecast(24)[:, 0]
    assert forecast[12] == pytest.approx(20, rel=0.1)
    with pytest.raises(ValueError, match="2024-03-31 01:00:00 has events"):
        learnt(frame + 1, **settings)


def test_dated_rows_one_at_a_time_equal_all_at_once():
    frame = dated(rows=100)
    wanted = learnt(frame).forecast(3)
    assert (learnt(*(row for _, row in frame.iterrows())).forecast(3) == wanted).all()
    assert (learnt(*as_polars(frame).iter_rows(named=True)).forecast(3) == wanted).all()
    assert (learnt(frame[:1], frame[1:40], COUNTS[40:60], frame[60:]).forecast(3) == wanted).all()
    assert (
        learnt(
            COUNTS[:40], frame[40:].set_axis(["0", "1"], axis=1), bin="1h", start=START
        ).forecast(3)
        == wanted
    ).all()


def test_a_series_with_times_is_one_node():
    assert list(learnt(dated()["B"]).network().nodes) == ["B"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda frame: frame[49:], "already learnt up to 2024-01-03 07:00"),
        (lambda frame: frame[53:], r"skip 3 bins of 1h.*np.full\(\(3, nodes\), 0\)"),
        (lambda frame: frame[50::2], "a row every 2h"),
        (lambda frame: frame[50:].shift(freq="20min"), "not evenly spaced"),
        (lambda frame: frame.iloc[[50, 51, 51]], "Several rows"),
        (lambda frame: frame[50:].assign(end=frame.index[0]), '"end" both hold times'),
        (lambda frame: frame[50:52].set_axis([frame.index[50], pd.NaT]), "no time in row 2"),
        (lambda frame: frame.set_axis(frame.index.strftime("%d/%m/%Y %H:%M")), "to_datetime"),
        (lambda frame: frame.set_axis(frame.index - START)[::-1], "elapsed"),
        (lambda frame: frame[50:].stack(), "unstack"),
        (lambda frame: frame[50:].T, r"counts\.T"),
        (lambda frame: {"A": frame["A"][50:60], "B": frame["B"][51:61]}, "different times"),
        (lambda frame: frame[50:].assign(node="ann"), "streamnet.run"),
    ],
)
def test_times_that_do_not_follow_on_are_refused_and_change_nothing(change, cause):
    frame = dated(rows=100)
    online = learnt(frame[:50])
    with pytest.raises(ValueError, match=cause):
        online.update(change(frame))
    online.update(frame[50:])
    assert online.log_likelihood == learnt(frame).log_likelihood


def test_settings_and_earlier_rows_must_agree_with_the_times():
    with pytest.raises(ValueError, match="Leave start out"):
        fit(dated(), start=datetime(2023, 1, 1))
    with pytest.raises(ValueError, match="a row every 1h"):
        fit(dated(), bin="1d")
    with pytest.raises(ValueError, match="earlier ones had none"):
        learnt(COUNTS[:5], dated())


@pytest.mark.filterwarnings("ignore:EM had not settled")
def test_bands_start_at_the_rows_times():
    bands = fit(dated(rows=300), "em", half_life=2, max_iterations=1).bands
    assert bands["start"].min().replace(tzinfo=None) == START
