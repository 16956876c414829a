"""Feeds with places, from end to end: the Knox table, the map's file and `--places`."""

import json

import numpy as np
import polars as pl
import pytest
import shapely
from pyproj import Geod, Transformer

import streamnet
from helpers import read_table
from services import Served
from streamnet.ingest import incidents

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

START = 19_000 * 86_400
GRID = "--grid", "500m", "--refit-every", "never"
CENTRES = {"1": (40.71, -74.0), "2": (40.73, -73.98), "3": (40.75, -73.96)}
TO_FEET = Transformer.from_crs("EPSG:4326", "EPSG:2263", always_xy=True)


def town(size=600):
    """Incidents at random over 90 days, at 200 addresses. Some share an hour."""
    rng = np.random.default_rng(0)
    points = rng.choice(np.round((40.7, -74.0) + 0.02 * rng.random((200, 2)), 6), size)
    times = START + 3600 * np.sort(rng.integers(0, 90 * 24, size))
    return pl.DataFrame({"time": times, "lat": points[:, 0], "lon": points[:, 1]})


def by_precinct():
    return town(200).select("time", precinct=(pl.int_range(200) % 3 + 1).cast(str))


def features_in(folder):
    return json.loads((folder / "map.geojson").read_text())["features"]


def test_chicagos_burglaries_have_near_repeats_and_no_rise_of_one_event(real_feed, tmp_path):
    result = streamnet.run(real_feed("chicago_burglaries_2016.csv"), grid="250m", within="1km")
    (band,) = result.near_repeat.filter(from_m=0, to_m=100, to_seconds=7 * 86_400).to_dicts()
    assert band["ratio"] >= 1.3
    assert band in result.summary["near_repeat"]["significant"]
    result.write(tmp_path)
    cells = [feature["properties"] for feature in features_in(tmp_path)]
    newcomers = [cell for cell in cells if cell["events"] == cell["last_observed"] == 1]
    assert {cell["surprise"] for cell in newcomers} == {0}
    assert 0 < sum(cell["rising"] for cell in cells) <= len(cells) / 1000


def test_run_and_fit_count_pairs_from_exact_coordinates_whatever_the_grid():
    table = streamnet.run(town(), grid="500m").near_repeat
    assert table.equals(streamnet.run(town(), grid="2km").near_repeat)
    assert table.equals(streamnet.fit(town(), grid="1km", half_life="2d").near_repeat)
    apart = pl.col("time_right") - pl.col("time")
    repeats = town().join(town(), on=["lat", "lon"]).filter(apart > 0, apart <= 7 * 86_400)
    assert table.filter(to_m=0, to_seconds=7 * 86_400)["observed"].item() == len(repeats)


def test_only_the_latest_incidents_are_kept(monkeypatch):
    latest = streamnet.run(town().tail(400), grid="500m").near_repeat
    monkeypatch.setattr(incidents, "MOST_INCIDENTS", 400)
    assert streamnet.run(town(), grid="500m").near_repeat.equals(latest)


def test_pseudonyms_leave_no_coordinates_in_the_outputs_or_the_state(command, state, tmp_path):
    town().write_csv(tmp_path / "feed.csv")
    flags = "--pseudonymise", "key", "--state", state, "--out", tmp_path
    assert command("streamnet", "run", tmp_path / "feed.csv", *GRID, *flags).status == 0
    assert not {"map.geojson", "near_repeat.csv"} & {path.name for path in tmp_path.iterdir()}
    assert town()["lat"].to_numpy()[-1].tobytes() not in (state / "checkpoint.zip").read_bytes()


def test_a_service_has_the_same_table_across_a_restart_and_bounded_metrics(live, tmp_path):
    feed = tmp_path / "feed.csv"
    settings = {"grid": "500m", "bin": "1d", "half_life": "3d", "refit_every": "never"}
    early = (town()["time"] < START + 40 * 86_400).sum()  # an idle service closes its last day
    for size in (early, 600):
        with feed.open("ab") as file:
            town()[early * bool(file.tell()) : size].write_csv(file, include_header=not file.tell())
        expected = streamnet.run(town()[:size], **settings)
        with live(feed, **settings, top=3) as service:
            service.wait_for("events_total", size)
            assert service.api("near_repeat") == expected.near_repeat.to_dicts()
            shown = {
                sample.labels["node"]: sample.value
                for sample in service.samples()
                if sample.name == "streamnet_hot_spot_forecast_events"
            }
        assert shown == dict(expected.forecast.top_k(3, by="expected")["node", "expected"].rows())


def test_an_intake_and_a_worker_have_the_table_of_one_process(broker, state, tmp_path):
    feed = broker.topic()
    bins = broker.url(f"{feed}-bins")
    shared = "--state", state, "--checkpoint-every", "200ms"
    flags = "--bins-topic", bins, "--shards", 2, "--idle", "300ms", *GRID
    broker.send(feed, town().write_ndjson().encode().splitlines(), linger_ms=20)
    with (
        Served(tmp_path, broker.url(feed), *shared, *flags, command="intake") as intake,
        Served(tmp_path, bins, *shared, command="worker"),
    ):
        expected = streamnet.run(town(), grid="500m", refit_every="never")
        intake.wait_for("events_total", 600)
        assert intake.api("near_repeat") == expected.near_repeat.to_dicts()


