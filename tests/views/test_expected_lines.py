"""The report's expected lines, against what is known of a real feed."""

import json
import re

import numpy as np
import pytest

import streamnet


@pytest.mark.parametrize("nodes", [{"node": "PRECINCT"}, {"grid": "500m", "within": "1km"}])
def test_new_yorks_shootings_are_expected_to_fall_and_to_peak_in_summer(nodes, real_feed, tmp_path):
    path = real_feed("nypd_shootings_2006_2019.csv")
    streamnet.run(path, id="INCIDENT_KEY", bin="1h", half_life="6h", **nodes).write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    course = json.loads(re.search(r'>(\{"finding".*?)</script>', page)[1])["course"]
    edges = np.array(course["edges"])
    middles = ((edges[1:] + edges[:-1]) // 2).astype("datetime64[h]")
    years, months = np.divmod(middles.astype("datetime64[M]").astype(int) + 12 * 1970, 12)
    observed, expected = (
        np.nansum(np.array(course[line], float), axis=0) / np.diff(edges)
        for line in ("observed", "expected")
    )
    fall = (years >= 2017, np.isin(years, (2009, 2010, 2011)))
    winter = (months < 2, np.isin(months, (5, 6, 7)))
    for low, high in (fall, winter):
        seen = observed[low].mean() / observed[high].mean()
        assert seen < 0.65
        assert expected[low].mean() / expected[high].mean() == pytest.approx(seen, abs=0.12)
