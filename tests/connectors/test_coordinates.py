"""Places as portals give them, in files and live."""

import json
import math

import numpy as np
import pytest

from exports import EVENTS, expected, records, table
from streamnet_connectors.errors import InputError
from streamnet_connectors.grid import Grid

PLACES = {"ida": (47.6101, -122.3344), "joe": (47.6552, -122.3035), "kim": (47.5512, -122.0)}
RADIUS = 6_378_137  # metres, of the sphere of Web Mercator


def cell(who):
    return Grid("1km").cells(*np.array([PLACES[who]]).T)[0]


def placed(header, row):
    def write(t, who, n):
        lat, lon = PLACES[who]
        x = RADIUS * math.radians(lon)
        y = RADIUS * math.log(math.tan(math.pi / 4 + math.radians(lat) / 2))
        return f"{t}," + row.format(lat=lat, lon=lon, x=x, y=y)

    return table(f"time,{header}", write)


def feature(t, who):
    geometry = {"type": "Point", "coordinates": PLACES[who][::-1]}
    return {"type": "Feature", "geometry": geometry, "properties": {"time": str(t)}}


MERCATOR = {"crs": "EPSG:3857"}
LAYOUTS = {
    "a pair": (placed("Location", '"({lat}, {lon})"'), {}),
    "a bare pair": (placed("geo_point_2d", '"{lat},{lon}"'), {}),
    "WKT": (placed("the_geom", "POINT ({lon} {lat})"), {}),
    "PostGIS": (placed("a,b", "SRID=4326;point({lon} {lat}),POINT (1.5 2.5)"), {"lat": "a"}),
    "Toronto": (placed("LONG_WGS84,LAT_WGS84", "{lon},{lat}"), {}),
    "San Francisco": (placed("X,Y", "{lon},{lat}"), {}),
    "projected": (placed("x,y", "{x},{y}"), MERCATOR),
    "New York": (
        placed("X_COORD_CD,Y_COORD_CD,Latitude,Longitude", '"{x:,.0f}","{y:,.0f}",,'),
        MERCATOR,
    ),
    "projected WKT": (placed("shape", "POINT ({x} {y})"), MERCATOR),
    "GeoJSON lines": ("".join(json.dumps(one) + "\n" for one in records(feature)), {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_place_is_the_same_cell_however_it_is_written(read, follow, save, layout):
    text, flags = LAYOUTS[layout]
    path = save(text)
    found = read(path, grid="1km", **flags)
    assert (found.events, found.warnings) == (expected(cell), "")
    assert follow(path, grid="1km", **flags).to_end(len(EVENTS)).events == expected(cell)


def test_a_geojson_file_gives_its_points(read, save):
    nowhere = {"type": "Feature", "geometry": None, "properties": {"time": "2022-06-11"}}
    document = {"type": "FeatureCollection", "features": [nowhere, *records(feature)]}
    found = read(save(json.dumps(document)), grid="1km")
    assert (found.events, found.skipped) == (expected(cell), {"no coordinates": 1})


def test_a_pair_is_found_below_an_address(read, save):
    text = placed("Block", '"12 PINE ST\nSeattle, WA 98101\n({lat}, {lon})"')
    found = read(save(text + '2022-06-20,"14 PINE ST\nSeattle, WA"\n'), grid="1km")
    assert (found.events, found.skipped) == (expected(cell), {"no coordinates": 1})


def test_stand_ins_for_an_unknown_place_are_skipped_and_counted(read, follow, save):
    unknown = "0,0", "-1,-1", "-1.0,-1.0", "-999,-999", "REDACTED,REDACTED", "90,-120.5"
    path = save(
        placed("Lat,Long", "{lat},{lon}") + "".join(f"2022-06-20,{one}\n" for one in unknown)
    )
    found = read(path, grid="1km")
    assert (found.events, found.skipped) == (expected(cell), {"no coordinates": 6})
    assert follow(path, grid="1km").to_end(25).filtered["no coordinates"] == 6


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (placed("lat,lon", "{lon},{lat}"), {}, "swapped"),
        (placed("x,y", "{x},{y}"), {}, "Name their system with --crs"),
        (placed("lat,lon", "{lat},{lon}"), MERCATOR, "Leave out --crs"),
    ],
    ids=["swapped", "projected", "not projected"],
)
def test_wrong_coordinates_are_refused_with_the_cause(read, follow, save, text, flags, cause):
    with pytest.raises(InputError, match=cause):
        read(save(text), grid="1km", **flags)
    live = follow(save(text), grid="1km", **flags).to_end(len(EVENTS) + 1)
    assert {(bad.reason, cause in bad.detail) for bad in live.rejected} == {
        ("unreadable coordinates", True)
    }


def test_a_swap_that_lands_on_the_globe_gets_a_warning(read, follow, save, caplog):
    path = save(table("time,lat,lon", "{t},-87.6{n},41.8{n}"))
    assert "look swapped" in read(path, grid="5km").warnings
    follow(path, grid="5km").to_end(len(EVENTS))
    assert "look swapped" in caplog.text


def test_a_few_far_off_points_get_a_warning(read, save):
    text = placed("lat,lon", "{lat},{lon}") + "2022-06-20,36.6,-91.7\n"
    assert "Some events (1) are up to 2,7" in read(save(text), grid="1km").warnings


@pytest.mark.parametrize("flags", [{"grid": "1km", "crs": "EPSG:1"}, {"crs": "EPSG:3857"}])
def test_a_system_that_cannot_be_used_is_refused(read, save, flags):
    with pytest.raises(InputError, match="--crs"):
        read(save(placed("x,y", "{x},{y}")), **flags)
