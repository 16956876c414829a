import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csgraph

from streamnet.model.geography import Geography
from streamnet.model.places import EARTH_RADIUS, Places

AREAS = list("abcdefghij")


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=20))
def test_bands_of_borders_are_the_shortest_ways(borders):
    pairs = np.array(borders, np.int32).T
    touching = np.zeros((10, 10))
    touching[tuple(pairs)] = 1
    steps = csgraph.shortest_path(touching, directed=False, unweighted=True)
    order = [7, 2, 9, 0, 4]  # some areas have no node, and still lie on the way
    bands = Geography(areas=AREAS, borders=pairs).bands([AREAS[area] for area in order])
    for crossed, members in enumerate(bands.members):
        assert (members.toarray() == (steps[np.ix_(order, order)] == crossed)).all()


def test_bands_of_distance_are_those_of_the_haversine_formula():
    degrees = np.random.default_rng(0).uniform([59, 10], [59.02, 10.04], (60, 2))
    names = [f"p{place}" for place in range(60)]
    latitude, longitude = np.radians(degrees).T[:, :, None]
    across = np.cos(latitude) * np.cos(latitude.T) * np.sin((longitude - longitude.T) / 2) ** 2
    half_chords = np.sqrt(np.sin((latitude - latitude.T) / 2) ** 2 + across)
    metres = 2 * EARTH_RADIUS * np.arcsin(half_chords)
    bands = Geography(Places(names, degrees), cell_metres=200).bands(names)
    assert bands.ends.tolist() == [[0, 100], [100, 300], [300, 500], [500, 900]]
    for (near, far), members in zip(bands.ends, bands.members, strict=True):
        assert (members.toarray() == ((near <= metres) & (metres < far))).all()