def test_the_maps_file_has_each_cell_around_its_incidents_by_rank(tmp_path):
    result = streamnet.run(town(), grid="500m")
    result.write(tmp_path)
    assert read_table(tmp_path / "near_repeat.csv").rows() == result.near_repeat.rows()
    features = features_in(tmp_path)
    cells = pl.DataFrame([feature["properties"] for feature in features])
    assert cells["rank"].to_list() == list(range(1, len(result.nodes) + 1))
    assert cells["expected"].to_list() == sorted(result.forecast["expected"], reverse=True)
    for feature in features:
        cell = shapely.geometry.shape(feature["geometry"])
        inside = shapely.contains_xy(cell, town()["lon", "lat"].to_numpy())
        assert inside.sum() == feature["properties"]["events"]
        area = Geod(ellps="WGS84").geometry_area_perimeter(cell)[0]  # positive if anticlockwise
        assert area == pytest.approx(500**2, rel=0.02)


def as_table(header, cells):
    rows = (f"{node},{cells(*centre)}" for node, centre in CENTRES.items())
    return "\n".join([header, *rows])


def as_geojson(shape, **more):
    """The precincts under padded numbers, beside a GIS's own numbers in another order."""
    features = [
        {
            "type": "Feature",
            "properties": {"OBJECTID": 4 - int(node), "Precinct": f"00{node}"},
            "geometry": shape(lon, lat).__geo_interface__,
        }
        for node, (lat, lon) in CENTRES.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features} | more)


def square(lon, lat):
    return shapely.box(lon - 0.005, lat - 0.005, lon + 0.005, lat + 0.005)


def in_feet(lon, lat):
    return shapely.Point(TO_FEET.transform(lon, lat))


@pytest.fixture
def place(command, tmp_path):
    """Runs the precincts' feed with this text as --places."""

    def run(text, *flags):
        by_precinct().write_csv(tmp_path / "feed.csv")
        (tmp_path / "places").write_text(text)
        flags += "--places", tmp_path / "places", "--bin", "1d", "--half-life", "3d"
        flags += "--node", "precinct", "--refit-every", "never", "--out", tmp_path
        return command("streamnet", "run", tmp_path / "feed.csv", *flags)

    return run


FORMS = {
    "two columns": (as_table("node,lat,lon", "{},{}".format), None),
    "a pair": (as_table("name,Location", '"({}, {})"'.format), None),
    "WKT": (as_table("precinct,the_geom", "POINT ({1} {0})".format), None),
    "X and Y": (
        as_table("id,x,y", lambda lat, lon: "{},{}".format(*TO_FEET.transform(lon, lat))),
        "EPSG:2263",
    ),
    "GeoJSON points": (as_geojson(shapely.Point), None),
    "GeoJSON areas": (as_geojson(square), None),
    "projected GeoJSON": (as_geojson(in_feet), "EPSG:2263"),
    "GeoJSON that names its system": (
        as_geojson(in_feet, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::2263"}}),
        None,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_places_are_read_as_portals_give_them(form, place, tmp_path):
    text, crs = FORMS[form]
    outcome = place(text, *(("--crs", crs) if crs else ()))
    assert outcome.status == 0, outcome.err
    shapes = {
        feature["properties"]["node"]: shapely.geometry.shape(feature["geometry"])
        for feature in features_in(tmp_path)
    }
    for node, centre in CENTRES.items():
        assert shapes[node].centroid.coords[0][::-1] == pytest.approx(centre, abs=1e-6)
        assert shapes[node].area == pytest.approx(1e-4 if form == "GeoJSON areas" else 0)


def test_places_that_stand_for_unknown_are_skipped_and_counted(place, tmp_path):
    outcome = place("node,lat,lon\n1,40.7,-74\n2,0,0\n3,-1,-1\n4,,")
    assert "Skipped 3 places" in outcome.err + outcome.out
    assert [feature["properties"]["node"] for feature in features_in(tmp_path)] == ["1"]


def test_places_without_names_are_a_warning(place):
    outcome = place("node,lat,lon\n,40.7,-74\n,40.8,-74")
    assert "No row of --places has both a name" in outcome.err + outcome.out


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (FORMS["X and Y"][0], (), "Name their system with --crs"),
        (FORMS["projected GeoJSON"][0], (), "Name their system with --crs"),
        (FORMS["GeoJSON areas"][0], ("--crs", "EPSG:2263"), "Leave out --crs"),
        ("node,lat,lon\n1,-118.4,34.0", (), "look swapped"),
        (as_geojson(lambda lon, lat: shapely.Point(34, -118)), (), "look swapped"),
        (as_geojson(square).replace(': "00', ': "P').replace('ID": ', 'ID": 9'), (), "No property"),
        (as_geojson(square)[:-30], (), "is not valid JSON"),
    ],
    ids=["table", "features", "degrees", "swapped", "swapped features", "names", "cut"],
)
def test_places_that_cannot_be_right_are_refused_with_the_cause(text, flags, cause, place):
    outcome = place(text, *flags)
    assert outcome.status != 0
    assert cause in " ".join(outcome.err.split())
